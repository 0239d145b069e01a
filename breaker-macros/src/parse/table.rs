//! Which arguments each attribute takes, and in what form.

use crate::spec::Attribute::{
    CacheRemove, CircuitBreaker, Collapse, Defaults, NestedHedge, NestedRetry, NestedStale, Retry,
};
use crate::spec::{Attribute, Form, Spec};

const BREAKER: &[Attribute] = Attribute::BREAKER;
const ANY_COMMAND: &[Attribute] = Attribute::ANY_COMMAND;
const RETRY: &[Attribute] = Attribute::RETRY;

const fn code(name: &'static str, form: Form, taken_by: &'static [Attribute]) -> Spec {
    Spec { name, form, setting: None, taken_by }
}

/// The arguments that shape the generated code, and so are no settings.
const IN_CODE: &[Spec] = &[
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
    code("isolation", Form::Choice(&["thread", "inline"]), BREAKER),
    code("key", Form::Expression, BREAKER),
    code("cache", Form::Flag, BREAKER),
    code("cache_key", Form::Expression, &[CircuitBreaker, Defaults, CacheRemove]),
    code("retry", Form::Nested(NestedRetry), BREAKER),
    code("hedge", Form::Nested(NestedHedge), BREAKER),
    code("stale", Form::Nested(NestedStale), BREAKER),
    code("stale.key", Form::Expression, &[NestedStale]),
    code("on", Form::Pattern, RETRY),
    code("except", Form::Pattern, RETRY),
    code("delay_from", Form::FunctionOrClosure, RETRY),
    code("state_key", Form::Expression, RETRY),
    code("batch", Form::Function, &[Collapse]),
    code("scope", Form::Choice(&["global", "request"]), &[Collapse]),
    code("crate", Form::Crate, &[CircuitBreaker, Defaults, Retry, CacheRemove, Collapse]),
];

impl Attribute {
    pub(super) fn specs(self) -> impl Iterator<Item = &'static Spec> {
        Spec::all().filter(move |spec| spec.taken_by.contains(&self))
    }
}

impl Spec {
    pub(super) fn all() -> impl Iterator<Item = &'static Self> {
        IN_CODE.iter().chain(crate::settings::ARGUMENTS).filter(|spec| !spec.taken_by.is_empty())
    }

    /// The name as it is written.
    pub(crate) fn word(&self) -> &'static str {
        self.name.split_once('.').map_or(self.name, |(_, word)| word)
    }

    /// The argument in whose list it can stand.
    pub(crate) fn section(&self) -> Option<&'static str> {
        let holds_it =
            |spec: &&Self| matches!(spec.form, Form::Nested(list) if self.taken_by.contains(&list));
        IN_CODE.iter().find(holds_it).map(|spec| spec.name)
    }
}
