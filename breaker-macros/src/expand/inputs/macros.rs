//! What well-known macros do with their arguments.

use proc_macro2::{Group, TokenStream, TokenTree};

use crate::expand::regrouped;
use crate::parse::{is_punct, is_word};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Macro {
    Stringify,
    /// With no message, it prints its condition.
    Assert,
    /// It compares two values, and a format string may follow.
    Compare,
    Format,
    /// A macro of tracing, whose fields are named by their tokens. A format string may follow them.
    Event,
    /// The same, with no format string.
    Span,
    /// It has no format string.
    Data,
    Unknown,
}

impl Macro {
    pub(super) fn named(name: &str) -> Self {
        match name.strip_prefix("debug_").filter(|rest| rest.starts_with("assert")).unwrap_or(name)
        {
            "stringify" => Self::Stringify,
            "assert" => Self::Assert,
            "assert_eq" | "assert_ne" => Self::Compare,
            "format" | "format_args" | "format_err" | "write" | "writeln" | "print" | "println"
            | "eprint" | "eprintln" | "panic" | "unreachable" | "unimplemented" | "todo" => {
                Self::Format
            }
            "trace" | "debug" | "info" | "warn" | "error" | "event" => Self::Event,
            "span" | "trace_span" | "debug_span" | "info_span" | "warn_span" | "error_span" => {
                Self::Span
            }
            "vec" | "matches" | "concat" | "json" | "dbg" => Self::Data,
            _ => Self::Unknown,
        }
    }

    /// The arguments, less each lone `self` that this macro only borrows.
    pub(super) fn without_borrowed_self(self, arguments: &Group) -> Group {
        let borrows = matches!(self, Self::Compare | Self::Format | Self::Event | Self::Span);
        let is_lone_self = |argument: &[TokenTree]| match argument {
            [this] => is_word(Some(this), "self"),
            [.., sigil, this] => {
                is_word(Some(this), "self") && "?%=".chars().any(|each| is_punct(Some(sigil), each))
            }
            [] => false,
        };
        let mut all = split(arguments);
        all.retain(|argument| !(borrows && is_lone_self(argument)));
        regrouped(arguments, join(all))
    }

    /// Which argument is the format string, if there is one.
    pub(super) fn format_string(self, arguments: &[Vec<TokenTree>]) -> Option<usize> {
        let skipped = match self {
            Self::Stringify | Self::Data | Self::Span => return None,
            Self::Compare => 2,
            _ => 0,
        };
        let is_literal = |at: &usize| matches!(arguments[*at][..], [TokenTree::Literal(_)]);
        (skipped..arguments.len()).find(is_literal)
    }
}

pub(super) fn split(arguments: &Group) -> Vec<Vec<TokenTree>> {
    let tokens: Vec<_> = arguments.stream().into_iter().collect();
    tokens.split(|token| is_punct(Some(token), ',')).map(<[_]>::to_vec).collect()
}

pub(super) fn join(arguments: Vec<Vec<TokenTree>>) -> TokenStream {
    let arguments = arguments.into_iter().map(TokenStream::from_iter);
    quote::quote!(#(#arguments),*)
}
