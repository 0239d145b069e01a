//! `#[defaults]`: hands its arguments to the attribute of each method.
//!
//! It works on tokens, so that a half-typed method does not cost the others their defaults.

use proc_macro2::{Delimiter, Group, TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote};
use syn::punctuated::Punctuated;
use syn::{Meta, Token};

use super::regrouped;
use crate::parse::stack;

pub(crate) fn defaults(item: TokenStream, arguments: &TokenStream) -> TokenStream {
    let mut tokens: Vec<_> = item.into_iter().collect();
    if let Some(TokenTree::Group(items)) = tokens.last_mut() {
        *items = in_items(items, arguments);
    }
    tokens.into_iter().collect()
}

fn in_items(items: &Group, arguments: &TokenStream) -> Group {
    let mut after_pound = false;
    let rewrite = |token: TokenTree| {
        let is_attribute = std::mem::replace(
            &mut after_pound,
            matches!(&token, TokenTree::Punct(p) if p.as_char() == '#'),
        );
        match &token {
            TokenTree::Group(group) if group.delimiter() == Delimiter::None => {
                in_items(group, arguments).into()
            }
            TokenTree::Group(group) if is_attribute => {
                let rewritten = syn::parse2(group.stream())
                    .ok()
                    .and_then(|meta| in_attribute(&meta, arguments));
                rewritten.map_or(token.clone(), |tokens| regrouped(group, tokens).into())
            }
            _ => token,
        }
    };
    regrouped(items, items.stream().into_iter().map(rewrite).collect())
}

fn in_attribute(meta: &Meta, arguments: &TokenStream) -> Option<TokenStream> {
    let path = meta.path();
    if path.is_ident("cfg_attr") {
        let inner = meta
            .require_list()
            .ok()?
            .parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated)
            .ok()?;
        let mut inner = inner.iter();
        let predicate = inner.next();
        let inner = inner
            .map(|meta| in_attribute(meta, arguments).unwrap_or_else(|| meta.to_token_stream()));
        return Some(quote!(#path(#predicate, #(#inner),*)));
    }
    stack::command_attribute(path)?;
    let name = format_ident!("{}", stack::DEFAULTS);
    match meta {
        Meta::Path(_) => Some(quote!(#path(#name(#arguments)))),
        Meta::List(list) => {
            let own = &list.tokens;
            let mut all = Group::new(Delimiter::Parenthesis, quote!(#name(#arguments), #own));
            all.set_span(list.delimiter.span().join());
            Some(quote!(#path #all))
        }
        Meta::NameValue(_) => None,
    }
}
