//! How a value is given to an attempt and still kept, as far as its written type tells.

use proc_macro2::{TokenStream, TokenTree};
use quote::quote;
use syn::{GenericArgument, Generics, Ident, PathArguments, Receiver, ReceiverKind, Type};

use super::{find_ident, is_word, peel};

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

/// Whether the written type might not be `'static`.
pub(crate) fn may_borrow(ty: TokenStream, generics: &Generics) -> bool {
    // These hide a lifetime, and a lone capital is a parameter of the `impl` block.
    const HIDING: [&str; 7] = [
        "Arguments",
        "Cow",
        "Formatter",
        "MutexGuard",
        "RwLockReadGuard",
        "RwLockWriteGuard",
        "SemaphorePermit",
    ];
    let (says_static, clause) = (
        |code: TokenStream| find_ident(code, &|word| word == "static").is_some(),
        &generics.where_clause,
    );
    let is_unbounded = |word: &Ident| match generics
        .type_params()
        .find(|parameter| parameter.ident == *word)
    {
        Some(parameter) => !says_static(quote!(#parameter #clause)),
        None => {
            word == "impl" || word.to_string().len() == 1 || HIDING.iter().any(|name| word == name)
        }
    };
    borrows(ty.clone()) || (!says_static(ty.clone()) && find_ident(ty, &is_unbounded).is_some())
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
