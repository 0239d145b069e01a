//! What `auto` must reach in a scene.

use std::fmt;

use crate::scene::Scene;
use crate::score::Score;

/// The points of goodput that `auto` may cost.
pub(crate) const HARM: f64 = 2.0;
const SHARE_OF_FIXED: f64 = 0.9;
/// One scene in so many may fall short of the best fixed limit, which is chosen with hindsight.
pub(crate) const SCENES_PER_SHORTFALL: usize = 20;
/// The longest median in a standing overload, in timeouts.
const MEDIAN: f64 = 0.5;
/// A call that needs this much of its timeout with no load has no bar for its median.
const SLOW_CALL: f64 = 0.25;
/// Such a timeout says nothing of how long callers care to wait.
const GENEROUS_TIMEOUT: f64 = 30.0;
/// The longest median under a generous timeout, in unloaded latencies.
const GENEROUS_MEDIAN: f64 = 10.0;

pub(crate) struct Results {
    pub(crate) unprotected: Score,
    pub(crate) defaults: Score,
    pub(crate) auto: Score,
    pub(crate) best_fixed: Option<(u32, Score)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Bar {
    Harm,
    ClassHarm,
    Fixed,
    Median,
    GenerousMedian,
    Tail,
}

pub(crate) struct Miss {
    pub(crate) bar: Bar,
    class: Option<usize>,
    got: f64,
    wanted: f64,
}

impl Results {
    /// The points by which `auto` beats the better of no protection and the defaults.
    pub(crate) fn gain(&self) -> f64 {
        self.auto.goodput - self.unprotected.goodput.max(self.defaults.goodput)
    }

    pub(crate) fn share_of_fixed(&self) -> Option<f64> {
        self.best_fixed.as_ref().map(|(_, fixed)| 100.0 * self.auto.goodput / fixed.goodput)
    }

    pub(crate) fn misses(&self, scene: &Scene) -> Vec<Miss> {
        let Self { unprotected, defaults, auto, best_fixed } = self;
        let at_least =
            |bar, class, got, wanted| (got < wanted).then_some(Miss { bar, class, got, wanted });
        let at_most = |bar, class, got: f64, wanted: f64| {
            (got > wanted).then_some(Miss { bar, class, got: got * 1e3, wanted: wanted * 1e3 })
        };
        let rival = unprotected.goodput.max(defaults.goodput);
        let mut misses = vec![at_least(Bar::Harm, None, auto.goodput, rival - HARM)];
        if let Some((_, fixed)) = best_fixed {
            misses.push(at_least(Bar::Fixed, None, auto.goodput, SHARE_OF_FIXED * fixed.goodput));
        }
        if let Some(longest) = scene.longest_p99 {
            misses.push(at_most(Bar::Tail, None, auto.p99, longest));
        }
        for (index, (class, ours)) in scene.classes.iter().zip(&auto.classes).enumerate() {
            let label = (scene.classes.len() > 1).then_some(index);
            if label.is_some() {
                let rival =
                    unprotected.classes[index].answered.max(defaults.classes[index].answered);
                misses.push(at_least(Bar::ClassHarm, label, ours.answered, rival - HARM));
            }
            let unloaded = class.service.at(scene.scored.end);
            if scene.standing && unloaded < SLOW_CALL * class.timeout {
                misses.push(at_most(Bar::Median, label, ours.p50, MEDIAN * class.timeout));
            }
            if scene.standing && class.timeout == GENEROUS_TIMEOUT {
                misses.push(at_most(
                    Bar::GenerousMedian,
                    label,
                    ours.p50,
                    GENEROUS_MEDIAN * unloaded,
                ));
            }
        }
        misses.into_iter().flatten().collect()
    }
}

impl fmt::Display for Miss {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { bar, class, got, wanted } = self;
        let class = class.map(|class| format!("[{class}]")).unwrap_or_default();
        write!(out, "{bar:?}{class}({got:.1} for {wanted:.1})")
    }
}
