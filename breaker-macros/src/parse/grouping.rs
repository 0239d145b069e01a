//! Keeps the grouping of what a `macro_rules!` has pasted in, as in `!$condition` or `$n * 100`.
//!
//! Such a fragment stands in a group with no delimiters, which the compiler disregards once it has
//! passed through a procedural macro. So it gets real parentheses where a neighbour could split it.

use proc_macro2::{Delimiter, Group, Span, TokenStream, TokenTree};
use syn::{Expr, Type};

use super::literal_number;
use super::mentions::{is_group, is_punct, is_word, macro_name};

pub(crate) fn keep(code: TokenStream) -> TokenStream {
    regroup(code.clone()).unwrap_or(code)
}

/// `None` if nothing needs to change.
fn regroup(code: TokenStream) -> Option<TokenStream> {
    let mut tokens: Vec<_> = code.into_iter().collect();
    let mut changed = false;
    for at in 0..tokens.len() {
        let TokenTree::Group(group) = &tokens[at] else { continue };
        if macro_name(&tokens, at).is_some_and(|name| name == "stringify") {
            continue;
        }
        let splits = group.delimiter() == Delimiter::None && could_split(&tokens, at, group);
        let inside = regroup(group.stream());
        if !splits && inside.is_none() {
            continue;
        }
        // Lints take parentheses with our span for ours.
        let (delimiter, span) = match splits {
            true => (Delimiter::Parenthesis, group.span().resolved_at(Span::mixed_site())),
            false => (group.delimiter(), group.span()),
        };
        let mut new = Group::new(delimiter, inside.unwrap_or_else(|| group.stream()));
        new.set_span(span);
        (tokens[at], changed) = (new.into(), true);
    }
    changed.then(|| tokens.into_iter().collect())
}

fn could_split(tokens: &[TokenTree], at: usize, fragment: &Group) -> bool {
    let (before, after) = (|back: usize| tokens.get(at.wrapping_sub(back)), tokens.get(at + 1));
    let any = |token, chars: &str| chars.chars().any(|each| is_punct(token, each));
    let arrow_before = is_punct(before(1), '>') && any(before(2), "=-");
    let comparison_before = is_punct(before(1), '=') && any(before(2), "=!<>.");
    let operator_before = (any(before(1), "!%&*+-./<>@^|") && !arrow_before)
        || comparison_before
        || (is_word(before(1), "mut") && is_punct(before(2), '&'));
    let operator_after = any(after, "!%&*+-./<>?^|")
        || (is_punct(after, '=') && !is_punct(tokens.get(at + 2), '>'))
        || is_word(after, "as")
        || is_group(after, Delimiter::Bracket);
    let is_called = is_group(after, Delimiter::Parenthesis);
    let before_block = is_group(after, Delimiter::Brace);
    if !(operator_before || operator_after || is_called || before_block) {
        return false;
    }
    let has_struct_literal =
        || fragment.stream().into_iter().any(|token| is_group(Some(&token), Delimiter::Brace));
    match syn::parse2(fragment.stream()) {
        // It may end a range pattern or be a generic argument, where parentheses cannot stand.
        Ok(number) if literal_number(&number).is_some_and(f64::is_sign_negative) => {
            is_punct(after, '.') && !is_punct(tokens.get(at + 2), '.')
        }
        Ok(Expr::Field(_)) => is_called,
        Ok(
            Expr::Array(_)
            | Expr::Await(_)
            | Expr::Block(_)
            | Expr::Call(_)
            | Expr::Index(_)
            | Expr::Infer(_)
            | Expr::Lit(_)
            | Expr::Macro(_)
            | Expr::MethodCall(_)
            | Expr::Paren(_)
            | Expr::Path(_)
            | Expr::Repeat(_)
            | Expr::Try(_)
            | Expr::Tuple(_),
        ) => false,
        Ok(_) => operator_before || operator_after || is_called || has_struct_literal(),
        Err(_) => {
            matches!(syn::parse2(fragment.stream()), Ok(Type::TraitObject(_) | Type::ImplTrait(_)))
                && operator_before
        }
    }
}
