//! The counters of a command, defined once.
//!
//! A row has the field of `Counts`, the variant of `Counter`, its label on the dashboard, and the series that
//! monitoring systems get. The JSON API and the fleet's records use the field's name.

use super::series::OnPage::{Always, IfAny, Never};
use super::series::{
    ATTEMPTS, CALLS, CounterSeries, FALLBACKS, FAULTS, LATE, OnPage, REJECTED, one,
};
use crate::base::priority::Priority;
use crate::settings::Features;

macro_rules! counters {
    ($($(#[$doc:meta])* $field:ident: $variant:ident, $page:expr, $series:expr;)*) => {
        /// Counts of what became of calls, attempts and fallbacks.
        ///
        /// Each attempt ends in exactly one of the first seven, so together they come to the
        /// number of calls, less `cache_hits`, plus `retries` and `hedges`.
        ///
        /// Each call whose caller stays ends in exactly one of `answered_calls`, `fallback_successes`,
        /// `stale_answers` and `failed_calls`.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct Counts { $($(#[$doc])* pub $field: u64,)* }

        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Counter { $($variant,)* }

        impl Counter {
            pub(crate) const NAMES: &[&str] = &[$(stringify!($field)),*];
            pub(crate) const ON_PAGE: &[OnPage] = &[$($page),*];
            pub(crate) const SERIES: &[&[CounterSeries]] = &[$(&$series),*];
        }

        impl Counts {
            pub(crate) fn from_array([$($field),*]: [u64; Counter::COUNT]) -> Self {
                Self { $($field),* }
            }

            pub(crate) fn to_array(self) -> [u64; Counter::COUNT] {
                [$(self.$field),*]
            }
        }
    };
}

counters! {
    /// Attempts that returned `Ok`, or a result that is healthy by `succeed_on` or `classify`.
    successes: Success, Always("ok"), [ATTEMPTS.of("success")];
    /// Attempts that returned an error or another result that counts as a failure, or panicked.
    failures: Failure, Always("failed"), [ATTEMPTS.of("failure")];
    /// Attempts that ran out of time. They are not also `failures`, and the circuit counts only
    /// those that were its backend's fault.
    timeouts: Timeout, Always("timed out"), [ATTEMPTS.of("timeout")];
    /// Attempts that the circuit refused.
    short_circuited: ShortCircuited, Always("refused by circuit"), [ATTEMPTS.of("short_circuited")];
    /// Attempts that a bulkhead, pool or rate limit refused.
    rejected: Rejected, Always("refused by limit"), [ATTEMPTS.of("rejected")];
    /// Attempts whose result is ignored by `ignore` or `classify`, or is an inner command's refusal or timeout.
    ignored: Ignored, Always("ignored"), [ATTEMPTS.of("ignored")];
    /// Attempts whose caller left, also while it waited to retry, or that lost in a hedge.
    cancelled: Cancelled, Always("cancelled"), [ATTEMPTS.of("cancelled")];
    /// Attempts after the first.
    retries: Retry, Always("retries"), [one("retries_total", "Attempts after the first.")];
    /// Fallbacks that gave a value.
    fallback_successes: FallbackSuccess, Always("fallback ok"),
        [FALLBACKS.of("success"), CALLS.of("fallback")];
    /// Fallbacks that returned an error or panicked.
    fallback_failures: FallbackFailure, Always("fallback failed"), [FALLBACKS.of("failure")];
    /// Fallbacks that `fallback_max_concurrent` did not let run.
    fallback_rejected: FallbackRejected, Never, [FALLBACKS.of("rejected")];
    /// Calls that the request cache answered.
    cache_hits: CacheHit, Always("cache hits"),
        [one("cache_hits_total", "Calls that the request cache answered.")];
    /// Those of `rejected` that the pool refused.
    pool_rejected: PoolRejected, Never,
        [one("pool_rejected_total", "Rejected attempts that the pool refused.")];
    /// Those of `rejected` that the rate limit, or a server's wait for all callers, refused.
    rate_limited: RateLimited, Never,
        [one("rate_limited_total", "Rejected attempts that the rate limit refused.")];
    /// Calls whose caller got the backend's own answer, an ignored error included, or the request cache's.
    answered_calls: AnsweredCall, Never, [CALLS.of("answered")];
    /// Calls whose caller got a failure, because no fallback or stale value stood in.
    failed_calls: FailedCall, Never, [CALLS.of("failed")];
    /// Those of `ignored` that ended in an inner command's refusal or timeout.
    inner_refusals: InnerRefusal, IfAny("inner refusals"), [];
    /// Attempts that started beside a slow one.
    hedges: Hedge, IfAny("hedges"),
        [one("hedges_total", "Attempts that started beside a slow one.").with(Features::HEDGE)];
    /// Those of `hedges` that answered while the slow one still ran.
    hedge_wins: HedgeWin, IfAny("hedges won"),
        [one("hedge_wins_total", "Hedges that answered first.").with(Features::HEDGE)];
    /// Probes that failed, timed out or were slow.
    failed_probes: ProbeFailure, IfAny("probes failed"),
        [one("failed_probes_total", "Probes that failed or were slow.")];
    /// Attempts that had to wait for their turn under a rate.
    rate_waits: RateWait, IfAny("waited for rate"),
        [one("rate_waits_total", "Attempts that waited for the rate limit.")];
    /// Those of `rejected` that `key_max_concurrent` refused.
    key_rejected: KeyRejected, IfAny("refused by key"),
        [one("key_rejected_total", "Rejected attempts that a key's limit refused.")];
    /// Those of `rejected` whose priority was critical.
    critical_rejected: CriticalRejected, Never, [REJECTED.of("critical")];
    /// Those of `rejected` whose priority was normal.
    normal_rejected: NormalRejected, Never, [REJECTED.of("normal")];
    /// Those of `rejected` whose priority was low.
    low_rejected: LowRejected, Never, [REJECTED.of("low")];
    /// Failed calls that a stale value answered.
    stale_answers: Stale, IfAny("stale answers"),
        [CALLS.of("stale"), one("stale_answers_total", "Failed calls that a stale value answered.").with(Features::STALE)];
    /// Calls whose state key had failed before. They are not among `retries`.
    redeliveries: Redelivery, IfAny("redeliveries"),
        [one("redeliveries_total", "Calls whose state key had failed before.").with(Features::STATEFUL)];
    /// Those of `failures` that `chaos.error_percent` caused.
    injected_errors: InjectedError, IfAny("injected errors"), [FAULTS.of("error")];
    /// Attempts that `chaos.delay_percent` delayed.
    injected_delays: InjectedDelay, IfAny("injected delays"), [FAULTS.of("delay")];
    /// Bodies with `isolation = "task"` that returned `Ok` when no caller waited any more.
    late_values: LateValue, IfAny("late values"), [LATE.of("ok")];
    /// Those that returned an error or panicked then, or were dropped with their runtime.
    late_errors: LateError, IfAny("late errors"), [LATE.of("error")];
}

impl Counts {
    /// The attempts that have ended, in whatever way.
    pub fn attempts(&self) -> u64 {
        self.successes
            + self.failures
            + self.timeouts
            + self.short_circuited
            + self.rejected
            + self.ignored
            + self.cancelled
    }

    /// The attempts that failed, timed out or were refused.
    pub(crate) fn errors(&self) -> u64 {
        self.failures + self.timeouts + self.short_circuited + self.rejected
    }

    /// The calls that have ended with their caller still there.
    pub(crate) fn calls(&self) -> u64 {
        self.answered_calls + self.fallback_successes + self.stale_answers + self.failed_calls
    }

    pub(crate) fn named(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
        Counter::NAMES.iter().copied().zip(self.to_array())
    }
}

impl Counter {
    pub(crate) const COUNT: usize = Self::NAMES.len();
    /// Those before it are written often enough to be split by thread.
    pub(crate) const FIRST_RARE: usize = Self::Hedge as usize;

    pub(crate) fn rejected_with(priority: Priority) -> Self {
        match priority {
            Priority::Critical => Self::CriticalRejected,
            Priority::Normal => Self::NormalRejected,
            Priority::Low => Self::LowRejected,
        }
    }
}
