//! Which arguments each attribute takes, and in what form. Ranges and defaults are the runtime's.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Attribute {
    CircuitBreaker,
    Retry,
    /// The inside of `retry(...)`.
    NestedRetry,
    Defaults,
    CacheRemove,
    Collapse,
}

impl Attribute {
    pub(crate) fn title(self) -> &'static str {
        match self {
            Self::CircuitBreaker => "`#[circuit_breaker]`",
            Self::Retry => "`#[retry]`",
            Self::NestedRetry => "`retry(...)`",
            Self::Defaults => "`#[defaults]`",
            Self::CacheRemove => "`#[cache_remove]`",
            Self::Collapse => "`#[collapse]`",
        }
    }

    pub(super) fn specs(self) -> impl Iterator<Item = &'static Spec> {
        SPECS.iter().filter(move |spec| spec.taken_by.contains(&self))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    Number,
    NumberOrList,
    Flag,
    Name,
    Choice(&'static [&'static str]),
    Function,
    FunctionOrClosure,
    Pattern,
    Expression,
    Retry,
    Crate,
}

#[derive(Debug)]
pub(crate) struct Spec {
    pub(crate) name: &'static str,
    pub(crate) form: Form,
    /// Its variant of the runtime's `Setting`, if configuration can change it.
    pub(crate) setting: Option<&'static str>,
    pub(crate) taken_by: &'static [Attribute],
}

use Attribute::{CacheRemove, CircuitBreaker, Collapse, Defaults, NestedRetry, Retry};

const BREAKER: &[Attribute] = &[CircuitBreaker, Defaults];
const ANY_COMMAND: &[Attribute] = &[CircuitBreaker, Defaults, Retry];
const RETRY: &[Attribute] = &[Retry, NestedRetry];

const fn code(name: &'static str, form: Form, taken_by: &'static [Attribute]) -> Spec {
    Spec { name, form, setting: None, taken_by }
}

const fn number(name: &'static str, setting: &'static str, taken_by: &'static [Attribute]) -> Spec {
    Spec { name, form: Form::Number, setting: Some(setting), taken_by }
}

pub(super) const SPECS: &[Spec] = &[
    code("group", Form::Name, &[CircuitBreaker, Defaults, Retry, CacheRemove]),
    code("command", Form::Name, &[CircuitBreaker, Retry, CacheRemove]),
    code("fallback", Form::FunctionOrClosure, ANY_COMMAND),
    code("default_fallback", Form::FunctionOrClosure, ANY_COMMAND),
    code("fallback_to", Form::Expression, &[Defaults]),
    code("on_refusal", Form::FunctionOrClosure, &[CircuitBreaker, Defaults, Retry, Collapse]),
    Spec { form: Form::NumberOrList, ..number("timeout_ms", "TimeoutMs", ANY_COMMAND) },
    number("total_timeout_ms", "TotalTimeoutMs", ANY_COMMAND),
    number("min_calls", "MinCalls", BREAKER),
    number("min_failures", "MinFailures", BREAKER),
    number("failure_percent", "FailurePercent", BREAKER),
    number("consecutive_failures", "ConsecutiveFailures", BREAKER),
    number("slow_ms", "SlowMs", BREAKER),
    number("slow_percent", "SlowPercent", BREAKER),
    number("window_ms", "WindowMs", BREAKER),
    number("window_buckets", "WindowBuckets", BREAKER),
    number("open_ms", "OpenMs", BREAKER),
    number("probes", "Probes", BREAKER),
    code("health_check", Form::Function, BREAKER),
    code("ignore", Form::Pattern, ANY_COMMAND),
    code("fail_on", Form::Pattern, ANY_COMMAND),
    code("catch_panic", Form::Flag, BREAKER),
    number("max_concurrent", "MaxConcurrent", BREAKER),
    number("max_queued", "MaxQueued", BREAKER),
    number("fallback_max_concurrent", "FallbackMaxConcurrent", BREAKER),
    number("rate_per_sec", "RatePerSec", BREAKER),
    number("burst", "Burst", BREAKER),
    Spec { form: Form::Name, ..number("pool", "Pool", BREAKER) },
    code("isolation", Form::Choice(&["thread", "inline"]), BREAKER),
    code("key", Form::Expression, BREAKER),
    number("max_keys", "MaxKeys", BREAKER),
    code("cache", Form::Flag, BREAKER),
    code("cache_key", Form::Expression, &[CircuitBreaker, Defaults, CacheRemove]),
    code("retry", Form::Retry, BREAKER),
    number("max_attempts", "RetryMaxAttempts", RETRY),
    number("delay_ms", "RetryDelayMs", RETRY),
    number("multiplier", "RetryMultiplier", RETRY),
    number("max_delay_ms", "RetryMaxDelayMs", RETRY),
    number("jitter", "RetryJitter", RETRY),
    code("on", Form::Pattern, RETRY),
    code("except", Form::Pattern, RETRY),
    Spec { form: Form::Flag, ..number("on_timeout", "RetryOnTimeout", RETRY) },
    code("delay_from", Form::FunctionOrClosure, RETRY),
    number("budget_percent", "RetryBudgetPercent", RETRY),
    code("batch", Form::Function, &[Collapse]),
    number("delay_ms", "DelayMs", &[Collapse]),
    number("max_batch", "MaxBatch", &[Collapse]),
    code("scope", Form::Choice(&["global", "request"]), &[Collapse]),
    code("crate", Form::Crate, &[CircuitBreaker, Defaults, Retry, CacheRemove, Collapse]),
];

impl Spec {
    pub(crate) fn is_of_retry(&self) -> bool {
        self.taken_by.contains(&NestedRetry)
    }
}
