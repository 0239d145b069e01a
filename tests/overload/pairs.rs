//! Random scenes in which the backend changes under a load that may already have set a limit.

use crate::curve::{Curve, ONSET};
use crate::random::{Dice, Kind, bursts, divided, draw, overloaded, span, spikes, timeout};
use crate::scene::{Exception, HEALTHY_LOAD, Job, Layout, Scene};

/// Lower seeds are those of scenes with one trouble.
pub(crate) const FIRST_SEED: u64 = 100_000;

const LOADS: &[(&str, Kind)] = &[
    ("job", job),
    ("job that grows", |scene, dice| {
        let ramp = timeout(&scene) * dice.real("ramp/timeout", 0.03, 3.0);
        job(scene, dice).with(|scene| scene.job = scene.job.map(|job| Job { ramp, ..job }))
    }),
    ("spikes", spikes),
    ("bursts", bursts),
    ("surge", overloaded),
    ("surge that ends", |scene, dice| {
        let lasts = change_time(&scene) - ONSET;
        scene.load(Curve::once(HEALTHY_LOAD, dice.real("load", 1.5, 5.0), lasts))
    }),
];

const CHANGES: &[(&str, Kind)] = &[
    ("slower", |scene, dice| {
        let slower = dice.real("slower", 1.3, 3.0);
        slows(scene, slower, 1.0)
    }),
    // As after a failover to a large backend that is far away.
    ("slower and larger", |scene, dice| {
        let slower = dice.real("slower", 1.5, 8.0).min(0.5 * timeout(&scene) / scene.service());
        Scene { standing: false, ..slows(scene, slower, slower * dice.real("growth", 1.0, 6.0)) }
    }),
    ("smaller", |scene, dice| {
        let left = dice.real("left", 0.3, 0.8).max(1.0 / scene.workers());
        slows(scene, 1.0, left)
    }),
    ("pauses", |scene, dice| {
        let lasts = timeout(&scene) * dice.real("pause/timeout", 0.1, 0.8);
        let pauses = Curve::pulses(1.0, 0.0, lasts, lasts * dice.real("period/pause", 6.0, 20.0));
        let from = change_time(&scene);
        scene.speed(pauses.starting(from))
    }),
    ("bad host", |scene, dice| {
        let fault = if dice.flag("hangs") { Exception::Hang } else { Exception::Error };
        let bad = Curve::step(0.0, dice.real("bad", 0.02, 0.3)).starting(change_time(&scene));
        scene.except(bad, fault)
    }),
    ("no change", |scene, _| scene),
];

pub(crate) fn pair(seed: u64) -> Scene {
    let (load, change) = cross(seed, LOADS, CHANGES);
    combine(seed, &format!("{}, {}", load.0, change.0), load.1, change.1)
}

/// Seeds take all pairs in turn.
pub(crate) fn cross<T: Copy>(seed: u64, first: &[T], second: &[T]) -> (T, T) {
    (first[seed as usize % first.len()], second[seed as usize / first.len() % second.len()])
}

/// In half of the scenes, keys or replicas share the backend.
pub(crate) fn combine(seed: u64, name: &str, add_load: Kind, add_trouble: Kind) -> Scene {
    draw(seed, name, |scene, dice| {
        let scene = add_trouble(add_load(scene, dice), dice);
        if dice.flag("shared") { shared(scene, dice) } else { scene }
    })
}

/// It leaves room for the backend to get slower.
fn job(scene: Scene, dice: &mut Dice) -> Scene {
    let wait = timeout(&scene) * dice.real("wait/timeout", 0.08, 0.5);
    let (workers, items) = (scene.capacity() * wait, scene.capacity() * span(&scene));
    scene.job(workers.ceil() as usize, items as usize)
}

fn change_time(scene: &Scene) -> f64 {
    ONSET + span(scene) / 3.0
}

/// Calls come to take `slower` times as long, on `larger` times as many workers.
fn slows(mut scene: Scene, slower: f64, larger: f64) -> Scene {
    let from = change_time(&scene);
    let step = |before: f64, after: f64| Curve::step(before, after).starting(from);
    let (workers, service) = ((scene.workers() * larger).round(), scene.service() * slower);
    if scene.ceiling.at(0.0).is_finite() {
        scene.ceiling = step(scene.capacity(), workers / service);
    }
    scene.backends[0].workers = step(scene.workers(), workers);
    scene.classes[0].service = step(scene.service(), service);
    scene
}

fn shared(scene: Scene, dice: &mut Dice) -> Scene {
    let count = dice.whole("among", 2, 8);
    match dice.flag("keys") {
        true => scene.keys(count),
        false => divided(scene, count).layout(Layout::Replicas(count)),
    }
}
