//! A command's latest changes of state, and why its circuits are open.

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;
use std::time::SystemTime;

use crate::circuit::State;

const MOST_CHANGES: usize = 20;

/// How a circuit came to refuse calls. It holds through failed probes.
#[derive(Debug)]
pub(crate) struct Opening {
    pub(crate) at: SystemTime,
    pub(crate) key: Option<String>,
    pub(crate) reason: String,
    pub(crate) error: Option<String>,
}

#[derive(Clone, Debug)]
pub(crate) struct StateChange {
    pub(crate) at: SystemTime,
    pub(crate) key: Option<String>,
    pub(crate) from: State,
    pub(crate) to: State,
    pub(crate) reason: Option<String>,
    pub(crate) error: Option<String>,
    /// More than one for failed probes in a row.
    pub(crate) times: u64,
}

#[derive(Default)]
pub(crate) struct History {
    /// Each with the opening that it is a part of, if its circuit refuses calls after it.
    latest_first: VecDeque<(StateChange, Option<Arc<Opening>>)>,
}

impl History {
    pub(super) fn add(&mut self, mut change: StateChange) {
        let by_a_rule = |state| matches!(state, State::Open | State::HalfOpen);
        let mut earlier = self.latest_first.iter().filter(|(it, _)| it.key == change.key);
        let goes_on = match (change.from, change.to) {
            (State::Closed, _) | (State::ForcedClosed, State::ForcedOpen) => None,
            // The end of a forcing gives back the state, and so the reason, that the circuit had.
            _ => earlier.find(|(it, _)| by_a_rule(it.to) || it.to == State::Closed),
        };
        let opening = change.to.refuses().then(|| {
            goes_on.and_then(|(_, opening)| opening.clone()).unwrap_or_else(|| {
                Arc::new(Opening {
                    at: change.at,
                    key: change.key.clone(),
                    reason: change
                        .reason
                        .clone()
                        .unwrap_or_else(|| reason_without_a_rule(change.to)),
                    error: change.error.clone(),
                })
            })
        });
        if (change.from, change.to) == (State::HalfOpen, State::Open) {
            self.take_latest(&change.key, (State::Open, State::HalfOpen));
            let earlier = self.take_latest(&change.key, (State::HalfOpen, State::Open));
            change.times += earlier.map_or(0, |earlier| earlier.times);
        }
        self.latest_first.truncate(MOST_CHANGES - 1);
        self.latest_first.push_front((change, opening));
    }

    fn take_latest(&mut self, key: &Option<String>, of: (State, State)) -> Option<StateChange> {
        let at = self.latest_first.iter().position(|(change, _)| change.key == *key)?;
        let (latest, _) = &self.latest_first[at];
        ((latest.from, latest.to) == of).then(|| self.latest_first.remove(at))?.map(|entry| entry.0)
    }

    pub(crate) fn opening_of(&self, key: Option<&str>) -> Option<Arc<Opening>> {
        self.latest_first.iter().find(|(change, _)| change.key.as_deref() == key)?.1.clone()
    }

    /// That of the command's own circuit, or else the earliest of its keys' that is still known.
    pub(crate) fn opening(&self) -> Option<Arc<Opening>> {
        let mut seen = HashSet::new();
        let latest = self.latest_first.iter().filter(|(change, _)| seen.insert(&change.key));
        let openings = latest.filter_map(|(_, opening)| opening.clone());
        openings.min_by_key(|opening| (opening.key.is_some(), opening.at))
    }

    /// The latest first.
    pub(crate) fn changes(&self) -> Vec<StateChange> {
        self.latest_first.iter().map(|(change, _)| change.clone()).collect()
    }
}

fn reason_without_a_rule(state: State) -> String {
    let forced = state == State::ForcedOpen;
    if forced { "forced open" } else { "it was open before it was forced" }.to_owned()
}
