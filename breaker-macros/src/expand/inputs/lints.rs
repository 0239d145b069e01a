//! A parameter is bound twice, in the signature and in the body, so its lint attributes go to both.

use proc_macro2::TokenStream;
use quote::quote;
use syn::punctuated::Punctuated;
use syn::{Attribute, Meta, Token, parse_quote};

use crate::expand::code;

/// What the compiler finds at the binding in the body, and there alone.
const OF_THE_BINDING: [&str; 4] =
    ["unused", "unused_assignments", "unused_mut", "unused_variables"];

/// Rewrites the attributes of the signature, and returns those for the binding in the body.
///
/// An `expect` would fail wherever its lint does not arise, so there it becomes an `allow`.
pub(super) fn share(attrs: &mut Vec<Attribute>) -> Vec<Attribute> {
    let both = std::mem::take(attrs).into_iter().flat_map(|attr| for_both(&attr.meta));
    let (signature, body) = both
        .map(|[signature, body]| (parse_quote!(#[#signature]), parse_quote!(#[#body])))
        .unzip::<Attribute, _, _, _>();
    *attrs = signature;
    body
}

/// The attributes for a second binding of a variable whose first stays as it is.
pub(super) fn allowing(attrs: &[Attribute]) -> Vec<Attribute> {
    let mut attrs = attrs.to_vec();
    share(&mut attrs);
    attrs
}

/// What one attribute becomes in the signature and in the body.
fn for_both(meta: &Meta) -> Vec<[TokenStream; 2]> {
    let list = meta
        .require_list()
        .and_then(|list| list.parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated));
    let list: Vec<_> = list.iter().flatten().collect();
    match &list[..] {
        [condition, inner @ ..] if meta.path().is_ident("cfg_attr") => {
            let each = inner.iter().flat_map(|meta| for_both(meta));
            each.map(|both| both.map(|meta| quote!(cfg_attr(#condition, #meta)))).collect()
        }
        _ if meta.path().is_ident("expect") => {
            let (reason, lints): (Vec<&Meta>, Vec<_>) =
                list.iter().partition(|meta| meta.path().is_ident("reason"));
            let for_lint = |lint: &Meta| {
                let allowed = code!(allow(#lint #(, #reason)*));
                match OF_THE_BINDING.iter().any(|name| lint.path().is_ident(name)) {
                    true => [allowed, quote!(expect(#lint #(, #reason)*))],
                    false => [allowed.clone(), allowed],
                }
            };
            lints.into_iter().map(for_lint).collect()
        }
        _ => vec![[quote!(#meta), quote!(#meta)]],
    }
}
