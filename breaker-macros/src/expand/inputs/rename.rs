//! `self` cannot be bound anew, so a body that gets its own receiver for each attempt is renamed.

use proc_macro2::{Delimiter, Group, Ident, Literal, Punct, Spacing, Span, TokenStream, TokenTree};

const NEW_NAME: &str = "__breaker_self";

/// Macros whose string literals may capture `{self}`, and tracing's, which have fields as well.
const FORMATTING: &[&str] = &[
    "format",
    "format_args",
    "write",
    "writeln",
    "print",
    "println",
    "eprint",
    "eprintln",
    "panic",
    "unreachable",
    "unimplemented",
    "todo",
    "assert",
    "assert_eq",
    "assert_ne",
    "debug_assert",
    "anyhow",
    "bail",
    "ensure",
    "eyre",
    "trace",
    "debug",
    "info",
    "warn",
    "error",
    "event",
    "span",
    "trace_span",
    "debug_span",
    "info_span",
    "warn_span",
    "error_span",
];

pub(super) fn new_name(span: Span) -> Ident {
    Ident::new(NEW_NAME, span)
}

fn is_punct(token: Option<&TokenTree>, wanted: char) -> bool {
    matches!(token, Some(TokenTree::Punct(punct)) if punct.as_char() == wanted)
}

fn starts_path(rest: &[TokenTree]) -> bool {
    is_punct(rest.first(), ':') && is_punct(rest.get(1), ':')
}

/// Whether the body might move a `&mut self` and not just reborrow it.
pub(super) fn may_move_self(body: TokenStream) -> bool {
    let tokens: Vec<_> = body.into_iter().collect();
    tokens.iter().enumerate().any(|(at, token)| match token {
        TokenTree::Ident(word) if word == "self" => {
            !is_punct(tokens.get(at + 1), '.') && !starts_path(&tokens[at + 1..])
        }
        TokenTree::Ident(word) => word == "move",
        TokenTree::Group(group) => may_move_self(group.stream()),
        _ => false,
    })
}

pub(super) fn rename(group: &Group) -> Group {
    rename_in(group, false)
}

fn rename_in(group: &Group, formatting: bool) -> Group {
    let mut tokens: Vec<_> = group.stream().into_iter().collect();
    let mut at = 0;
    while at < tokens.len() {
        let word_before = |back: usize| at.checked_sub(back).map(|at| tokens[at].to_string());
        let macro_name =
            || word_before(2).filter(|_| is_punct(tokens.get(at.wrapping_sub(1)), '!'));
        let starts_field = formatting && (at == 0 || is_punct(tokens.get(at - 1), ','));
        match &tokens[at] {
            // A nested function has a `self` of its own, and the one in `use a::{self}` is a module.
            TokenTree::Ident(word)
                if word == "fn" && matches!(tokens.get(at + 1), Some(TokenTree::Ident(_))) =>
            {
                let is_body = |token: &TokenTree| matches!(token, TokenTree::Group(g) if g.delimiter() == Delimiter::Brace);
                at += tokens[at..]
                    .iter()
                    .position(|token| is_body(token) || is_punct(Some(token), ';'))
                    .unwrap_or(0);
            }
            TokenTree::Ident(word) if word == "use" && !is_punct(tokens.get(at + 1), '<') => {
                at += tokens[at..].iter().position(|token| is_punct(Some(token), ';')).unwrap_or(0);
            }
            // tracing's fields are named by their tokens: `self.id = 1`, or `?self.id` for short.
            TokenTree::Ident(word)
                if word == "self" && starts_field && is_field_name(&tokens[at..]) => {}
            TokenTree::Punct(sigil) if matches!(sigil.as_char(), '?' | '%') && starts_field => {
                let name = tokens[at + 1..][..dotted_name_length(&tokens[at + 1..])].to_vec();
                if name.first().is_some_and(|first| first.to_string() == "self") {
                    let length = name.len() + 1;
                    tokens.splice(
                        at..at,
                        name.into_iter().chain([Punct::new('=', Spacing::Alone).into()]),
                    );
                    at += length;
                }
            }
            TokenTree::Ident(word) if word == "self" && !starts_path(&tokens[at + 1..]) => {
                tokens[at] = new_name(word.span()).into();
            }
            TokenTree::Group(inner) => {
                let name = macro_name();
                let is_visibility = || {
                    inner.stream().to_string() == "self" && word_before(1).as_deref() == Some("pub")
                };
                if name.as_deref() != Some("stringify") && !is_visibility() {
                    tokens[at] = rename_in(
                        inner,
                        name.is_some_and(|name| FORMATTING.contains(&name.as_str())),
                    )
                    .into();
                }
            }
            TokenTree::Literal(literal) if formatting => {
                if let Some(renamed) = rename_in_format(literal) {
                    tokens[at] = renamed.into();
                }
            }
            _ => {}
        }
        at += 1;
    }
    let mut renamed = Group::new(group.delimiter(), tokens.into_iter().collect());
    renamed.set_span(group.span());
    renamed
}

/// The number of tokens in the `a.b.c` at the start of `tokens`.
fn dotted_name_length(tokens: &[TokenTree]) -> usize {
    let continues = |(at, token): &(usize, &TokenTree)| match at % 2 {
        0 => matches!(token, TokenTree::Ident(_)),
        _ => is_punct(Some(token), '.'),
    };
    tokens.iter().enumerate().take_while(continues).count()
}

fn is_field_name(tokens: &[TokenTree]) -> bool {
    let rest = &tokens[dotted_name_length(tokens)..];
    is_punct(rest.first(), '=') && !is_punct(rest.get(1), '=')
}

fn rename_in_format(literal: &Literal) -> Option<Literal> {
    let syn::Lit::Str(text) = syn::Lit::new(literal.clone()) else { return None };
    let text = text.value();
    let rename = |piece: &str| {
        piece
            .replace("{self}", &format!("{{{NEW_NAME}}}"))
            .replace("{self:", &format!("{{{NEW_NAME}:"))
    };
    let renamed = text.split("{{").map(rename).collect::<Vec<_>>().join("{{");
    (renamed != text).then(|| {
        let mut renamed = Literal::string(&renamed);
        renamed.set_span(literal.span());
        renamed
    })
}
