//! The code that gives a value to an attempt and still keeps it.

use proc_macro2::TokenStream;
use quote::ToTokens;

use crate::expand::{Private, at, code, local};
use crate::parse::Lending;

impl Lending {
    /// An expression that gives one more value for `place`. Errors point at `blame`.
    pub(super) fn lend(
        self,
        private: &Private,
        place: &dyn ToTokens,
        blame: &dyn ToTokens,
    ) -> TokenStream {
        match self {
            Self::Copy => place.to_token_stream(),
            Self::Reborrow => code!(&mut *#place),
            Self::PinReborrow => code!(#private::Pin::as_mut(&mut #place)),
            Self::OptionReborrow => code!(#private::Option::as_deref_mut(&mut #place)),
            Self::Clone => {
                let original = local("original", at(&blame));
                let clone = private.require(
                    &blame,
                    code!(CloneForEachAttempt::clone),
                    original.to_token_stream(),
                );
                code!(match &#place { #original => #clone })
            }
        }
    }
}
