//! `retry(state_key = ...)`: each call makes one attempt, and the failures are counted by key.

use std::any::TypeId;
use std::sync::Arc;
use std::time::Duration;

use super::retry::{self, RetryDelay};
use crate::base::cold::Cold;
use crate::base::expiring::CallKey;
use crate::base::key::Key;
use crate::base::time::Nanos;
use crate::call::execution::Execution;
use crate::error::Reason;
use crate::metrics::Counter;
use crate::state::Failures;

#[derive(Default)]
pub(crate) struct Redelivery(Cold<Box<StateKey>>);

struct StateKey {
    key: Arc<CallKey>,
    /// The key has been forgotten, and is not to be tried again.
    is_over: bool,
    /// The rest of a backoff for which the call has no time.
    too_early_by: Nanos,
}

impl Redelivery {
    /// Takes up the count of `key`. Gives the number of this attempt, and the rest of the backoff before it.
    pub(crate) fn resume(
        &mut self,
        execution: &mut Execution<'_>,
        function: &'static str,
        key: Key,
    ) -> (u32, Option<RetryDelay>) {
        let key = Arc::new(CallKey { key, function, value_type: TypeId::of::<()>() });
        let ((all, bounds), now) = (execution.config().failures(), execution.now());
        let before = all.get(&key, bounds, now);
        let state = self.0.insert(Box::new(StateKey { key, is_over: false, too_early_by: 0 }));
        let Some(Failures { count, retry_at }) = before else { return (1, None) };

        execution.count(Counter::Redelivery);
        let rest = retry_at.since(now).min(execution.backoff().max_delay);
        let waits = rest > 0 && (retry::may_wait(execution, rest) || !execution.can_be_stopped());
        state.too_early_by = if waits { 0 } else { rest };
        (count.saturating_add(1), waits.then(|| RetryDelay::until(now + rest)))
    }

    /// If so, it is the next call that retries.
    #[inline]
    pub(crate) fn has_key(&self) -> bool {
        self.0.is_some()
    }

    /// An attempt without its backoff would use up the key's count within one short outage.
    #[inline]
    pub(crate) fn refuse_if_early(&self) -> Result<(), Reason> {
        match self.0.as_ref().map_or(0, |state| state.too_early_by) {
            0 => Ok(()),
            retry_after => Err(Reason::BackingOff { retry_after }),
        }
    }

    /// False while the caller has to get the failure, so that it calls again.
    #[inline]
    pub(crate) fn may_fall_back(&self) -> bool {
        self.0.as_ref().is_none_or(|state| state.is_over)
    }

    /// Counts the failure of the attempt with this `number`. Refusals are not the key's fault, and do not come here.
    pub(crate) fn count_failure(
        &mut self,
        execution: &Execution<'_>,
        number: u32,
        may_retry: bool,
        asked_by_server: Option<Duration>,
    ) {
        let Some(state) = &*self.0 else { return };
        let ((all, bounds), now) = (execution.config().failures(), execution.now());
        let retry_at = now
            + retry::backoff(execution, number, asked_by_server).min(execution.backoff().max_delay);
        let add = |before: Option<&Failures>| Failures {
            count: before.map_or(1, |before| before.count.saturating_add(1)),
            retry_at,
        };
        if !may_retry
            || all.update(&state.key, None, bounds, now, add).count >= execution.max_attempts()
        {
            self.forget(execution);
        }
    }

    #[inline]
    pub(crate) fn forget(&mut self, execution: &Execution<'_>) {
        if let Some(state) = &mut *self.0 {
            execution.config().failures().0.remove(&state.key);
            state.is_over = true;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::time::MILLISECOND;
    use crate::settings::Features;
    use crate::{Retry, Settings};

    fn execution(settings: Settings) -> Execution<'static> {
        let retry = Retry::new().max_attempts(2).delay_ms(300);
        Execution::for_test(settings.retry(retry), Features::RETRY.with(Features::STATEFUL))
    }

    /// One delivery of a message that fails.
    fn deliver(
        execution: &mut Execution<'_>,
        message: u8,
    ) -> (u32, Option<RetryDelay>, Redelivery) {
        let mut redelivery = Redelivery::default();
        let (number, delay) = redelivery.resume(execution, "", Key::new(message));
        if redelivery.refuse_if_early().is_ok() {
            redelivery.count_failure(execution, number, true, None);
        }
        (number, delay, redelivery)
    }

    #[test]
    fn each_key_counts_on_until_its_attempts_are_used_up() {
        let mut execution = execution(Settings::new());
        let backoff = Some(RetryDelay::until(execution.now() + 300 * MILLISECOND));
        let seen = [7, 8, 7, 7].map(|message| {
            let (number, delay, redelivery) = deliver(&mut execution, message);
            (number, delay, redelivery.may_fall_back())
        });
        assert_eq!(
            seen,
            [(1, None, false), (1, None, false), (2, backoff, true), (1, None, false)]
        );
        assert_eq!(execution.totals().redeliveries, 1);
    }

    #[test]
    fn a_call_with_no_time_for_the_backoff_is_refused() {
        let mut execution = execution(Settings::new().total_timeout_ms(200));
        deliver(&mut execution, 7);
        let (_, delay, redelivery) = deliver(&mut execution, 7);
        let early = Reason::BackingOff { retry_after: 300 * MILLISECOND };
        assert_eq!((delay, redelivery.refuse_if_early()), (None, Err(early)));
    }
}
