//! Parse, check, expand. A mistake gives one error and a stand-in, so that callers still resolve.

use proc_macro2::TokenStream;
use quote::quote;
use syn::Result;

use crate::parse::{Arguments, Attribute, Function, grouping, stack};
use crate::{check, expand};

pub(crate) fn run(attribute: Attribute, arguments: TokenStream, item: TokenStream) -> TokenStream {
    let (arguments, item) = (grouping::keep(arguments), grouping::keep(item));
    if stack::is_merged(&arguments) {
        return item;
    }
    let expanded = match attribute {
        Attribute::Defaults => defaults(arguments, item.clone()),
        _ => {
            Function::parse(attribute, item.clone()).and_then(|f| function(attribute, arguments, f))
        }
    };
    expanded.unwrap_or_else(|error| {
        let (error, stand_in) = (error.into_compile_error(), stand_in(attribute, item));
        quote!(#error #stand_in)
    })
}

fn defaults(arguments: TokenStream, item: TokenStream) -> Result<TokenStream> {
    check::defaults(&Arguments::parse(Attribute::Defaults, arguments.clone())?, &item)?;
    Ok(expand::defaults(item, &arguments))
}

fn function(attribute: Attribute, tokens: TokenStream, function: Function) -> Result<TokenStream> {
    if let Some(variants) = function.split_by_cfg() {
        let variants = variants.map(|variant| self::function(attribute, tokens.clone(), variant));
        return variants.into_iter().collect();
    }
    let mut arguments = Arguments::parse(attribute, tokens.clone())?;
    match attribute {
        Attribute::Collapse => {
            check::collapse(&arguments, &function)?;
            Ok(expand::collapse(&arguments, function))
        }
        Attribute::CacheRemove => {
            check::cache_remove(&arguments, &function)?;
            Ok(expand::cache_remove(&arguments, function))
        }
        _ if function.must_follow_instrument() => {
            Ok(stack::move_last(attribute, &arguments, &tokens, function))
        }
        _ => {
            let mut function = function;
            stack::absorb(&mut arguments, &mut function)?;
            if arguments.is_on("stream") {
                function.expect_stream();
            }
            arguments.inherit(function.is_async(), check::mutable_borrow(&function).is_some());
            arguments.find_values_of_calls(&function)?;
            check::command(&arguments, &function)?;
            let warnings = check::warnings(&arguments, &function);
            Ok(expand::command(&arguments, function, &warnings))
        }
    }
}

fn stand_in(attribute: Attribute, item: TokenStream) -> TokenStream {
    match Function::parse(attribute, item.clone()) {
        Ok(mut function) => {
            stack::disarm(&mut function);
            let no_body = function.body.is_none().then(|| quote!(#[allow(unused_variables)]));
            quote!(#no_body #function)
        }
        // Without their defaults, its methods would raise errors of their own.
        Err(_) if attribute == Attribute::Defaults => {
            expand::defaults(item, &stack::merged_marker())
        }
        Err(_) => item,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const WORDS: &[&str] = &[
        "fallback",
        "default_fallback",
        "timeout_ms",
        "retry",
        "hedge",
        "stale",
        "stream",
        "key",
        "cache",
        "cache_key",
        "ignore",
        "classify",
        "on",
        "group",
        "command",
        "isolation",
        "batch",
        "scope",
        "crate",
        "fallback_to",
        "health_check",
        "delay_from",
        "__defaults",
        "max_delay_ms",
        "delay_ms",
        "=",
        "=",
        "=",
        ",",
        ",",
        "off",
        "if",
        "|",
        "-",
        "::",
        "Self",
        "self",
        "_",
        "1",
        "0.5",
        "1e999",
        "99999999999999999999999999999999999999999",
        "\"\"",
        "\"thread\"",
        "\"a::<\"",
        "\"a b\"",
        "\"r#fn\"",
        "'a",
        "true",
        "()",
        "[]",
        "[1, off]",
        "(max_attempts = 2)",
        "(retry())",
        "(a, b)",
        "{}",
        "r#type",
    ];

    const ITEMS: &[&str] = &[
        "async fn f(a: u8, (b, c): (u8, u8)) -> Result<u8, E> { Ok(a) }",
        "fn f(&mut self, #[cfg(a)] r#in: &mut u8) -> R { go(self) }",
        "async fn f(id: u8) -> Result<u8, E>;",
        "impl A { #[retry] fn f(self) -> R { self. } }",
        "struct A;",
    ];

    fn arguments() -> impl Strategy<Value = String> {
        let words = prop::collection::vec(prop::sample::select(WORDS), 0..9)
            .prop_map(|words| words.join(" "));
        prop_oneof![4 => words, 1 => ".{0,40}"]
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 5000,
            rng_seed: prop::test_runner::RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn any_text_gives_an_item_or_an_error(text in arguments(), item in prop::sample::select(ITEMS), other in arguments()) {
            use Attribute::*;
            let Ok(arguments) = text.parse::<TokenStream>() else { return Ok(()) };
            for attribute in [CircuitBreaker, Retry, Defaults, CacheRemove, Collapse] {
                prop_assert!(!run(attribute, arguments.clone(), item.parse().unwrap()).is_empty());
                if let Ok(other) = other.parse() {
                    prop_assert!(run(attribute, arguments.clone(), other).to_string().contains("compile_error"));
                }
            }
        }
    }
}
