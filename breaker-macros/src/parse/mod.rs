//! Turns tokens into our own model, which keeps the user's spans.

mod arguments;
mod function;
mod hints;
pub(crate) mod stack;
mod table;
mod value;

pub(crate) use arguments::{Argument, Arguments};
pub(crate) use function::{Function, Parameter, peel, plain_binding};
pub(crate) use table::{Attribute, Form};
pub(crate) use value::{Value, literal_number};

use proc_macro2::{TokenStream, TokenTree};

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
