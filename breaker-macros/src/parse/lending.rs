//! How a value is given to an attempt and still kept, as far as its written type tells.

use proc_macro2::{TokenStream, TokenTree};
use syn::{GenericArgument, PathArguments, Receiver, ReceiverKind, Type};

use super::{is_word, peel};

const PRIMITIVES: &str = "bool char f32 f64 i8 i16 i32 i64 i128 isize u8 u16 u32 u64 u128 usize";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lending {
    Copy,
    Reborrow,
    PinReborrow,
    OptionReborrow,
    Clone,
}

impl Lending {
    pub(crate) fn of(ty: &Type) -> Self {
        let wraps_mutable = |wrapper: &str| {
            let Type::Path(ty) = peel(ty) else { return false };
            let Some(last) = ty.path.segments.last().filter(|last| last.ident == wrapper) else {
                return false;
            };
            let PathArguments::AngleBracketed(generics) = &last.arguments else { return false };
            matches!(generics.args.first(), Some(GenericArgument::Type(inner)) if Self::of(inner) == Self::Reborrow)
        };
        match peel(ty) {
            Type::Reference(to) if to.mutability.is_some() => Self::Reborrow,
            Type::Reference(_) => Self::Copy,
            Type::Array(array) if Self::of(&array.elem) == Self::Copy => Self::Copy,
            Type::Path(ty) if PRIMITIVES.split(' ').any(|name| ty.path.is_ident(name)) => {
                Self::Copy
            }
            _ if wraps_mutable("Pin") => Self::PinReborrow,
            _ if wraps_mutable("Option") => Self::OptionReborrow,
            _ => Self::Clone,
        }
    }

    pub(crate) fn of_receiver(receiver: &Receiver) -> Self {
        match &receiver.kind {
            ReceiverKind::Reference(_, _, Some(_)) => Self::Reborrow,
            ReceiverKind::Reference(..) => Self::Copy,
            ReceiverKind::Typed(_, ty) => Self::of(ty),
            _ => Self::Clone,
        }
    }

    /// Whether dropping such a value can do anything.
    pub(crate) fn is_owned(self) -> bool {
        !matches!(self, Self::Copy | Self::Reborrow)
    }

    pub(crate) fn is_mutable_borrow(self) -> bool {
        !matches!(self, Self::Copy | Self::Clone)
    }
}

/// Whether the written type has a lifetime other than `'static`.
pub(crate) fn borrows(ty: TokenStream) -> bool {
    let tokens: Vec<_> = ty.into_iter().collect();
    tokens.iter().enumerate().any(|(at, token)| match token {
        TokenTree::Punct(punct) if punct.as_char() == '&' => !is_word(tokens.get(at + 2), "static"),
        TokenTree::Punct(punct) if punct.as_char() == '\'' => {
            !is_word(tokens.get(at + 1), "static")
        }
        TokenTree::Group(group) => borrows(group.stream()),
        _ => false,
    })
}
