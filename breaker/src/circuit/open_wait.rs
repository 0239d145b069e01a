//! How long a circuit stays open: `open_ms`, multiplied for each time that its probes have failed.

use crate::base::time::{Nanos, Time};
use crate::settings::Values;

/// How often the wait has been multiplied.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct OpenWait(pub(super) u32);

impl OpenWait {
    #[inline]
    pub(super) fn length(self, values: &Values) -> Nanos {
        if self.0 == 0 {
            return values.open;
        }
        let grown = values.open as f64 * values.open_multiplier.powf(self.0.into());
        (grown.round() as Nanos).min(values.max_open).max(values.open)
    }

    /// It takes no step beyond the longest wait, so that it has few to come back.
    pub(super) fn grow(&mut self, values: &Values) {
        let next = Self(self.0.saturating_add(1));
        if next.length(values) > self.length(values) {
            *self = next;
        }
    }

    /// A step is taken back for each window's length that the circuit has been closed.
    pub(super) fn after_closed_for(self, spell: Nanos, values: &Values) -> Self {
        Self(u64::from(self.0).saturating_sub(spell / values.window) as u32)
    }

    /// How long an open circuit tells callers to wait, or `None` once a probe is due.
    #[inline]
    pub(super) fn left(
        self,
        values: &Values,
        now: Time,
        since: Time,
        checked_until: Time,
    ) -> Option<Nanos> {
        let length = self.length(values);
        let due = since + length;
        (now < due.max(checked_until)).then(|| if now < due { due.since(now) } else { length })
    }
}
