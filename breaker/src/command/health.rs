//! The background check that stands in for probes while a circuit is open.

use std::pin::Pin;
use std::sync::Arc;

use super::handle::Command;
use super::live::Live;
use crate::base::time::{FOREVER, Nanos, SECOND, Time};
use crate::base::{clock, runtime, unwind};
use crate::registry::current;

/// A running health check: whether the backend is well.
pub(crate) type CheckFuture = Pin<Box<dyn Future<Output = bool> + Send>>;

pub(crate) type HealthCheck = Arc<dyn Fn() -> CheckFuture + Send + Sync>;

/// After this many checks in a row that hung or panicked, a user's call probes instead.
const SILENT_ROUNDS: u32 = 3;

impl Live {
    fn check_timeout(&self) -> Nanos {
        Some(self.values.timeouts.of(1))
            .filter(|timeout| *timeout != FOREVER)
            .unwrap_or(self.values.open)
    }

    /// Covers a runtime that has stopped running its tasks without dropping them.
    pub(super) fn health_lease(&self) -> Nanos {
        (self.values.open + self.check_timeout()) * Nanos::from(SILENT_ROUNDS)
    }
}

/// The checking of one open spell. However it ends, users' calls may probe again.
struct Watch {
    command: Command,
    generation: u64,
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.command.live().circuit.lease_to_health_check(self.generation, Time(0));
    }
}

impl Command {
    pub(super) fn spawn_health_check(&self, generation: u64) {
        let Some(check) = self.declared().health_check.clone() else { return };
        let watch = Watch { command: self.clone(), generation };
        if let Some(runtime) = runtime::current_or_helper() {
            runtime.spawn(current::carry(watch.run(check, clock::now())));
        }
    }
}

impl Watch {
    async fn run(self, check: HealthCheck, opened: Time) {
        let (mut last_round, mut last_answer) = (opened, opened);
        let (mut passed, mut silent) = (0, 0);
        while silent < SILENT_ROUNDS {
            let live = Arc::clone(&self.command.live());
            if !live
                .circuit
                .lease_to_health_check(self.generation, last_answer + live.health_lease())
            {
                return;
            }
            let (now, due) = (clock::now(), last_round + live.values.open);
            if passed == 0 && now < due {
                // In short steps, so that a new `open_ms` takes effect.
                clock::sleep_until(due.min(now + SECOND)).await;
                continue;
            }
            let checking = unwind::caught(async { check().await });
            let answer =
                clock::timeout_at(now + live.check_timeout(), checking).await.and_then(Result::ok);
            last_round = clock::now();
            passed = if answer == Some(true) { passed + 1 } else { 0 };
            match answer {
                Some(_) => (silent, last_answer) = (0, last_round),
                None => silent += 1,
            }
            if passed >= live.values.probes {
                live.circuit.health_check_passed(self.generation);
                return self.command.announce(&live, None);
            }
        }
        let (group, command) = (self.command.group(), self.command.name());
        tracing::warn!(target: "breaker", group, command, "the health check hangs or panics; a call will probe");
    }
}
