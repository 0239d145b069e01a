//! A pattern argument, as a test of a value.

use proc_macro2::TokenStream;
use quote::quote_spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{Ident, Pat};

use super::{at, code, local};

/// A closure that tells whether its argument matches.
pub(super) fn matcher(pattern: &Pat, guard: Option<TokenStream>) -> TokenStream {
    let (guard, tested) = (guard.iter(), local("tested", at(pattern)));
    let (mut pattern, mut names) = (pattern.clone(), MustResolve::default());
    names.visit_pat_mut(&mut pattern);
    let constants = names.constants;
    code!(|#tested| {
        #(let _ = &#constants;)*
        match #tested {
            #pattern #(if #guard)* => true,
            _ => false,
        }
    })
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
