//! What only code can declare.

use crate::spec::Attribute::{
    CacheRemove, CircuitBreaker, Collapse, Defaults, NestedHedge, NestedRetry, NestedStale, Retry,
};
use crate::spec::{Attribute, Form, Spec};

const BREAKER: &[Attribute] = Attribute::BREAKER;
const ANY_COMMAND: &[Attribute] = Attribute::ANY_COMMAND;
const RETRY: &[Attribute] = Attribute::RETRY;

const fn code(name: &'static str, form: Form, taken_by: &'static [Attribute]) -> Spec {
    Spec { name, form, setting: None, default: "", needs: None, taken_by }
}

/// The arguments that shape the generated code, and so are no settings.
pub(crate) const IN_CODE: &[Spec] = &[
    code("group", Form::Name, &[CircuitBreaker, Defaults, Retry, CacheRemove]),
    code("command", Form::Name, &[CircuitBreaker, Retry, CacheRemove]),
    code("fallback", Form::FunctionOrClosure, ANY_COMMAND),
    code("default_fallback", Form::FunctionOrClosure, ANY_COMMAND),
    code("fallback_to", Form::Expression, &[Defaults]),
    code("on_refusal", Form::FunctionOrClosure, &[CircuitBreaker, Defaults, Retry, Collapse]),
    code("health_check", Form::Function, BREAKER),
    code("classify", Form::FunctionOrClosure, ANY_COMMAND),
    code("succeed_on", Form::Pattern, ANY_COMMAND),
    code("ignore", Form::Pattern, ANY_COMMAND),
    code("fail_on", Form::Pattern, ANY_COMMAND),
    code("catch_panic", Form::Flag, BREAKER),
    code("stream", Form::Flag, &[CircuitBreaker]),
    code("isolation", Form::Choice(&["thread", "task", "inline"]), BREAKER),
    code("key", Form::Expression, BREAKER),
    code("cost", Form::Expression, BREAKER),
    code("cache", Form::Flag, BREAKER),
    code("cache_key", Form::Expression, &[CircuitBreaker, Defaults, CacheRemove]),
    code("retry", Form::Nested(NestedRetry), BREAKER),
    code("hedge", Form::Nested(NestedHedge), BREAKER),
    code("stale", Form::Nested(NestedStale), BREAKER),
    code("stale.key", Form::Expression, &[NestedStale]),
    code("on", Form::Pattern, RETRY),
    code("except", Form::Pattern, RETRY),
    code("delay_from", Form::FunctionOrClosure, RETRY),
    code("on_retry", Form::FunctionOrClosure, RETRY),
    code("state_key", Form::Expression, RETRY),
    code("batch", Form::Function, &[Collapse]),
    code("scope", Form::Choice(&["global", "request"]), &[Collapse]),
    code("crate", Form::Crate, &[CircuitBreaker, Defaults, Retry, CacheRemove, Collapse]),
];

/// Their names as a config file would spell them, so that the runtime can say why they are not applied.
pub(crate) fn names_in_files() -> impl Iterator<Item = String> {
    IN_CODE.iter().map(|spec| match spec.section() {
        Some(section) => format!("{section}.{}", spec.word()),
        None => spec.name.to_owned(),
    })
}
