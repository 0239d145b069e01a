//! The attributes of the `breaker` crate, which re-exports and documents them.

// The reference for each attribute stands on its re-export, where its examples can be compiled.
#![allow(missing_docs)]

mod check;
mod expand;
mod parse;
mod pipeline;
mod settings;
mod spec;

use proc_macro::TokenStream;

use crate::parse::Attribute;

#[proc_macro_attribute]
pub fn circuit_breaker(arguments: TokenStream, item: TokenStream) -> TokenStream {
    pipeline::run(Attribute::CircuitBreaker, arguments.into(), item.into()).into()
}

#[proc_macro_attribute]
pub fn retry(arguments: TokenStream, item: TokenStream) -> TokenStream {
    pipeline::run(Attribute::Retry, arguments.into(), item.into()).into()
}

#[proc_macro_attribute]
pub fn defaults(arguments: TokenStream, item: TokenStream) -> TokenStream {
    pipeline::run(Attribute::Defaults, arguments.into(), item.into()).into()
}

#[proc_macro_attribute]
pub fn cache_remove(arguments: TokenStream, item: TokenStream) -> TokenStream {
    pipeline::run(Attribute::CacheRemove, arguments.into(), item.into()).into()
}

#[proc_macro_attribute]
pub fn collapse(arguments: TokenStream, item: TokenStream) -> TokenStream {
    pipeline::run(Attribute::Collapse, arguments.into(), item.into()).into()
}

/// Calls the macro of the given name with the table of settings.
#[doc(hidden)]
#[proc_macro]
pub fn with_settings(callback: TokenStream) -> TokenStream {
    format!("{callback}! {{ {} }}", settings::ROWS).parse().unwrap_or_default()
}

/// The same with the rules between settings.
#[doc(hidden)]
#[proc_macro]
pub fn with_rules(callback: TokenStream) -> TokenStream {
    format!("{callback}! {{ {} }}", settings::RULE_ROWS).parse().unwrap_or_default()
}

/// An array of the names of the arguments that only code can declare.
#[doc(hidden)]
#[proc_macro]
pub fn only_in_code(_: TokenStream) -> TokenStream {
    let names = settings::names_in_files();
    quote::quote!([#(#names),*]).into()
}
