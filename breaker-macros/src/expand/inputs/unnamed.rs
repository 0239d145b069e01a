//! An argument that the body never names goes to the body's thread if it can, and is dropped there.
//!
//! That takes a `'static` type, which neither tokens nor a bound can ask about without demanding it.
//! The runtime's `Outlives` tells, with the help of a `where` clause.

use proc_macro2::{Span, TokenStream};
use quote::ToTokens;
use syn::punctuated::Punctuated;
use syn::{Generics, Ident, Token, Type, TypeParamBound, WherePredicate, parse_quote};

use super::Planner;
use crate::expand::{code, local};
use crate::parse::{borrows, find_ident, peel};

impl Planner<'_> {
    /// The type that says whether `ty` is `'static`, or `None` if the tokens show that it may not be.
    pub(super) fn lifetime_of(&mut self, name: &Ident, ty: &Type) -> Option<TokenStream> {
        let (private, written) = (self.private, ty.to_token_stream());
        if is_bounded_by_static(ty, &self.generics) {
            return Some(code!(#private::Static));
        }
        if borrows(written.clone()) || find_ident(written.clone(), &|word| word == "impl").is_some()
        {
            return None;
        }
        let asked = match name == "self" {
            // A `where` clause that names `Self` would keep a trait from being a trait object.
            true if self.may_be_dispatched => return None,
            true => code!(fn(Self)),
            false => code!(fn(#written)),
        };
        if !self.asked.iter().any(|other| other.to_string() == asked.to_string()) {
            self.asked.push(asked.clone());
        }
        Some(code!(<#asked as #private::Outlives>::Lifetime))
    }

    /// Adds the clauses that `lifetime_of` needs.
    pub(super) fn ask_for_lifetimes(&self, generics: &mut Generics) {
        let private = self.private;
        for asked in &self.asked {
            generics.make_where_clause().predicates.push(parse_quote!(#asked: #private::Outlives));
        }
    }

    /// Lets a body on a thread, which may outlive the call, hold a clone of `place` if it can.
    pub(super) fn share(&mut self, place: &dyn ToTokens, lifetime: &TokenStream, index: usize) {
        let (private, held) = (self.private, local(&format!("held{index}"), Span::call_site()));
        self.inputs.lend.extend(code! {
            let #held = #private::query_unnamed::<_, #lifetime>(&#place).breaker_share(&#place);
        });
        self.hold_in_body(held);
    }

    /// Moves the argument to its thread, unless it cannot go there.
    pub(super) fn hand_over(&mut self, name: &Ident, ty: &Type, index: usize) {
        let (private, held) = (self.private, local(&format!("held{index}"), name.span()));
        let Some(lifetime) = self.lifetime_of(name, ty) else {
            return self.inputs.lend.extend(code!(let _ = &#name;));
        };
        self.inputs.lend.extend(code! {
            let (#held, __breaker_stays) =
                #private::query_unnamed::<_, #lifetime>(&#name).breaker_hand_over(#name);
        });
        self.hold_in_body(held);
    }

    fn hold_in_body(&mut self, held: Ident) {
        self.inputs.bind.extend(code!(let #held = #held;));
        self.moved.push(held);
    }
}

/// Whether it is an `impl Trait`, or a parameter of the function, with the bound `'static`.
fn is_bounded_by_static(ty: &Type, generics: &Generics) -> bool {
    let has_static = |bounds: &Punctuated<TypeParamBound, Token![+]>| {
        bounds
            .iter()
            .any(|bound| matches!(bound, TypeParamBound::Lifetime(of) if of.ident == "static"))
    };
    let is_named =
        |ty: &Type, name: &Ident| matches!(peel(ty), Type::Path(ty) if ty.path.is_ident(name));
    if let Type::ImplTrait(ty) = peel(ty) {
        return has_static(&ty.bounds);
    }
    generics.type_params().filter(|parameter| is_named(ty, &parameter.ident)).any(|parameter| {
        let mut clauses = generics.where_clause.iter().flat_map(|clause| &clause.predicates);
        has_static(&parameter.bounds)
            || clauses.any(|clause| {
                matches!(clause, WherePredicate::Type(clause)
                    if is_named(&clause.bounded_ty, &parameter.ident) && has_static(&clause.bounds))
            })
    })
}
