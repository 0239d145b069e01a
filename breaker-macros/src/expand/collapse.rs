//! `#[collapse]`.

use proc_macro2::TokenStream;
use quote::quote;
use syn::{FnArg, parse_quote};

use super::{Private, code, fallback, local, named_function, returning, site};
use crate::parse::{Arguments, Function};

pub(crate) fn collapse(arguments: &Arguments, mut function: Function) -> TokenStream {
    let private = &Private::new(arguments);
    let mut key = local("key", proc_macro2::Span::call_site());
    if let Some(FnArg::Typed(parameter)) = function.sig.inputs.first_mut() {
        key = Function::plain_name(parameter).cloned().unwrap_or(key);
        *parameter.pat = parse_quote!(#key);
    }
    let site = site::site(private, &quote!(COLLAPSER_SITES), arguments, &function);
    let (batch, per_request) =
        (arguments.function("batch").map(named_function), arguments.chooses("scope", "request"));
    let probe = private.call(&batch, code!(probe_batch), code!(__breaker_shape, &#key, #batch));
    let failed = fallback::carried(private, &function);
    let answer = private.awaited(code! {
        #private::collapse(__breaker_shape, #site, #per_request, #key, __breaker_batch, __breaker_sharing).answer()
    });
    let result = code!({
        let (__breaker_batch, __breaker_errors, __breaker_batch_error) = #probe;
        let __breaker_sharing = __breaker_errors.breaker_sharing(__breaker_batch_error.breaker_describe());
        match #answer {
            #private::Ok(__breaker_value) => #private::Ok(__breaker_value),
            #private::Err(__breaker_cause) => #failed,
        }
    });
    returning(private, function, &result)
}
