//! The rules between settings.
//!
//! An attribute that breaks one does not compile. A builder or a file that does gets a warning, because
//! another source may mend it. Where one setting only makes another useless, the compiler warns too.

pub(crate) enum Rule {
    /// Unless it is zero, it has no effect without one of these.
    Needs(&'static [&'static str]),
    /// It must not exceed this, whose default rises to it.
    AtMost(&'static str),
    /// It must not exceed this, and is lowered to it.
    CappedBy(&'static str),
    /// It must stay below this, and is lowered to one less. The reason has `{}` for the other's value.
    CappedBelow(&'static str, &'static str),
    /// If both are set and it exceeds this one, the text says what follows.
    CutBy(&'static str, &'static str),
    /// The same if it is not below this one. A default counts too.
    Before(&'static str, &'static str),
    /// The same if both are above zero.
    ReplacedBy(&'static str, &'static str),
}

macro_rules! rule {
    (Needs($($other:ident),+)) => {
        Rule::Needs(&[$(stringify!($other)),+])
    };
    ($kind:ident($other:ident $(; $reason:literal)?)) => {
        Rule::$kind(stringify!($other) $(, $reason)?)
    };
}

macro_rules! rules {
    ($($setting:ident $kind:ident $others:tt;)*) => {
        /// Each setting is named by its variant.
        pub(crate) const RULES: &[(&str, Rule)] = &[$((stringify!($setting), rule!($kind $others))),*];
        /// The rows, for the runtime.
        pub(crate) const RULE_ROWS: &str = stringify!($($setting $kind $others;)*);
    };
}

rules! {
    SlowPercent Needs(SlowMs);
    MaxQueued Needs(MaxConcurrent, WaitMs);
    ProbeFailures Needs(Probes);
    MaxOpenMs Needs(OpenMultiplier);
    Burst Needs(RatePerSec, FleetRatePerSec);
    KeyBurst Needs(KeyRatePerSec);
    RateWaitMs Needs(RatePerSec, FleetRatePerSec, KeyRatePerSec);
    WarmUpMs Needs(RatePerSec, FleetRatePerSec, KeyRatePerSec);
    RetryDelayMs AtMost(RetryMaxDelayMs);
    WindowBuckets AtMost(WindowMs);
    OpenMs AtMost(MaxOpenMs);
    MinCalls CappedBy(WindowCalls);
    MinFailures CappedBy(WindowCalls);
    ProbeFailures CappedBelow(Probes; "one of the {} `probes` must succeed");
    TimeoutMs CutBy(TotalTimeoutMs; "no attempt gets that long");
    WaitMs CutBy(TotalTimeoutMs; "no call waits that long");
    RateWaitMs CutBy(TotalTimeoutMs; "no call waits that long");
    RateWaitMs CutBy(TimeoutMs; "no call waits that long; `wait_ms` does not use up the timeout");
    RateWaitMs ReplacedBy(WaitMs; "only the second applies");
    RetryDelayMs Before(TotalTimeoutMs; "a call never has time for a retry");
    SlowMs Before(TimeoutMs; "an attempt times out before it is slow");
    SlowMs Before(TotalTimeoutMs; "an attempt times out before it is slow");
    HedgeAfterMs Before(TimeoutMs; "an attempt times out before it is hedged");
    HedgeAfterMs Before(TotalTimeoutMs; "an attempt times out before it is hedged");
}
