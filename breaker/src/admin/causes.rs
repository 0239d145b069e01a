//! Which commands are in trouble, and which of those are the cause of the others'.

use std::collections::{HashMap, HashSet};

use crate::circuit::State;
use crate::snapshot::{CommandSnapshot, Snapshot};

/// From this share of the window on, failures and refusals are trouble.
const TROUBLE_PERCENT: u64 = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Trouble {
    Open,
    Overloaded,
    Failing,
    Rejecting,
}

impl Trouble {
    fn of(command: &CommandSnapshot) -> Option<Self> {
        let window = &command.window;
        // One failure that a fallback has covered is bad luck, even if it was the only call.
        let fewest = if window.failed_calls > 0 { 1 } else { 3 };
        let much = |part: u64, of: u64| part >= fewest && part * 100 >= of * TROUBLE_PERCENT;
        // The refusals of a circuit that has closed since are still in the window.
        let admitted = window.attempts() - window.short_circuited;
        if command.replicas_open() > 0 || command.tripped_keys > 0 {
            Some(Self::Open)
        } else if command.shown.auto_limit && command.max_concurrent > 0 {
            Some(Self::Overloaded)
        } else if much(window.failures + window.timeouts + window.inner_refusals, admitted) {
            Some(Self::Failing)
        } else {
            much(window.rejected, admitted).then_some(Self::Rejecting)
        }
    }

    pub(super) fn as_str(self) -> &'static str {
        match self {
            Self::Open => "open",
            Self::Overloaded => "overloaded",
            Self::Failing => "failing",
            Self::Rejecting => "rejecting",
        }
    }
}

/// One command's place among the others, which are named by their place in the snapshot.
#[derive(Default)]
pub(super) struct Standing {
    pub(super) trouble: Option<Trouble>,
    pub(super) callers: Vec<usize>,
    pub(super) callees: Vec<usize>,
    pub(super) is_cause: bool,
    /// The causes that it calls, directly or not.
    pub(super) causes: Vec<usize>,
    /// For a cause, all that call it, the nearest first.
    pub(super) victims: Vec<usize>,
}

/// The standing of each command of `snapshot`.
pub(super) fn standings(snapshot: &Snapshot) -> Vec<Standing> {
    let commands = &snapshot.commands;
    let places: HashMap<_, _> =
        commands.iter().enumerate().map(|(at, each)| ((&each.group, &each.name), at)).collect();
    let mut all: Vec<_> = commands
        .iter()
        .map(|each| Standing { trouble: Trouble::of(each), ..Standing::default() })
        .collect();
    for (at, command) in commands.iter().enumerate() {
        let callers = command.callers.iter().filter_map(|(group, name)| places.get(&(group, name)));
        for &caller in callers.filter(|caller| **caller != at) {
            all[at].callers.push(caller);
            all[caller].callees.push(at);
        }
    }
    let troubled: Vec<_> = (0..all.len()).filter(|at| all[*at].trouble.is_some()).collect();
    for &at in &troubled {
        let callees = all[at].callees.iter().filter(|callee| all[**callee].trouble.is_some());
        if !is_explained(&commands[at], callees.map(|callee| &commands[*callee]).collect()) {
            mark_as_cause(&mut all, at);
        }
    }
    // Commands that call each other in a circle all explain each other.
    for at in troubled {
        if !all[at].is_cause && all[at].causes.is_empty() {
            mark_as_cause(&mut all, at);
        }
    }
    all
}

/// Whether the failures that its troubled `callees` hand up can account for half of its own.
fn is_explained(command: &CommandSnapshot, callees: Vec<&CommandSnapshot>) -> bool {
    let a_second = |of: &CommandSnapshot, count: u64| {
        of.rate * count as f64 / of.window.attempts().max(1) as f64
    };
    let handed_up: f64 =
        callees.iter().map(|callee| a_second(callee, callee.window.failed_calls)).sum();
    let own = a_second(command, command.window.failures + command.window.timeouts);
    let hands_up =
        |callee: &&CommandSnapshot| !callee.shown.has_fallback || callee.window.failed_calls > 0;
    let by_an_operator = command.replicas_in(State::ForcedOpen) > 0 || command.injecting > 0;
    // An open circuit may have no failures left in its window.
    let can_be = if command.replicas_open() > 0 {
        callees.iter().any(hands_up)
    } else {
        !callees.is_empty()
    };
    can_be && !by_an_operator && 2.0 * handed_up >= own
}

fn mark_as_cause(all: &mut [Standing], cause: usize) {
    let (mut reached, mut seen, mut next) = (vec![cause], HashSet::from([cause]), 0);
    while let Some(&at) = reached.get(next) {
        reached.extend(all[at].callers.iter().filter(|caller| seen.insert(**caller)));
        next += 1;
    }
    let victims = reached.split_off(1);
    victims.iter().for_each(|victim| all[*victim].causes.push(cause));
    (all[cause].is_cause, all[cause].victims) = (true, victims);
}
