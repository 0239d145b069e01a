//! Which variables a piece of code may use, as far as its tokens tell.

use std::collections::HashMap;

use proc_macro2::{Delimiter, Ident, TokenStream, TokenTree};
use quote::ToTokens;
use syn::ext::IdentExt;
use syn::{ExprClosure, Pat};

/// It errs on the side of yes: a name counts even where a pattern has hidden the variable.
#[derive(Default)]
pub(crate) struct Mentions(HashMap<String, Mention>);

struct Mention {
    order: usize,
    only_fields: bool,
}

pub(crate) fn is_punct(token: Option<&TokenTree>, wanted: char) -> bool {
    matches!(token, Some(TokenTree::Punct(punct)) if punct.as_char() == wanted)
}

pub(crate) fn is_word(token: Option<&TokenTree>, wanted: &str) -> bool {
    matches!(token, Some(TokenTree::Ident(word)) if word == wanted)
}

pub(crate) fn is_group(token: Option<&TokenTree>, wanted: Delimiter) -> bool {
    matches!(token, Some(TokenTree::Group(group)) if group.delimiter() == wanted)
}

/// Whether the word at `at` may be a variable, and not a field, a method or the start of a path.
pub(crate) fn is_variable(tokens: &[TokenTree], at: usize) -> bool {
    let before = |back: usize| tokens.get(at.wrapping_sub(back));
    let is_member = is_punct(before(1), '.') && !is_punct(before(2), '.');
    let starts_path = matches!(tokens.get(at + 1), Some(TokenTree::Punct(colon))
        if colon.as_char() == ':' && colon.spacing() == proc_macro2::Spacing::Joint)
        && is_punct(tokens.get(at + 2), ':');
    !is_member && !starts_path
}

/// The name of the macro whose arguments are the group at `at`.
pub(crate) fn macro_name(tokens: &[TokenTree], at: usize) -> Option<String> {
    const KEYWORDS: [&str; 7] = ["if", "while", "match", "return", "break", "in", "else"];
    let Some(TokenTree::Ident(name)) = tokens.get(at.wrapping_sub(2)) else { return None };
    Some(name.to_string())
        .filter(|name| is_punct(tokens.get(at - 1), '!') && !KEYWORDS.contains(&name.as_str()))
}

impl Mentions {
    pub(crate) fn of(code: TokenStream) -> Self {
        let mut mentions = Self::default();
        mentions.read(code, false, &mut Vec::new());
        mentions
    }

    /// The names in `code` that `patterns` do not bind.
    pub(crate) fn free<'a>(code: TokenStream, patterns: impl IntoIterator<Item = &'a Pat>) -> Self {
        let mut mentions = Self::of(code);
        for bound in patterns.into_iter().flat_map(super::bindings) {
            mentions.0.remove(&bound.ident.unraw().to_string());
        }
        mentions
    }

    /// A closure's own parameters do not count.
    pub(crate) fn of_closure(closure: &ExprClosure) -> Self {
        Self::free(closure.body.to_token_stream(), &closure.inputs)
    }

    pub(crate) fn has(&self, name: &Ident) -> bool {
        self.get(name).is_some()
    }

    /// Smaller for a name that is mentioned earlier.
    pub(crate) fn order(&self, name: &Ident) -> Option<usize> {
        self.get(name).map(|mention| mention.order)
    }

    /// Whether the code uses `name` other than to reach its fields.
    pub(crate) fn has_whole(&self, name: &Ident) -> bool {
        self.get(name).is_some_and(|mention| !mention.only_fields)
    }

    fn get(&self, name: &Ident) -> Option<&Mention> {
        self.0.get(&name.unraw().to_string())
    }

    fn note(&mut self, name: String, for_field: bool) {
        let order = self.0.len();
        self.0.entry(name).or_insert(Mention { order, only_fields: true }).only_fields &= for_field;
    }

    /// `hidden` are the names that a `let` has bound anew.
    fn read(&mut self, code: TokenStream, in_macro: bool, hidden: &mut Vec<String>) {
        let (tokens, outer): (Vec<_>, _) = (code.into_iter().collect(), hidden.len());
        let mut declared = None;
        for (at, token) in tokens.iter().enumerate() {
            let mut note = |name: String, for_field| {
                if !hidden.contains(&name) {
                    self.note(name, for_field);
                }
            };
            match token {
                TokenTree::Ident(word) if !in_macro && is_declared(&tokens, at) => {
                    declared = Some(word.unraw().to_string())
                }
                TokenTree::Punct(end) if end.as_char() == ';' => hidden.extend(declared.take()),
                // The label of a field.
                TokenTree::Ident(_) if !in_macro && is_punct(tokens.get(at + 1), ':') => {}
                TokenTree::Ident(word) if is_variable(&tokens, at) => {
                    let for_field = is_punct(tokens.get(at + 1), '.')
                        && !is_punct(tokens.get(at + 2), '.')
                        && !is_punct(tokens.get(at + 3), ':')
                        && !is_group(tokens.get(at + 3), Delimiter::Parenthesis);
                    note(word.unraw().to_string(), for_field);
                }
                TokenTree::Literal(literal) if in_macro => {
                    placeholders(&literal.to_string()).for_each(|word| note(word.to_owned(), false))
                }
                TokenTree::Group(group) => {
                    self.read(group.stream(), in_macro || macro_name(&tokens, at).is_some(), hidden)
                }
                _ => {}
            }
        }
        hidden.truncate(outer);
    }
}

/// Whether the word at `at` is all that a `let` statement binds, under no `#[cfg]`.
fn is_declared(tokens: &[TokenTree], at: usize) -> bool {
    let start = at.wrapping_sub(1 + usize::from(is_word(tokens.get(at.wrapping_sub(1)), "mut")));
    let before = tokens.get(start.wrapping_sub(1));
    is_word(tokens.get(start), "let")
        && (start == 0 || is_punct(before, ';') || is_group(before, Delimiter::Brace))
        && is_variable(tokens, at)
        && ":=;".chars().any(|each| is_punct(tokens.get(at + 1), each))
}

/// The words of a string in which a macro could find variables: `{id}`, `{:width$}`, `$id` or `:id`.
fn placeholders(text: &str) -> impl Iterator<Item = &str> {
    let is_in_word = |each: char| each.is_alphanumeric() || each == '_';
    let in_braces = text.split('{').skip(1).filter_map(|rest| rest.split('}').next());
    let after_a_sigil = text
        .split(['$', ':', '@', '#'])
        .skip(1)
        .filter_map(move |rest| rest.split(|each| !is_in_word(each)).next());
    in_braces
        .flat_map(move |inside| inside.split(move |each| !is_in_word(each)))
        .chain(after_a_sigil)
}

impl FromIterator<Self> for Mentions {
    fn from_iter<I: IntoIterator<Item = Self>>(all: I) -> Self {
        let mut mentions = Self::default();
        for (name, mention) in all.into_iter().flat_map(|each| each.0) {
            mentions.note(name, mention.only_fields);
        }
        mentions
    }
}
