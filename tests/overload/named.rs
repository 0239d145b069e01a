//! Scenes that were chosen by hand.

use crate::curve::{Curve, Spread};
use crate::scene::{Discipline, Exception, Layout, Scene};

fn backend(workers: f64, service: f64, timeout: f64) -> Scene {
    Scene::healthy(workers, service, timeout).limits(&[12, 25, 60, 150, 1000])
}

/// It can give 200 answers a second, and is asked for 140.
fn usual() -> Scene {
    backend(10.0, 0.05, 1.0)
}

fn doubled() -> Scene {
    usual().surge(2.0)
}

pub(crate) fn all() -> Vec<Scene> {
    let groups = [loads(), backends(), mixtures(), callers(), commands(), keys()];
    groups.into_iter().flatten().map(|(name, scene)| Scene { name: name.into(), ..scene }).collect()
}

type Group = Vec<(&'static str, Scene)>;

fn loads() -> Group {
    let small = || backend(2.0, 0.5, 5.0).scored(30.0, 630.0).limits(&[4, 8, 14, 1000]);
    let generous = || backend(4.0, 0.01, 30.0).limits(&[25, 1000, 10_000]);
    // From 5 to 60 seconds an answer.
    let llm = |slots| {
        let scene = backend(slots, 22.13, 120.0).spread(Spread::LogUniform(12.0));
        scene.scored(600.0, 2400.0).limits(&[45, 55, 80, 120, 1000])
    };
    let llm_2x = || llm(40.0).rate(Curve::step(1.2, 3.6).starting(600.0)).standing();
    let busy = usual().load(Curve::flat(0.95)).spread(Spread::Exponential);
    let long_surge = generous().surge(2.0).scored(30.0, 330.0).limits(&[25]);
    vec![
        ("control_healthy", usual()),
        ("control_surge_2x", doubled()),
        ("busy_95_percent", busy.scored(30.0, 330.0)),
        ("surge_5x", usual().surge(5.0)),
        ("surge_50x", usual().surge(50.0).limits(&[25])),
        ("cold_start_5x", usual().load(Curve::flat(5.0)).scored(0.0, 60.0).standing()),
        ("spikes_absorbable", usual().load(Curve::pulses(0.6, 1.6, 1.0, 5.0)).absorbable()),
        ("on_off_3x", usual().load(Curve::pulses(0.5, 3.0, 5.0, 15.0)).scored(30.0, 120.0)),
        ("slow_ramp", usual().load(Curve::ramp(0.7, 2.0, 180.0)).scored(30.0, 210.0)),
        ("low_traffic_healthy", small().load(Curve::flat(0.8))),
        ("low_traffic_overload", small().load(Curve::step(0.5, 1.5)).standing()),
        ("llm_healthy", llm(1000.0).rate(Curve::flat(2.0))),
        ("llm_2x", llm_2x()),
        ("llm_2x_429", llm_2x().sheds_beyond(5)),
        ("timeout_30s_2x", Scene { longest_p99: Some(1.0), ..long_surge }),
        ("timeout_30s_short_surge", generous().load(Curve::once(0.5, 2.5, 15.0)).absorbable()),
    ]
}

fn backends() -> Group {
    let cores =
        |thrash| doubled().discipline(Discipline::Sharing { thrash }).limits(&[10, 12, 16, 25, 60]);
    let quota =
        |workers| backend(workers, 0.1, 1.0).quota(30.0, 5.0).limits(&[3, 4, 5, 20, 25, 30]);
    // It has no queue, and keeps up.
    let busier_and_slower =
        |latency, over| usual().load(Curve::step(0.7, 2.0)).drifts(latency, over).absorbable();
    let pauses =
        |lasts, every| usual().speed(Curve::pulses(1.0, 0.0, lasts, every)).scored(30.0, 150.0);
    vec![
        ("sharing_2x", cores(0.0)),
        ("sharing_lognormal_2x", cores(0.0).spread(Spread::LogNormal(1.2))),
        ("thrash_hard_2x", cores(0.05)),
        ("lifo_2x", doubled().discipline(Discipline::Lifo)),
        ("fifo_skips_2x", doubled().discipline(Discipline::Skipping)),
        ("bounded_queue_3x", usual().surge(3.0).sheds_beyond(100)),
        ("quota_30_at_5x", quota(1000.0)),
        ("quota_30_at_5x_four_workers", quota(4.0)),
        ("gc_800ms_in_10s", pauses(0.8, 10.0)),
        ("gc_2s_in_15s", pauses(2.0, 15.0)),
        (
            "outage_stall_with_backlog",
            usual().speed(Curve::once(1.0, 0.0, 20.0)).scored(50.0, 90.0),
        ),
        ("latency_drifts", usual().drifts(0.65, 30.0)),
        ("busier_and_a_little_slower", busier_and_slower(0.09, 0.5)),
        ("busier_and_slower", busier_and_slower(0.25, 0.5)),
        ("busier_and_far_slower", busier_and_slower(0.5, 3.0)),
        ("autoscale_triples", usual().surge(2.5).scales(3.0, 60.0)),
    ]
}

fn mixtures() -> Group {
    let cache = |workers| {
        backend(workers, 0.2, 1.0).spread(Spread::LogNormal(0.2)).rate(Curve::flat(400.0))
    };
    let (swing, fall) =
        (Curve::pulses(0.95, 0.1, 15.0, 30.0).starting(15.0), Curve::step(0.9, 0.5));
    let hosts = || usual().limits(&[25, 60, 150, 250, 1000]);
    let past_surge = hosts().load(Curve::once(0.7, 2.5, 5.0).starting(35.0)).scored(50.0, 110.0);
    vec![
        ("bimodal_healthy_hits_swing", cache(200.0).hits(swing, true)),
        ("bimodal_hits_fall_all_queue", cache(20.0).hits(fall, true).standing()),
        ("bimodal_hits_fall_only_misses_queue", cache(20.0).hits(fall, false).standing()),
        ("cheap_tenth_skips_queue_2.5x", usual().surge(2.5).hits(Curve::flat(0.1), false)),
        ("lognormal_healthy", usual().spread(Spread::LogNormal(1.5))),
        ("lognormal_2x", doubled().spread(Spread::LogNormal(1.5))),
        ("bad_host_hangs", hosts().bad_host(1.0 / 3.0, Exception::Hang)),
        ("bad_host_fails", hosts().bad_host(1.0 / 3.0, Exception::Error)),
        ("bad_host_hangs_at_2x", hosts().surge(3.0).bad_host(1.0 / 3.0, Exception::Hang)),
        (
            "bad_host_when_busier",
            hosts().load(Curve::step(0.3, 0.9)).bad_host(0.2, Exception::Hang),
        ),
        ("bad_host_after_a_surge", past_surge.bad_host(0.1, Exception::Hang)),
    ]
}

fn callers() -> Group {
    let batch = |workers| usual().job(workers, 10_000).scored(30.0, 88.0);
    let fan_out = |regular| {
        let scene = backend(20.0, 0.05, 1.0).bursts(200, 0.5, regular);
        scene.scored(30.0, 230.0).limits(&[200, 400, 1000])
    };
    let replicas = |workers| backend(workers, 0.05, 1.0).surge(2.0).layout(Layout::Replicas(100));
    vec![
        ("batch_64_workers", batch(64)),
        ("batch_128_workers", batch(128)),
        ("fan_out_every_2s", fan_out(true)),
        ("fan_out_poisson", fan_out(false)),
        ("replicas_100_small_2x", replicas(10.0).limits(&[1, 2, 4])),
        ("replicas_100_large_2x", replicas(50.0).limits(&[2, 5])),
        ("retry_2x", Scene { retries: true, ..doubled() }),
        ("streams_healthy", usual().streams(8.0)),
        ("streams_2x", doubled().streams(8.0)),
    ]
}

fn commands() -> Group {
    let alike = || doubled().commands(&[(0.25, 1.0); 4]);
    let timeouts_differ = || doubled().commands(&[(0.4, 0.25), (0.3, 1.0), (0.3, 10.0)]);
    let cheap_and_dear = || {
        let mut scene = doubled().commands(&[(0.8, 1.0), (0.2, 5.0)]).limits(&[8, 12, 25, 60]);
        scene.classes[0].service = Curve::flat(0.01);
        scene.classes[1].service = Curve::flat(0.21);
        // At best the 320 cheap calls all pass, which leaves the workers time for 32 dear ones.
        scene.ceiling(Curve::flat(352.0))
    };
    let brown_out = usual().two_hosts(280.0, 0.5, 3.0, 0.1);
    vec![
        ("commands_alike_2x", alike().limits(&[4, 8, 16])),
        ("commands_timeouts_differ_2x", timeouts_differ().limits(&[4, 8, 16])),
        ("commands_cheap_and_dear_2x", cheap_and_dear()),
        ("pool_alike_2x", alike().layout(Layout::Pool)),
        ("pool_timeouts_differ_2x", timeouts_differ().layout(Layout::Pool)),
        ("pool_cheap_and_dear_2x", cheap_and_dear().layout(Layout::Pool)),
        ("nested_2x", doubled().layout(Layout::Nested)),
        ("nested_one_of_two_browns_out", brown_out.layout(Layout::Nested)),
    ]
}

fn keys() -> Group {
    let one_of_two = || usual().two_hosts(280.0, 0.5, 3.0, 0.02);
    let main_host = || usual().two_hosts(160.0, 0.9, 3.0, 0.4);
    vec![
        ("keyed_one_of_two_browns_out", one_of_two()),
        ("keyed_main_host_browns_out", main_host()),
        ("keyed_one_of_two_dies", usual().two_hosts(280.0, 0.8, 1.0, 0.1).first_host_dies()),
        ("keys_5_share_a_backend_2x", doubled().keys(5)),
        ("keys_200_share_a_backend_2x", doubled().keys(200)),
        ("key_auto_one_of_two_browns_out", one_of_two().keys_with_auto(1)),
        ("key_auto_main_host_browns_out", main_host().keys_with_auto(1)),
        ("key_auto_5_share_a_backend_2x", doubled().keys_with_auto(5)),
    ]
}
