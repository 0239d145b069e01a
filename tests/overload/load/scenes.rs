//! What `auto` must serve in each scene, and in variations of them.

use std::sync::{Arc, Mutex};

use breaker::events::EventKind;
use breaker::settings::Value::Off;
use breaker::{Retry, Settings, State, registry};
use fastrand::Rng;
use support::scenes::Service::{Exponential, LogNormal, Steady};
use support::scenes::*;
use tokio::time::Instant;

use crate::*;

#[track_caller]
fn assert_kept_busy(scene: &Scene, seed: u64, score: &Score) {
    let (share, median) = (score.share(), score.latency(50.0));
    let slowest = (1.3 * scene.phases.last().unwrap().1.service.mean()).max(0.5);
    assert!(
        share >= 0.9 && median <= slowest,
        "{share:.3} in {median:.3} s, seed {seed} of {scene:?}"
    );
}

#[track_caller]
fn assert_unharmed(scene: &Scene, seed: u64, score: &Score) {
    // A backend that nothing protected is still behind after an overload.
    let possible = if scene.phases.len() > 2 { 1.0 } else { unprotected(scene, seed).share() };
    assert!(
        score.share() >= 0.99 * possible,
        "{:.3} of {possible:.3}, seed {seed} of {scene:?}",
        score.share()
    );
}

#[test]
fn an_overloaded_backend_is_kept_busy_with_a_short_queue() {
    for (scene, seed) in seeds(1).flat_map(|seed| Scene::overloads().map(|scene| (scene, seed))) {
        let score = protected(&scene, seed, auto);
        assert_kept_busy(&scene, seed, &score);
        let unloaded = scene.phases[1].1.service.mean();
        assert!(
            scene.replicas > 1 || score.latency(50.0) < 4.0 * unloaded,
            "{} {seed} {}",
            scene.name,
            score.latency(50.0)
        );
    }
}

#[test]
fn a_healthy_backend_loses_nothing() {
    for (scene, seed) in seeds(1).flat_map(|seed| Scene::healthy().map(|scene| (scene, seed))) {
        assert_unharmed(&scene, seed, &protected(&scene, seed, auto));
    }
}

fn log_uniform(rng: &mut Rng, low: f64, high: f64) -> f64 {
    low * (high / low).powf(rng.f64())
}

/// From 1 ms to most of the timeout, in a shape that seldom reaches the timeout by itself.
fn any_service(rng: &mut Rng) -> (fn(f64) -> Service, f64) {
    let (shape, longest) =
        [(Exponential as fn(f64) -> Service, 0.12), (LogNormal, 0.25), (Steady, 0.7)]
            [rng.usize(..3)];
    (shape, log_uniform(rng, 0.001, longest))
}

#[test]
fn so_is_one_of_any_size_and_speed() {
    for seed in seeds(8) {
        let mut rng = Rng::with_seed(seed);
        let ((shape, mean), overload) = (any_service(&mut rng), log_uniform(&mut rng, 1.2, 3.0));
        let workers = (log_uniform(&mut rng, 40.0, 1000.0) * mean).ceil();
        let after = Phase {
            rate: overload * workers / mean,
            workers: Some(workers as usize),
            service: shape(mean),
            ..STEADY
        };
        let scene = match rng.u8(..3) {
            0 => Scene::new("surge", Phase { rate: 0.6 * workers / mean, ..after }, after),
            1 => Scene::new(
                "brownout",
                Phase { service: shape(0.6 * mean / overload), ..after },
                after,
            ),
            _ => Scene {
                phases: vec![(0.0, after)],
                scored: 0.0..60.0,
                ..Scene::new("cold start", after, after)
            },
        };
        assert_kept_busy(&scene, seed, &protected(&scene, seed, auto));
    }
}

#[test]
fn trouble_that_has_nothing_to_do_with_load_sets_no_limit() {
    for seed in seeds(8) {
        let mut rng = Rng::with_seed(seed);
        let ((shape, mean), rate) = (any_service(&mut rng), log_uniform(&mut rng, 10.0, 1000.0));
        let usual = Phase { rate, workers: None, service: shape(mean), ..STEADY };
        let scene = match rng.u8(..4) {
            0 => Scene::new("further away", Phase { service: shape(mean / 15.0), ..usual }, usual),
            1 => Scene::new("more callers", Phase { rate: rate / 5.0, ..usual }, usual),
            2 => Scene::new(
                "flaky",
                usual,
                Phase { errors: if rate > 200.0 { 0.45 } else { 0.3 }, ..usual },
            ),
            _ => Scene::new("some hang", usual, Phase { hangs: 0.2, ..usual }),
        };
        assert_unharmed(&scene, seed, &protected(&scene, seed, auto));
    }
}

#[test]
fn it_holds_at_ten_and_at_ten_thousand_calls_a_second() {
    let fast = Phase { rate: 10_000.0, workers: Some(40), service: Exponential(0.01), ..STEADY };
    let fast = Scene {
        phases: vec![(0.0, Phase { rate: 3000.0, ..fast }), (2.0, fast)],
        scored: 2.0..32.0,
        ..Scene::new("fast", fast, fast)
    };
    let slow = Phase { rate: 10.0, workers: Some(1), service: Steady(0.15), ..STEADY };
    let slow =
        Scene { scored: 30.0..330.0, ..Scene::new("slow", Phase { rate: 4.0, ..slow }, slow) };
    for (scene, seed) in seeds(1).flat_map(|seed| [(&fast, seed), (&slow, seed)]) {
        assert_kept_busy(scene, seed, &protected(scene, seed, auto));
    }
}

#[test]
fn a_backend_that_has_slowed_down_is_not_left_idle_by_the_cuts() {
    let [brownout, ..] = Scene::overloads();
    let mean = (0..5).map(|seed| protected(&brownout, seed, auto).share()).sum::<f64>() / 5.0;
    assert!(mean >= 0.97, "{mean:.3}");
}

#[test]
fn it_holds_with_no_timeout_with_retries_and_with_a_queue() {
    let variations: [fn(Builder) -> Builder; 3] = [
        |builder| builder.timeout_ms(Off),
        |builder| builder.retry(Retry::new().delay_ms(20)),
        |builder| builder.max_queued(200),
    ];
    for (seed, vary) in seeds(1).flat_map(|seed| variations.map(|vary| (seed, vary))) {
        let [brownout, _, _, sheds] = Scene::overloads();
        for scene in [brownout, sheds] {
            assert_kept_busy(&scene, seed, &protected(&scene, seed, |builder| vary(auto(builder))));
        }
        let [_, further_away, ..] = Scene::healthy();
        assert_unharmed(
            &further_away,
            seed,
            &protected(&further_away, seed, |builder| vary(auto(builder))),
        );
    }
}

#[test]
fn it_holds_for_keys_and_for_a_pool() {
    for (seed, pooled) in seeds(1).flat_map(|seed| [(seed, false), (seed, true)]) {
        let (_isolation, scene) =
            (isolate(), Scene { replicas: 5, ..Scene::new("shared", STEADY, BROWNOUT) });
        let commands =
            [0, 1].map(|name| Command::builder("shared", name.to_string()).build().unwrap());
        let setting = Settings::new().max_concurrent("auto");
        if pooled {
            registry().pool("shared").unwrap().configure(setting)
        } else {
            commands[0].configure(setting)
        }
        .unwrap();
        let score = paused_runtime().block_on(scene.play(seed, |key, request| {
            let command = commands[if pooled { key % 2 } else { 0 }].clone();
            async move { command.call(|| request.send()).key(key).run().await.is_ok() }
        }));
        assert_kept_busy(&scene, seed, &score);
    }
}

#[test]
fn it_holds_after_an_idle_hour_and_from_a_start_in_overload() {
    let idle =
        Scene::new("idle", STEADY, BROWNOUT).then(50.0, Phase { rate: 1e-9, ..STEADY }, 0.0..0.0);
    let after_idle = |phase| idle.clone().then(3650.0, phase, 3650.0..3710.0);
    let cold =
        |scene: Scene| Scene { phases: vec![(0.0, scene.phases[1].1)], scored: 0.0..60.0, ..scene };
    for seed in seeds(1) {
        for scene in Scene::overloads().map(cold).into_iter().chain([after_idle(BROWNOUT)]) {
            assert_kept_busy(&scene, seed, &protected(&scene, seed, auto));
        }
        let bursts = after_idle(Scene::healthy()[2].phases[1].1);
        assert_unharmed(&bursts, seed, &protected(&bursts, seed, auto));
    }
}

/// When the circuit first opened, when it last closed, and when a call last went unanswered.
fn outage(scene: &Scene, seed: u64, build: fn(Builder) -> Builder) -> [f64; 3] {
    let (changes, began) = (Arc::new(Mutex::new(Vec::new())), Arc::new(Mutex::new(None)));
    let _isolation = isolate();
    let command = build(Command::builder("load", "outage")).build().unwrap();
    let (seen, start) = (changes.clone(), began.clone());
    let _subscription = command.subscribe(move |event| {
        if let (EventKind::StateChanged { to, .. }, Some(start)) =
            (event.kind(), *start.lock().unwrap())
        {
            seen.lock().unwrap().push((*to, Instant::now().duration_since(start).as_secs_f64()));
        }
    });
    let score = paused_runtime().block_on(async {
        *began.lock().unwrap() = Some(Instant::now());
        let call = |_, request: Request| {
            let command = command.clone();
            async move { command.call(|| request.send()).run().await.is_ok() }
        };
        scene.play(seed, call).await
    });
    let changes = changes.lock().unwrap();
    let ((first, opened), (last, closed)) = (changes[0], *changes.last().unwrap());
    assert_eq!((first, last), (State::Open, State::Closed));
    [opened, closed, score.calls.iter().rfind(|call| call.1.is_none()).unwrap().0]
}

#[test]
fn a_dead_backend_opens_no_later_and_is_served_again_soon() {
    for seed in seeds(4) {
        let mut rng = Rng::with_seed(seed);
        let (shape, mean) = any_service(&mut rng);
        let usual = Phase {
            rate: log_uniform(&mut rng, 10.0, 500.0),
            workers: None,
            service: shape(mean / 1.5),
            ..STEADY
        };
        let usual = if seed < 2 { STEADY } else { usual };
        let dead = if seed % 2 == 0 {
            Phase { hangs: 1.0, ..usual }
        } else {
            Phase { errors: 1.0, ..usual }
        };
        let scene = Scene::new("dead", usual, dead).then(50.0, usual, 30.0..75.0);
        let ([without, ..], [opened, closed, unanswered]) =
            (outage(&scene, seed, |builder| builder), outage(&scene, seed, auto));
        assert!(
            opened <= without && unanswered < closed + 5.0,
            "{without} {opened} {closed} {unanswered}, seed {seed} of {scene:?}"
        );
    }
}

#[test]
fn a_backend_that_dies_under_the_limit_opens_the_circuit() {
    for (seed, dead) in seeds(1).flat_map(|seed| {
        [Phase { hangs: 1.0, ..BROWNOUT }, Phase { errors: 1.0, ..BROWNOUT }]
            .map(|dead| (seed, dead))
    }) {
        let scene = Scene::new("dies", STEADY, BROWNOUT).then(50.0, dead, 0.0..0.0).then(
            70.0,
            STEADY,
            30.0..90.0,
        );
        let [opened, closed, unanswered] = outage(&scene, seed, auto);
        assert!(
            (50.0..55.0).contains(&opened) && unanswered < closed + 5.0,
            "{opened} {closed} {unanswered}, seed {seed}"
        );
    }
}

#[test]
fn callers_who_give_up_long_before_the_timeout_are_served() {
    for (patience, seed) in seeds(1).flat_map(|seed| [0.1, 0.2].map(|each| (each, seed))) {
        let [_, surge, ..] = Scene::overloads();
        let scene = Scene { patience, ..surge };
        let share = protected(&scene, seed, auto).share();
        assert!(share >= 0.9, "{share:.3} with a patience of {patience}, seed {seed}");
        for healthy in Scene::healthy().into_iter().filter(|scene| scene.phases.len() == 2) {
            let scene = Scene { patience, ..healthy };
            assert_unharmed(&scene, seed, &protected(&scene, seed, auto));
        }
    }
}

#[test]
fn hedges_do_not_delay_the_opening_for_a_backend_that_hangs() {
    fn hedged(builder: Builder) -> Builder {
        builder.hedge(breaker::Hedge::new())
    }
    for seed in seeds(2) {
        let opens = |build| outage(&Scene::outage(), seed, build)[0];
        let without = opens(hedged);
        let opened = opens(|builder| auto(hedged(builder)));
        assert!(opened <= without, "{opened} and {without}, seed {seed}");
    }
}
