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
}

impl Methods {
    pub(crate) fn answered(&mut self, method: usize, now: Time) {
        if self.answered[0].is_some_and(|(last, _)| last != method) {
            self.answered[1] = self.answered[0];
        }
        self.answered[0] = Some((method, now));
        self.failing.clear();
    }

    pub(crate) fn failed(&mut self, method: usize) {
        self.answered = self.answered.map(|it| it.filter(|(other, _)| *other != method));
        if self.spares(method) {
            self.failing.push(method);
        }
    }

    pub(crate) fn many_fail(&self) -> bool {
        self.failing.len() >= MANY
    }

    /// Whether all that speaks against the channel is the doing of a few other methods.
    pub(crate) fn spares(&self, method: usize) -> bool {
        !self.many_fail() && !self.failing.contains(&method)
    }

    pub(crate) fn answered_lately(&self, now: Time, within: Nanos) -> impl Iterator<Item = usize> {
        self.answered
            .into_iter()
            .flatten()
            .filter(move |(_, at)| now.since(*at) < within)
            .map(|(method, _)| method)
    }
}
