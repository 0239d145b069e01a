//! The background check that stands in for probes while a circuit is open.

use std::sync::Arc;

use super::command::CommandState;
use super::declaration::HealthCheck;
use super::in_force::SILENT_CHECKS;
use crate::base::time::{SECOND, Time};
use crate::base::{clock, unwind};

/// The checking of one open spell. However it ends, users' calls may probe again.
pub(super) struct HealthChecker {
    pub(super) command: Arc<CommandState>,
    pub(super) generation: u64,
}

impl Drop for HealthChecker {
    fn drop(&mut self) {
        self.command.in_force().circuit.lease_to_health_check(self.generation, Time(0));
    }
}

impl HealthChecker {
    /// Ends once the circuit has closed, by this check or otherwise, or the check has fallen silent.
    pub(super) async fn run(self, check: HealthCheck, opened: Time) {
        let (mut last_round, mut last_answer) = (opened, opened);
        let (mut passed, mut silent) = (0, 0);
        while silent < SILENT_CHECKS {
            let in_force = Arc::clone(&self.command.in_force());
            if !in_force
                .circuit
                .lease_to_health_check(self.generation, last_answer + in_force.health_lease())
            {
                return;
            }
            let (now, due) = (clock::now(), last_round + in_force.values.open);
            if passed == 0 && now < due {
                // In short steps, so that a new `open_ms` takes effect.
                clock::sleep_until(due.min(now + SECOND)).await;
                continue;
            }
            let checking = unwind::caught(async { check().await });
            let answer = clock::timeout_at(now + in_force.health_check_timeout(), checking)
                .await
                .and_then(Result::ok);
            last_round = clock::now();
            passed = if answer == Some(true) { passed + 1 } else { 0 };
            match answer {
                Some(_) => (silent, last_answer) = (0, last_round),
                None => silent += 1,
            }
            if passed >= in_force.values.probes {
                return in_force.circuit.health_check_passed(self.generation);
            }
        }
        let (group, command) = (&*self.command.name.group, &*self.command.name.name);
        tracing::warn!(target: "breaker", group, command, "the health check hangs or panics; a call will probe");
    }
}
