//! A parameter is bound twice, in the signature and in the body, so its lint attributes go to both.

use syn::punctuated::Punctuated;
use syn::{Attribute, Meta, Token, parse_quote};

use crate::expand::code;

/// What the compiler finds at the binding in the body, and there alone.
const OF_THE_BINDING: [&str; 4] =
    ["unused", "unused_assignments", "unused_mut", "unused_variables"];

/// Rewrites the attributes of the signature, and returns those for the binding in the body.
///
/// An `expect` would fail wherever its lint does not arise, so there it becomes an `allow`.
pub(super) fn share(signature: &mut Vec<Attribute>) -> Vec<Attribute> {
    let mut body = Vec::new();
    for attr in std::mem::take(signature) {
        let list = attr.parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated);
        let Some(list) = list.ok().filter(|_| attr.path().is_ident("expect")) else {
            signature.push(attr.clone());
            body.push(attr);
            continue;
        };
        let (reason, lints): (Vec<_>, Vec<_>) =
            list.iter().partition(|meta| meta.path().is_ident("reason"));
        for lint in lints {
            let allowed = code!(#[allow(#lint #(, #reason)*)]);
            let expected = OF_THE_BINDING.iter().any(|name| lint.path().is_ident(name));
            signature.push(parse_quote!(#allowed));
            body.push(match expected {
                true => parse_quote!(#[expect(#lint #(, #reason)*)]),
                false => parse_quote!(#allowed),
            });
        }
    }
    body
}
