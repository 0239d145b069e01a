//! Which commands are in trouble, and which of those are the cause of the others'.

use std::collections::{HashMap, HashSet};

use crate::circuit::State;
use crate::snapshot::{CommandSnapshot, Snapshot, Trouble};

/// How far the times of a caller and its callee may be apart. Replicas publish theirs once a second.
const SKEW_MS: u64 = 1500;
/// Fewer are bad luck.
const FEWEST_FAILURES: u64 = 3;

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
    let mut suspects: Vec<_> = (0..all.len()).filter(|at| all[*at].trouble.is_some()).collect();
    // Few calls get through in an outage, so one stray failure is a large share of them.
    if suspects.iter().any(|at| !is_stray(&commands[*at])) {
        suspects.retain(|at| !is_stray(&commands[*at]));
    }
    let (mut seen, mut next): (HashSet<_>, _) = (suspects.iter().copied().collect(), 0);
    while let Some(&at) = suspects.get(next) {
        match culprits(commands, &all, at) {
            Some(callees) => {
                suspects.extend(callees.into_iter().filter(|callee| seen.insert(*callee)))
            }
            None => mark_as_cause(&mut all, at),
        }
        next += 1;
    }
    // Commands that call each other in a circle all explain each other.
    for at in suspects {
        if !all[at].is_cause && all[at].causes.is_empty() {
            mark_as_cause(&mut all, at);
        }
    }
    all
}

/// Whether its trouble is no more than a failure or two.
fn is_stray(command: &CommandSnapshot) -> bool {
    matches!(Trouble::of(command), Some(Trouble::Failing | Trouble::Rejecting))
        && command.window.errors() + command.window.inner_refusals < FEWEST_FAILURES
        && !command.incident.is_some_and(|it| it.is_live)
}

/// The callees that explain a command's trouble, if any do. One that has recovered stays a culprit while the
/// command's window holds its failures.
fn culprits(commands: &[CommandSnapshot], all: &[Standing], at: usize) -> Option<Vec<usize>> {
    let command = &commands[at];
    if command.replicas_in(State::ForcedOpen) > 0 || command.injecting > 0 {
        return None;
    }
    let callees = |test: &dyn Fn(usize, &CommandSnapshot) -> bool| -> Vec<usize> {
        all[at].callees.iter().copied().filter(|at| test(*at, &commands[*at])).collect()
    };
    let own = &command.window;
    // A watched callee that hangs hands up no failure: its callers time out, or hang too.
    let kept_for = u64::from(command.shown.window_ms) + u64::from(command.shown.open_ms);
    let hung = callees(&|_, callee| callee.hang.is_some_and(|it| it.age_of_last_sign <= kept_for));
    if !hung.is_empty() && own.failures <= own.timeouts + own.inner_refusals + FEWEST_FAILURES {
        return Some(hung);
    }
    let is_mostly_refused = own.inner_refusals > own.failures + own.timeouts;
    let lately_troubled = callees(&|at, callee| {
        let (window, is_live) = (&callee.window, callee.incident.is_some_and(|it| it.is_live));
        let has_stopped_calls =
            window.short_circuited + window.rejected + window.timeouts + window.inner_refusals > 0;
        all[at].trouble.is_some() && (is_stray(command) || !is_stray(callee))
            || window.failed_calls > 0 && (is_live || is_mostly_refused && has_stopped_calls)
    });
    if is_explained(command, lately_troubled.iter().map(|at| &commands[*at]).collect()) {
        return Some(lately_troubled);
    }
    Some(callees(&|_, callee| failed_only_during(command, callee)))
        .filter(|found| !found.is_empty())
}

/// Whether `command` has failed only during an incident of `callee`. It counts where their windows cannot be
/// compared, because the callee's is shorter or the incident is over.
fn failed_only_during(command: &CommandSnapshot, callee: &CommandSnapshot) -> bool {
    let Some((own, other)) = command.incident.zip(callee.incident) else { return false };
    // Its own circuit may also have stayed open for one more wait.
    let lag = SKEW_MS + u64::from(command.shown.timeout_ms.unwrap_or(0));
    callee.totals.failed_calls > 0
        && (!callee.shown.has_fallback || callee.totals.fallback_failures > 0)
        && (other.age_of_last_sign > SKEW_MS || callee.shown.window_ms < command.shown.window_ms)
        && own.age <= other.age.saturating_add(lag)
        && own.age_of_last_failure.saturating_add(lag + u64::from(command.shown.open_ms))
            >= other.age_of_last_sign
}

/// Whether the failures that its troubled `callees` hand up can account for half of its own.
fn is_explained(command: &CommandSnapshot, callees: Vec<&CommandSnapshot>) -> bool {
    let a_second = |of: &CommandSnapshot, count: u64| {
        of.rate * count as f64 / of.window.attempts().max(1) as f64
    };
    let handed_up: f64 =
        callees.iter().map(|callee| a_second(callee, callee.window.failed_calls)).sum();
    // Windows roll at different moments, which can leave a failure in one and not in the other.
    let own =
        (command.window.failures + command.window.timeouts).saturating_sub(FEWEST_FAILURES - 1);
    let own = a_second(command, own);
    let hands_up =
        |callee: &&CommandSnapshot| !callee.shown.has_fallback || callee.window.failed_calls > 0;
    // An open circuit may have no failures left in its window.
    let can_be = if command.replicas_open() > 0 {
        callees.iter().any(hands_up)
    } else {
        !callees.is_empty()
    };
    can_be && 2.0 * handed_up >= own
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
