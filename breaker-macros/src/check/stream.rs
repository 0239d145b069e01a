//! What `stream` cannot go with.

use syn::{GenericArgument, Ident, PathArguments, Result, Type};

use super::reject;
use crate::parse::{Arguments, Function, Lending, NOT_WITH_STREAM, bindings, peel};

/// They are also asked about later items, when the function has long returned.
const KEPT_RULES: [&str; 9] = [
    "classify",
    "succeed_on",
    "ignore",
    "fail_on",
    "on",
    "except",
    "delay_from",
    "on_refusal",
    "on_retry",
];

pub(super) fn fits(arguments: &Arguments, function: &Function) -> Result<()> {
    let Some(argument) = arguments.active("stream") else { return Ok(()) };
    if !cfg!(feature = "stream") {
        return reject(
            &argument.name,
            "`stream` needs breaker's feature of that name; add `features = [\"stream\"]`",
        );
    }
    let Some(stream) = &function.returned_stream else {
        return reject(
            &function.sig.ident,
            "with `stream`, a function must return one; add `-> impl Stream<Item = Result<T, E>>`",
        );
    };
    if let Some(item) = stream.opaque_item.as_ref().filter(|item| is_plain_data(item)) {
        return reject(
            item,
            "each item must be a `Result`, so that a failure or a timeout has a way to the reader; wrap this type, as in `Result<T, E>`",
        );
    }
    if let Some(value) =
        first_argument(&stream.ty).filter(|value| stream.in_result && is_plain_data(value))
    {
        return reject(
            value,
            "this is no stream; return `impl Stream<Item = Result<T, E>>` here, or remove `stream`",
        );
    }
    let is_response = |value: &&Type| matches!(peel(value), Type::Path(ty) if ty.path.segments.last().is_some_and(|last| last.ident == "Response"));
    if let Some(response) =
        first_argument(&stream.ty).filter(|_| stream.in_result).filter(is_response)
    {
        return reject(
            response,
            "a response is no stream; annotate a function that returns the stream itself, and wrap what it gives",
        );
    }
    for (name, why) in NOT_WITH_STREAM {
        let mut all = arguments.all.iter().filter(|other| arguments.is_on(other.spec.name));
        let other = all.find(|other| other.spec.name.starts_with(name));
        if let Some(other) = other.filter(|_| *name != "isolation" || arguments.is_isolated()) {
            return reject(
                &other.name,
                format!("{why}, so `{}` cannot go with `stream`; remove one of them", other.name),
            );
        }
    }
    if stream.is_lazy && stream.in_result && arguments.repeats() {
        return reject(
            &stream.ty,
            "a plain `fn` returns this `Result` at once, so it cannot make its stream again; make it an `async fn`, or return the bare stream",
        );
    }
    let parameters = function.parameters().flat_map(|parameter| bindings(&parameter.pat));
    let this = function.receiver().map(|receiver| Ident::from(receiver.self_token));
    let names: Vec<_> = parameters.map(|bound| bound.ident.clone()).chain(this).collect();
    for rule in KEPT_RULES.iter().filter_map(|name| arguments.get(name)) {
        let mentions = rule.value.mentions();
        if let Some(name) = names.iter().find(|name| mentions.has(name)) {
            return reject(
                &rule.name,
                format!(
                    "a stream outlives its function's arguments, so `{}` cannot name `{name}`",
                    rule.name
                ),
            );
        }
    }
    Ok(())
}

/// Neither a `Result` nor a stream, as far as the tokens tell. Only the type checker sees through an alias.
fn is_plain_data(item: &Type) -> bool {
    let is_named = |name: &str| matches!(peel(item), Type::Path(ty) if ty.path.segments.last().is_some_and(|last| last.ident == name));
    Lending::of(item) != Lending::Clone
        || matches!(peel(item), Type::Tuple(_))
        || ["String", "Vec", "Option", "Bytes"].into_iter().any(is_named)
}

fn first_argument(ty: &Type) -> Option<&Type> {
    let Type::Path(ty) = peel(ty) else { return None };
    let PathArguments::AngleBracketed(generics) = &ty.path.segments.last()?.arguments else {
        return None;
    };
    let GenericArgument::Type(first) = generics.args.first()? else { return None };
    Some(first)
}
