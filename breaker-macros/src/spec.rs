//! The attributes, and how one of their arguments is described.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Attribute {
    CircuitBreaker,
    Retry,
    /// The inside of `retry(...)`.
    NestedRetry,
    /// The inside of `hedge(...)`.
    NestedHedge,
    /// The inside of `stale(...)`.
    NestedStale,
    Defaults,
    CacheRemove,
    Collapse,
}

impl Attribute {
    pub(crate) const BREAKER: &[Self] = &[Self::CircuitBreaker, Self::Defaults];
    pub(crate) const ANY_COMMAND: &[Self] = &[Self::CircuitBreaker, Self::Defaults, Self::Retry];
    pub(crate) const RETRY: &[Self] = &[Self::Retry, Self::NestedRetry];

    pub(crate) fn title(self) -> &'static str {
        match self {
            Self::CircuitBreaker => "`#[circuit_breaker]`",
            Self::Retry => "`#[retry]`",
            Self::NestedRetry => "`retry(...)`",
            Self::NestedHedge => "`hedge(...)`",
            Self::NestedStale => "`stale(...)`",
            Self::Defaults => "`#[defaults]`",
            Self::CacheRemove => "`#[cache_remove]`",
            Self::Collapse => "`#[collapse]`",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    Number,
    NumberOrList,
    NumberOrAuto,
    Flag,
    Name,
    Choice(&'static [&'static str]),
    Function,
    FunctionOrClosure,
    Pattern,
    Expression,
    /// A list of further arguments.
    Nested(Attribute),
    Crate,
}

#[derive(Debug)]
pub(crate) struct Spec {
    /// Those of `hedge(...)` and `stale(...)` begin with that name and a dot, as they share words with others.
    pub(crate) name: &'static str,
    pub(crate) form: Form,
    /// Its variant of the runtime's `Setting`, if configuration can change it.
    pub(crate) setting: Option<&'static str>,
    /// As the table writes it, such as `Number(1000.0)`.
    pub(crate) default: &'static str,
    /// The argument without which the setting does not apply.
    pub(crate) needs: Option<&'static str>,
    pub(crate) taken_by: &'static [Attribute],
}
