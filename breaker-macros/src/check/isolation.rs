//! Where a body runs, and what it can take there.

use quote::ToTokens;
use syn::{ReceiverKind, Result};

use super::{is_borrowed, reject};
use crate::parse::{Arguments, Function, borrows, find_ident};

pub(super) fn fits(arguments: &Arguments, function: &Function) -> Result<()> {
    if arguments.in_task() {
        task(arguments, function)?;
    }
    if arguments.is_isolated() {
        owns_its_arguments(arguments, function)
    } else {
        inline(arguments, function)
    }
}

fn inline(arguments: &Arguments, function: &Function) -> Result<()> {
    // With retries, a total timeout has their waits to bound.
    let total = arguments.active("total_timeout_ms").filter(|_| !arguments.has_retry());
    let timeout = arguments.active("timeout_ms").or(total);
    let Some(timeout) = timeout.filter(|_| !function.is_async()) else { return Ok(()) };
    let remedy = if arguments.has_circuit {
        "add `isolation = \"thread\"`"
    } else {
        "stack `#[circuit_breaker(isolation = \"thread\")]`"
    };
    reject(
        &timeout.name,
        format!(
            "a plain `fn` cannot be timed out on its caller's thread; {remedy}, or make it an `async fn`"
        ),
    )
}

fn task(arguments: &Arguments, function: &Function) -> Result<()> {
    if let Some(isolation) = arguments.get("isolation").filter(|_| !function.is_async()) {
        return reject(
            &isolation.name,
            "a plain `fn` cannot run as a task; make it an `async fn`, or write `isolation = \"thread\"`",
        );
    }
    match arguments.active("hedge").or_else(|| arguments.active("state_key")) {
        Some(other) => reject(
            &other.name,
            format!(
                "`{}` would start a body beside one that still runs, so it cannot go with `isolation = \"task\"`; remove one of them",
                other.name
            ),
        ),
        None => Ok(()),
    }
}

fn owns_its_arguments(arguments: &Arguments, function: &Function) -> Result<()> {
    if !function.sends_all_arguments() {
        return Ok(());
    }
    let place = if arguments.in_task() { "in a task" } else { "on another thread" };
    let rule = format!("a body {place} may outlive its caller, so it cannot borrow");
    if let Some(receiver) = function.receiver() {
        let borrowed = match &receiver.kind {
            ReceiverKind::Reference(_, lifetime, _) => {
                lifetime.as_ref().is_none_or(|lifetime| lifetime.ident != "static")
            }
            ReceiverKind::Typed(_, ty) => is_borrowed(ty),
            _ => false,
        };
        if borrowed {
            return reject(receiver, format!("{rule}; take `self: Arc<Self>`"));
        }
    }
    // A thread leaves such an argument with the caller if the body does not name it.
    let holds_a_borrow = |ty: &syn::Type| {
        // A function's parameters may be references, though the function holds none.
        let is_function = |word: &syn::Ident| {
            ["fn", "Fn", "FnMut", "FnOnce", "for"].iter().any(|it| word == it)
                || word.to_string().starts_with("AsyncFn")
        };
        arguments.in_task()
            && borrows(ty.to_token_stream())
            && find_ident(ty.to_token_stream(), &is_function).is_none()
    };
    match function.parameters().find(|it| is_borrowed(&it.ty) || holds_a_borrow(&it.ty)) {
        Some(parameter) => reject(
            &parameter.ty,
            format!("{rule}; take an owned value, such as a `String` or an `Arc`"),
        ),
        None => Ok(()),
    }
}
