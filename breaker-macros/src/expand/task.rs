//! `isolation = "task"`: the attempt, and the checks that name what cannot be sent.

use proc_macro2::TokenStream;
use quote::ToTokens;
use syn::{FnArg, PatType};

use super::{Private, at, code, local, nameable_output};
use crate::parse::{Function, find_ident, plain_binding};

pub(super) fn check_arguments(private: &Private, function: &Function) -> TokenStream {
    let of_variable =
        |name: &dyn ToTokens| function.sig.asyncness.map(|_| code!(#private::type_of(&#name)));
    let inputs = function.sig.inputs.iter().filter(|_| function.sends_all_arguments());
    let checks = inputs.filter_map(|input| {
        let (blame, named) = match input {
            FnArg::Receiver(receiver) => {
                (receiver.to_token_stream(), of_variable(&receiver.self_token)?)
            }
            FnArg::Typed(PatType { pat, ty, .. }) => {
                match find_ident(ty.to_token_stream(), &|word| word == "impl") {
                    None => (ty.to_token_stream(), code!(#private::unknown::<#ty>())),
                    // A body cannot name an `impl Trait`, but only a variable of that type.
                    Some(_) => (ty.to_token_stream(), of_variable(&plain_binding(pat)?.ident)?),
                }
            }
        };
        let given = local("argument_type", at(&blame));
        let check = private.require(&blame, code!(SentToTask::check), given.to_token_stream());
        Some(code!(match #named { #given => #check }))
    });
    code!(#(#checks;)*)
}

pub(super) fn attempt(private: &Private, function: &Function, body: &TokenStream) -> TokenStream {
    let output = nameable_output(function);
    let (given, error) =
        (local("result_type", at(&output)), code!(#private::query_error(__breaker_shape)));
    let spawner = private.require(&output, code!(TaskResult::spawner), given.to_token_stream());
    private.awaited(code!(#private::attempt_in_task(
        &mut __breaker_call,
        &mut __breaker_last,
        &mut __breaker_task,
        match #private::returned_type(__breaker_shape) { #given => #spawner },
        #private::task_body(
            __breaker_shape,
            &__breaker_proof,
            (#error.breaker_describe(), #error.breaker_visit()),
            #private::Box::pin(async move #body),
        ),
    )))
}
