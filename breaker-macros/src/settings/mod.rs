//! The table of settings. It stands here because both crates need it, and the runtime depends on this one.
//!
//! A row has, in order:
//!
//! - the setter's doc, and the variant of the runtime's `Setting`;
//! - the setter, whose name is the setting's. `Builder` puts it on `Settings` too, and in
//!   `#[circuit_breaker]`. `Retry`, `Hedge` and `Stale` put it in `retry(...)`, `hedge(...)` and
//!   `stale(...)`. `Chaos` and `Settings` are for those that no attribute takes;
//! - its field in the runtime's `Values`;
//! - what it belongs to, its range and its default. A default that depends on the command or on
//!   another setting is in the runtime's `Settings::or_default`;
//! - what a command's code must declare for the setting to apply.
//!
//! `rules` has the rules between settings, and `in_code` the arguments that are no settings.

mod in_code;
mod rules;

pub(crate) use self::in_code::{IN_CODE, names_in_files};
pub(crate) use self::rules::{RULE_ROWS, RULES, Rule};
use crate::spec::{Attribute, Form, Spec};

macro_rules! form {
    (PerAttempt) => {
        Form::NumberOrList
    };
    (WholeOrAuto) => {
        Form::NumberOrAuto
    };
    (Flag) => {
        Form::Flag
    };
    (Name) => {
        Form::Name
    };
    (Priority) => {
        Form::Choice(&["critical", "normal", "low"])
    };
    ($number:ident) => {
        Form::Number
    };
}

macro_rules! taken_by {
    (Builder [$($kind:ident),+] TIMEOUT) => {
        Attribute::ANY_COMMAND
    };
    (Builder [$($kind:ident),+] TOTAL_TIMEOUT) => {
        Attribute::ANY_COMMAND
    };
    (Builder [$($kind:ident),+] $needs:ident) => {
        Attribute::BREAKER
    };
    (Retry [$($kind:ident),+] $needs:ident) => {
        Attribute::RETRY
    };
    (Hedge [$($kind:ident),+] $needs:ident) => {
        &[Attribute::NestedHedge]
    };
    (Stale [$($kind:ident),+] $needs:ident) => {
        &[Attribute::NestedStale]
    };
    (Settings [Collapser] $needs:ident) => {
        &[Attribute::Collapse]
    };
    ($owner:ident [$($kind:ident),+] $needs:ident) => {
        &[]
    };
}

/// The argument that declares a part, where a setting can stand in an attribute without it.
macro_rules! declared_by {
    (KEYS) => {
        Some("key")
    };
    (STATEFUL) => {
        Some("state_key")
    };
    ($needs:ident) => {
        None
    };
}

macro_rules! name {
    (Hedge $name:ident) => {
        concat!("hedge.", stringify!($name))
    };
    (Stale $name:ident) => {
        concat!("stale.", stringify!($name))
    };
    ($owner:ident $name:ident) => {
        stringify!($name)
    };
}

macro_rules! arguments {
    ($(#[$doc:meta] $variant:ident $owner:ident::$name:ident($given:ty) => $field:ident: $read:ty,
        $kinds:tt $range:ident $(($min:literal, $max:literal))? $(or off)? = $default:expr, $needs:ident;)*) => {
        &[$(Spec {
            name: name!($owner $name),
            form: form!($range),
            setting: Some(stringify!($variant)),
            default: stringify!($default),
            needs: declared_by!($needs),
            taken_by: taken_by!($owner $kinds $needs),
        }),*]
    };
}

macro_rules! settings {
    ($($rows:tt)*) => {
        /// The settings as arguments of the attributes.
        pub(crate) const ARGUMENTS: &[Spec] = arguments!($($rows)*);
        /// The rows, for the runtime.
        pub(crate) const ROWS: &str = stringify!($($rows)*);
    };
}

settings! {
    /// The time for each attempt: a number, an array that goes attempt by attempt, or off.
    TimeoutMs Builder::timeout_ms(impl Into<Value>) => timeouts: Timeouts,
        [Command] PerAttempt(1, 86_400_000) or off = Number(1000.0), TIMEOUT;
    /// The time for all attempts, waits and queueing, or off.
    TotalTimeoutMs Builder::total_timeout_ms(impl Into<Value>) => total_timeout: Nanos,
        [Command] Whole(1, 86_400_000) or off = Off, TOTAL_TIMEOUT;
    /// How long in all a call waits, in place of being refused: for its circuit, a permit, its rate or a server's pause.
    WaitMs Builder::wait_ms(u64) => wait: Nanos,
        [Command] Whole(0, 86_400_000) = Number(0.0), CIRCUIT;
    /// The fewest calls in the window on which the circuit opens.
    MinCalls Builder::min_calls(u32) => min_calls: u32,
        [Command] Whole(1, 4_294_967_295_u32) = Number(20.0), CIRCUIT;
    /// The fewest failures in the window on which the circuit opens.
    MinFailures Builder::min_failures(u32) => min_failures: u32,
        [Command] Whole(1, 4_294_967_295_u32) = Number(1.0), CIRCUIT;
    /// The share of failures in the window at which the circuit opens.
    FailurePercent Builder::failure_percent(u32) => failure_percent: u32,
        [Command] Whole(0, 100) = Number(50.0), CIRCUIT;
    /// The failures in a row that open the circuit whatever the window holds, or off.
    ConsecutiveFailures Builder::consecutive_failures(impl Into<Value>) => consecutive_failures: Option<u32>,
        [Command] Whole(1, 1_000_000) or off = Off, CIRCUIT;
    /// The time from which a call counts as slow, or off.
    SlowMs Builder::slow_ms(impl Into<Value>) => slow: Nanos,
        [Command] Whole(1, 86_400_000) or off = Off, CIRCUIT;
    /// The share of slow calls in the window at which the circuit opens.
    SlowPercent Builder::slow_percent(u32) => slow_percent: u32,
        [Command] Whole(1, 100) = Number(100.0), CIRCUIT;
    /// The length of the rolling window.
    WindowMs Builder::window_ms(u64) => window: Nanos,
        [Command] Whole(1, 86_400_000) = Number(10_000.0), NONE;
    /// The number of steps in which the window rolls.
    WindowBuckets Builder::window_buckets(u32) => window_buckets: u32,
        [Command] Whole(1, 100) = Number(10.0), NONE;
    /// The circuit judges this many of the last outcomes, however old, in place of `window_ms`. Or off.
    WindowCalls Builder::window_calls(impl Into<Value>) => window_calls: Option<u32>,
        [Command] Whole(1, 100_000) or off = Off, CIRCUIT;
    /// How long the circuit stays open before it probes.
    OpenMs Builder::open_ms(u64) => open: Nanos,
        [Command] Whole(1, 86_400_000) = Number(5000.0), CIRCUIT;
    /// The factor by which the wait grows each time that the probes fail.
    OpenMultiplier Builder::open_multiplier(f64) => open_multiplier: f64,
        [Command] Real(1, 1000) = Number(1.0), CIRCUIT;
    /// The longest wait under `open_multiplier`.
    MaxOpenMs Builder::max_open_ms(u64) => max_open: Nanos,
        [Command] Whole(1, 86_400_000) = Number(300_000.0), CIRCUIT;
    /// The calls that test the backend while the circuit is half-open.
    Probes Builder::probes(u32) => probes: u32,
        [Command] Whole(1, 1000) = Number(1.0), CIRCUIT;
    /// How many of the `probes` may fail, with the circuit still closing.
    ProbeFailures Builder::probe_failures(u32) => probe_failures: u32,
        [Command] Whole(0, 999) = Number(0.0), CIRCUIT;
    /// The most bodies that run at once, or `"auto"` for a limit that follows the backend's load, or off.
    MaxConcurrent Builder::max_concurrent(impl Into<Value>) => max_concurrent: MaxConcurrent,
        [Command, Pool] WholeOrAuto(1, 1_000_000) or off = Off, CIRCUIT;
    /// The most callers that wait. Under `auto` or `wait_ms`, 100,000 may wait unless this is set.
    MaxQueued Builder::max_queued(u32) => max_queued: MaxQueued,
        [Command, Pool] Whole(0, 1_000_000) = Number(0.0), CIRCUIT;
    /// Which calls are served first where calls wait: a [`Priority`](crate::Priority), or off to inherit the caller's.
    Priority Builder::priority(impl Into<Value>) => priority: Option<Priority>,
        [Command] Priority or off = Off, CIRCUIT;
    /// The most fallbacks that run at once, or off.
    FallbackMaxConcurrent Builder::fallback_max_concurrent(impl Into<Value>) => fallback_max_concurrent: Option<u32>,
        [Command] Whole(1, 1_000_000) or off = Off, FALLBACK_LIMIT;
    /// The most attempts a second, or off.
    RatePerSec Builder::rate_per_sec(impl Into<Value>) => rate_per_sec: Option<f64>,
        [Command] Real(0.001, 10_000_000) or off = Off, CIRCUIT;
    /// The most attempts a second of all the fleet's replicas together, or off.
    FleetRatePerSec Builder::fleet_rate_per_sec(impl Into<Value>) => fleet_rate_per_sec: Option<f64>,
        [Command] Real(0.001, 10_000_000) or off = Off, CIRCUIT;
    /// The attempts that may start at once under `rate_per_sec`.
    Burst Builder::burst(u32) => burst: u32,
        [Command] Whole(1, 10_000_000) = Number(1.0), CIRCUIT;
    /// The longest that an attempt waits for its turn under `rate_per_sec`, within its timeout. Prefer `wait_ms`.
    RateWaitMs Builder::rate_wait_ms(u64) => rate_wait: Nanos,
        [Command] Whole(0, 86_400_000) = Number(0.0), CIRCUIT;
    /// After idleness or an open circuit, the rate climbs from a third of `rate_per_sec` over this time.
    WarmUpMs Builder::warm_up_ms(u64) => warm_up: Nanos,
        [Command] Whole(0, 86_400_000) = Number(0.0), CIRCUIT;
    /// The pool that the command shares with others.
    Pool Builder::pool(&str) => pool: String,
        [Command] Name = Off, CIRCUIT;
    /// The most keys that have a circuit at one time.
    MaxKeys Builder::max_keys(u32) => max_keys: u32,
        [Command] Whole(1, 1_000_000) = Number(1000.0), KEYS;
    /// The most bodies that run at once for one key, or `"auto"`, or off.
    KeyMaxConcurrent Builder::key_max_concurrent(impl Into<Value>) => key_max_concurrent: MaxConcurrent,
        [Command] WholeOrAuto(1, 1_000_000) or off = Off, KEYS;
    /// The most attempts a second for one key, or off.
    KeyRatePerSec Builder::key_rate_per_sec(impl Into<Value>) => key_rate_per_sec: Option<f64>,
        [Command] Real(0.001, 10_000_000) or off = Off, KEYS;
    /// The attempts that may start at once under `key_rate_per_sec`.
    KeyBurst Builder::key_burst(u32) => key_burst: u32,
        [Command] Whole(1, 10_000_000) = Number(1.0), KEYS;
    /// Whether each attempt runs in a `tracing` span of its own.
    AttemptSpans Builder::attempt_spans(bool) => attempt_spans: bool,
        [Command] Flag = Bool(false), NONE;
    /// With `false`, no rule stops or delays a call, and the metrics tell what enforcing would have done.
    Enforce Builder::enforce(bool) => enforce: bool,
        [Command] Flag = Bool(true), NONE;
    /// Whether a declared request cache is used.
    Cache Settings::cache(bool) => cache: bool,
        [Command] Flag = Bool(true), CACHE;
    /// Holds the circuit open or closed.
    Force Settings::force(Force) => force: Force,
        [Command] Force or off = Off, CIRCUIT;
    /// With `false`, calls run the bare body: no protection, fallback or metrics.
    Enabled Settings::enabled(bool) => enabled: bool,
        [Command] Flag = Bool(true), NONE;
    /// The most attempts, the first included. `u32::MAX` is the same as `off`, which retries without end.
    RetryMaxAttempts Retry::max_attempts(u32) => max_attempts: u32,
        [Command] Whole(1, 4_294_967_295_u32) or off = Number(3.0), RETRY;
    /// The first wait.
    RetryDelayMs Retry::delay_ms(u64) => retry_delay: Nanos,
        [Command] Whole(0, 86_400_000) = Number(1000.0), RETRY;
    /// The factor by which each wait exceeds the one before.
    RetryMultiplier Retry::multiplier(f64) => retry_multiplier: f64,
        [Command] Real(1, 1000) = Number(1.0), RETRY;
    /// The longest wait.
    RetryMaxDelayMs Retry::max_delay_ms(u64) => retry_max_delay: Nanos,
        [Command] Whole(0, 86_400_000) = Number(30_000.0), RETRY;
    /// The share of a wait, from 0 to 1, that may be taken off at random.
    RetryJitter Retry::jitter(f64) => retry_jitter: f64,
        [Command] Real(0, 1) = Number(0.0), RETRY;
    /// Whether an attempt that timed out is retried.
    RetryOnTimeout Retry::on_timeout(bool) => retry_on_timeout: Option<bool>,
        [Command] Flag = Bool(true), RETRY;
    /// Keeps retries within this share of recent calls, plus ten a second, or off.
    RetryBudgetPercent Retry::budget_percent(impl Into<Value>) => retry_budget_percent: Option<u32>,
        [Command] Whole(0, 100) or off = Off, RETRY;
    /// With a state key: the most keys whose failures are counted.
    RetryStateMaxKeys Retry::state_max_keys(u32) => state_max_keys: u32,
        [Command] Whole(1, 10_000_000) = Number(10_000.0), STATEFUL;
    /// With a state key: how long after its last failure a key is forgotten.
    RetryStateExpiresMs Retry::state_expires_ms(u64) => state_expires: Nanos,
        [Command] Whole(1, 86_400_000) = Number(3_600_000.0), STATEFUL;
    /// A hedge starts once an attempt has run this long, or off.
    HedgeAfterMs Hedge::after_ms(impl Into<Value>) => hedge_after: Nanos,
        [Command] Whole(0, 86_400_000) or off = Off, HEDGE;
    /// A hedge starts once an attempt has run longer than this share of recent ones, or off.
    HedgeAfterPercentile Hedge::after_percentile(impl Into<Value>) => hedge_after_percentile: Option<f64>,
        [Command] Real(1, 99.99) or off = Number(95.0), HEDGE;
    /// Keeps hedges within this share of recent calls.
    HedgeBudgetPercent Hedge::budget_percent(u32) => hedge_budget_percent: u32,
        [Command] Whole(0, 100) = Number(10.0), HEDGE;
    /// The oldest that a value may be, to stand in for a failed call.
    StaleForMs Stale::for_ms(u64) => stale_for: Nanos,
        [Command] Whole(0, 86_400_000) = Number(60_000.0), STALE;
    /// The most keys whose last good value is kept.
    StaleMaxEntries Stale::max_entries(u32) => stale_max_entries: u32,
        [Command] Whole(1, 10_000_000) = Number(10_000.0), STALE;
    /// The share of attempts that fail on purpose, with their body not run.
    ChaosErrorPercent Chaos::error_percent(impl Into<Value>) => chaos_error_percent: f64,
        [Command] Real(0, 100) = Number(0.0), CHAOS;
    /// The share of attempts that are delayed on purpose.
    ChaosDelayPercent Chaos::delay_percent(impl Into<Value>) => chaos_delay_percent: f64,
        [Command] Real(0, 100) = Number(0.0), CHAOS;
    /// The length of that delay.
    ChaosDelayMs Chaos::delay_ms(u64) => chaos_delay: Nanos,
        [Command] Whole(1, 86_400_000) = Number(1000.0), CHAOS;
    /// How long a share that is set at run time lasts, or off for good.
    ChaosForMs Chaos::for_ms(impl Into<Value>) => chaos_for: Nanos,
        [Command] Whole(1, 86_400_000) or off = Number(600_000.0), CHAOS;
    /// For a pool: how long an idle thread is kept.
    IdleMs Settings::idle_ms(u64) => idle: Nanos,
        [Pool] Whole(1, 86_400_000) = Number(60_000.0), NONE;
    /// For a collapser: how long a batch waits for more calls.
    DelayMs Settings::delay_ms(u64) => batch_delay: Nanos,
        [Collapser] Whole(0, 86_400_000) = Number(10.0), NONE;
    /// For a collapser: the most calls in a batch.
    MaxBatch Settings::max_batch(u32) => max_batch: u32,
        [Collapser] Whole(1, 1_000_000) = Number(100.0), NONE;
}
