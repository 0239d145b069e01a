//! `retry(state_key = ...)`: each call makes one attempt, and the failures are counted by key.

use std::any::TypeId;
use std::sync::Arc;
use std::time::Duration;

use super::{AttemptState, Call, Stage};
use crate::base::expiring::CallKey;
use crate::base::key::Key;
use crate::base::time::Nanos;
use crate::error::Reason;
use crate::metrics::Counter;
use crate::state::Failures;

pub(super) struct Redelivery {
    key: Arc<CallKey>,
    /// The key has been forgotten, and is not to be tried again.
    is_over: bool,
    /// The rest of a backoff for which the call has no time.
    too_early_by: Nanos,
}

impl Call<'_> {
    /// Takes up the count of `key`. A call that comes before the backoff is over waits for the rest.
    pub(crate) fn use_state_key(&mut self, function: &'static str, key: Key) {
        if !self.is_enabled() {
            return;
        }
        let key = Arc::new(CallKey { key, function, value_type: TypeId::of::<()>() });
        let (all, bounds) = self.config.failures();
        let mut too_early_by = 0;
        if let Some(Failures { count, retry_at }) = all.get(&key, bounds, self.now) {
            self.attempt = AttemptState::new(count.saturating_add(1), self.now);
            let retry_at = retry_at.min(self.now + self.values().retry_max_delay);
            if retry_at > self.now {
                if self.may_wait(retry_at.since(self.now)) || !self.can_be_stopped() {
                    (self.attempt.began, self.stage) = (retry_at, Stage::Backoff);
                } else {
                    too_early_by = retry_at.since(self.now);
                }
            }
            self.count(Counter::Redelivery);
        }
        self.stateful = Some(Box::new(Redelivery { key, is_over: false, too_early_by }));
    }

    /// An attempt without its backoff would use up the key's count within one short outage.
    #[inline]
    pub(super) fn refuse_early_redelivery(&self) -> Result<(), Reason> {
        match self.stateful.as_ref().map_or(0, |stateful| stateful.too_early_by) {
            0 => Ok(()),
            retry_after => Err(Reason::BackingOff { retry_after }),
        }
    }

    /// False while the caller has to get the failure, so that it calls again.
    #[inline]
    pub(super) fn may_fall_back(&self) -> bool {
        self.stateful.as_ref().is_none_or(|stateful| stateful.is_over)
    }

    /// Counts a body's failure against its key. Refusals are not the key's fault, and do not come here.
    pub(super) fn count_against_state_key(
        &mut self,
        may_retry: bool,
        asked_by_server: Option<Duration>,
    ) {
        let Some(stateful) = &self.stateful else { return };
        let (all, bounds) = self.config.failures();
        let retry_at = self.now + self.backoff(asked_by_server).min(self.values().retry_max_delay);
        let add = |before: Option<&Failures>| Failures {
            count: before.map_or(1, |before| before.count.saturating_add(1)),
            retry_at,
        };
        if !may_retry
            || all.update(&stateful.key, bounds, self.now, add).count >= self.values().max_attempts
        {
            self.forget_state_key();
        }
    }

    #[inline]
    pub(super) fn forget_state_key(&mut self) {
        if let Some(stateful) = &mut self.stateful {
            self.config.failures().0.remove(&stateful.key);
            stateful.is_over = true;
        }
    }
}
