//! A result cannot borrow from a `&mut` argument that is needed again, as the borrow checker cannot
//! tell that a failed attempt has let go of it.
//!
//! A signature may tie the two and the body still return something else, which is fine. So this
//! rejects only what is plain from the tokens, and the borrow checker finds the rest.

use proc_macro2::{Delimiter, TokenStream, TokenTree};
use quote::ToTokens;
use syn::visit_mut::{self, VisitMut};
use syn::{
    FnArg, Ident, Lifetime, ParenthesizedGenericArguments, ReceiverKind, Result, Type, TypeFnPtr,
    TypeReference,
};

use super::reject;
use crate::parse::{
    Arguments, Function, Mentions, Needs, is_group, is_punct, is_word, lone_name, peel,
};

/// Methods of the standard library whose result borrows from the value that they are called on.
const BORROWING: &[&str] = &[
    "as_deref",
    "as_deref_mut",
    "as_mut",
    "as_mut_slice",
    "as_mut_str",
    "as_ref",
    "as_slice",
    "as_str",
    "first_mut",
    "get_mut",
    "iter_mut",
    "last_mut",
];

pub(super) fn not_returned(arguments: &Arguments, function: &Function) -> Result<()> {
    let (needs, body) = (Needs::of_command(arguments, function), function.statements().stream());
    let Some(output) = function.output() else { return Ok(()) };
    let has_borrowed_receiver =
        function.receiver().is_some_and(|receiver| !matches!(receiver.kind, ReceiverKind::Value));
    for input in &function.sig.inputs {
        let (name, lifetime, is_taken, lends_elided) = match input {
            FnArg::Receiver(receiver) => {
                let ReceiverKind::Reference(_, lifetime, Some(_)) = &receiver.kind else {
                    continue;
                };
                (receiver.self_token.into(), lifetime, needs.receiver, true)
            }
            FnArg::Typed(parameter) => {
                let (
                    Some(name),
                    Type::Reference(TypeReference { lifetime, mutability: Some(_), .. }),
                ) = (lone_name(&parameter.pat), peel(&parameter.ty))
                else {
                    continue;
                };
                (name.ident.clone(), lifetime, needs.parameters, !has_borrowed_receiver)
            }
        };
        let mut tied =
            Tied { lifetime: lifetime.as_ref(), lends_elided, any: false, mutably: false };
        tied.visit_type_mut(&mut output.clone());
        let returns_it = (tied.mutably && Mentions::of(body.clone()).has(&name))
            || (tied.any && returns_a_borrow(body.clone(), &name));
        if returns_it && (needs.repeats || is_taken) {
            let who = if needs.repeats { "a retry" } else { "the fallback" };
            return reject(
                output,
                format!(
                    "the result cannot borrow from `{name}`, because {who} needs that `&mut` again; \
                 return an owned value, or take the borrow outside the command"
                ),
            );
        }
    }
    Ok(())
}

/// Whether a type has the lifetime of an argument.
struct Tied<'a> {
    lifetime: Option<&'a Lifetime>,
    lends_elided: bool,
    any: bool,
    mutably: bool,
}

impl VisitMut for Tied<'_> {
    fn visit_type_reference_mut(&mut self, reference: &mut TypeReference) {
        let tied = match reference.lifetime.as_ref().filter(|lifetime| lifetime.ident != "_") {
            Some(named) => Some(named) == self.lifetime,
            None => self.lends_elided,
        };
        self.any |= tied;
        self.mutably |= tied && reference.mutability.is_some();
        visit_mut::visit_type_reference_mut(self, reference);
    }

    // The references of a function type have lifetimes of their own.
    fn visit_parenthesized_generic_arguments_mut(&mut self, _: &mut ParenthesizedGenericArguments) {
    }

    fn visit_type_fn_ptr_mut(&mut self, _: &mut TypeFnPtr) {}
}

/// Whether the body ends in `Ok(name)`, `Ok(&name.field)`, `Ok(&name[..])` or `Ok(name.field.as_str())`.
fn returns_a_borrow(body: TokenStream, name: &Ident) -> bool {
    let tokens: Vec<_> = body.into_iter().collect();
    let [.., ok, TokenTree::Group(value)] = &tokens[..] else { return false };
    let value: Vec<_> = value.stream().into_iter().collect();
    let is_borrowed = is_punct(value.first(), '&');
    let Some((first, rest)) = value[usize::from(is_borrowed)..].split_first() else { return false };
    let is_borrowing = |method: &TokenTree| BORROWING.contains(&method.to_string().as_str());
    is_word(Some(ok), "Ok")
        && *name == first.to_token_stream().to_string()
        && match rest {
            [] => true,
            [index] => is_borrowed && is_group(Some(index), Delimiter::Bracket),
            [_, _] => is_borrowed,
            [_, method, _] | [_, _, _, method, _] => is_borrowing(method),
            _ => false,
        }
}
