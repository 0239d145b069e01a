//! The static that describes a function to the registry.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::Expr;
use syn::ext::IdentExt;

use super::{Private, at, code, respanned};
use crate::parse::{Argument, Arguments, Form, Function, MARKER_TYPE, Value, literal_number};

/// An expression of type `&'static Site`, entered in the runtime's `list`.
pub(super) fn site(
    private: &Private,
    list: &TokenStream,
    arguments: &Arguments,
    function: &Function,
) -> TokenStream {
    let marker = format_ident!("{MARKER_TYPE}");
    let name = function.sig.ident.unraw().to_string();
    let has_receiver = function.receiver().is_some();
    let optional = |value: Option<TokenStream>| match value {
        Some(value) => code!(#private::Some(#value)),
        None => code!(#private::None),
    };
    let [group, command] =
        ["group", "command"].map(|name| optional(arguments.expr(name).map(Expr::to_token_stream)));
    let health_check = optional(arguments.function("health_check").map(|check| {
        let start = private.require(check, quote!(HealthCheck::start), check.to_token_stream());
        code!(|| #start)
    }));
    let features = features(private, arguments, function);
    let settings = arguments.all.iter().filter_map(|argument| setting(private, argument));
    // linkme's own expansion must not look like the user's code to `forbid(unsafe_code)`.
    quote!({
        struct #marker;
        #[#private::linkme::distributed_slice(#private::#list)]
        #[linkme(crate = #private::linkme)]
        static ARGUMENTS_OF_THE_ATTRIBUTE: #private::Site = #private::Site {
            module: ::core::module_path!(),
            inner_type: #private::type_name::<#marker>,
            function: #name,
            line: ::core::line!(),
            has_receiver: #has_receiver,
            group: #group,
            command: #command,
            features: #features,
            settings: &[#(#settings),*],
            health_check: #health_check,
            binding: #private::Binding::new(),
        };
        &ARGUMENTS_OF_THE_ATTRIBUTE
    })
}

fn features(private: &Private, arguments: &Arguments, function: &Function) -> TokenStream {
    let features = [
        ("CIRCUIT", arguments.has_circuit),
        ("ASYNC", function.is_async()),
        ("RETRY", arguments.has_retry()),
        ("RETRY_ON", arguments.is_on("on")),
        ("STATEFUL", arguments.is_on("state_key")),
        ("HEDGE", arguments.is_on("hedge")),
        ("STALE", arguments.is_on("stale")),
        ("FALLBACK", arguments.fallback().is_some()),
        ("THREAD", arguments.on_thread()),
        ("TASK", arguments.in_task()),
        ("KEYS", arguments.is_on("key")),
        ("CACHE", arguments.has_cache()),
        ("TIMEOUT", arguments.is_on("timeout_ms")),
        ("TOTAL_TIMEOUT", arguments.is_on("total_timeout_ms")),
        ("CATCH_PANIC", arguments.is_on("catch_panic")),
    ];
    let present = features
        .into_iter()
        .filter(|(_, present)| *present)
        .map(|(name, _)| format_ident!("{name}"));
    quote!(#private::Features::NONE #(.with(#private::Features::#present))*)
}

fn setting(private: &Private, argument: &Argument) -> Option<TokenStream> {
    let variant = format_ident!("{}", argument.spec.setting?);
    let mut setting = quote!(#private::Setting::#variant);
    let checked = |blame: &dyn ToTokens, check: TokenStream, value: TokenStream| {
        private.call(&blame, quote!(Setting::#check), quote!(#private::Setting::#variant, #value))
    };
    let number = |expr: &Expr| {
        checked(expr, quote!(number), as_f64(private, expr, argument.spec.name.ends_with("_ms")))
    };
    let literal = match &argument.value {
        Value::Off(span) => {
            checked(&syn::Ident::new("off", *span), quote!(off), TokenStream::new())
        }
        Value::Flag(flag) => quote!(#private::Literal::Bool(#flag)),
        Value::Choice(word) => quote!(#private::Literal::Text(#word)),
        Value::Expr(name) if argument.spec.form == Form::Name => {
            quote!(#private::Literal::Text(#name))
        }
        Value::Expr(expr) => {
            let number = number(expr);
            quote!(#private::Literal::Number(#number))
        }
        Value::List(span, each) => {
            setting =
                checked(&quote_spanned!(*span=> []), quote!(list), each.len().to_token_stream());
            let numbers = each.iter().map(number);
            quote!(#private::Literal::List(&[#(#numbers),*]))
        }
        _ => return None,
    };
    Some(quote!((#setting, #literal)))
}

fn as_f64(private: &Private, expr: &Expr, is_time: bool) -> TokenStream {
    if let Some(number) = literal_number(expr) {
        let mut literal = proc_macro2::Literal::f64_suffixed(number.clamp(f64::MIN, f64::MAX));
        literal.set_span(Span::mixed_site());
        return literal.into_token_stream();
    }
    let span = at(expr);
    // With one span for all of it, the compiler folds its complaints about a wrong type into one.
    let krate = respanned(private.0.clone(), |_| span);
    if is_time {
        return quote_spanned!(span=> #krate::requires::Millis(#expr).number() as #private::f64);
    }
    quote_spanned!(span=> {
        let __breaker_number = #expr;
        #krate::requires::number(&__breaker_number, __breaker_number) as #private::f64
    })
}
