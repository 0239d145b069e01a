//! How the body gets the function's arguments, and how a retry or the fallback gets them again.
//!
//! The body runs in a block of its own. A `move` block captures only the fields that it names, and
//! drops them in no stated order, so the block starts by binding each argument anew.

mod captured;
mod lend;
mod lints;
mod macros;
mod moves;
mod parameter;
mod pattern;
mod receiver;
mod rename;
mod unnamed;

use proc_macro2::{Delimiter, Group, TokenStream};
use quote::ToTokens;
use syn::{Expr, ExprClosure, FnArg, Generics, Ident, Pat, ReturnType, Type};

use super::{Private, as_tail, at, code, local};
use crate::parse::{Function, Mentions, Wrapper};
pub(super) use crate::parse::{Lending, Needs};

/// A parameter whose whole value has a name.
pub(super) struct Input {
    name: Ident,
    /// An expression that gives the original away.
    pub(super) original: TokenStream,
    pattern: Pat,
    pub(super) ty: Type,
}

/// The pieces of code around the body, in the order in which they run.
pub(super) struct Inputs {
    /// Every parameter, if the fallback or the default cache key takes them all.
    pub(super) named: Vec<Input>,
    /// What the fallback gets for `self`, if that is not `self`.
    pub(super) receiver: Option<Ident>,
    /// Before a returned future is made.
    pub(super) early: TokenStream,
    /// Around a returned future, if the function has one of its own.
    pub(super) wrapper: Option<Wrapper>,
    /// First in a returned future, so that it holds these arguments in this order.
    pub(super) hold: TokenStream,
    /// Before the first attempt.
    pub(super) keep: TokenStream,
    /// Before each attempt's block.
    pub(super) lend: TokenStream,
    /// `move`, unless the block borrows `&mut self` in place.
    pub(super) capture: TokenStream,
    /// At the start of the block.
    pub(super) bind: TokenStream,
    pub(super) block: Group,
    /// After each attempt.
    pub(super) restore: TokenStream,
}

struct Planner<'a> {
    private: &'a Private,
    needs: &'a Needs,
    body: Mentions,
    generics: Generics,
    may_be_dispatched: bool,
    /// The types whose lifetime is asked for, each in a function pointer.
    asked: Vec<TokenStream>,
    /// The body is a future that the function returns.
    in_future: bool,
    inputs: Inputs,
    /// Variables that the block takes whole, in the order of the parameters.
    moved: Vec<Ident>,
    /// Whether an original has left its parameter, so that all must be declared anew to keep their order.
    reorders: bool,
}

impl Inputs {
    /// For a function with no body.
    pub(super) fn none() -> Self {
        Self {
            named: Vec::new(),
            receiver: None,
            early: TokenStream::new(),
            wrapper: None,
            hold: TokenStream::new(),
            keep: TokenStream::new(),
            lend: TokenStream::new(),
            capture: code!(move),
            bind: TokenStream::new(),
            block: Group::new(Delimiter::Brace, TokenStream::new()),
            restore: TokenStream::new(),
        }
    }

    /// Also rewrites the signature of `function`.
    pub(super) fn plan(private: &Private, function: &mut Function, needs: &Needs) -> Self {
        let alias = function.undo_async_trait();
        let block = function.statements();
        let mut planner = Planner {
            private,
            needs,
            body: Mentions::of(block.stream()),
            inputs: Self { block, ..Self::none() },
            generics: function.sig.generics.clone(),
            may_be_dispatched: function.may_be_dispatched(),
            asked: Vec::new(),
            in_future: function.returned_future.is_some(),
            moved: Vec::new(),
            reorders: false,
        };
        if function.body_owns_arguments() {
            planner.owned_arguments(function, alias);
        } else {
            planner.captured_variables(function);
        }
        planner.ask_for_lifetimes(&mut function.sig.generics);
        planner.finish()
    }

    /// A key or a guard, with the names that it needs out of the parameters' patterns.
    pub(super) fn with_names(
        &self,
        private: &Private,
        code: &Mentions,
        expr: impl ToTokens,
    ) -> TokenStream {
        self.viewed(private, code, false, expr)
    }

    /// A closure whose body has those names, and whose parameters have the `types` that are given,
    /// as expressions of type `Type<_>`, unless it spells out its own.
    pub(super) fn closure(
        &self,
        private: &Private,
        closure: &ExprClosure,
        types: &[TokenStream],
    ) -> ExprClosure {
        let (names, mut closure, mut typed) =
            (Mentions::of_closure(closure), closure.clone(), Vec::new());
        for (index, (input, ty)) in closure.inputs.iter_mut().zip(types).enumerate() {
            let name = local(&format!("input{index}"), at(input));
            // A type that stayed in the parameter list would keep the result from borrowing.
            typed.push(match input {
                Pat::Type(_) => code!(let #input = #name;),
                _ => code!(let #input = #private::typed(#ty, #name);),
            });
            *input = Pat::Verbatim(name.into_token_stream());
        }
        let mut body = self.viewed(private, &names, true, as_tail(&closure.body));
        // The future of an async closure would borrow our variables, and not outlive them.
        if closure.asyncness.take().is_some() {
            let output = match std::mem::replace(&mut closure.output, ReturnType::Default) {
                ReturnType::Type(_, ty) => {
                    code!(if let #private::Some(__breaker_never) = #private::None::<#ty> { return __breaker_never; })
                }
                ReturnType::Default => code!(),
            };
            body = code!(async move { #output #body });
        }
        *closure.body = Expr::Verbatim(code!({ #(#typed)* #body }));
        closure
    }

    fn viewed(
        &self,
        private: &Private,
        code: &Mentions,
        as_values: bool,
        expr: impl ToTokens,
    ) -> TokenStream {
        let views: Vec<_> =
            self.named.iter().filter_map(|input| input.view(private, code, as_values)).collect();
        if views.is_empty() { expr.into_token_stream() } else { code!({ #(#views)* #expr }) }
    }
}

impl Planner<'_> {
    fn owned_arguments(&mut self, function: &mut Function, mut alias: Option<Pat>) {
        for (index, input) in function.sig.inputs.iter_mut().enumerate() {
            match input {
                FnArg::Receiver(receiver) => match alias.take() {
                    Some(alias) => self.aliased_receiver(receiver, alias),
                    None => self.receiver(receiver, true),
                },
                FnArg::Typed(parameter) => self.parameter(parameter, index),
            }
        }
    }

    fn finish(self) -> Inputs {
        let Self { mut inputs, in_future, moved, reorders, .. } = self;
        if !reorders && !in_future {
            inputs.keep = TokenStream::new();
        }
        if !in_future {
            inputs.hold = TokenStream::new();
        }
        // Naming a variable whole captures it whole. Last to first is how a refused body drops them.
        let (moved, bind) = (moved.iter().rev(), inputs.bind);
        inputs.bind = code!(#(let _ = &#moved;)* #bind);
        inputs
    }
}
