//! A call's wait for an equal call in the request cache.

use super::{Call, Stage};
use crate::base::clock;
use crate::base::time::{FOREVER, Time};
use crate::context::LogEvent;
use crate::metrics::Counter;

impl Call<'_> {
    /// When to stop waiting, if it may take as long as `calls` calls of this command can.
    pub(crate) fn deadline_in_cache(&self, calls: u32) -> Time {
        let longest = self.config.longest_call(self.features).saturating_mul(calls.into());
        if longest == FOREVER {
            Time::NEVER
        } else {
            (self.began + longest).min(self.last_deadline())
        }
    }

    pub(crate) fn missed_cache(&mut self) {
        self.now = clock::now();
    }

    pub(crate) fn hit_cache(&mut self) {
        (self.now, self.stage) = (clock::now(), Stage::Succeeded);
        if let Some(record) = &mut self.record {
            record.push(LogEvent::Success);
        }
        self.count(Counter::CacheHit);
        self.count(Counter::AnsweredCall);
    }
}
