//! What happens with the cause of a failed call.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::{Expr, ExprPath, Ident};

use super::inputs::{Inputs, Lending};
use super::{Private, at, code, local, located_at, named_function};
use crate::parse::{Argument, Arguments, Function, Value};

/// Whether this fallback is a method that takes the command's receiver.
pub(super) fn takes_receiver(fallback: &Argument, function: &Function) -> bool {
    let is_bare = |path: &ExprPath| {
        path.qself.is_none() && path.path.leading_colon.is_none() && path.path.segments.len() == 1
    };
    function.receiver().is_some()
        && matches!(&fallback.value, Value::Function(path) if is_bare(path))
}

pub(super) fn takes_parameters(fallback: &Argument) -> bool {
    fallback.spec.name != "default_fallback"
}

/// `Err` with the cause in the function's own error type.
pub(super) fn carried(private: &Private, function: &Function) -> TokenStream {
    let cause = local("cause", at(&function.output()));
    let error = private.call(&function.output(), code!(carry), cause.into_token_stream());
    code!(#private::Err(#error))
}

/// The call's result, given `attempts`: statements that leave the cause in `__breaker_cause`.
pub(super) fn after(
    private: &Private,
    attempts: &TokenStream,
    arguments: &Arguments,
    function: &Function,
    inputs: &Inputs,
) -> TokenStream {
    let Some(fallback) = arguments.fallback() else {
        let can_be_refused = arguments.has_circuit
            || arguments.is_on("timeout_ms")
            || arguments.is_on("total_timeout_ms");
        let result = match can_be_refused {
            true => carried(private, function),
            false => code!(#private::Err(#private::own_error(__breaker_cause))),
        };
        return code!(#attempts #result);
    };

    let start = code!(#private::Call::start_fallback(
        &mut __breaker_call,
        &__breaker_cause,
        #private::probe_error(__breaker_shape).breaker_describe(),
    ));
    let start = match arguments.get("fallback_max_concurrent") {
        None => code!(#start;),
        Some(_) => {
            let refused = carried(private, function);
            code!(if !#start { break '__breaker_call #refused; })
        }
    };
    let Invocation { declare, prepare, call, blame } =
        invocation(private, fallback, function, inputs);
    let answer = local("answer", at(&blame));
    let reply = |function| private.call(&blame, function, code!(__breaker_shape, #answer));
    let up_to_answer = code!(#attempts #start #prepare let #answer = #call;);
    if !function.is_async() {
        let result = reply(code!(plain_reply));
        return code!(#declare #up_to_answer #private::Call::end_fallback(&mut __breaker_call, #result));
    }
    // The cause and a sync answer end with this block, so that the future need not hold them.
    let reply = reply(code!(reply));
    code! {
        #declare
        let __breaker_later = {
            #up_to_answer
            match #reply {
                #private::Reply::Now(__breaker_now) => {
                    break '__breaker_call #private::Call::end_fallback(&mut __breaker_call, __breaker_now);
                }
                #private::Reply::Later(__breaker_later) => __breaker_later,
            }
        };
        let __breaker_answer = __breaker_later.await;
        #private::Call::end_awaited_fallback(&mut __breaker_call, __breaker_answer)
    }
}

struct Invocation {
    /// A variable that the fallback's future may borrow.
    declare: TokenStream,
    prepare: TokenStream,
    call: TokenStream,
    blame: TokenStream,
}

fn invocation(
    private: &Private,
    fallback: &Argument,
    function: &Function,
    inputs: &Inputs,
) -> Invocation {
    let path = match &fallback.value {
        Value::Function(path) => path,
        Value::Expr(target) => return on_target(private, target, &function.sig.ident, inputs),
        _ => unreachable!("a fallback is a function or an expression"),
    };
    let span = at(path);
    let (mut declare, mut prepare, mut callee) =
        (TokenStream::new(), TokenStream::new(), named_function(path));
    let taken = inputs.named.iter().filter(|_| takes_parameters(fallback));
    let mut passed: Vec<_> = taken.map(|input| blamed(&input.original, span)).collect();
    if let Some(receiver) = function.receiver().filter(|_| takes_receiver(fallback, function)) {
        let (this, own_type) =
            (receiver.self_token, Ident::new("Self", syn::spanned::Spanned::span(path)));
        callee = quote_spanned!(own_type.span()=> #own_type::#path);
        passed.insert(
            0,
            match !Lending::of_receiver(receiver).is_owned() {
                true => blamed(&this, span),
                false => {
                    declare = code!(let mut __breaker_receiver;);
                    prepare = code!(__breaker_receiver = #private::Some(#this););
                    private.call(
                        path,
                        code!(receiver),
                        quote_spanned!(span=> &mut __breaker_receiver),
                    )
                }
            },
        );
    }
    let module = format_ident!("fallback{}", passed.len());
    let helper = match (takes_parameters(fallback), passed.is_empty()) {
        (true, _) => quote!(#module::a_fallback_takes_the_parameters_of_its_command_in_order),
        (false, false) => quote!(a_default_fallback_method_takes_the_receiver),
        (false, true) => quote!(default_fallback),
    };
    let cause = local("cause", span);
    let call = private.call(path, helper, code!(#callee, #(#passed,)* #cause));
    Invocation { declare, prepare, call, blame: path.to_token_stream() }
}

/// The user's own variable, with a type mismatch pointing at the fallback's name.
fn blamed(variable: &impl ToTokens, span: Span) -> TokenStream {
    let variable = located_at(variable.to_token_stream(), span);
    quote_spanned!(span=> (#variable))
}

/// `fallback_to`: the method of the same name on another value.
fn on_target(private: &Private, target: &Expr, method: &Ident, inputs: &Inputs) -> Invocation {
    let made = inputs.closure_with_names(private, target);
    let made = match target {
        Expr::Closure(_) => code!(#private::with_cause(__breaker_cause, #made)),
        _ => made,
    };
    let (variable, names) =
        (local("target", at(method)), inputs.named.iter().map(|input| &input.original));
    Invocation {
        declare: code!(let mut #variable;),
        prepare: code!(#variable = #made;),
        call: quote_spanned!(at(method)=> #variable.#method(#(#names),*)),
        blame: method.to_token_stream(),
    }
}
