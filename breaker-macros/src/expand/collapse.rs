//! `#[collapse]`.

use proc_macro2::TokenStream;
use quote::quote;
use syn::{FnArg, parse_quote};

use super::inputs::Inputs;
use super::{Private, at, code, local, named_function, refusal, returning, site};
use crate::parse::{Arguments, Function};

pub(crate) fn collapse(arguments: &Arguments, mut function: Function) -> TokenStream {
    let private = &Private::new(arguments);
    let krate = &private.0;
    let mut key = local("key", proc_macro2::Span::call_site());
    if let Some(FnArg::Typed(parameter)) = function.sig.inputs.first_mut() {
        key = Function::plain_name(parameter).cloned().unwrap_or(key);
        *parameter.pat = parse_quote!(#key);
    }
    let site = site::site(private, &quote!(COLLAPSER_SITES), arguments, &function);
    let (batch, per_request) =
        (arguments.function("batch").map(named_function), arguments.chooses("scope", "request"));
    let given = local("batch", at(&batch));
    let checked = private.require(
        &batch,
        code!(BatchFunction::checked),
        code!(#private::type_of(&#key), #private::value_type(__breaker_shape), #given),
    );
    let failed = refusal::carried(private, arguments, &function, &Inputs::none());
    let answer = private.awaited(code! {
        #krate::requires::collapse(__breaker_shape, #site, #per_request, #key, __breaker_batch, __breaker_sharing).answer()
    });
    let result = code!({
        let #given = #batch;
        let (__breaker_batch, __breaker_errors, __breaker_batch_error) = #krate::requires::query_batch(__breaker_shape, &#key, #checked);
        let __breaker_sharing = __breaker_errors.breaker_sharing(__breaker_batch_error.breaker_describe());
        match #answer {
            #private::Ok(__breaker_value) => #private::Ok(__breaker_value),
            #private::Err(__breaker_cause) => #failed,
        }
    });
    let statements = returning(private, &function, &result);
    function.with_statements(statements)
}
