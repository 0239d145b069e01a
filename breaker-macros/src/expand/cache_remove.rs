//! `#[cache_remove]`.

use proc_macro2::TokenStream;

use super::inputs::{Inputs, Needs};
use super::key::Keys;
use super::{Private, caller, code, future, key, nameable_output, typed_block};
use crate::parse::{Arguments, Function};

pub(crate) fn cache_remove(arguments: &Arguments, mut function: Function) -> TokenStream {
    let private = &Private::new(arguments);
    let caller = caller::forward(private, &mut function);
    let mut keys = Keys::new(&function);
    let inputs = future::plan(private, &mut function, Needs::of_cache_remove(arguments));
    let Inputs { hold, lend, .. } = &inputs;

    let key = keys.place("early_key", key::key(private, arguments.expr("cache_key"), &inputs));
    let body = typed_block(private, &inputs.bind, &inputs.block);
    let run = if function.is_async() {
        code!(async move #body.await)
    } else {
        code!(#private::run(move || #body))
    };
    let (output, command) = (nameable_output(&function), arguments.expr("command"));
    let group = arguments
        .expr("group")
        .map_or_else(|| code!(#private::None), |group| code!(#private::Some(#group)));
    let call = code! {
        #hold
        #caller
        let __breaker_shape = #private::any_shape::<#output>();
        let __breaker_removal = #private::Removal::new(
            {
                static __BREAKER_REMOVES: #private::RemovalSite = #private::RemovalSite {
                    group: #group,
                    command: #command,
                    is_checked: #private::AtomicBool::new(false),
                };
                &__BREAKER_REMOVES
            },
            || #private::key(#key),
        );
        let __breaker_returned = { #lend #run };
        if #private::TypeQuery::of(&__breaker_returned).breaker_succeeded(&__breaker_returned) {
            #private::Removal::apply(__breaker_removal);
        }
        __breaker_returned
    };
    let (keys, statements) = (keys.early, future::statements(private, &function, &inputs, call));
    function.with_statements(code!(#keys #statements))
}
