//! Random scenes with calls that are lost whatever the load, and with callers who leave.

use crate::curve::{Curve, ONSET};
use crate::pairs::{combine, cross};
use crate::random::{Dice, Kind, overloaded, span, timeout};
use crate::scene::{Exception, HEALTHY_LOAD, Scene};

/// Lower seeds are those of scenes with one trouble or two.
pub(crate) const FIRST_SEED: u64 = 200_000;

const CALLERS: &[(&str, Kind)] = &[
    ("most calls hang", |scene, dice| with_lost_calls(scene, dice, Exception::Hang)),
    ("impatient caller", |scene, dice| {
        let after = timeout(&scene) * dice.real("patience/timeout", 0.05, 0.8);
        with_lost_calls(scene, dice, Exception::Leaves { after, hangs: true })
    }),
    ("all callers leave", |mut scene, dice| {
        let leaves = Exception::Leaves { after: timeout(&scene), hangs: false };
        scene.classes[0].timeout *= dice.real("timeout/patience", 1.5, 30.0);
        scene.except(Curve::flat(1.0), leaves)
    }),
];

const LOADS: &[(&str, Kind)] = &[
    ("healthy", |scene, _| scene),
    ("surge", overloaded),
    ("surge that ends", |scene, dice| {
        let lasts = span(&scene) / 3.0;
        scene.load(Curve::once(HEALTHY_LOAD, dice.real("load", 1.5, 5.0), lasts))
    }),
    ("stall", |scene, dice| {
        let lasts = timeout(&scene) * dice.real("stall/timeout", 1.0, 4.0);
        let end = scene.scored.end;
        scene.speed(Curve::once(1.0, 0.0, lasts)).scored(ONSET + lasts, end + lasts)
    }),
];

pub(crate) fn callers(seed: u64) -> Scene {
    let (callers, load) = cross(seed, CALLERS, LOADS);
    combine(seed, &format!("{}, {}", callers.0, load.0), load.1, callers.1)
}

/// They come on top of the other calls. Under a steady load they may begin only at the onset.
fn with_lost_calls(mut scene: Scene, dice: &mut Dice, exception: Exception) -> Scene {
    let lost = dice.real("lost for each other", 0.5, 10.0);
    let (capacity, usual, share) = (scene.capacity(), scene.rate.at(0.0), lost / (1.0 + lost));
    scene.ceiling = scene.rate.map(|rate| rate.min(capacity));
    // Lost calls take permits too, so the best fixed limit may be far higher.
    let most = capacity * lost * timeout(&scene);
    scene.limits.extend([0.3, 0.6, 1.0, 1.3].map(|share| (share * most).ceil() as u32));
    if scene.rate.at(ONSET) == usual && dice.flag("from the onset") {
        scene.rate = Curve::step(usual, usual * (1.0 + lost));
        return scene.except(Curve::step(0.0, share), exception);
    }
    scene.rate = scene.rate.map(|rate| rate * (1.0 + lost));
    scene.except(Curve::flat(share), exception)
}
