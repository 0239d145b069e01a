//! Turns tokens into our own model, which keeps the user's spans.

mod arguments;
mod async_trait;
mod binding;
mod function;
mod future;
pub(crate) mod grouping;
mod hints;
mod lending;
mod mentions;
mod needs;
mod per_call;
pub(crate) mod stack;
mod stream;
mod table;
mod value;

pub(crate) use crate::spec::{Attribute, Form};
pub(crate) use arguments::{Argument, Arguments, NOT_WITH_STREAM};
pub(crate) use binding::{bindings, is_capitalised, lone_name, plain_binding};
pub(crate) use function::{Function, Parameter, peel};
pub(crate) use future::{Last, ReturnedFuture, Wrapper};
pub(crate) use lending::{Lending, borrows};
pub(crate) use mentions::{Mentions, is_group, is_punct, is_variable, is_word, macro_name};
pub(crate) use needs::Needs;
pub(crate) use stream::ReturnedStream;
pub(crate) use value::{Value, literal_number};

use proc_macro2::{TokenStream, TokenTree};

/// Declared inside the function, so that its `type_name` tells where the function stands.
pub(crate) const MARKER_TYPE: &str = "__BreakerHere";

/// The first identifier, at any depth, that passes `test`.
pub(crate) fn find_ident(
    tokens: TokenStream,
    test: &dyn Fn(&syn::Ident) -> bool,
) -> Option<syn::Ident> {
    tokens.into_iter().find_map(|token| match token {
        TokenTree::Ident(ident) => Some(ident).filter(test),
        TokenTree::Group(group) => find_ident(group.stream(), test),
        _ => None,
    })
}
