//! Rejects what cannot work. Each message states the rule and the remedy.

mod arguments;
mod borrow;
mod fallback;
mod isolation;
mod stream;
mod useless;

use proc_macro2::{Span, TokenStream, TokenTree};
use quote::ToTokens;
use syn::{Error, Expr, FnArg, GenericParam, Ident, Local, Pat, ReceiverKind, Result, Stmt, Type};

pub(crate) use self::useless::warnings;
use crate::parse::{
    Arguments, Function, Lending, MARKER_TYPE, Mentions, bindings, find_ident, peel,
};

fn reject<T>(at: impl ToTokens, message: impl std::fmt::Display) -> Result<T> {
    Err(Error::new_spanned(at, message))
}

fn require(arguments: &Arguments, name: &str, message: &str) -> Result<()> {
    if arguments.is_on(name) { Ok(()) } else { Err(Error::new(Span::call_site(), message)) }
}

pub(crate) fn command(arguments: &Arguments, function: &Function) -> Result<()> {
    has_a_body(function)?;
    stream::fits(arguments, function)?;
    if function.returned_stream.is_none() {
        returns_a_result(function)?;
    }
    if find_ident(function.body.to_token_stream(), &|ident| ident == MARKER_TYPE).is_some() {
        let message = "this function is already a command; stacked attributes are merged only under their own names, \
                       so import `circuit_breaker` and `retry` without `as`";
        return Err(Error::new(Span::call_site(), message));
    }
    arguments::agree(arguments)?;
    arguments::complete(arguments)?;
    hedge(arguments, function)?;
    repeatable(arguments, function)?;
    fallback::fits(arguments, function)?;
    borrow::not_returned(arguments, function)?;
    isolation::fits(arguments, function)?;
    cache(arguments, function)?;
    stale(arguments, function)
}

pub(crate) fn defaults(arguments: &Arguments, item: &TokenStream) -> Result<()> {
    let is_item_keyword =
        |word: &String| ["impl", "fn", "struct", "enum", "trait", "mod"].contains(&word.as_str());
    let words = item.clone().into_iter().filter(|token| matches!(token, TokenTree::Ident(_)));
    if words.map(|word| word.to_string()).find(is_item_keyword).as_deref() != Some("impl") {
        let message = "`#[defaults]` goes on an `impl` block; on a function, write the arguments in `#[circuit_breaker(...)]`";
        return Err(Error::new(Span::call_site(), message));
    }
    arguments::agree(arguments)
}

pub(crate) fn cache_remove(arguments: &Arguments, function: &Function) -> Result<()> {
    has_a_body(function)?;
    require(
        arguments,
        "command",
        "`#[cache_remove]` must name the cached command; add `command = \"...\"`",
    )
}

pub(crate) fn collapse(arguments: &Arguments, function: &Function) -> Result<()> {
    let sig = &function.sig;
    require(
        arguments,
        "batch",
        "`#[collapse]` must name its batch function; add `batch = \"...\"`",
    )?;
    if let Some(body) = &function.body {
        return reject(
            body,
            "the batch function does the work of a `#[collapse]` function; write `;` for its body",
        );
    }
    if sig.asyncness.is_none() {
        return reject(
            sig.fn_token,
            "a `#[collapse]` function waits for its batch; make it an `async fn`",
        );
    }
    if let Some(receiver) = function.receiver() {
        return reject(
            receiver,
            "a batch serves many callers, so it has no `self`; remove it and make this a function of one key",
        );
    }
    if let Some(generic) =
        sig.generics.params.iter().find(|each| !matches!(each, GenericParam::Lifetime(_)))
    {
        return reject(
            generic,
            "a `#[collapse]` function has one batch, so it cannot be generic; name the types",
        );
    }
    let mut parameters = function.parameters();
    match (parameters.next(), parameters.next()) {
        (None, _) => reject(
            &sig.ident,
            "a `#[collapse]` function takes exactly one key; add it as a parameter",
        ),
        (_, Some(second)) => reject(
            second,
            "a `#[collapse]` function takes exactly one key; join these in a tuple or a struct",
        ),
        (Some(key), _) if is_borrowed(&key.ty) => reject(
            &key.ty,
            "a batch outlives its callers, so it owns its keys; use an owned type, such as `String`",
        ),
        _ => returns_a_result(function),
    }
}

fn has_a_body(function: &Function) -> Result<()> {
    let sig = &function.sig;
    if let Some(constness) = sig.constness {
        return reject(
            constness,
            "a command reads the clock and counts calls, so it cannot be `const`; remove `const`",
        );
    }
    if function.body.is_none() {
        return reject(
            &sig.ident,
            "this attribute wraps a function's body, and this one has none; put it on the implementation",
        );
    }
    Ok(())
}

/// Catches what is plain from the tokens. The type checker catches the rest, as only it sees aliases.
fn returns_a_result(function: &Function) -> Result<()> {
    let rule = "a command must return a `Result`, so that a failure can be told from a success";
    match function.output() {
        None => reject(&function.sig.ident, format!("{rule}; add `-> Result<(), E>`")),
        Some(output) => match peel(output) {
            Type::Path(_) | Type::Macro(_) => Ok(()),
            Type::ImplTrait(_)
                if find_ident(output.to_token_stream(), &|word| word == "Stream").is_some() =>
            {
                reject(output, format!("{rule}; for a stream of them, add the argument `stream`"))
            }
            _ => reject(output, format!("{rule}; wrap this type, as in `Result<T, E>`")),
        },
    }
}

fn hedge(arguments: &Arguments, function: &Function) -> Result<()> {
    let Some(hedge) = arguments.active("hedge") else { return Ok(()) };
    if !function.is_async() {
        return reject(
            &hedge.name,
            "a plain `fn` runs one attempt at a time, so it cannot hedge; make it an `async fn`, or remove `hedge`",
        );
    }
    match mutable_borrow(function) {
        Some(input) => reject(
            input,
            "a hedge runs two attempts at once, so they cannot share a `&mut`; take a `&` or an owned value, or remove `hedge`",
        ),
        None => Ok(()),
    }
}

/// The first input that the body could get as a `&mut`.
pub(crate) fn mutable_borrow(function: &Function) -> Option<&FnArg> {
    // What runs before a returned future is made may use one.
    let in_body = |name: &Ident| {
        function.returned_future.as_ref().is_none_or(|future| future.last_mentions(name))
    };
    function.sig.inputs.iter().find(|input| match input {
        FnArg::Receiver(receiver) => {
            Lending::of_receiver(receiver).is_mutable_borrow()
                && (in_body(&receiver.self_token.into()) || function.body_owns_arguments())
        }
        FnArg::Typed(parameter) => {
            Lending::of(&parameter.ty).is_mutable_borrow()
                && (function.body_owns_arguments()
                    || bindings(&parameter.pat).iter().any(|name| in_body(&name.ident)))
        }
    })
}

/// A retry must be able to make the future again.
fn repeatable(arguments: &Arguments, function: &Function) -> Result<()> {
    let Some(future) = function.returned_future.as_ref().filter(|_| arguments.repeats()) else {
        return Ok(());
    };
    let who = if arguments.has_retry() { "retry" } else { "hedge" };
    let rule = format!(
        "in a function that returns a future or a stream, a {who} repeats only the last expression"
    );
    if let Some(span) = future.early_return {
        let place = if function.returned_stream.is_some() { "that" } else { "the `async` block" };
        return Err(Error::new(
            span,
            format!("{rule}; move this `return` into {place}, or make the function an `async fn`"),
        ));
    }
    let made_before = future.statements.iter().find_map(|statement| match statement {
        Stmt::Local(Local { pat: Pat::Ident(name), init: Some(init), .. })
            if matches!(*init.expr, Expr::Async(_)) =>
        {
            future.last_mentions(&name.ident).then_some(&name.ident)
        }
        _ => None,
    });
    made_before.map_or(Ok(()), |name| {
        reject(name, format!("{rule}; make this future there, as it can be awaited only once"))
    })
}

fn is_borrowed(ty: &Type) -> bool {
    matches!(peel(ty), Type::Reference(to) if to.lifetime.as_ref().is_none_or(|lifetime| lifetime.ident != "static"))
}

fn cache(arguments: &Arguments, function: &Function) -> Result<()> {
    let by_value =
        function.receiver().filter(|receiver| matches!(receiver.kind, ReceiverKind::Value));
    match (by_value, arguments.active("cache")) {
        (Some(_), Some(cache)) if !arguments.is_on("cache_key") => reject(
            &cache.name,
            "the cache cannot tell one by-value `self` from another; say what tells calls apart, as in `cache_key = (self.id, page)`",
        ),
        _ => Ok(()),
    }
}

fn stale(arguments: &Arguments, function: &Function) -> Result<()> {
    if let (Some(circuit_key), Some(key)) = (arguments.expr("key"), arguments.expr("stale.key")) {
        let [circuit, stale] = [circuit_key, key].map(|key| Mentions::of(key.to_token_stream()));
        let patterns = function.sig.inputs.iter().filter_map(|input| match input {
            FnArg::Typed(typed) => Some(&*typed.pat),
            FnArg::Receiver(_) => None,
        });
        let mut names = patterns.flat_map(bindings).map(|bound| bound.ident.clone());
        if let Some(name) = names.find(|name| circuit.has(name) && !stale.has(name)) {
            return reject(
                key,
                format!(
                    "each `{name}` has a circuit of its own, but they would get each other's stale values; add `{name}` to this key"
                ),
            );
        }
    }
    match (function.receiver(), arguments.active("stale")) {
        (Some(_), Some(stale)) if !arguments.is_on("stale.key") => reject(
            &stale.name,
            "a method must say what tells its calls apart, so that one `self` never gets another's stale value; add a key, as in `stale(key = (self.tenant, id))`",
        ),
        _ => Ok(()),
    }
}
