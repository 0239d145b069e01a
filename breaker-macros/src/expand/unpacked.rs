//! A parameter such as `Path(id)` or `Path((a, b))`, which can be taken apart and put together again.

use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::{Ident, Pat, PatIdent, Path};

use crate::parse::{Parameter, plain_binding};

pub(super) struct Unpacked {
    wrapper: Path,
    in_tuple: bool,
    pub(super) bindings: Vec<PatIdent>,
}

impl Unpacked {
    pub(super) fn of(parameter: &Parameter) -> Option<Self> {
        let Pat::TupleStruct(newtype) = &*parameter.pat else { return None };
        // A pattern looks through references unseen, and the rebuilt value would lack them.
        if newtype.qself.is_some()
            || newtype.elems.len() != 1
            || borrows(parameter.ty.to_token_stream())
        {
            return None;
        }
        let (in_tuple, contents) = match newtype.elems.first()? {
            Pat::Tuple(tuple) => (true, &tuple.elems),
            _ => (false, &newtype.elems),
        };
        let bindings =
            contents.iter().map(|each| plain_binding(each).cloned()).collect::<Option<_>>()?;
        Some(Self { wrapper: newtype.path.clone(), in_tuple, bindings })
    }

    /// The wrapper around whatever `each` makes of the names, as a pattern or an expression.
    pub(super) fn packed(&self, each: impl Fn(&Ident) -> TokenStream) -> TokenStream {
        let (wrapper, contents) =
            (&self.wrapper, self.bindings.iter().map(|binding| each(&binding.ident)));
        if self.in_tuple {
            quote!(#wrapper((#(#contents,)*)))
        } else {
            quote!(#wrapper(#(#contents)*))
        }
    }
}

fn borrows(ty: TokenStream) -> bool {
    ty.into_iter().any(|token| match token {
        TokenTree::Punct(punct) => matches!(punct.as_char(), '&' | '\''),
        TokenTree::Group(group) => borrows(group.stream()),
        _ => false,
    })
}
