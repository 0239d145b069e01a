//! `#[circuit_breaker]` and `#[retry]`: the loop around the body.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::ReceiverKind;

use super::inputs::{Inputs, Needs};
use super::judge::judge;
use super::key::Keys;
use super::{
    Private, at, caller, code, fallback, future, key, local, returning, site, task, typed_block,
};
use crate::parse::{Arguments, Function};

pub(crate) fn command(
    arguments: &Arguments,
    mut function: Function,
    warnings: &TokenStream,
) -> TokenStream {
    let private = &Private::new(arguments);
    let caller = caller::forward(private, &mut function);
    let needs = Needs::of_command(arguments, &function);
    let mut keys = Keys::new(&function);
    let sent = arguments.in_task().then(|| task::check_arguments(private, &function));
    let inputs = future::plan(private, &mut function, needs);
    let Inputs { hold, keep, .. } = &inputs;

    let site = site::site(private, &quote!(COMMAND_SITES), arguments, &function);
    let (open_cache, look_in_cache) = arguments
        .has_cache()
        .then(|| cache(private, arguments, &function, &inputs, &mut keys))
        .unzip();
    let use_key = arguments.expr("key").map(|expr| {
        let key = keys.place("early_key", key::key(private, Some(expr), &inputs));
        code!({
            let __breaker_key = #key;
            #private::use_key(&mut __breaker_call, #private::TypeQuery::of(&__breaker_key).breaker_describe(), __breaker_key);
        })
    });
    let use_state_key = arguments.expr("state_key").map(|expr| {
        let key = keys.place("early_state_key", key::key(private, Some(expr), &inputs));
        code!(#private::use_state_key(&mut __breaker_call, || #private::key(#key));)
    });
    let use_cost = arguments.expr("cost").map(|expr| {
        let tokens = keys.place("early_cost", key::cost(private, expr, &inputs));
        code!(#private::use_cost(&mut __breaker_call, #tokens);)
    });
    let values: Vec<_> = arguments
        .values_of_calls()
        .map(|(setting, expr)| key::value(private, setting, expr, &inputs))
        .collect();
    let use_values = (!values.is_empty()).then(|| {
        let values = keys.place_outside_future(&function, "early_values", code!([#(#values),*]));
        code!(#private::use_values(&mut __breaker_call, &#values);)
    });
    let open_stale = stale(private, arguments, &inputs, &mut keys);
    let attempts = attempts(private, arguments, &function, &inputs);
    let ending = fallback::after(private, &attempts, arguments, &function, &inputs);
    let result = code! {
        '__breaker_call: {
            #warnings
            #sent
            #hold
            #caller
            let __breaker_site = #site;
            #open_cache
            let mut __breaker_call = #private::begin(__breaker_site);
            #use_values
            #look_in_cache
            #use_key
            #use_state_key
            #use_cost
            #open_stale
            #keep
            #ending
        }
    };
    let call = match &function.returned_stream {
        Some(stream) => stream.returning(private, arguments.fallback().is_some(), &result),
        None => returning(private, &function, &result),
    };
    let (keys, statements) = (keys.early, future::statements(private, &function, &inputs, call));
    function.with_statements(code!(#keys #statements))
}

/// The statement that finds the entry, and the one that waits for its value.
fn cache(
    private: &Private,
    arguments: &Arguments,
    function: &Function,
    inputs: &Inputs,
    keys: &mut Keys,
) -> (TokenStream, TokenStream) {
    let given = arguments.expr("cache_key");
    let key = keys.place("early_cache_key", key::key(private, given, inputs));
    let receiver = match function.receiver().filter(|_| given.is_none()) {
        Some(receiver) if !matches!(receiver.kind, ReceiverKind::Value) => {
            let this = receiver.self_token;
            keys.place(
                "early_receiver",
                code!(#private::receiver::<Self>(&#this).breaker_identity()),
            )
        }
        _ => code!(0),
    };
    let blame =
        arguments.get("cache").or(arguments.get("cache_key")).map(|argument| &argument.name);
    let value = local("value_type", at(&blame));
    let open = private.require(&blame, code!(CachedValue::opener), value.to_token_stream());
    let open = code!(match #private::value_type(__breaker_shape) {
        #value => #private::cache(#open, __breaker_site, #receiver, || #private::key(#key)),
    });
    let get = match function.is_async() {
        true => private
            .awaited(code!(#private::Cached::get(&mut __breaker_cached, &mut __breaker_call))),
        false => code!(#private::Cached::get_blocking(&mut __breaker_cached, &mut __breaker_call)),
    };
    let look = code! {
        if let #private::Some(__breaker_hit) = #get {
            break '__breaker_call #private::Ok(__breaker_hit);
        }
    };
    (code!(let mut __breaker_cached = #open;), look)
}

/// The statement that makes the key of `stale(...)`.
fn stale(
    private: &Private,
    arguments: &Arguments,
    inputs: &Inputs,
    keys: &mut Keys,
) -> Option<TokenStream> {
    let blame = &arguments.active("stale")?.name;
    let key = keys.place("early_stale_key", key::key(private, arguments.expr("stale.key"), inputs));
    let value = local("value_type", at(blame));
    let open = private.require(blame, code!(StaleValue::opener), value.to_token_stream());
    let mut opened = code!(#private::stale(#open, || #private::key(#key)));
    let cache_key = arguments.expr("cache_key");
    if arguments.has_cache() && cache_key.or(arguments.expr("stale.key")).is_some() {
        let key = keys.place("early_stale_cache_key", key::key(private, cache_key, inputs));
        opened = code!(#private::LastGood::cached_as(#opened, &#private::key(#key)));
    }
    Some(
        code!(let __breaker_last_good = match #private::value_type(__breaker_shape) { #value => #opened };),
    )
}

/// Statements that either end the call or leave the cause of its failure in `__breaker_cause`.
fn attempts(
    private: &Private,
    arguments: &Arguments,
    function: &Function,
    inputs: &Inputs,
) -> TokenStream {
    // Only a retry that may never run has to fall back on the outcome of the attempt before.
    let keeps_error = arguments.retries_within_call()
        && (arguments.has_circuit || arguments.is_on("total_timeout_ms"));
    let returns_retried_value =
        arguments.is_on("classify") || arguments.is_on("fail_on") && arguments.fallback().is_none();
    let keeps_value = keeps_error && returns_retried_value;
    let [error_slot, value_slot] =
        [(keeps_error, code!(query_error)), (keeps_value, code!(query_value))].map(
            |(keeps, query)| {
                if keeps {
                    code!(#private::#query(__breaker_shape).breaker_slot())
                } else {
                    code!(#private::Forget)
                }
            },
        );
    let last = if keeps_error {
        code!(#private::LastOutcome::new(#value_slot, #error_slot))
    } else {
        code!(())
    };
    let (done, failed) = match arguments.has_cache() {
        true => (
            code!(#private::Cached::finish(&mut __breaker_cached, &__breaker_call, __breaker_done)),
            code!(#private::Cached::fail(&mut __breaker_cached);),
        ),
        false => (code!(__breaker_done), TokenStream::new()),
    };
    let is_hedged = arguments.is_on("hedge");
    let (attempt, restore) = match is_hedged {
        true => (hedged_attempt(private, arguments, function, inputs), None),
        false => (attempt(private, arguments, function, inputs), Some(&inputs.restore)),
    };
    let race =
        is_hedged.then(|| code!(let mut __breaker_race = #private::pin!(#private::Race::new());));
    let task = arguments.in_task().then(|| code!(let mut __breaker_task = #private::Task::NONE;));
    let step = match arguments.is_on("stale") {
        true => code!(#private::or_stale(
            &mut __breaker_call,
            __breaker_step,
            &__breaker_last_good,
            #private::query_error(__breaker_shape).breaker_describe(),
        )),
        false => code!(__breaker_step),
    };
    let judge = judge(private, arguments, function, inputs);
    let judged = |on_failure: TokenStream, on_retry: TokenStream| {
        code!({
            let __breaker_ended = #attempt;
            #restore
            #judge
            match #step {
                #private::Step::Done(__breaker_done) => break '__breaker_call #done,
                #private::Step::Failed(__breaker_cause) => #on_failure __breaker_cause,
                #private::Step::Retry => #on_retry,
            }
        })
    };
    // Without a loop the body may consume its arguments, and return borrows of `&mut` ones.
    let cause = match arguments.repeats() {
        true => {
            let round = judged(code!(break '__breaker_attempts), code!({}));
            code!('__breaker_attempts: loop #round)
        }
        false => judged(TokenStream::new(), code!(#private::never_taken())),
    };
    code! {
        let __breaker_cause = { let mut __breaker_last = #last; #race #task #cause };
        #failed
    }
}

fn attempt(
    private: &Private,
    arguments: &Arguments,
    function: &Function,
    inputs: &Inputs,
) -> TokenStream {
    let Inputs { lend, bind, capture, block, .. } = inputs;
    let body = typed_block(private, bind, block);
    let run = match (function.is_async(), arguments.on_thread()) {
        (true, false) if arguments.in_task() => task::attempt(private, function, &body),
        (true, false) => {
            let body = up_to_first_item(private, function, code!(async #capture #body));
            code! {
                let __breaker_body = #private::pin!(#body);
                #private::attempt(&mut __breaker_call, &mut __breaker_last, __breaker_body).await
            }
        }
        (true, true) => {
            private.awaited(code!(#private::attempt_on_thread(&mut __breaker_call, &mut __breaker_last, #private::Box::pin(async move #body))))
        }
        (false, false) => {
            code!(#private::attempt_blocking(&mut __breaker_call, &mut __breaker_last, #capture || #body))
        }
        (false, true) => {
            code!(#private::attempt_blocking_on_thread(&mut __breaker_call, &mut __breaker_last, move || #body))
        }
    };
    code!({ #lend #run })
}

/// The race asks for each body when it has admitted it, and gives whichever attempt ends next.
fn hedged_attempt(
    private: &Private,
    arguments: &Arguments,
    function: &Function,
    inputs: &Inputs,
) -> TokenStream {
    let Inputs { lend, bind, block, restore, .. } = inputs;
    let body = typed_block(private, bind, block);
    let (body, ended) = match arguments.on_thread() {
        true => (
            code!(#private::send_to_thread(&mut __breaker_call, #private::Box::pin(async move #body))),
            code!(#private::or_no_thread(&mut __breaker_call, __breaker_ended)),
        ),
        false => {
            (up_to_first_item(private, function, code!(async move #body)), code!(__breaker_ended))
        }
    };
    code!(loop {
        let __breaker_next = #private::race(&mut __breaker_call, &mut __breaker_last, #private::Pin::as_mut(&mut __breaker_race)).await;
        if let #private::Some(__breaker_ended) = __breaker_next {
            break #ended;
        }
        {
            #lend
            #private::Race::enter(#private::Pin::as_mut(&mut __breaker_race), #body);
        }
        #restore
    })
}

fn up_to_first_item(private: &Private, function: &Function, body: TokenStream) -> TokenStream {
    match function.returned_stream {
        Some(_) => code!(#private::begin_stream(#body, __breaker_open)),
        None => body,
    }
}
