//! Generates code. It holds no policy: it describes the function and drives the runtime's `Call`.

mod cache_remove;
mod caller;
mod collapse;
mod command;
mod defaults;
mod fallback;
mod future;
mod inputs;
mod invocation;
mod judge;
mod key;
mod pattern;
mod refusal;
mod site;
mod stream;
mod task;

use proc_macro2::{Group, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote, quote_spanned};
use syn::visit_mut::{self, VisitMut};
use syn::{Expr, ExprBlock, Ident, Type, parse_quote};

pub(crate) use self::cache_remove::cache_remove;
pub(crate) use self::collapse::collapse;
pub(crate) use self::command::command;
pub(crate) use self::defaults::defaults;
use crate::parse::{Arguments, Function};

/// `quote!` with hygienic locals.
macro_rules! code {
    ($($tokens:tt)*) => { quote::quote_spanned!(proc_macro2::Span::mixed_site()=> $($tokens)*) };
}
use code;

/// A span that puts errors on the user's `tokens`, while lints and locals treat the code as ours.
fn at(tokens: &impl ToTokens) -> Span {
    syn::spanned::Spanned::span(tokens).resolved_at(Span::mixed_site())
}

/// The path of the runtime crate. As tokens, it is that of its `__private` module.
struct Private(TokenStream);

impl Private {
    fn new(arguments: &Arguments) -> Self {
        Self(arguments.crate_path())
    }

    /// Awaits a future of ours, which must not cost the function's future its `UnwindSafe`.
    fn awaited(&self, future: TokenStream) -> TokenStream {
        code!(#self::AssertUnwindSafe(#future).await)
    }

    /// A call of a private `function` whose errors point at the whole of `blame`.
    fn call(
        &self,
        blame: &impl ToTokens,
        function: TokenStream,
        arguments: TokenStream,
    ) -> TokenStream {
        let (path, last) = self.path(blame, quote!(__private::#function));
        quote_spanned!(last=> #path(#arguments))
    }

    /// The same for a method of a trait in `requires`, whose message says what `blame` must be.
    fn require(
        &self,
        blame: &impl ToTokens,
        method: TokenStream,
        arguments: TokenStream,
    ) -> TokenStream {
        let (path, last) = self.path(blame, quote!(requires::#method));
        quote_spanned!(last=> #path(#arguments))
    }

    /// The path of an `item` of the runtime that spans `blame`, and the span of its end.
    fn path(&self, blame: &impl ToTokens, item: TokenStream) -> (TokenStream, Span) {
        let mut spans = blame.to_token_stream().into_iter().map(|token| at(&token));
        let first = spans.next().unwrap_or_else(Span::mixed_site);
        let last = spans.last().unwrap_or(first);
        let (krate, item) = (located_at(self.0.clone(), first), respanned(item, |_| last));
        (quote_spanned!(last=> #krate::#item), last)
    }
}

impl ToTokens for Private {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let krate = &self.0;
        tokens.extend(quote!(#krate::__private));
    }
}

fn respanned(tokens: TokenStream, span: impl Fn(Span) -> Span) -> TokenStream {
    let respan = |mut token: TokenTree| {
        token.set_span(span(token.span()));
        token
    };
    tokens.into_iter().map(respan).collect()
}

/// Other tokens between the same delimiters.
fn regrouped(group: &Group, tokens: TokenStream) -> Group {
    let mut new = Group::new(group.delimiter(), tokens);
    new.set_span(group.span());
    new
}

/// The same names, with errors pointing at `location`.
fn located_at(tokens: TokenStream, location: Span) -> TokenStream {
    respanned(tokens, |own| own.located_at(location))
}

/// A function that the user names. A parameter of the same name does not hide it.
fn named_function(path: &syn::ExprPath) -> TokenStream {
    match path.path.get_ident() {
        Some(name) if path.qself.is_none() => respanned(name.to_token_stream(), |_| at(name)),
        _ => path.to_token_stream(),
    }
}

/// One of our locals, with errors about it pointing at `span`.
fn local(name: &str, span: Span) -> Ident {
    Ident::new(&format!("__breaker_{name}"), span.resolved_at(Span::mixed_site()))
}

fn nameable_output(function: &Function) -> Type {
    function.output().map_or_else(|| parse_quote!(()), nameable)
}

/// A type as a body can name it, with each `impl Trait` left to inference.
fn nameable(ty: &Type) -> Type {
    struct Erase;
    impl VisitMut for Erase {
        fn visit_type_mut(&mut self, ty: &mut Type) {
            match ty {
                Type::ImplTrait(_) => *ty = parse_quote!(_),
                _ => visit_mut::visit_type_mut(self, ty),
            }
        }
    }
    let mut ty = ty.clone();
    Erase.visit_type_mut(&mut ty);
    ty
}

/// Statements that give `result` as the function's value. It may use `__breaker_shape` and `__breaker_proof`.
fn returning(private: &Private, function: &Function, result: &TokenStream) -> TokenStream {
    let output = nameable_output(function);
    let (path, _) = private.path(&output, quote!(requires::CommandResult));
    code! {
        let (__breaker_shape, __breaker_proof) = <#output as #path<_, _, _>>::SHAPE;
        let __breaker_result = #result;
        #private::join(__breaker_shape, &__breaker_proof, __breaker_result)
    }
}

/// The user's block, after a statement that gives it its type. It keeps its own span and edition.
fn typed_block(private: &Private, prelude: &TokenStream, block: &Group) -> TokenStream {
    // The empty item keeps `unused_braces` quiet about a body of one expression.
    let statements = block.stream();
    let braces = regrouped(block, code!(const _: () = (); #statements));
    code!({
        if let #private::Some(__breaker_never) = #private::never(__breaker_shape) {
            return __breaker_never;
        }
        #prelude
        #braces
    })
}

/// An expression as the end of a block of ours, where braces of its own must not look needless.
fn as_tail(expr: &Expr) -> TokenStream {
    match expr {
        Expr::Block(ExprBlock { label: None, block, .. }) => {
            let (statements, mut tail) = (&block.stmts, TokenStream::new());
            block.brace_token.surround(&mut tail, |inside| {
                inside.extend(code!(const _: () = (); #(#statements)*))
            });
            tail
        }
        Expr::Path(_) | Expr::Call(_) | Expr::MethodCall(_) | Expr::Lit(_) | Expr::Verbatim(_) => {
            expr.to_token_stream()
        }
        // At the start of a statement, `match a {} + 1` would end early.
        _ => code!((#expr)),
    }
}
