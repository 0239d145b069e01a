//! Owned keys, for `key`, `cache_key` and the default cache key. `cost` and a call's own values are read as they are.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote_spanned};
use syn::Expr;

use super::inputs::Inputs;
use super::{Private, at, code, local};
use crate::parse::{Function, Mentions};

/// Where keys are made. A future that is made by other code than an `async` block alone may not be
/// able to hold the arguments, so its keys are made before it.
pub(super) struct Keys {
    made_early: bool,
    pub(super) early: TokenStream,
}

impl Keys {
    pub(super) fn new(function: &Function) -> Self {
        let made_early =
            function.returned_future.as_ref().is_some_and(|future| !future.is_lone_block());
        Self { made_early, early: TokenStream::new() }
    }

    /// An expression for `value`, to be used once.
    pub(super) fn place(&mut self, name: &str, value: TokenStream) -> TokenStream {
        if self.made_early { self.make_early(name, value) } else { value }
    }

    /// The same, but early even before a lone block, whose type may not let it borrow what `value` reads.
    pub(super) fn place_outside_future(
        &mut self,
        function: &Function,
        name: &str,
        value: TokenStream,
    ) -> TokenStream {
        if function.returned_future.is_some() { self.make_early(name, value) } else { value }
    }

    fn make_early(&mut self, name: &str, value: TokenStream) -> TokenStream {
        let variable = local(name, Span::call_site());
        self.early.extend(code!(let #variable = #value;));
        variable.into_token_stream()
    }
}

/// The key that `expr` gives, or that of all `inputs` without one. A tuple is taken part by part.
pub(super) fn key(private: &Private, expr: Option<&Expr>, inputs: &Inputs) -> TokenStream {
    let part = |value: &dyn ToTokens, blame: &dyn ToTokens| {
        let peeled = private.call(&blame, code!(peel), code!(&(#value)));
        let last = blame.to_token_stream().into_iter().last();
        let (part, span) = (local("part", at(&last)), at(&last));
        let owned = private.require(&blame, code!(KeyPart::owned), part.to_token_stream());
        quote_spanned!(span=> match &*#peeled.breaker_peeled() { #part => #owned })
    };
    let mut unwrapped = TokenStream::new();
    let parts: Vec<_> = match expr {
        Some(Expr::Tuple(tuple)) => tuple.elems.iter().map(|each| part(each, each)).collect(),
        Some(Expr::Paren(inner)) => vec![part(&inner.expr, &inner.expr)],
        Some(expr) => vec![part(expr, expr)],
        None => inputs
            .named
            .iter()
            .flat_map(|input| {
                let (statements, names) = input.key_parts(private);
                unwrapped.extend(statements);
                names.into_iter().map(|name| part(&name, &input.ty))
            })
            .collect(),
    };
    let key = match &parts[..] {
        [] => code!(()),
        [only] => code!({ #unwrapped #only }),
        _ => code!({ #unwrapped (#(#parts,)*) }),
    };
    inputs.with_names(private, &Mentions::of(expr.to_token_stream()), key)
}

/// The tokens that `expr` gives.
pub(super) fn cost(private: &Private, expr: &Expr, inputs: &Inputs) -> TokenStream {
    let (peeled, cost) =
        (private.call(expr, code!(peel), code!(&(#expr))), local("cost", at(expr)));
    let tokens = private.require(expr, code!(Cost::tokens), cost.to_token_stream());
    let cost = code!(match #private::Clone::clone(&*#peeled.breaker_peeled()) { #cost => #tokens });
    inputs.with_names(private, &Mentions::of(expr.to_token_stream()), cost)
}

/// The value of the `setting` that `expr` gives, as an item for `use_values`.
pub(super) fn value(private: &Private, setting: &str, expr: &Expr, inputs: &Inputs) -> TokenStream {
    let read =
        if setting.ends_with("Ms") { code!(CallsTime::read) } else { code!(CallsNumber::read) };
    let (variant, value) = (format_ident!("{setting}"), local("value", at(expr)));
    let read = private.require(expr, read, value.to_token_stream());
    let number = code!(match &(#expr) { #value => #read });
    let number = inputs.with_names(private, &Mentions::of(expr.to_token_stream()), number);
    code!((#private::Setting::#variant, #number))
}
