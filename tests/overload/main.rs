//! Holds `max_concurrent = auto` against no protection, the defaults and the best fixed limit.
//!
//! It plays a quick set, unless variables ask for more. Then use `--release` and `--nocapture`.
//!
//! - `SCENES`: a list, with commas, of `named`, seeds of random scenes such as `7` or `1000..1200`,
//!   and parts of names. Seeds from 100000 on have two troubles, those from 200000 on have calls that
//!   hang or callers who leave, and those from 300000 on a slow backend with no queue. This also brings in the fixed limits.
//! - `SEEDS`: the number of traffic seeds to average.
//! - `BASELINES`: a file for the scores of the rivals. Delete it when the simulator changes, or
//!   anything in breaker but `auto`.
//! - `TRACE=1`: prints each second of the scenes under `auto`, and judges nothing.

mod backend;
mod bars;
mod baselines;
mod callers;
mod curve;
mod entrant;
mod kinds;
mod named;
mod pairs;
mod play;
mod random;
mod report;
mod scene;
mod score;
mod unqueued;

use std::env::var;

use crate::bars::{Bar, HARM, SCENES_PER_SHORTFALL};
use crate::baselines::Baselines;
use crate::curve::Curve;
use crate::entrant::Entrant;
use crate::play::{play, trace};
use crate::random::{MOST_CALLS, random};
use crate::report::{Contest, count_misses, summarize};
use crate::scene::{Discipline, Scene};

/// The random ones are of kinds that the named ones leave out, or miss a bar without one of the controller's rules.
const QUICK: &str = "control_surge_2x,spikes_absorbable,batch_128_workers,gc_800ms_in_10s,\
    cheap_tenth,thrash_hard,quota_30_at_5x_four,bad_host_fails,latency_drifts,low_traffic_overload,\
    keyed_main_host,llm_2x_429,busier_and_far,when_busier,pool_timeouts,\
    2,3,8,11,18,23,25,26,28,31,32,33,599,1013,1285,1471,2253,2763,\
    5037,5293,9193,100087,100159,100161,100230,100594,100774,\
    200034,200044,200137,200145,200154,200199,200268,200280,60228,210292,\
    300019,300076,300129,300159,300269";

fn seeded(seed: u64) -> Scene {
    match seed {
        ..pairs::FIRST_SEED => random(seed),
        pairs::FIRST_SEED..callers::FIRST_SEED => pairs::pair(seed),
        callers::FIRST_SEED..unqueued::FIRST_SEED => callers::callers(seed),
        _ => unqueued::unqueued(seed),
    }
}

fn select(term: &str) -> Vec<Scene> {
    if let Ok(seed) = term.parse() {
        return vec![seeded(seed)];
    }
    if let Some((from, to)) = term.split_once("..") {
        return (from.parse().unwrap()..to.parse().unwrap()).map(seeded).collect();
    }
    let mut scenes = named::all();
    if scenes.iter().any(|scene| scene.name == term) {
        scenes.retain(|scene| scene.name == term);
    } else if term != "named" {
        scenes.retain(|scene| scene.name.contains(term));
    }
    assert!(!scenes.is_empty(), "no scene has {term:?} in its name");
    scenes
}

#[test]
fn auto_reaches_the_bars() {
    let chosen = var("SCENES").ok();
    let scenes: Vec<_> = chosen.as_deref().unwrap_or(QUICK).split(',').flat_map(select).collect();
    if var("TRACE").is_ok_and(|value| value == "1") {
        for scene in &scenes {
            println!("{}\n{}", scene.name, trace(scene, 0).join("\n"));
        }
        return;
    }
    let contest = Contest {
        seeds: var("SEEDS").map_or(1, |count| count.parse().unwrap()),
        with_fixed: chosen.is_some(),
        baselines: var("BASELINES").map(|path| Baselines::open(&path).unwrap()).unwrap_or_default(),
    };
    let verdicts = contest.judge(&scenes);
    summarize(&verdicts);
    let mut misses = count_misses(&verdicts);
    misses.retain(|&bar, count| bar != Bar::Fixed || *count > scenes.len() / SCENES_PER_SHORTFALL);
    assert!(misses.is_empty(), "scenes that miss each bar: {misses:?}");
}

#[test]
fn a_limit_stays_for_a_surge_that_has_lost_no_call_yet() {
    // The backend thrashes, and the surge comes as the limit has long been needless.
    let goodput = play(&seeded(20211), Entrant::Auto, 0).goodput;
    assert!(goodput > 80.0, "{goodput}");
}

#[test]
fn the_queue_of_others_removes_no_limit_in_a_flood() {
    for scene in [80029, 140080].map(seeded) {
        let goodput = play(&scene, Entrant::Auto, 0).goodput;
        assert!(goodput > 90.0, "{goodput} in {}", scene.name);
    }
}

#[test]
fn work_on_calls_that_have_timed_out_does_not_pass_for_a_slow_backend() {
    // The backend thrashes.
    let goodput = play(&seeded(90013), Entrant::Auto, 0).goodput;
    assert!(goodput > 70.0, "{goodput}");
}

#[test]
fn callers_who_leave_a_small_backend_set_a_limit_after_its_few_slow_answers() {
    let goodput = play(&seeded(210125), Entrant::Auto, 0).goodput;
    assert!(goodput > 80.0, "{goodput}");
}

#[test]
fn wait_ms_saves_the_jobs_that_auto_harms_most() {
    for scene in [101251, 102421, 102859, 110070].map(seeded) {
        let [unprotected, waiting] =
            [Entrant::Unprotected, Entrant::WaitingAuto].map(|it| play(&scene, it, 0).goodput);
        assert!(waiting > unprotected - HARM, "{waiting} for {unprotected} in {}", scene.name);
    }
}

#[test]
fn the_simulator_gives_its_capacity_though_work_is_shorter_than_the_timers_grain() {
    for discipline in [Discipline::Fifo, Discipline::Lifo] {
        let scene = Scene::healthy(1.0, 0.0004, 5.0).discipline(discipline).sheds_beyond(20);
        let scene = scene.load(Curve::flat(2.0)).scored(0.0, 2.0);
        let goodput = play(&scene, Entrant::Unprotected, 0).goodput;
        assert!((97.0..103.0).contains(&goodput), "{discipline:?}: {goodput}");
    }
}

#[test]
fn the_simulator_repeats_itself_for_a_seed() {
    let scene = Scene { retries: true, ..Scene::healthy(2.0, 0.1, 1.0).surge(2.0).keys(3) };
    let [first, again, other] = [1, 1, 2].map(|seed| play(&scene, Entrant::Auto, seed).to_row());
    assert_eq!(first, again);
    assert_ne!(first, other);
}

#[test]
fn the_simulator_draws_scenes_of_bounded_size() {
    for scene in [0, pairs::FIRST_SEED, callers::FIRST_SEED, unqueued::FIRST_SEED]
        .into_iter()
        .flat_map(|it| it..it + 300)
        .map(seeded)
    {
        assert!(scene.calls() <= MOST_CALLS && !scene.limits.contains(&0), "{scene:?}");
    }
}
