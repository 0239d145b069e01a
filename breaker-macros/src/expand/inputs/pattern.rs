//! A parameter such as `Path((org, id))`: an attempt gets clones of its contents, not of its wrapper.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote};
use syn::visit_mut::{self, VisitMut};
use syn::{FieldPat, Ident, Pat, PatIdent, Type};

use super::{Input, Lending};
use crate::expand::{Private, code, local};
use crate::parse::{Mentions, bindings, borrows, is_capitalised, lone_name, peel};

/// The pattern with `replace` applied to each name in it.
fn map_names(pattern: &Pat, replace: impl FnMut(&PatIdent) -> TokenStream) -> Pat {
    struct Map<F>(F);
    impl<F: FnMut(&PatIdent) -> TokenStream> VisitMut for Map<F> {
        fn visit_pat_mut(&mut self, pattern: &mut Pat) {
            visit_mut::visit_pat_mut(self, pattern);
            let Pat::Ident(binding) = pattern else { return };
            let name = (self.0)(binding);
            *pattern = match binding.subpat.take() {
                Some((_, inner)) if name.to_string() == "_" => *inner,
                Some((at, inner)) => Pat::Verbatim(quote!(#name #at #inner)),
                None => Pat::Verbatim(name),
            };
        }

        fn visit_field_pat_mut(&mut self, field: &mut FieldPat) {
            visit_mut::visit_field_pat_mut(self, field);
            if field.member.to_token_stream().to_string() != field.pat.to_token_stream().to_string()
            {
                field.colon_token.get_or_insert_default();
            }
        }
    }
    let mut pattern = pattern.clone();
    Map(replace).visit_pat_mut(&mut pattern);
    pattern
}

/// Whether the pattern can be matched against a borrow of the value, to reach the same contents.
pub(super) fn has_contents(pattern: &Pat, body: &Mentions) -> bool {
    struct Check<'a>(&'a Mentions, bool);
    impl VisitMut for Check<'_> {
        fn visit_pat_mut(&mut self, pattern: &mut Pat) {
            self.1 &= match pattern {
                Pat::Ident(name) => {
                    name.subpat.is_none() && !(is_capitalised(name) && self.0.has(&name.ident))
                }
                Pat::Struct(all) => all.fields.iter().all(|field| field.attrs.is_empty()),
                Pat::Reference(_) | Pat::Or(_) | Pat::Macro(_) | Pat::Verbatim(_) => false,
                _ => true,
            };
            visit_mut::visit_pat_mut(self, pattern);
        }
    }
    let mut check = Check(body, !matches!(pattern, Pat::Ident(_)));
    check.visit_pat_mut(&mut pattern.clone());
    check.1
}

/// The variables of a pattern, as one pattern.
pub(super) fn variables(pattern: &Pat) -> (Vec<PatIdent>, TokenStream) {
    let all: Vec<_> = bindings(pattern).into_iter().filter(|name| !is_capitalised(name)).collect();
    let together = code!((#(#all,)*));
    (all, together)
}

/// A tuple for [`variables`], out of a `&mut` to the whole: a clone of each that the body names.
pub(super) fn cloned_contents(
    private: &Private,
    pattern: &Pat,
    whole: &TokenStream,
    body: &Mentions,
) -> TokenStream {
    let clones = variables(pattern).0.into_iter().map(|name| {
        let (name, part) = (&name.ident, local("part", name.ident.span()));
        if !body.has(name) {
            return code!(());
        }
        let alone = map_names(pattern, |other| match other.ident == *name {
            true => part.to_token_stream(),
            false if is_capitalised(other) => other.to_token_stream(),
            false => code!(_),
        });
        let checked = private.require(name, code!(CloneForEachAttempt::check), part.to_token_stream());
        code!({
            let #alone = &mut *__breaker_whole;
            let #part = #private::content(#part);
            let (__breaker_source, #part) = #private::query_part(&*#part, __breaker_type).breaker_source(&*#part);
            #checked;
            #private::PartSource::part(__breaker_source, __breaker_whole, |#alone| #part)
        })
    });
    code!({
        let __breaker_whole = #whole;
        let __breaker_type = #private::type_of(&*__breaker_whole);
        (#(#clones,)*)
    })
}

/// A closure that drops a value as a parameter with this pattern would, if that has an order.
pub(super) fn destructor(pattern: &Pat) -> Option<TokenStream> {
    struct Parts(usize);
    impl VisitMut for Parts {
        fn visit_pat_mut(&mut self, pattern: &mut Pat) {
            self.0 += usize::from(matches!(pattern, Pat::Ident(_) | Pat::Wild(_) | Pat::Rest(_)));
            visit_mut::visit_pat_mut(self, pattern);
        }

        fn visit_pat_struct_mut(&mut self, pattern: &mut syn::PatStruct) {
            self.0 += usize::from(pattern.rest.is_some());
            visit_mut::visit_pat_struct_mut(self, pattern);
        }
    }
    let (mut parts, mut count) = (Parts(0), 0);
    parts.visit_pat_mut(&mut pattern.clone());
    let pattern = map_names(pattern, |name| {
        count += 1;
        match name.by_ref.is_some() || is_capitalised(name) {
            true => code!(_),
            false => local(&format!("part{count}"), Span::call_site()).into_token_stream(),
        }
    });
    (parts.0 > 1).then(|| code!(|#pattern| {}))
}

impl Input {
    /// What is inside `Path(id)` or `Path((a, b))`, and whether it stands in a tuple.
    fn newtype_contents(&self) -> Option<(&syn::Path, Vec<&Pat>, bool)> {
        let Pat::TupleStruct(newtype) = &self.pattern else { return None };
        let [only] = newtype.elems.iter().collect::<Vec<_>>()[..] else { return None };
        let is_rest = |pattern: &Pat| matches!(pattern, Pat::Rest(_));
        let usable = newtype.qself.is_none() && !is_rest(only);
        (usable && !borrows(self.ty.to_token_stream())).then(|| match only {
            Pat::Tuple(tuple) if !tuple.elems.iter().any(is_rest) => {
                (&newtype.path, tuple.elems.iter().collect(), true)
            }
            _ => (&newtype.path, vec![only], false),
        })
    }

    /// Statements, and the expressions after them, that give this argument's share of a default key.
    pub(crate) fn key_parts(&self) -> (TokenStream, Vec<Ident>) {
        let Some((wrapper, contents, in_tuple)) = self.newtype_contents() else {
            return (TokenStream::new(), vec![self.name.clone()]);
        };
        let (name, span) = (&self.name, self.name.span());
        let parts: Vec<_> =
            (0..contents.len()).map(|at| local(&format!("{name}_{at}"), span)).collect();
        let inside = if in_tuple { code!((#(#parts,)*)) } else { code!(#(#parts)*) };
        (code!(let #wrapper(#inside) = &#name;), parts)
    }

    /// Statements that bring back the names of the pattern for an expression of the attribute.
    pub(super) fn view(
        &self,
        private: &Private,
        code: &Mentions,
        as_values: bool,
    ) -> Option<TokenStream> {
        let used: Vec<_> =
            bindings(&self.pattern).into_iter().map(|binding| binding.ident).collect();
        let used: Vec<_> = used.iter().filter(|name| code.has(name)).collect();
        if used.is_empty() || lone_name(&self.pattern).is_some() {
            return None;
        }
        let name = &self.name;
        let (pattern, whole) = match (&self.pattern, peel(&self.ty)) {
            (Pat::Reference(outer), _) => (&*outer.pat, code!(&*#name)),
            (pattern, Type::Reference(_)) => (pattern, code!(&*#name)),
            (pattern, _) => (pattern, code!(&#name)),
        };
        let pattern = map_names(pattern, |name| match code.has(&name.ident) {
            true => name.ident.to_token_stream(),
            false => code!(_),
        });
        // In a key, the names in `Path(id)` are values, and those of any other pattern are references.
        let as_values = (as_values && !matches!(peel(&self.ty), Type::Reference(_)))
            || self.newtype_contents().is_some_and(|(_, contents, _)| {
                contents.into_iter().all(|content| lone_name(content).is_some())
            });
        let values = used.iter().filter(|name| as_values && code.has_whole(name)).map(|name| {
            let clone = Lending::Clone.lend(private, &code!(*#name), name);
            code!(let #name = #clone;)
        });
        Some(code!(let #pattern = #whole; #(#values)* let _ = (#(&#used,)*);))
    }
}
