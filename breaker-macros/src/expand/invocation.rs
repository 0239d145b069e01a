//! Calls a fallback, in such a way that each mistake in it gives one error that states the rule.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{ExprClosure, Ident, Type};

use super::inputs::{Inputs, Lending};
use super::{Private, at, code, local, named_function};
use crate::parse::{Argument, Function, Mentions, Value, peel};

pub(super) struct Invocation {
    /// A variable that the fallback's future may borrow.
    pub(super) declare: TokenStream,
    pub(super) prepare: TokenStream,
    pub(super) call: TokenStream,
    pub(super) blame: TokenStream,
}

/// The variables for a fallback's arguments: each value, its type, and the type that is wanted.
struct Passing {
    given: Vec<Ident>,
    types: Vec<Ident>,
    wanted: Vec<Ident>,
    /// Declares the first two.
    prepare: TokenStream,
}

impl Passing {
    fn new(private: &Private, values: &[TokenStream], blame: Span) -> Self {
        let numbered = |name| {
            (0..values.len())
                .map(|index| local(&format!("{name}{index}"), blame))
                .collect::<Vec<_>>()
        };
        let [given, types, wanted] = ["given", "type", "wanted"].map(numbered);
        let prepare = code!(#(let #given = #values; let #types = #private::type_of(&#given);)*);
        Self { given, types, wanted, prepare }
    }

    /// Each value, as the type that is wanted if it can be.
    fn coerced(&self, private: &Private) -> Vec<TokenStream> {
        let each = self.given.iter().zip(&self.types).zip(&self.wanted);
        each.map(|((given, ty), wanted)| code!(#private::fit(#ty, #wanted).breaker_pass(#given)))
            .collect()
    }
}

impl Invocation {
    pub(super) fn of(
        private: &Private,
        fallback: &Argument,
        function: &Function,
        inputs: &Inputs,
    ) -> Self {
        let receiver = function.receiver().filter(|_| fallback.takes_receiver(function));
        let parameters = inputs.named.iter().filter(|_| fallback.takes_parameters());
        let this = receiver.map(|receiver| {
            inputs
                .receiver
                .clone()
                .unwrap_or_else(|| receiver.self_token.into())
                .into_token_stream()
        });
        let values: Vec<_> =
            this.into_iter().chain(parameters.map(|input| input.original.clone())).collect();
        if fallback.spec.name == "fallback_to" {
            return Self::on_target(private, fallback, &function.sig.ident, inputs, &values);
        }

        let blame = match &fallback.value {
            Value::Function(path) => path.to_token_stream(),
            Value::Closure(ExprClosure { inputs_begin, inputs, inputs_end, .. }) => {
                quote!(#inputs_begin #inputs #inputs_end)
            }
            _ => unreachable!("a fallback is a function or a closure"),
        };
        let passing = Passing::new(private, &values, at(&blame));
        let Passing { given, types, wanted, prepare } = &passing;
        let (name, callee) = (
            local("fallback", at(&blame)),
            callee(private, fallback, receiver.is_some(), inputs, types),
        );
        let (mut declare, mut prepare) = (TokenStream::new(), code!(#prepare let #name = #callee;));
        if values.is_empty() {
            let call = private.require(
                &blame,
                code!(FallbackWithNoParameters::call),
                code!((), __breaker_cause, #name),
            );
            return Self { declare, prepare, call, blame };
        }

        let counted = private.require(
            &blame,
            code!(FallbackWithAsManyParameters::parameters),
            code!(#private::types((#(#types,)*)), #private::type_of(&__breaker_cause), #name),
        );
        prepare.extend(code!(let (#name, (#(#wanted,)*)) = #counted;));
        let mut passed = passing.coerced(private);
        // A function pointer may be of a subtype, which no trait can tell.
        let pointers = inputs.named.iter().enumerate().filter(|(_, input)| {
            fallback.takes_parameters() && matches!(peel(&input.ty), Type::FnPtr(_))
        });
        for index in pointers.map(|(index, _)| index + usize::from(receiver.is_some())) {
            let (given, wanted) = (&given[index], &wanted[index]);
            passed[index] = code!(#private::typed(#wanted, #given));
        }
        if receiver.is_some_and(|receiver| Lending::of_receiver(receiver).is_owned()) {
            let (given, ty, wanted) = (&given[0], &types[0], &wanted[0]);
            declare = code!(let mut __breaker_receiver;);
            prepare.extend(code!(__breaker_receiver = #private::Some(#given);));
            passed[0] = code!(#private::fit(#ty, #wanted).breaker_lend(&mut __breaker_receiver));
        }
        prepare.extend(code!(let __breaker_arguments = (#(#passed,)*);));
        let call = private.require(
            &blame,
            code!(Fallback::call),
            code!(__breaker_arguments, __breaker_cause, #name),
        );
        Self { declare, prepare, call, blame }
    }

    /// `fallback_to`: the method of the same name on another value.
    fn on_target(
        private: &Private,
        fallback: &Argument,
        method: &Ident,
        inputs: &Inputs,
        values: &[TokenStream],
    ) -> Self {
        let made = match &fallback.value {
            Value::Closure(closure) => {
                let closure = inputs.closure(private, closure, &[]);
                code!(#private::with_cause(__breaker_cause, #closure))
            }
            Value::Expr(target) => {
                inputs.with_names(private, &Mentions::of(target.to_token_stream()), target)
            }
            _ => unreachable!("`fallback_to` is a value or a closure"),
        };
        let span = at(method);
        let (target, arguments, passing) =
            (local("target", span), local("arguments", span), Passing::new(private, values, span));
        let (Passing { given, wanted, prepare, .. }, passed) = (&passing, passing.coerced(private));
        let checked = private.require(
            method,
            code!(FallbackToParameters::checked),
            code!(#private::types((#(#wanted,)*)), #arguments),
        );
        let advice = missing_method(
            method,
            "`fallback_to` needs a method of the same name, with the same parameters, for each command",
            "add it, or give this command `fallback = off` or a fallback of its own",
        );
        let call = quote_spanned!(span=> #target.#method(#(#given),*));
        // Only a call can tell the types that a method wants, so it comes first, in a closure.
        let call = code!({
            #advice
            #(let #wanted = #private::unknown();)*
            let __breaker_method = #private::taking(#private::types((#(#wanted,)*)), |(#(#given,)*)| #call);
            let #arguments = (#(#passed,)*);
            __breaker_method(#checked)
        });
        Self {
            declare: code!(let mut #target;),
            prepare: code!(#target = #made; #prepare),
            call,
            blame: method.to_token_stream(),
        }
    }
}

/// The fallback as a value. `types` are those of its arguments.
fn callee(
    private: &Private,
    fallback: &Argument,
    is_method: bool,
    inputs: &Inputs,
    types: &[Ident],
) -> TokenStream {
    match &fallback.value {
        Value::Function(path) if is_method => {
            let own_type = Ident::new("Self", path.span());
            let advice = path.path.get_ident().map(|name| {
                missing_method(
                    name,
                    "on a method, a bare name is a method of the same type",
                    &format!("add it, or write `self::{name}` for a free function"),
                )
            });
            code!({ #advice #own_type::#path })
        }
        Value::Function(path) => named_function(path),
        Value::Closure(closure) => {
            let cause = code!(#private::query_error(__breaker_shape).breaker_cause());
            let types: Vec<_> = types.iter().map(Ident::to_token_stream).chain([cause]).collect();
            inputs.closure(private, closure, &types).into_token_stream()
        }
        _ => unreachable!("a fallback is a function or a closure"),
    }
}

/// Items that give the compiler our words for a method that it cannot find.
///
/// They offer a method of that name whose bound is never met, so it never rivals the real one.
fn missing_method(name: &Ident, rule: &str, remedy: &str) -> TokenStream {
    let message = format!("`{{Self}}` has no method `{name}` to be the fallback; {rule}");
    quote_spanned! {at(name)=>
        #[diagnostic::on_unimplemented(message = #message, label = #remedy)]
        trait HasTheFallback {}
        trait TheFallback { fn #name(&self) {} }
        impl<T: HasTheFallback> TheFallback for T {}
    }
}
