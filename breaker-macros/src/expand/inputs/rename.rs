//! Gives `self` another name, for a body that may move a receiver that is only borrowed.
//!
//! Macros can print the names in their arguments, so the well-known ones are told the old name.

use proc_macro2::{Group, Ident, Literal, TokenStream, TokenTree};
use quote::quote;

use super::macros::{self, Macro};
use super::moves::{names_self, nested_item_length};
use crate::expand::regrouped;
use crate::parse::{find_ident, is_punct, is_variable, is_word, macro_name};

/// A name that the body does not use, and that reads well if a macro does print it.
pub(super) fn new_name(this: &Ident, body: &Group) -> Ident {
    let mut name = Ident::new("self_", this.span());
    while find_ident(body.stream(), &|word| *word == name).is_some() {
        name = Ident::new(&format!("{name}_"), this.span());
    }
    name
}

pub(super) fn rename(group: &Group, name: &Ident) -> Group {
    regrouped(group, renamed(group.stream().into_iter().collect(), name).into_iter().collect())
}

fn renamed(mut tokens: Vec<TokenTree>, name: &Ident) -> Vec<TokenTree> {
    let mut at = 0;
    while at < tokens.len() {
        at += nested_item_length(&tokens[at..]);
        match tokens.get(at) {
            Some(TokenTree::Ident(word)) if word == "self" && is_variable(&tokens, at) => {
                tokens[at] = Ident::new(&name.to_string(), word.span()).into();
            }
            Some(TokenTree::Group(inner)) if !is_word(tokens.get(at.wrapping_sub(1)), "pub") => {
                tokens[at] = match macro_name(&tokens, at) {
                    Some(called) => in_macro(Macro::named(&called), inner, name),
                    None => rename(inner, name),
                }
                .into();
            }
            _ => {}
        }
        at += 1;
    }
    tokens
}

fn in_macro(called: Macro, group: &Group, name: &Ident) -> Group {
    let mut arguments = macros::split(group);
    if called == Macro::Stringify || !arguments.iter().any(|each| may_name_self(each)) {
        return group.clone();
    }
    let format = called.format_string(&arguments);
    let lone_condition = (called == Macro::Assert && format.is_none())
        .then(|| {
            syn::parse2::<syn::Expr>(macros::join(
                arguments.iter().filter(|each| !each.is_empty()).cloned().collect(),
            ))
            .ok()
        })
        .flatten();
    if let Some(condition) = lone_condition {
        let new = TokenStream::from_iter(renamed(quote!(#condition).into_iter().collect(), name));
        return regrouped(
            group,
            quote!(#new, "assertion failed: {}", ::core::stringify!(#condition)),
        );
    }
    for (at, argument) in arguments.iter_mut().enumerate() {
        *argument = match &argument[..] {
            [TokenTree::Literal(text)] if Some(at) == format => vec![in_format(text, name).into()],
            field
                if matches!(called, Macro::Event | Macro::Span)
                    && format.is_none_or(|format| at < format) =>
            {
                in_field(field, name)
            }
            other => renamed(other.to_vec(), name),
        };
    }
    regrouped(group, macros::join(arguments))
}

fn may_name_self(argument: &[TokenTree]) -> bool {
    names_self(argument) || argument.iter().any(|token| token.to_string().contains("{self"))
}

/// tracing's fields are named by their tokens: `self.id = 1`, or `?self.id` and `self.id` for short.
fn in_field(field: &[TokenTree], name: &Ident) -> Vec<TokenTree> {
    let sigil = usize::from(is_punct(field.first(), '?') || is_punct(field.first(), '%'));
    let continues = |(at, token): &(usize, &TokenTree)| match at % 2 {
        0 => matches!(token, TokenTree::Ident(_)),
        _ => is_punct(Some(token), '.'),
    };
    let length = field[sigil..].iter().enumerate().take_while(continues).count();
    let (label, rest) = field[sigil..].split_at(length);
    let value = match rest {
        _ if !is_word(label.first(), "self") => return renamed(field.to_vec(), name),
        [] => field,
        [equals, value @ ..] if is_punct(Some(equals), '=') => value,
        _ => return renamed(field.to_vec(), name),
    };
    let value = renamed(value.to_vec(), name);
    quote!(#(#label)* = #(#value)*).into_iter().collect()
}

fn in_format(literal: &Literal, name: &Ident) -> Literal {
    let syn::Lit::Str(text) = syn::Lit::new(literal.clone()) else { return literal.clone() };
    let text = text.value();
    let rename = |piece: &str| {
        piece.replace("{self}", &format!("{{{name}}}")).replace("{self:", &format!("{{{name}:"))
    };
    let new = text.split("{{").map(rename).collect::<Vec<_>>().join("{{");
    if new == text {
        return literal.clone();
    }
    let mut new = Literal::string(&new);
    new.set_span(literal.span());
    new
}
