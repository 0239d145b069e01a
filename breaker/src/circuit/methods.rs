//! Tells a gRPC channel's failures from those of one of its methods. A method is known by its circuit's id.

use crate::base::time::{Nanos, Time};

/// Once this many have failed with no answer between, the server is taken to be dead for all.
const MANY: usize = 4;

#[derive(Default)]
pub(crate) struct Methods {
    /// The last two that were answered, and when, unless they have failed since. The later one is first.
    answered: [Option<(usize, Time)>; 2],
    /// Those that have failed since the last answer, up to `MANY`.
    failing: Vec<usize>,
    /// Those of them that may try one call, as another has taken the channel's probe.
    may_try: Vec<usize>,
    /// It outlasts an answer, since a circuit may open on the answer that fills its window.
    last_failed: usize,
}

impl Methods {
    pub(crate) fn answered(&mut self, method: usize, now: Time) {
        if self.answered[0].is_some_and(|(last, _)| last != method) {
            self.answered[1] = self.answered[0];
        }
        self.answered[0] = Some((method, now));
    }

    pub(crate) fn forget_failures(&mut self) {
        self.failing.clear();
        self.may_try.clear();
    }

    /// A busy dead method would take every probe, and keep the channel open for one that has failed by chance.
    pub(crate) fn failed_probe(&mut self, method: usize) {
        self.may_try = self.failing.iter().copied().filter(|other| *other != method).collect();
    }

    pub(crate) fn failed(&mut self, method: usize) {
        self.answered = self.answered.map(|it| it.filter(|(other, _)| *other != method));
        self.last_failed = method;
        if self.is_blameless(method) {
            self.failing.push(method);
        }
    }

    pub(crate) fn many_fail(&self) -> bool {
        self.failing.len() >= MANY
    }

    fn is_blameless(&self, method: usize) -> bool {
        !self.many_fail() && !self.failing.contains(&method)
    }

    /// Whether a call may go past the channel's open circuit, which is the doing of a few other methods.
    pub(crate) fn lets_past(&mut self, method: usize) -> bool {
        let may_try = self.may_try.contains(&method);
        self.may_try.retain(|other| *other != method);
        may_try || self.last_failed != method && self.is_blameless(method)
    }

    pub(crate) fn answered_lately(&self, now: Time, within: Nanos) -> impl Iterator<Item = usize> {
        self.answered
            .into_iter()
            .flatten()
            .filter(move |(_, at)| now.since(*at) < within)
            .map(|(method, _)| method)
    }
}
