//! Hands an attempt's end to the runtime, with the rules that say what a result means.

use proc_macro2::TokenStream;
use quote::ToTokens;

use super::inputs::Inputs;
use super::{Private, at, code, local, named_function, refusal};
use crate::parse::{Arguments, Function, Mentions, Value};

/// Statements that turn `__breaker_ended` into `__breaker_step`.
pub(super) fn judge(
    private: &Private,
    arguments: &Arguments,
    function: &Function,
    inputs: &Inputs,
) -> TokenStream {
    let classifier = classifier(private, arguments, inputs);
    if function.returned_stream.is_none() {
        return code! {
            let __breaker_ended = #private::split(__breaker_shape, &__breaker_proof, __breaker_ended);
            let __breaker_step = #private::judge(&mut __breaker_call, __breaker_ended, #classifier, &mut __breaker_last);
        };
    }
    let convert = refusal::any_converter(private, arguments, function, inputs);
    code! {
        let __breaker_rules = #private::rules(
            __breaker_shape,
            |__breaker_shape, __breaker_lend| __breaker_lend(#classifier),
            |__breaker_shape, __breaker_error| (#convert)(__breaker_error),
        );
        let __breaker_step = #private::judge_stream(&mut __breaker_call, __breaker_ended, __breaker_rules, &mut __breaker_last);
    }
}

fn classifier(private: &Private, arguments: &Arguments, inputs: &Inputs) -> TokenStream {
    let optional = |rule: Option<TokenStream>| match rule {
        Some(rule) => code!(#private::Some(&(#rule))),
        None => code!(#private::None),
    };
    let [succeed_on, ignore, fail_on, on, except] =
        ["succeed_on", "ignore", "fail_on", "on", "except"]
            .map(|name| optional(test(private, arguments, inputs, name)));
    let delay_from = optional(delay_from(private, arguments, inputs));
    let on_retry = optional(on_retry(private, arguments, inputs));
    let classify = match classify(private, arguments, inputs) {
        Some(outcome) => {
            code!(#private::Some(#private::classifies(__breaker_shape, &|__breaker_input| #outcome)))
        }
        None => code!(#private::None),
    };
    code!(#private::Classifier {
        classify: #classify,
        succeed_on: #succeed_on,
        ignore: #ignore,
        fail_on: #fail_on,
        on: #on,
        except: #except,
        delay_from: #delay_from,
        on_retry: #on_retry,
        describe: #private::query_error(__breaker_shape).breaker_describe(),
        visit: #private::query_error(__breaker_shape).breaker_visit(),
    })
}

/// The outcome of `__breaker_input`.
fn classify(private: &Private, arguments: &Arguments, inputs: &Inputs) -> Option<TokenStream> {
    let (function, blame) = match &arguments.get("classify")?.value {
        Value::Function(path) => (named_function(path), path.to_token_stream()),
        Value::Closure(closure) => {
            let typed = inputs.closure(private, closure, &[]);
            (code!(#private::taking_result(__breaker_shape, #typed)), closure.to_token_stream())
        }
        _ => return None,
    };
    let (given, outcome) = (local("classify", at(&blame)), local("outcome", at(&blame)));
    let classified =
        private.require(&blame, code!(Classify::classify), code!(__breaker_input, #given));
    let checked = match arguments.is_on("hedge") {
        true => private.require(&blame, code!(SafeToHedge::checked), outcome.to_token_stream()),
        false => outcome.to_token_stream(),
    };
    Some(code!(match #function { #given => match #classified { #outcome => #checked } }))
}

fn test(
    private: &Private,
    arguments: &Arguments,
    inputs: &Inputs,
    name: &str,
) -> Option<TokenStream> {
    match &arguments.get(name)?.value {
        Value::Pattern(pattern, guard) => {
            let names = Mentions::free(guard.to_token_stream(), [pattern]);
            let guard = guard.as_ref().map(|guard| inputs.with_names(private, &names, guard));
            Some(super::pattern::matcher(private, pattern, guard, name != "fail_on"))
        }
        Value::Closure(closure) => Some(inputs.closure(private, closure, &[]).into_token_stream()),
        _ => None,
    }
}

fn delay_from(private: &Private, arguments: &Arguments, inputs: &Inputs) -> Option<TokenStream> {
    let Value::Function(path) = &arguments.get("delay_from")?.value else {
        return test(private, arguments, inputs, "delay_from");
    };
    let function = named_function(path);
    let call = private.require(path, code!(DelayFrom::read), code!(__breaker_input, #function));
    Some(code!(|__breaker_input| #call))
}

fn on_retry(private: &Private, arguments: &Arguments, inputs: &Inputs) -> Option<TokenStream> {
    let query = code!(#private::query_error(__breaker_shape));
    let (function, blame) = match &arguments.get("on_retry")?.value {
        Value::Function(path) => (named_function(path), path.to_token_stream()),
        Value::Closure(closure) => {
            let typed = inputs.closure(private, closure, &[]);
            (
                code!(#private::taking_cause(#query.breaker_cause(), #typed)),
                closure.to_token_stream(),
            )
        }
        _ => return None,
    };
    let given = local("on_retry", at(&blame));
    let told = private.require(
        &blame,
        code!(OnRetry::tell),
        code!(__breaker_input, __breaker_wait, #given),
    );
    Some(code!(|__breaker_cause, __breaker_wait| {
        (#query.breaker_show_cause())(__breaker_cause, &|__breaker_input| match #function { #given => #told })
    }))
}
