//! The counters of a command, defined once.

macro_rules! counters {
    ($($(#[$doc:meta])* $field:ident: $variant:ident,)*) => {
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
    successes: Success,
    /// Attempts that returned an error or another result that counts as a failure, or panicked.
    failures: Failure,
    /// Attempts that ran out of time. They are not also `failures`, and the circuit counts only
    /// those that were its backend's fault.
    timeouts: Timeout,
    /// Attempts that the circuit refused.
    short_circuited: ShortCircuited,
    /// Attempts that a bulkhead, pool or rate limit refused.
    rejected: Rejected,
    /// Attempts whose result is ignored by `ignore` or `classify`, or is an inner command's refusal or timeout.
    ignored: Ignored,
    /// Attempts whose caller left, also while it waited to retry, or that lost in a hedge.
    cancelled: Cancelled,
    /// Attempts after the first.
    retries: Retry,
    /// Fallbacks that gave a value.
    fallback_successes: FallbackSuccess,
    /// Fallbacks that returned an error or panicked.
    fallback_failures: FallbackFailure,
    /// Fallbacks that `fallback_max_concurrent` did not let run.
    fallback_rejected: FallbackRejected,
    /// Calls that the request cache answered.
    cache_hits: CacheHit,
    /// Those of `rejected` that the pool refused.
    pool_rejected: PoolRejected,
    /// Those of `rejected` that the rate limit, or a server's wait for all callers, refused.
    rate_limited: RateLimited,
    /// Calls whose caller got the backend's own answer, an ignored error included, or the request cache's.
    answered_calls: AnsweredCall,
    /// Calls whose caller got a failure, because no fallback or stale value stood in.
    failed_calls: FailedCall,
    /// Those of `ignored` that ended in an inner command's refusal or timeout.
    inner_refusals: InnerRefusal,
    /// Attempts that started beside a slow one.
    hedges: Hedge,
    /// Those of `hedges` that answered while the slow one still ran.
    hedge_wins: HedgeWin,
    /// Probes that failed, timed out or were slow.
    failed_probes: ProbeFailure,
    /// Attempts that had to wait for their turn under `rate_wait_ms`.
    rate_waits: RateWait,
    /// Those of `rejected` that `key_max_concurrent` refused.
    key_rejected: KeyRejected,
    /// Failed calls that a stale value answered.
    stale_answers: Stale,
    /// Calls whose state key had failed before. They are not among `retries`.
    redeliveries: Redelivery,
    /// Those of `failures` that `chaos.error_percent` caused.
    injected_errors: InjectedError,
    /// Attempts that `chaos.delay_percent` delayed.
    injected_delays: InjectedDelay,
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
}
