//! Random scenes of a backend that gets slower, though nothing queues. Any limit can only do harm.

use crate::curve::{Curve, Spread};
use crate::pairs::cross;
use crate::random::{Dice, Kind, draw, timeout};
use crate::scene::{Class, Layout, Scene};

/// Lower seeds are those of backends with a queue.
pub(crate) const FIRST_SEED: u64 = 300_000;

const CHANGES: &[(&str, Kind)] = &[
    ("all calls", |scene, _| scene),
    ("all calls, and more", busier),
    ("some calls", some_calls),
    ("some calls, and more", |scene, dice| busier(some_calls(scene, dice), dice)),
];

const LAYOUTS: &[(&str, Kind)] = &[
    ("one command", |scene, _| scene),
    ("replicas", |scene, dice| scene.layout(Layout::Replicas(dice.whole("among", 2, 8)))),
    ("keys", |scene, dice| scene.keys(dice.whole("keys", 1, 200))),
    ("pool", |scene, _| scene.layout(Layout::Pool)),
];

pub(crate) fn unqueued(seed: u64) -> Scene {
    let (change, layout) = cross(seed, CHANGES, LAYOUTS);
    draw(seed, &format!("no queue, {}, {}", change.0, layout.0), |scene, dice| {
        layout.1(change.1(slower(scene, dice), dice), dice)
    })
}

/// Its slowest answers may come too late.
fn slower(scene: Scene, dice: &mut Dice) -> Scene {
    let slowest = timeout(&scene) * dice.real("latency/timeout", 0.25, 0.9);
    let (over, sigma) = (dice.real("over", 0.01, 10.0), dice.real("sigma", 0.1, 0.8));
    scene.drifts(slowest, over).spread(Spread::LogNormal(sigma)).absorbable().limits(&[])
}

fn busier(scene: Scene, dice: &mut Dice) -> Scene {
    let usual = scene.rate.at(0.0);
    scene.rate(Curve::step(usual, usual * dice.real("busier", 1.3, 4.0)))
}

fn some_calls(mut scene: Scene, dice: &mut Dice) -> Scene {
    let (share, slow) = (dice.real("share", 0.15, 0.85), scene.classes[0]);
    let others = Class { share: 1.0 - share, service: Curve::flat(scene.service()), ..slow };
    scene.classes = vec![Class { share, ..slow }, others];
    scene
}
