//! Owned keys, for `key`, `cache_key` and the default cache key.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote_spanned};
use syn::visit_mut::{self, VisitMut};
use syn::{Expr, Ident, Pat, PatIdent, Type};

use super::inputs::Input;
use super::{Private, at, code};
use crate::parse::{find_ident, peel};

/// The key that `expr` gives, or that of all `inputs` without one. A tuple is taken part by part.
pub(super) fn key(private: &Private, expr: Option<&Expr>, inputs: &[Input]) -> TokenStream {
    let part = |value: &dyn ToTokens, blame: &dyn ToTokens| {
        let peeled = private.call(&blame, code!(peel), code!(&(#value)));
        let last = blame.to_token_stream().into_iter().last();
        private.call(&blame, code!(key_part), quote_spanned!(at(&last)=> #peeled.breaker_peeled()))
    };
    let parts: Vec<_> = match expr {
        Some(Expr::Tuple(tuple)) => tuple.elems.iter().map(|each| part(each, each)).collect(),
        Some(Expr::Paren(inner)) => vec![part(&inner.expr, &inner.expr)],
        Some(expr) => vec![part(expr, expr)],
        None => inputs
            .iter()
            .flat_map(|input| input.names.iter().map(|name| part(name, &input.original.ty)))
            .collect(),
    };
    let peeks = inputs.iter().filter_map(|input| peek(input, expr?));
    match &parts[..] {
        [] => code!(()),
        [only] => code!({ #(#peeks)* #only }),
        _ => code!({ #(#peeks)* (#(#parts,)*) }),
    }
}

/// Borrows the names inside a parameter's pattern, if the signature lost them and `expr` uses one.
fn peek(input: &Input, expr: &Expr) -> Option<TokenStream> {
    struct Bindings(Vec<Ident>);
    impl VisitMut for Bindings {
        fn visit_pat_ident_mut(&mut self, binding: &mut PatIdent) {
            (binding.by_ref, binding.mutability) = (None, None);
            self.0.push(binding.ident.clone());
            visit_mut::visit_pat_ident_mut(self, binding);
        }
    }

    let (name, mut pattern, mut bindings) =
        (&input.whole, (*input.original.pat).clone(), Bindings(Vec::new()));
    bindings.visit_pat_mut(&mut pattern);
    if input.names.iter().all(|name| bindings.0.contains(name)) {
        return None;
    }
    find_ident(expr.to_token_stream(), &|ident| bindings.0.contains(ident))?;
    let (pattern, value) = match (pattern, peel(&input.original.ty)) {
        (Pat::Reference(outer), _) => (*outer.pat, code!(&*#name)),
        (pattern, Type::Reference(_)) => (pattern, code!(&*#name)),
        (pattern, _) => (pattern, code!(&#name)),
    };
    let all = bindings.0.iter().filter(|name| !name.to_string().starts_with('_'));
    Some(code!(let #pattern = #value; let _ = (#(&#all,)*);))
}
