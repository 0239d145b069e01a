//! A function that returns a future: what runs when it is called, and what when the future is polled.

use proc_macro2::{Delimiter, Group, TokenStream};
use quote::{ToTokens, quote};
use syn::visit_mut::VisitMut;
use syn::{FnArg, Lifetime, Type, TypeParamBound};

use super::inputs::{Inputs, Lending, Needs};
use super::{Private, at, code, local, nameable, regrouped, typed_block};
use crate::parse::{Function, Last, Mentions, ReturnedFuture, Wrapper, bindings, peel};

/// Plans the inputs of any function. For one that returns a future, it also settles what the body is.
pub(super) fn plan(private: &Private, function: &mut Function, needs: Needs) -> Inputs {
    let Some(future) = function.returned_future.clone() else {
        return Inputs::plan(private, function, &needs);
    };
    let is_stream = function.returned_stream.as_ref().is_some_and(|stream| stream.is_lazy);
    let finish = if is_stream { code!(__breaker_future) } else { code!(__breaker_future.await) };
    let is_block = matches!(future.last, Last::Block(..));
    let gives_result =
        is_stream && function.returned_stream.as_ref().is_some_and(|stream| stream.in_result);
    let is_remade =
        !gives_result && (needs.repeats || fallback_shares_a_mutable_borrow(function, &needs));
    let mut inputs = if future.early_return.is_none() && (is_block || is_remade) {
        if let (Last::Expression(last), Some(own)) = (&future.last, &mut function.returned_future) {
            own.last = Last::Block(Wrapper::None, remade(last, &future.ty, &function.sig, &finish));
        }
        let inputs = Inputs::plan(private, function, &needs);
        function.returned_future = Some(future.clone());
        if let Last::Block(wrapper, _) = &future.last {
            return Inputs { wrapper: Some(wrapper.clone()), ..inputs };
        }
        inputs
    } else {
        let mut inputs = made_once(private, function, &future, needs, finish);
        inputs.early.extend(gives_result.then(|| code!(let __breaker_future = __breaker_future?;)));
        inputs
    };
    inputs.wrapper = own_wrapper(private, &future.ty);
    inputs
}

/// A future that has been made holds the `&mut` that it was made from, so no fallback could have it.
fn fallback_shares_a_mutable_borrow(function: &Function, needs: &Needs) -> bool {
    let body = Mentions::of(function.body.to_token_stream());
    function.sig.inputs.iter().any(|input| match input {
        FnArg::Receiver(receiver) => {
            let this = receiver.self_token.into();
            Lending::of_receiver(receiver).is_mutable_borrow()
                && body.has(&this)
                && (needs.receiver || needs.keeps(&this, true))
        }
        FnArg::Typed(parameter) => {
            let shared = |name: &syn::PatIdent| {
                body.has(&name.ident) && (needs.parameters || needs.keeps(&name.ident, true))
            };
            Lending::of(&parameter.ty).is_mutable_borrow()
                && bindings(&parameter.pat).iter().any(shared)
        }
    })
}

/// A body that makes the future anew, and ends in `finish`.
fn remade(last: &TokenStream, ty: &Type, sig: &syn::Signature, finish: &TokenStream) -> Group {
    /// An attempt's future may borrow for less than the function's does.
    struct Shorten<'a>(&'a syn::Generics);
    impl VisitMut for Shorten<'_> {
        fn visit_lifetime_mut(&mut self, lifetime: &mut Lifetime) {
            if self.0.lifetimes().any(|declared| declared.lifetime == *lifetime) {
                *lifetime = Lifetime::new("'_", lifetime.span());
            }
        }
    }
    // The branches of a `match` may need the type, to coerce to it.
    let mut ty = nameable(ty);
    Shorten(&sig.generics).visit_type_mut(&mut ty);
    Group::new(Delimiter::Brace, code!(let __breaker_future: #ty = #last; #finish))
}

/// Runs the whole function at once, as the bare one does. The body is the future that it gives.
fn made_once(
    private: &Private,
    function: &mut Function,
    future: &ReturnedFuture,
    needs: Needs,
    finish: TokenStream,
) -> Inputs {
    function.returned_future = None;
    let plain = Inputs::plan(private, function, &Needs { is_isolated: false, ..needs });
    function.returned_future = Some(future.clone());

    let Inputs { named, keep, lend, capture, bind, block, restore, .. } = plain;
    let (ty, body) = (nameable(&future.ty), typed_block(private, &bind, &block));
    let early = code! {
        #keep
        let __breaker_future = {
            let __breaker_shape = #private::any_shape::<#ty>();
            #lend
            #private::run(#capture || #body)
        };
        #restore
    };
    let block = regrouped(&block, finish);
    Inputs { named, early, block, ..Inputs::none() }
}

/// What turns our own `async` block into the function's return type. `None` needs a check of that type.
fn own_wrapper(private: &Private, ty: &Type) -> Option<Wrapper> {
    let Type::ImplTrait(opaque) = peel(ty) else { return None };
    let is_unpin = |bound: &TypeParamBound| matches!(bound, TypeParamBound::Trait(bound) if bound.path.segments.last().is_some_and(|last| last.ident == "Unpin"));
    Some(match opaque.bounds.iter().any(is_unpin) {
        true => syn::parse2(quote!(#private::Box::pin)).map_or(Wrapper::None, Wrapper::Function),
        false => Wrapper::None,
    })
}

/// The function's statements, where `call` is all that a call of the command runs.
pub(super) fn statements(
    private: &Private,
    function: &Function,
    inputs: &Inputs,
    call: TokenStream,
) -> TokenStream {
    let Some(future) = &function.returned_future else { return call };
    let (is_lone_block, early, own) =
        (future.is_lone_block(), &inputs.early, quote!(async move { #call }));
    let last = match &inputs.wrapper {
        _ if let Some(stream) =
            function.returned_stream.as_ref().filter(|stream| stream.is_lazy) =>
        {
            stream.as_written(private, &code!(#private::Lazy::new(#own)))
        }
        Some(wrapper) => wrapper.around(&own),
        None => {
            let (ty, given) = (nameable(&future.ty), local("future_type", at(&future.ty)));
            let checked =
                private.require(&future.ty, code!(BoxedFuture::converter), given.to_token_stream());
            code!((match #private::unknown::<#ty>() { #given => #checked })(#private::Box::pin(#own)))
        }
    };
    // An `async` block that stood alone would make clippy advise an `async fn`.
    let apart = (early.is_empty() && !is_lone_block).then(|| {
        code!(
            const _: () = ();
        )
    });
    quote!(#apart #early #last)
}
