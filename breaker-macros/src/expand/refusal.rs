//! Turns the cause of a failed call into the function's own error type.

use proc_macro2::TokenStream;
use quote::ToTokens;
use syn::{Expr, ExprClosure};

use super::inputs::Inputs;
use super::{Private, as_tail, at, code, local, named_function};
use crate::parse::{Arguments, Function, Value};

/// A `fn(breaker::Error) -> E`, if `on_refusal` names one.
pub(super) fn converter(
    private: &Private,
    arguments: &Arguments,
    inputs: &Inputs,
) -> Option<TokenStream> {
    let (function, blame) = match &arguments.get("on_refusal")?.value {
        Value::Function(path) => (named_function(path), path.to_token_stream()),
        Value::Closure(closure) => {
            // With its type given, the result is coerced to it, as `Box::new(error)` needs.
            let body = as_tail(&closure.body);
            let coerced = Expr::Verbatim(code!({
            if let #private::Some(__breaker_never) = #private::never_error(__breaker_shape) {
            return __breaker_never;
            }
            #body
            }));
            let coerced = ExprClosure { body: Box::new(coerced), ..closure.clone() };
            let closure = if closure.asyncness.is_none() { &coerced } else { closure };
            let typed = inputs.closure(private, closure, &[code!(#private::REFUSAL)]);
            (typed.into_token_stream(), closure.to_token_stream())
        }
        _ => return None,
    };
    let given = local("on_refusal", at(&blame));
    let checked = private.require(
        &blame,
        code!(OnRefusal::checked),
        code!(#private::error_type(__breaker_shape), #given),
    );
    Some(code!(match #function { #given => #checked }))
}

/// `Err` with `__breaker_cause` in the function's own error type.
pub(super) fn carried(
    private: &Private,
    arguments: &Arguments,
    function: &Function,
    inputs: &Inputs,
) -> TokenStream {
    let convert = any_converter(private, arguments, function, inputs);
    code!(#private::Err(#private::carry(__breaker_cause, #convert)))
}

/// That of `on_refusal`, or else one that the error type has.
pub(super) fn any_converter(
    private: &Private,
    arguments: &Arguments,
    function: &Function,
    inputs: &Inputs,
) -> TokenStream {
    converter(private, arguments, inputs).unwrap_or_else(|| {
        let how = code!(#private::query_error(__breaker_shape).breaker_refusal());
        let ty = local("error_type", at(&function.output()));
        let checked =
            private.require(&function.output(), code!(CarriesRefusal::converter), code!(#how, #ty));
        code!(match #private::error_type(__breaker_shape) { #ty => #checked })
    })
}
