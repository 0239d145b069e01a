//! Finds where a body might move `&mut self`, which a retry or the fallback needs again.

use proc_macro2::{Delimiter, Group, Ident, Span, TokenStream, TokenTree};

use super::macros::Macro;
use crate::expand::{Private, code, regrouped};
use crate::parse::{Mentions, is_group, is_punct, is_variable, is_word, macro_name};

/// The body with each use that could move `self` turned into a reborrow, if all of them can be.
pub(super) fn reborrowed(private: &Private, block: &Group) -> Option<Group> {
    rewrite(private, block, false)
}

fn rewrite(private: &Private, group: &Group, in_macro: bool) -> Option<Group> {
    let mut tokens: Vec<_> = group.stream().into_iter().collect();
    let mut at = 0;
    while at < tokens.len() {
        at += nested_item_length(&tokens[at..]);
        match tokens.get(at) {
            Some(TokenTree::Group(inner)) => {
                let called = macro_name(&tokens, at).map(|name| Macro::named(&name));
                let inner = match called {
                    Some(Macro::Stringify) => inner.clone(),
                    Some(called) => {
                        rewrite(private, &called.without_borrowed_self(inner), true)?;
                        inner.clone()
                    }
                    None => rewrite(private, inner, in_macro)?,
                };
                tokens[at] = inner.into();
            }
            Some(TokenTree::Ident(word))
                if word == "move" && names_self(until_end(&tokens[at..])) =>
            {
                return None;
            }
            Some(TokenTree::Ident(word))
                if word == "self" && may_move(&tokens, at, group.delimiter()) =>
            {
                // A macro may print its arguments, so they have to stay as they are.
                if in_macro || !is_passed_on(&tokens, at) {
                    return None;
                }
                // The first arm says that it is a `&mut`, so the second is coerced, and not moved.
                let value = code!((match false { true => #private::never_mut(), false => #word }));
                tokens[at] = value.into_iter().next()?;
            }
            _ => {}
        }
        at += 1;
    }
    Some(regrouped(group, tokens.into_iter().collect()))
}

/// How many tokens to skip for a nested function, which has a `self` of its own, or for a `use`.
pub(super) fn nested_item_length(tokens: &[TokenTree]) -> usize {
    let is_function =
        is_word(tokens.first(), "fn") && matches!(tokens.get(1), Some(TokenTree::Ident(_)));
    let is_import = is_word(tokens.first(), "use") && !is_punct(tokens.get(1), '<');
    let ends = |token| {
        is_punct(Some(token), ';') || (is_function && is_group(Some(token), Delimiter::Brace))
    };
    match is_function || is_import {
        true => tokens.iter().position(ends).map_or(0, |end| end + 1),
        false => 0,
    }
}

pub(super) fn names_self(tokens: &[TokenTree]) -> bool {
    let code: TokenStream = tokens.iter().cloned().collect();
    Mentions::of(code).has(&Ident::new("self", Span::call_site()))
}

/// A closure or an `async` block ends no later than its statement.
fn until_end(tokens: &[TokenTree]) -> &[TokenTree] {
    let end = match is_group(tokens.get(1), Delimiter::Brace) {
        true => Some(2),
        false => tokens.iter().position(|token| is_punct(Some(token), ';')),
    };
    &tokens[..end.unwrap_or(tokens.len())]
}

fn may_move(tokens: &[TokenTree], at: usize, delimiter: Delimiter) -> bool {
    let (before, after) = (|back: usize| tokens.get(at.wrapping_sub(back)), tokens.get(at + 1));
    let is_place = is_punct(after, '.')
        || is_group(after, Delimiter::Bracket)
        || is_punct(before(1), '*')
        || is_punct(before(1), '&');
    let is_destructured =
        is_punct(before(1), '=') && matches!(before(2), Some(TokenTree::Group(_)));
    let is_matched = is_word(before(1), "match") && after.is_some_and(|arms| !binds_whole(arms));
    let is_used_later = delimiter == Delimiter::Parenthesis
        && is_punct(after, ',')
        && names_self(&tokens[at + 1..]);
    is_variable(tokens, at) && !(is_place || is_destructured || is_matched || is_used_later)
}

/// Whether one of these arms of a `match` could take the value itself, as `other => ...` does.
fn binds_whole(arms: &TokenTree) -> bool {
    let TokenTree::Group(arms) = arms else { return true };
    let tokens: Vec<_> = arms.stream().into_iter().collect();
    tokens.iter().enumerate().any(|(at, token)| {
        let after = tokens.get(at + 1);
        let ends_pattern = is_punct(after, '@') || is_word(after, "if") || (is_punct(after, '=') && is_punct(tokens.get(at + 2), '>'));
        matches!(token, TokenTree::Ident(name) if name != "else" && name.to_string().starts_with(char::is_lowercase)) && ends_pattern
    })
}

/// Whether `self` is all of an argument, an element or the value of a variable.
fn is_passed_on(tokens: &[TokenTree], at: usize) -> bool {
    let (before, after) = (|back: usize| tokens.get(at.wrapping_sub(back)), tokens.get(at + 1));
    let is_assigned = is_punct(before(1), '=')
        && matches!(before(2), Some(TokenTree::Ident(name)) if name != "_");
    let starts = at == 0 || is_punct(before(1), ',') || is_punct(before(1), ':') || is_assigned;
    starts && (after.is_none() || is_punct(after, ',') || is_punct(after, ';'))
}
