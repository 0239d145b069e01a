//! A pattern argument, as a test of a value.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote_spanned};
use syn::visit_mut::{self, VisitMut};
use syn::{Ident, Pat, PatPath, PatStruct, PatTupleStruct};

use super::{Private, at, code, local};

/// A closure that tells whether its argument matches. That is a result's value unless it `is_error`.
pub(super) fn matcher(
    private: &Private,
    pattern: &Pat,
    guard: Option<TokenStream>,
    is_error: bool,
) -> TokenStream {
    let tested = local("tested", at(pattern));
    if let (Pat::Path(path), None) = (pattern, &guard)
        && path
            .path
            .segments
            .last()
            .is_some_and(|last| last.ident.to_string().starts_with(char::is_lowercase))
    {
        let test = local("test", at(path));
        let passes = private.require(path, code!(Test::passes), code!(#tested, #test));
        return code!(|#tested| match #path {
            #test => #private::TypeQuery::of_pair(#tested, &#test).breaker_may_equal(#tested, &#test) && #passes,
        });
    }
    let (mut pattern, mut names) = (pattern.clone(), MustResolve::default());
    names.visit_pat_mut(&mut pattern);
    let (constants, guard) = (names.constants, guard.iter());
    let (scrutinee, pattern) = match is_error && names_variants(&pattern) {
        true => (
            code!(#private::query_error(__breaker_shape).breaker_for_pattern(#tested)),
            code!(#private::Some(#pattern)),
        ),
        false => (tested.to_token_stream(), pattern.into_token_stream()),
    };
    code!(|#tested| {
        #(let _ = &#constants;)*
        match #scrutinee {
            #pattern #(if #guard)* => true,
            _ => false,
        }
    })
}

/// Whether it is made of an enum's variants, which no boxed error could match itself.
fn names_variants(pattern: &Pat) -> bool {
    match pattern {
        Pat::Path(PatPath { path, .. })
        | Pat::Struct(PatStruct { path, .. })
        | Pat::TupleStruct(PatTupleStruct { path, .. }) => path.segments.len() > 1,
        Pat::Or(or) => or.cases.iter().all(names_variants),
        _ => false,
    }
}

/// Makes a capitalised name that is not in scope an error. Rust would bind it and match everything.
#[derive(Default)]
struct MustResolve {
    constants: Vec<Ident>,
}

impl VisitMut for MustResolve {
    fn visit_pat_mut(&mut self, pattern: &mut Pat) {
        let Pat::Ident(bare) = pattern else { return visit_mut::visit_pat_mut(self, pattern) };
        let (name, text) = (bare.ident.clone(), bare.ident.to_string());
        if bare.subpat.is_some() || !text.starts_with(char::is_uppercase) {
            visit_mut::visit_pat_mut(self, pattern);
        } else if text.contains(char::is_lowercase) {
            *pattern = Pat::Verbatim(quote_spanned!(name.span()=> #name { .. }));
        } else {
            self.constants.push(name);
        }
    }
}
