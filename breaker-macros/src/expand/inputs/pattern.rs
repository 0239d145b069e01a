//! A parameter such as `Path((org, id))`: an attempt gets clones of its contents, not of its wrapper.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote};
use syn::visit_mut::{self, VisitMut};
use syn::{FieldPat, Ident, Pat, PatIdent, Type};

use super::{Input, Lending};
use crate::expand::{Private, code, local};
use crate::parse::{Mentions, bindings, borrows, is_capitalised, lone_name, peel, plain_binding};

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

/// The pattern with `part` for `name`, and with no other variable.
fn only(pattern: &Pat, name: &Ident, part: &Ident) -> Pat {
    map_names(pattern, |other| match other.ident == *name {
        true => part.to_token_stream(),
        false if is_capitalised(other) => other.to_token_stream(),
        false => code!(_),
    })
}

/// An expression that dereferences to what `pattern` binds as `name`, given a reference to the whole.
fn pointer_to(
    private: &Private,
    name: &PatIdent,
    pattern: &Pat,
    whole: &TokenStream,
) -> TokenStream {
    let part = local("part", name.ident.span());
    let alone = only(pattern, &name.ident, &part);
    if name.by_ref.is_some() {
        return code!({ let #alone = #whole; #part });
    }
    code!({
        let __breaker_access = #private::query_access(#private::type_of(#whole), |#alone| #part);
        let #alone = *__breaker_access.breaker_matched(#whole);
        __breaker_access.breaker_pointer(#part)
    })
}

/// A tuple for [`variables`], out of a `&mut` to the whole: a clone of each that the body names.
pub(super) fn cloned_contents(
    private: &Private,
    pattern: &Pat,
    whole: &TokenStream,
    body: &Mentions,
) -> TokenStream {
    let clones = variables(pattern).0.into_iter().map(|variable| {
        let (name, part) = (&variable.ident, local("part", variable.ident.span()));
        if !body.has(name) {
            return code!(());
        }
        let pointer = pointer_to(private, &variable, pattern, &code!(&*__breaker_whole));
        let alone = only(pattern, name, &part);
        let take = match variable.by_ref {
            None => code!(|#alone| #part),
            Some(_) => code!(|__breaker_clone| {
                let #alone = __breaker_query.breaker_taken_from(__breaker_clone);
                __breaker_query.breaker_taken(#part)
            }),
        };
        let checked =
            private.require(name, code!(CloneForEachAttempt::check), part.to_token_stream());
        code!({
            let #part = #pointer;
            let __breaker_query = #private::query_part(&*#part, __breaker_type);
            let (__breaker_source, #part) = __breaker_query.breaker_source(&*#part);
            #checked;
            #private::PartSource::part(__breaker_source, __breaker_whole, #take)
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
    pub(crate) fn key_parts(&self, private: &Private) -> (TokenStream, Vec<Ident>) {
        let Some((wrapper, contents, in_tuple)) = self.newtype_contents() else {
            return (TokenStream::new(), vec![self.name.clone()]);
        };
        let (name, span) = (&self.name, self.name.span());
        let parts: Vec<_> =
            (0..contents.len()).map(|at| local(&format!("{name}_{at}"), span)).collect();
        if let Some(names) =
            contents.iter().map(|each| plain_binding(each)).collect::<Option<Vec<_>>>()
        {
            let pointers =
                names.iter().map(|each| pointer_to(private, each, &self.pattern, &code!(&#name)));
            return (code!(#(let #parts = #pointers; let #parts = &*#parts;)*), parts);
        }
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
        let mut used = bindings(&self.pattern);
        used.retain(|binding| code.has(&binding.ident));
        if used.is_empty() || lone_name(&self.pattern).is_some() {
            return None;
        }
        let (name, is_reference) = (&self.name, matches!(peel(&self.ty), Type::Reference(_)));
        let (pattern, whole) = match &self.pattern {
            Pat::Reference(outer) => (&*outer.pat, code!(&*#name)),
            pattern if is_reference => (pattern, code!(&*#name)),
            pattern => (pattern, code!(&#name)),
        };
        // In a key, the names in `Path(id)` are values, and those of any other pattern are references.
        let is_newtype = self.newtype_contents().is_some_and(|(_, contents, _)| {
            contents.into_iter().all(|content| lone_name(content).is_some())
        });
        let is_value =
            |name: &Ident| (as_values && !is_reference || is_newtype) && code.has_whole(name);
        let may_be_packed = |name: &Ident| is_newtype && is_value(name);
        let borrowed =
            map_names(pattern, |name| match code.has(&name.ident) && !may_be_packed(&name.ident) {
                true => name.ident.to_token_stream(),
                false => code!(_),
            });
        let values = used.iter().filter(|binding| is_value(&binding.ident)).map(|binding| {
            let name = &binding.ident;
            let pointer =
                may_be_packed(name).then(|| pointer_to(private, binding, pattern, &whole));
            let (pointer, clone) =
                (pointer.iter(), Lending::Clone.lend(private, &code!(*#name), name));
            code!(#(let #name = #pointer;)* let #name = #clone;)
        });
        let used = used.iter().map(|binding| &binding.ident);
        Some(code!(let #borrowed = #whole; #(#values)* let _ = (#(&#used,)*);))
    }
}
