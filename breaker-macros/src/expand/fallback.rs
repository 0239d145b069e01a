//! What happens with the cause of a failed call.

use proc_macro2::TokenStream;

use super::inputs::Inputs;
use super::invocation::Invocation;
use super::{Private, at, code, local, refusal};
use crate::parse::{Arguments, Function, find_ident};

/// The call's result, given `attempts`: statements that leave the cause in `__breaker_cause`.
pub(super) fn after(
    private: &Private,
    attempts: &TokenStream,
    arguments: &Arguments,
    function: &Function,
    inputs: &Inputs,
) -> TokenStream {
    let unanswered = match arguments.returns_refusals() {
        true => refusal::carried(private, arguments, function, inputs),
        false => code!(#private::Err(#private::own_error(__breaker_cause))),
    };
    // Where it has nothing to do, it is still checked, and still counts as used.
    let unused =
        refusal::converter(private, arguments, inputs).filter(|_| !arguments.returns_refusals());
    let attempts = match unused {
        Some(unused) => {
            &code!(#attempts if false { let _unused = #unused; #private::never_taken() })
        }
        None => attempts,
    };
    let Some(fallback) = arguments.fallback() else { return code!(#attempts #unanswered) };

    let start = code!(#private::start_fallback(
        &mut __breaker_call,
        &__breaker_cause,
        #private::query_error(__breaker_shape).breaker_describe(),
    ));
    let start = match arguments.returns_refusals() || arguments.is_on("state_key") {
        true => code!(if !#start { break '__breaker_call #unanswered; }),
        false => code!(#start;),
    };
    let Invocation { declare, prepare, call, blame } =
        Invocation::of(private, fallback, function, inputs);
    let answer = local("answer", at(&blame));
    let reply = |method| {
        private.require(&blame, method, code!(#private::result_type(__breaker_shape), #answer))
    };
    let is_stream = function.returned_stream.is_some();
    let infer = (!is_stream)
        .then(|| code!(#private::query_answer(__breaker_shape, &#answer).breaker_infer();));
    // The expression of `fallback_to` may wait, and the guard must not.
    let may_wait = find_ident(code!(#prepare #call), &|word| word == "await").is_some();
    let inside = (!may_wait)
        .then(|| code!(let __breaker_inside = #private::inside_fallback(&__breaker_call);));
    let visit = code!(#private::query_error(__breaker_shape).breaker_visit());
    let up_to_answer = code!(#attempts #start #inside #prepare let #answer = #call; #infer);
    if !function.is_async() {
        let result = reply(code!(PlainFallbackResult::result));
        return code!(#declare #up_to_answer #private::end_fallback(&mut __breaker_call, #result, #visit));
    }
    // The cause and a sync answer end with this block, so that the future need not hold them.
    let reply = match is_stream {
        true => {
            let reply = reply(code!(FallbackStream::reply));
            code!(#private::fallback_items(#reply))
        }
        false => reply(code!(FallbackResult::reply)),
    };
    code! {
        #declare
        let __breaker_later = {
            #up_to_answer
            match #reply {
                #private::Reply::Now(__breaker_now) => {
                    break '__breaker_call #private::end_fallback(&mut __breaker_call, __breaker_now, #visit);
                }
                #private::Reply::Later(__breaker_later) => #private::AssertUnwindSafe(__breaker_later),
            }
        };
        let __breaker_answer = #private::awaited_fallback(&mut __breaker_call, __breaker_later).await;
        #private::end_awaited_fallback(&mut __breaker_call, __breaker_answer, #visit)
    }
}
