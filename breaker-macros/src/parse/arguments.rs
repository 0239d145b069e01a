//! The argument list of an attribute, with those of `retry(...)` and its like flattened into it.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::parse::{ParseStream, Parser};
use syn::{Error, Expr, ExprPath, Ident, Result, Token, parenthesized, token};

use super::value::Value;
use super::{hints, stack};
use crate::spec::{Attribute, Form, Spec};

const FALLBACKS: [&str; 3] = ["fallback", "default_fallback", "fallback_to"];

#[derive(Clone)]
pub(crate) struct Argument {
    pub(crate) spec: &'static Spec,
    pub(crate) name: Ident,
    pub(crate) value: Value,
    /// It comes from `#[defaults]`.
    pub(crate) inherited: bool,
}

#[derive(Default)]
pub(crate) struct Arguments {
    pub(crate) all: Vec<Argument>,
    /// `#[circuit_breaker]` is among the attributes that gave them.
    pub(crate) has_circuit: bool,
    /// `#[retry]` is.
    pub(super) has_retry_attribute: bool,
    /// The function is async, or its body runs on a thread.
    can_time_out: bool,
    defaults: Vec<Argument>,
}

impl Arguments {
    pub(crate) fn parse(attribute: Attribute, tokens: TokenStream) -> Result<Self> {
        let mut arguments = Self {
            has_circuit: attribute == Attribute::CircuitBreaker,
            has_retry_attribute: attribute == Attribute::Retry,
            ..Self::default()
        };
        (|input: ParseStream| arguments.parse_list(attribute, input)).parse2(tokens)?;
        Ok(arguments)
    }

    fn parse_list(&mut self, attribute: Attribute, input: ParseStream) -> Result<()> {
        while !input.is_empty() {
            let expected = |_| {
                input.error(format!(
                    "{} takes arguments of the form `name = value`",
                    attribute.title()
                ))
            };
            let name = Ident::parse_any(input).map_err(expected)?;
            self.parse_one(attribute, name, input)?;
            if !input.is_empty() {
                input.parse::<Token![,]>().map_err(|_| {
                    input.error("arguments are separated by commas; add `,` before this")
                })?;
            }
        }
        Ok(())
    }

    fn parse_one(&mut self, attribute: Attribute, name: Ident, input: ParseStream) -> Result<()> {
        let nested;
        if name == stack::DEFAULTS {
            parenthesized!(nested in input);
            self.defaults = Self::parse(Attribute::Defaults, nested.parse()?)?.all;
            return Ok(());
        }
        let Some(spec) = attribute.specs().find(|spec| name == spec.word()) else {
            return Err(Error::new(name.span(), hints::unknown(&name.to_string(), attribute)));
        };
        if let Form::Nested(inner) = spec.form
            && input.peek(token::Paren)
        {
            parenthesized!(nested in input);
            self.push(Argument { spec, name, value: Value::Flag(true), inherited: false })?;
            return self.parse_list(inner, &nested);
        }
        let value = spec.parse_value(&name, input)?;
        self.push(Argument { spec, name, value, inherited: false })
    }

    fn push(&mut self, argument: Argument) -> Result<()> {
        let name = argument.spec.name;
        let same_crate = name == "crate" && self.has_circuit && self.has_retry_attribute;
        if self.get(name).is_some() && !same_crate {
            return Err(Error::new(
                argument.name.span(),
                format!("`{}` is given twice; remove one", argument.spec.word()),
            ));
        }
        self.all.push(argument);
        Ok(())
    }

    /// Takes in the arguments of a stacked attribute.
    pub(super) fn absorb(&mut self, other: Self) -> Result<()> {
        self.has_circuit |= other.has_circuit;
        self.has_retry_attribute |= other.has_retry_attribute;
        other.all.into_iter().try_for_each(|argument| self.push(argument))?;
        match self.get("retry") {
            Some(inline) if self.has_retry_attribute => Err(Error::new(
                inline.name.span(),
                "retries are declared twice; keep either `retry(...)` or `#[retry]`",
            )),
            _ => Ok(()),
        }
    }

    /// Adds the defaults of the `impl` block that this function neither overrides nor cannot have.
    pub(crate) fn inherit(&mut self, is_async: bool, borrows_mutably: bool) {
        let has_fallback = FALLBACKS.iter().any(|name| self.get(name).is_some());
        let is_off = |name: &&str| self.get(name).is_some() && !self.is_on(name);
        let switched_off: Vec<_> = ["retry", "hedge", "stale"].into_iter().filter(is_off).collect();
        let no_cache = self.get("cache").is_some() && !self.is_on("cache");
        for default in std::mem::take(&mut self.defaults) {
            let name = default.spec.name;
            let applies = self.has_circuit || default.spec.taken_by.contains(&Attribute::Retry);
            let overridden = self.get(name).is_some()
                || (has_fallback && FALLBACKS.contains(&name))
                || default.spec.section().is_some_and(|section| switched_off.contains(&section))
                || (no_cache && name == "cache_key");
            if (applies || name == "fallback_to") && !overridden {
                self.all.push(Argument { inherited: true, ..default });
            }
        }
        let can_time_out = is_async || self.on_thread();
        self.can_time_out = can_time_out;
        let (has_fallback, in_task) = (self.fallback().is_some(), self.in_task());
        self.all.retain(|argument| match argument.spec.name {
            // Nothing can drop the body of a plain `fn`.
            "isolation" => is_async || !in_task || !argument.inherited,
            "timeout_ms" | "total_timeout_ms" => can_time_out || !argument.inherited,
            "fallback_max_concurrent" => has_fallback || !argument.inherited,
            name if name.starts_with("hedge") => {
                is_async && !borrows_mutably && !in_task || !argument.inherited
            }
            _ => true,
        });
        if self.is_on("stream") {
            let clashes =
                |name: &str| NOT_WITH_STREAM.iter().any(|(other, _)| name.starts_with(other));
            self.all.retain(|argument| !argument.inherited || !clashes(argument.spec.name));
        }
        let returns_refusals = self.returns_refusals() || self.is_on("stream");
        self.all.retain(|argument| {
            argument.spec.name != "on_refusal" || returns_refusals || !argument.inherited
        });
    }

    pub(crate) fn get(&self, name: &str) -> Option<&Argument> {
        self.all.iter().find(|argument| argument.spec.name == name)
    }

    /// The argument, unless it is absent, `off` or `false`.
    pub(crate) fn active(&self, name: &str) -> Option<&Argument> {
        self.get(name)
            .filter(|argument| !matches!(argument.value, Value::Off(_) | Value::Flag(false)))
    }

    pub(crate) fn is_on(&self, name: &str) -> bool {
        self.active(name).is_some()
    }

    pub(crate) fn expr(&self, name: &str) -> Option<&Expr> {
        match &self.get(name)?.value {
            Value::Expr(expr) => Some(expr),
            _ => None,
        }
    }

    pub(crate) fn function(&self, name: &str) -> Option<&ExprPath> {
        match &self.get(name)?.value {
            Value::Function(path) => Some(path),
            _ => None,
        }
    }

    pub(crate) fn chooses(&self, name: &str, choice: &str) -> bool {
        self.get(name).is_some_and(
            |argument| matches!(&argument.value, Value::Choice(chosen) if chosen == choice),
        )
    }

    pub(crate) fn has_retry(&self) -> bool {
        self.has_retry_attribute || self.is_on("retry")
    }

    /// With a state key, it is the next call that retries.
    pub(crate) fn retries_within_call(&self) -> bool {
        self.has_retry() && !self.is_on("state_key")
    }

    /// Whether the body may run more than once in a call.
    pub(crate) fn repeats(&self) -> bool {
        self.retries_within_call() || self.is_on("hedge")
    }

    pub(crate) fn has_cache(&self) -> bool {
        self.is_on("cache") || self.is_on("cache_key")
    }

    pub(crate) fn on_thread(&self) -> bool {
        self.chooses("isolation", "thread")
    }

    pub(crate) fn in_task(&self) -> bool {
        self.chooses("isolation", "task")
    }

    /// Whether the body may outlive its caller.
    pub(crate) fn is_isolated(&self) -> bool {
        self.on_thread() || self.in_task()
    }

    /// Whether the caller can get a `breaker::Error` in place of an answer.
    pub(crate) fn returns_refusals(&self) -> bool {
        match self.fallback() {
            Some(_) if !self.is_on("state_key") => self.get("fallback_max_concurrent").is_some(),
            _ => {
                self.has_circuit
                    || self.can_time_out
                        && (self.is_on("timeout_ms") || self.is_on("total_timeout_ms"))
            }
        }
    }

    pub(crate) fn fallbacks(&self) -> impl Iterator<Item = &Argument> {
        self.all.iter().filter(|argument| {
            FALLBACKS.contains(&argument.spec.name) && self.is_on(argument.spec.name)
        })
    }

    pub(crate) fn fallback(&self) -> Option<&Argument> {
        self.fallbacks().next()
    }

    pub(crate) fn crate_path(&self) -> TokenStream {
        let given =
            self.all.iter().chain(&self.defaults).find_map(|argument| match &argument.value {
                Value::Crate(path) => Some(path.to_token_stream()),
                _ => None,
            });
        given.unwrap_or_else(|| quote!(::breaker))
    }
}

/// What cannot go with `stream`, and why.
pub(crate) const NOT_WITH_STREAM: &[(&str, &str)] = &[
    ("cache", "a stream can be read only once"),
    ("stale", "a stream can be read only once"),
    ("state_key", "a stream is no single message"),
    ("isolation", "a stream is polled by its reader"),
];
