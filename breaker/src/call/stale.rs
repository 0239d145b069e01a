//! `stale(...)`: a key's last good value stands in for a failed call.

use std::any::TypeId;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::Duration;

use super::fallback::text_of;
use super::{Call, Describe, Step};
use crate::base::expiring::CallKey;
use crate::base::key::Key;
use crate::events::EventKind;
use crate::metrics::Counter;
use crate::state::{AnyValue, LastAnswer};

/// The way to one key's last good value.
pub struct LastGood<T> {
    key: Arc<CallKey>,
    read: fn(&AnyValue) -> Option<T>,
    write: fn(&T) -> AnyValue,
}

impl<T> UnwindSafe for LastGood<T> {}
impl<T> RefUnwindSafe for LastGood<T> {}

impl<T: Clone + Send + Sync + 'static> LastGood<T> {
    pub(crate) fn new(function: &'static str, key: Key) -> Self {
        Self {
            key: Arc::new(CallKey { key, function, value_type: TypeId::of::<T>() }),
            read: |stored| stored.downcast_ref().cloned(),
            write: |value| Arc::new(value.clone()),
        }
    }
}

impl<T> LastGood<T> {
    /// Keeps the value of a success, or gives the kept one in place of a failure.
    pub fn apply<E>(
        &self,
        step: Step<T, E>,
        call: &mut Call<'_>,
        describe: Describe<E>,
    ) -> Step<T, E> {
        let value = match &step {
            Step::Done(result) if call.succeeded() => {
                self.keep(result.as_ref().ok(), call);
                None
            }
            Step::Done(Ok(_)) if call.result_failed => {
                let error = call.bad_result();
                self.recall(call, &|| Some(error.to_string()))
            }
            Step::Failed(cause) => self.recall(call, &|| text_of(cause, describe)),
            Step::Done(_) | Step::Retry => None,
        };
        value.map_or(step, |value| Step::Done(Ok(value)))
    }

    /// An error that is the backend's own answer, such as "not found", outdates the value.
    fn keep(&self, value: Option<&T>, call: &Call<'_>) {
        let (values, bounds) = call.config.good_values();
        // Keys that never had a value must not push out those that have one.
        if bounds.age == 0 || value.is_none() && values.get(&self.key, bounds, call.now).is_none() {
            return;
        }
        let (asked, answered) = (call.attempt.started, call.now);
        let new = LastAnswer { value: value.map(self.write), asked, answered };
        // A slow answer to an earlier question may be the older one.
        values.update(&self.key, bounds, call.now, |old| {
            old.filter(|old| old.asked > asked).unwrap_or(&new).clone()
        });
    }

    fn recall(&self, call: &mut Call<'_>, cause: &dyn Fn() -> Option<String>) -> Option<T> {
        let (values, bounds) = call.config.good_values();
        let last = values.get(&self.key, bounds, call.now)?;
        let age = call.now.since(last.answered);
        // With a state key, the failure must reach the broker or the fallback.
        let applies = bounds.age > 0 && age <= bounds.age && call.stateful.is_none();
        let stored = last.value.filter(|_| applies)?;
        let value = (self.read)(&stored)?;
        call.count(Counter::Stale);
        call.emit(|| EventKind::Stale { age: Duration::from_nanos(age), cause: cause() });
        call.log_hidden_error("a stale value", cause);
        (call.attempt.stopped, call.attempt.call_counter) = (None, None);
        Some(value)
    }
}
