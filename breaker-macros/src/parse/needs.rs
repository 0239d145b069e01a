//! What, besides the body, uses a function's arguments.

use quote::{ToTokens, quote};
use syn::{ExprPath, Ident};

use super::{Argument, Arguments, Function, Mentions, Value};

const ANSWERING: [&str; 3] = ["fallback", "default_fallback", "on_refusal"];

#[derive(Default)]
pub(crate) struct Needs {
    /// A retry or a hedge runs the body again.
    pub(crate) repeats: bool,
    /// Two bodies may run at once.
    pub(crate) hedge: bool,
    /// The fallback takes the receiver.
    pub(crate) receiver: bool,
    /// The fallback takes the parameters.
    pub(crate) parameters: bool,
    /// The default key of the cache or of `stale` reads every parameter.
    pub(crate) default_key: bool,
    /// The body runs on a thread or in a task.
    pub(crate) is_isolated: bool,
    /// In `key` and its like, which are read before the first attempt.
    pub(crate) keys: Mentions,
    /// In guards and other expressions that are read after an attempt.
    pub(crate) rules: Mentions,
    /// In those of them that make the caller's answer, and so may consume an argument.
    pub(crate) answers: Mentions,
}

impl Needs {
    pub(crate) fn of_command(arguments: &Arguments, function: &Function) -> Self {
        let fallback = arguments.fallback();
        let rules = arguments.all.iter().map(|argument| match &argument.value {
            Value::Expr(target) if argument.spec.name == "fallback_to" => {
                Mentions::of(target.to_token_stream())
            }
            rule => rule.mentions(),
        });
        let answers = ANSWERING.iter().filter_map(|name| match &arguments.get(name)?.value {
            Value::Closure(closure) => Some(Mentions::of_closure(closure)),
            _ => None,
        });
        let [key, cache_key, stale_key, state_key, cost] =
            ["key", "cache_key", "stale.key", "state_key", "cost"].map(|name| arguments.expr(name));
        let values = arguments.values_of_calls().map(|(_, expr)| expr);
        Self {
            repeats: arguments.repeats(),
            hedge: arguments.is_on("hedge"),
            receiver: fallback.is_some_and(|fallback| fallback.takes_receiver(function)),
            parameters: fallback.is_some_and(Argument::takes_parameters),
            default_key: arguments.has_cache() && cache_key.is_none()
                || arguments.is_on("stale") && stale_key.is_none(),
            is_isolated: arguments.is_isolated(),
            keys: Mentions::of(
                quote!(#key, #cache_key, #stale_key, #state_key, #cost, #(#values),*),
            ),
            rules: rules.collect(),
            answers: answers.collect(),
        }
    }

    pub(crate) fn of_cache_remove(arguments: &Arguments) -> Self {
        let key = arguments.expr("cache_key");
        Self {
            default_key: key.is_none(),
            keys: Mentions::of(key.to_token_stream()),
            ..Self::default()
        }
    }

    /// Whether the body must leave this variable to an expression of the attribute.
    ///
    /// A rule can share it with a body that only reads some of its fields, and so does not take it `whole`.
    pub(crate) fn keeps(&self, name: &Ident, whole: bool) -> bool {
        self.answers.has(name) || (whole && self.rules.has(name))
    }

    /// Whether the attribute's arguments name this variable.
    pub(crate) fn names(&self, name: &Ident) -> bool {
        self.keys.has(name) || self.rules.has(name)
    }
}

impl Argument {
    /// Whether this fallback is a method that takes the command's receiver.
    pub(crate) fn takes_receiver(&self, function: &Function) -> bool {
        let is_bare = |path: &ExprPath| {
            path.qself.is_none()
                && path.path.leading_colon.is_none()
                && path.path.segments.len() == 1
        };
        function.receiver().is_some()
            && matches!(&self.value, Value::Function(path) if is_bare(path))
    }

    pub(crate) fn takes_parameters(&self) -> bool {
        self.spec.name != "default_fallback"
    }
}

impl Value {
    /// The variables that a pattern's guard or a closure takes from around it.
    pub(crate) fn mentions(&self) -> Mentions {
        match self {
            Self::Pattern(pattern, guard) => Mentions::free(guard.to_token_stream(), [pattern]),
            Self::Closure(closure) => Mentions::of_closure(closure),
            _ => Mentions::default(),
        }
    }
}
