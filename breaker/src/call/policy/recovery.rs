//! An attempt's wait for its circuit to close, or for a server's pause to end. It holds no permit meanwhile.

use std::sync::Arc;
use std::task::{Poll, ready};

use super::deadline::Deadline;
use super::waiting;
use crate::base::clock;
use crate::base::cold::Cold;
use crate::base::time::Time;
use crate::call::execution::Execution;
use crate::call::waiter::Waiter;
use crate::context::{self, InnerWait};
use crate::error::Reason;
use crate::limit::{Recovery, Spot, Turn};
use crate::settings::Features;
use crate::state::Waiting;

#[derive(Default)]
pub(crate) struct RecoveryWait(Cold<Box<Waited>>);

struct Waited {
    recovery: Arc<Recovery>,
    /// `None` once it has been let through.
    spot: Option<(Spot, (Waiting, InnerWait))>,
    /// When it asks again, if it is first.
    ask_at: Time,
    /// Without `wait_ms`, when it gives up.
    until: Time,
    is_returning: bool,
}

impl RecoveryWait {
    /// Whether the attempt waits, in place of being refused for this `reason`.
    ///
    /// Without `wait_ms` it waits only for a pause, and only if it `was_queued` or may wait for its rate.
    pub(crate) fn begin(
        &mut self,
        reason: Reason,
        execution: &Execution<'_>,
        deadline: &Deadline,
        was_queued: bool,
    ) -> bool {
        let now = execution.now();
        let earlier = self.0.as_ref().map(|waited| waited.until.min(deadline.at()));
        let until = match deadline.latest_start(execution) {
            latest if deadline.is_patient() => latest,
            latest if was_queued => earlier.unwrap_or(latest),
            latest => {
                earlier.unwrap_or(latest.min(deadline.began() + execution.values().rate_wait))
            }
        };
        let ask_at = match reason {
            Reason::HeldBack { retry_after } if now + retry_after <= until => now + retry_after,
            // Something may close it sooner, so even one that is due too late is waited for.
            Reason::Open { retry_after } if deadline.is_patient() => now + retry_after,
            Reason::Probing | Reason::ForcedOpen if deadline.is_patient() => Time::NEVER,
            _ => return false,
        };
        if now >= until {
            return false;
        }
        let ask_at = ask_at.min(now + waiting::LOOK_EVERY);
        let recovery = execution.recovery();
        recovery.refused();
        if let Some(waited) = self.0.as_mut().filter(|waited| waited.spot.is_some()) {
            waited.ask_at = ask_at;
            return true;
        }
        self.0.clear();
        // Those who ran or queued when the circuit opened must all find room.
        let (values, (_, of_pool, _)) = (
            execution.values(),
            execution.config().pool.fixed_limits(execution.has(Features::THREAD)),
        );
        let running = values
            .max_concurrent
            .fixed()
            .max(values.key_max_concurrent.fixed())
            .max(of_pool)
            .unwrap_or(0);
        let ahead = recovery.turns.count_from(execution.priority()).saturating_sub(running.into());
        let Some(counted) = waiting::count(execution, deadline, ahead) else { return false };
        let spot = Some((
            recovery.turns.join(execution.priority(), 0),
            (counted, context::begin_wait(now)),
        ));
        *self.0 = Some(Box::new(Waited {
            recovery: Arc::clone(recovery),
            spot,
            ask_at,
            until,
            is_returning: false,
        }));
        true
    }

    /// Ready once the attempt is to ask again: in its turn, or for the last time.
    #[inline(never)]
    pub(crate) fn poll_turn(
        &mut self,
        execution: &mut Execution<'_>,
        deadline: &Deadline,
        waiter: &mut Waiter<'_, '_>,
    ) -> Poll<()> {
        let Some(Waited { recovery, spot: Some((spot, _)), ask_at, until, .. }) =
            self.0.as_deref_mut()
        else {
            return Poll::Ready(());
        };
        loop {
            waiting::go_on(execution, deadline);
            let now = execution.now();
            // It must be the time that `begin` goes by, or the attempt would go from one to the other without yielding.
            let until = if deadline.is_patient() {
                deadline.latest_start(execution)
            } else {
                deadline.at().min(*until)
            };
            let turn = recovery.turns.turn(spot, now);
            // The others have limits that keep them from coming all at once, and their time runs.
            let ready_at = if deadline.is_patient() && matches!(turn, Turn::First) {
                recovery.room_at(until.min(start_in_time(execution, deadline))).max(*ask_at)
            } else {
                *ask_at
            };
            if now >= until || matches!(turn, Turn::First) && now >= ready_at {
                return Poll::Ready(());
            }
            let look = waiting::next_look(&turn, ready_at, now).min(until);
            let at_least =
                ready!(waiting::poll_look(&recovery.turns, spot, look, waiter, |_| false));
            execution.read_clock_after(at_least.max(now));
            if at_least < look {
                // A probe has ended, or the waiter before it was let through.
                *ask_at = Time(0);
            }
        }
    }

    /// The attempt has been let through.
    #[inline(never)]
    pub(crate) fn end(&mut self, execution: &Execution<'_>, is_probe: bool) {
        let now = execution.now();
        if let Some(waited) = &mut *self.0
            && let Some((spot, _counted)) = waited.spot.take()
        {
            waited.recovery.start(now, is_probe.then_some(execution.values().open));
            waited.is_returning = true;
            waited.recovery.turns.leave(spot, now);
        }
    }

    #[inline]
    pub(crate) fn has_waited(&self) -> bool {
        self.0.is_some()
    }

    #[inline(always)]
    pub(crate) fn release(&mut self) {
        self.0.clear();
    }
}

/// The last start that leaves a body its usual time, and a quarter more.
fn start_in_time(execution: &Execution<'_>, deadline: &Deadline) -> Time {
    let usual = execution.circuit().answer_times().usual().unwrap_or(0);
    Time(deadline.limit().deadline.0.saturating_sub(usual + usual / 4))
}

impl Drop for Waited {
    fn drop(&mut self) {
        if let Some((spot, _counted)) = self.spot.take() {
            self.recovery.turns.leave(spot, clock::now());
        }
        if self.is_returning {
            self.recovery.end(clock::now());
        }
    }
}
