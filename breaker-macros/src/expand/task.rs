//! `isolation = "task"`: the attempt, and the checks that name what cannot be sent.

use proc_macro2::TokenStream;
use quote::ToTokens;

use super::{Private, at, code, local, nameable_output};
use crate::parse::{Function, find_ident, plain_binding};

pub(super) fn check_arguments(private: &Private, function: &Function) -> TokenStream {
    let checks =
        function.parameters().filter(|_| function.sends_all_arguments()).filter_map(|parameter| {
            let ty = &parameter.ty;
            // A body cannot name an `impl Trait`, but only a variable of that type.
            let named = match find_ident(ty.to_token_stream(), &|word| word == "impl") {
                None => code!(#private::unknown::<#ty>()),
                Some(_) => {
                    let name = &function.sig.asyncness.and(plain_binding(&parameter.pat))?.ident;
                    code!(#private::type_of(&#name))
                }
            };
            let given = local("argument_type", at(ty));
            let check = private.require(ty, code!(SentToTask::check), given.to_token_stream());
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
