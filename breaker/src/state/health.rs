//! The background check that stands in for probes while a circuit is open.

use std::sync::Arc;

use super::active_config::{ActiveConfig, SILENT_CHECKS};
use super::command::CommandState;
use super::declaration::HealthCheck;
use crate::base::time::{SECOND, Time};
use crate::base::timer::timeout_at;
use crate::base::{clock, unwind};
use crate::context::{CapturedContext, Frame, TimeLimit};
use crate::settings::Values;

/// The checking of one open spell. However it ends, users' calls may probe again.
pub(super) struct HealthChecker {
    pub(super) command: Arc<CommandState>,
    pub(super) generation: u64,
}

impl Drop for HealthChecker {
    fn drop(&mut self) {
        self.command.config().circuit.lease_to_health_check(self.generation, Time(0));
    }
}

impl HealthChecker {
    /// Ends once the circuit has closed, by this check or otherwise, or the check has fallen silent.
    pub(super) async fn run(self, check: HealthCheck, opened: Time) {
        let (mut last_round, mut last_answer) = (opened, opened);
        let (mut passed, mut failed, mut silent, mut at_once) = (0, 0, 0, false);
        while silent < SILENT_CHECKS {
            let config = Arc::clone(&self.command.config());
            let now = clock::now();
            let wait = config.circuit.open_wait(now, &config.values);
            let lease = last_answer + config.health_lease(wait);
            if !config.circuit.lease_to_health_check(self.generation, lease) {
                return;
            }
            let due = last_round + wait;
            if !at_once && now < due {
                // In short steps, so that a new `open_ms` takes effect.
                clock::sleep_until(due.min(now + SECOND)).await;
                continue;
            }
            let answer = check_once(&check, &config, now).await;
            last_round = clock::now();
            let Values { probes, probe_failures, .. } = config.values;
            passed += u32::from(answer == Answer::Passed);
            failed += u32::from(matches!(answer, Answer::Failed | Answer::Silent));
            at_once = answer != Answer::Limited && failed <= probe_failures;
            if failed > probe_failures {
                (passed, failed) = (0, 0);
                config.circuit.health_check_failed(self.generation, &config.values);
            }
            match answer {
                Answer::Silent => silent += 1,
                _ => (silent, last_answer) = (0, last_round),
            }
            if passed + probe_failures >= probes {
                return config.circuit.health_check_passed(self.generation, last_round);
            }
        }
        let (group, command) = (&*self.command.name.group, &*self.command.name.name);
        tracing::warn!(target: "breaker", group, command, "the health check hangs or panics; a call will probe");
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Answer {
    Passed,
    Failed,
    /// It called its own command, and a limit refused that call.
    Limited,
    /// It hung or panicked.
    Silent,
}

async fn check_once(check: &HealthCheck, config: &ActiveConfig, now: Time) -> Answer {
    let timeout = config.health_check_timeout();
    let mut frame = Frame::no_attempt(TimeLimit::new(now + timeout, timeout));
    frame.probing = config.circuit.id();
    let stats = frame.inner.share();
    let checking = CapturedContext::inside(frame).run(unwind::caught(async { check().await }));
    let Some(Ok(passed)) = timeout_at(now + timeout, checking).await else {
        return Answer::Silent;
    };
    // A check that calls its own command must not pass on that command's fallback.
    match stats.read() {
        stats if stats.reentry_failed => Answer::Failed,
        stats if stats.reentry_limited => Answer::Limited,
        _ if passed => Answer::Passed,
        _ => Answer::Failed,
    }
}
