//! `stream`: the pieces of a command's code that differ where its value is a stream.

use proc_macro2::TokenStream;
use quote::ToTokens;

use super::{Private, at, code, local, nameable};
use crate::parse::ReturnedStream;

impl ReturnedStream {
    /// A plain function has returned its own `Err` before the call begins.
    fn body_gives_result(&self) -> bool {
        self.in_result && !self.is_lazy
    }

    /// Statements that give `result`, which holds the items, as the function's value.
    pub(super) fn returning(
        &self,
        private: &Private,
        has_fallback: bool,
        result: &TokenStream,
    ) -> TokenStream {
        let (ty, krate) = (nameable(&self.ty), &private.0);
        let whole = code!(#private::unknown::<#ty>());
        let returned =
            if self.in_result && self.is_lazy { code!(#private::stream_in(#whole)) } else { whole };
        let item = self
            .opaque_item
            .as_ref()
            .map_or_else(|| code!(_), |item| nameable(item).into_token_stream());
        let form = if self.body_gives_result() { code!(InResult) } else { code!(Bare) };
        let given = local("returned_type", at(&self.ty));
        let opener = private.require(
            &self.ty,
            code!(StreamOfResults::opener),
            code!(#private::result_type(__breaker_shape), #private::unknown::<#krate::requires::#form>(), #given),
        );
        let settled = if has_fallback {
            code!(__breaker_result)
        } else {
            code!(#private::without_fallback(__breaker_result))
        };
        let value = match (self.is_lazy, self.in_result) {
            (true, _) => code!(#private::Items::or_error(#settled)),
            (false, false) => self.as_written(private, &code!(#private::Items::or_error(#settled))),
            (false, true) => {
                let stream = self.as_written(private, &code!(__breaker_items));
                code!(match #settled {
                    #private::Ok(__breaker_items) => #stream,
                    #private::Err(__breaker_error) => #private::Err(__breaker_carry(__breaker_error)),
                })
            }
        };
        code! {
            let __breaker_shape = #private::stream_shape(#returned, #private::unknown::<#item>());
            let (__breaker_open, __breaker_carry) = match #private::returned_type(__breaker_shape) { #given => #opener };
            let __breaker_result = #result;
            #value
        }
    }

    /// Our own `stream` as a value of the written type.
    pub(super) fn as_written(&self, private: &Private, stream: &TokenStream) -> TokenStream {
        let stream = if self.opaque_item.is_some() {
            stream.clone()
        } else {
            let (ty, given) = (nameable(&self.ty), local("stream_type", at(&self.ty)));
            let whole = code!(#private::unknown::<#ty>());
            let boxed = match (self.is_lazy, self.in_result) {
                (false, _) => code!(#private::opened_type(__breaker_open)),
                (true, true) => code!(#private::stream_in(#whole)),
                (true, false) => whole,
            };
            let checked =
                private.require(&self.ty, code!(BoxedStream::converter), given.to_token_stream());
            code!((match #boxed { #given => #checked })(#private::Box::pin(#stream)))
        };
        if self.in_result { code!(#private::Ok(#stream)) } else { stream }
    }
}
