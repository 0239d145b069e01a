//! How each attempt, and then the fallback, gets the function's original arguments.

use proc_macro2::{Group, Span, TokenStream};
use quote::{ToTokens, quote_spanned};
use syn::{
    FnArg, GenericArgument, Ident, Pat, PathArguments, Receiver, ReceiverKind, Type, parse_quote,
};

use super::unpacked::Unpacked;
use super::{Private, at, code, local, receiver};
use crate::parse::{Function, Parameter, peel};

/// How a value is given to an attempt and still kept.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Lending {
    Copy,
    Reborrow,
    PinReborrow,
    OptionReborrow,
    Clone,
}

impl Lending {
    fn of(ty: &Type) -> Self {
        let wraps_mutable = |wrapper: &str| {
            let Type::Path(ty) = peel(ty) else { return false };
            let Some(last) = ty.path.segments.last().filter(|last| last.ident == wrapper) else {
                return false;
            };
            let PathArguments::AngleBracketed(generics) = &last.arguments else { return false };
            matches!(generics.args.first(), Some(GenericArgument::Type(inner)) if Self::of(inner) == Self::Reborrow)
        };
        match peel(ty) {
            Type::Reference(to) if to.mutability.is_some() => Self::Reborrow,
            Type::Reference(_) => Self::Copy,
            _ if wraps_mutable("Pin") => Self::PinReborrow,
            _ if wraps_mutable("Option") => Self::OptionReborrow,
            _ => Self::Clone,
        }
    }

    pub(super) fn of_receiver(receiver: &Receiver) -> Self {
        match &receiver.kind {
            ReceiverKind::Reference(_, _, Some(_)) => Self::Reborrow,
            ReceiverKind::Reference(..) => Self::Copy,
            ReceiverKind::Typed(_, ty) => Self::of(ty),
            _ => Self::Clone,
        }
    }

    pub(super) fn is_reference(self) -> bool {
        matches!(self, Self::Copy | Self::Reborrow)
    }
}

/// What is needed again after an attempt.
#[derive(Clone, Copy)]
pub(super) struct Needs {
    pub(super) receiver: bool,
    pub(super) parameters: bool,
    /// The attempt runs on another thread, so it cannot clone from the originals itself.
    pub(super) on_thread: bool,
    /// The default cache key reads every parameter, so each needs a name.
    pub(super) names: bool,
}

/// A parameter as the rewritten signature has it.
pub(super) struct Input {
    /// The variables that hold it: one, or those inside a newtype's pattern.
    pub(super) names: Vec<Ident>,
    /// An expression that gives the original value.
    pub(super) whole: TokenStream,
    pub(super) original: Parameter,
}

pub(super) struct Inputs {
    /// Empty if the signature is left as it is.
    pub(super) named: Vec<Input>,
    /// Statements before the attempt's block.
    pub(super) lend: TokenStream,
    /// Statements at the start of it.
    pub(super) bind: TokenStream,
    /// `move`, unless the block borrows `&mut self` in place.
    pub(super) capture: TokenStream,
    pub(super) block: Group,
}

impl Inputs {
    /// Also rewrites the signature of `function`.
    pub(super) fn plan(
        private: &Private,
        function: &mut Function,
        block: Group,
        needs: Needs,
    ) -> Self {
        let (lend, bind) = (TokenStream::new(), TokenStream::new());
        let mut inputs = Self { named: Vec::new(), lend, bind, capture: code!(move), block };
        for (index, input) in function.sig.inputs.iter_mut().enumerate() {
            match input {
                FnArg::Receiver(receiver) if needs.receiver => {
                    inputs.keep_receiver(private, receiver, needs)
                }
                FnArg::Typed(parameter)
                    if needs.parameters || needs.names || inputs.capture.is_empty() =>
                {
                    inputs.rebind(private, parameter, index, needs);
                }
                _ => {}
            }
        }
        inputs
    }

    fn keep_receiver(&mut self, private: &Private, receiver: &mut Receiver, needs: Needs) {
        let (lending, this) = (Lending::of_receiver(receiver), receiver.self_token);
        if lending == Lending::Copy {
            return;
        }
        if lending == Lending::Reborrow && !receiver::may_move_self(self.block.stream()) {
            // Borrowing it uniquely, even if the body only reads, keeps the future from needing `Sync`.
            self.bind.extend(code!(let _ = &mut *#this;));
            self.capture = TokenStream::new();
            return;
        }
        let mutability = receiver.mutability.take();
        let lent = self.lend(private, &this, lending, &*receiver, "self", needs);
        if lending != Lending::Reborrow {
            receiver.mutability = Some(syn::Token![mut](Span::mixed_site()));
        }
        let renamed = receiver::new_name(this.span);
        self.block = receiver::rename(&self.block);
        self.bind.extend(code!(let #mutability #renamed = #lent;));
    }

    fn rebind(&mut self, private: &Private, parameter: &mut Parameter, index: usize, needs: Needs) {
        if let Some(unpacked) = Unpacked::of(parameter) {
            return self.rebind_unpacked(private, parameter, unpacked, index, needs);
        }
        let original = parameter.clone();
        let name = Function::plain_name(parameter).cloned();
        let name = name.unwrap_or_else(|| local(&format!("argument{index}"), at(&parameter.pat)));
        let lending = Lending::of(&parameter.ty);
        let unused = matches!(*parameter.pat, Pat::Wild(_));
        let mutable = (needs.parameters && !unused && !lending.is_reference()).then(|| code!(mut));
        *parameter.pat = parse_quote!(#mutable #name);
        if !unused {
            let value = match needs.parameters {
                true => self.lend(private, &name, lending, &original.ty, &index.to_string(), needs),
                false => name.to_token_stream(),
            };
            // Lints about the binding now arise in the body, so its attributes go there.
            let (attrs, pattern) = (std::mem::take(&mut parameter.attrs), &original.pat);
            // Without a call, clippy would see a binding that has no effect.
            self.bind.extend(code!(#(#attrs)* let #pattern = #private::identity(#value);));
        }
        self.named.push(Input { whole: name.to_token_stream(), names: vec![name], original });
    }

    /// Keeps the contents of `Path(id)` and not the wrapper, which need not be `Clone` then.
    fn rebind_unpacked(
        &mut self,
        private: &Private,
        parameter: &mut Parameter,
        unpacked: Unpacked,
        index: usize,
        needs: Needs,
    ) {
        let (original, attrs) = (parameter.clone(), std::mem::take(&mut parameter.attrs));
        for (position, binding) in unpacked.bindings.iter().enumerate() {
            let value = match needs.parameters {
                true => self.lend(
                    private,
                    &binding.ident,
                    Lending::Clone,
                    &original.ty,
                    &format!("{index}_{position}"),
                    needs,
                ),
                false => binding.ident.to_token_stream(),
            };
            self.bind.extend(code!(#(#attrs)* let #binding = #value;));
        }
        let mutable = needs.parameters.then(|| code!(mut));
        *parameter.pat = Pat::Verbatim(unpacked.packed(|name| code!(#mutable #name)));
        let names = unpacked.bindings.iter().map(|binding| binding.ident.clone()).collect();
        self.named.push(Input { names, whole: unpacked.packed(Ident::to_token_stream), original });
    }

    /// An expression, for inside the attempt's block, that gives it its own `name`.
    fn lend(
        &mut self,
        private: &Private,
        name: &dyn ToTokens,
        lending: Lending,
        blame: &dyn ToTokens,
        id: &str,
        needs: Needs,
    ) -> TokenStream {
        let lent = local(&format!("lent_{id}"), at(&blame));
        let clone = |from| private.call(&blame, code!(again), from);
        let (outside, inside) = match lending {
            Lending::Copy => return name.to_token_stream(),
            Lending::Reborrow => (code!(&mut *#name), None),
            Lending::PinReborrow => (code!(#private::Pin::as_mut(&mut #name)), None),
            Lending::OptionReborrow => (code!(#private::Option::as_deref_mut(&mut #name)), None),
            Lending::Clone if needs.on_thread => {
                let original = quote_spanned!(at(&blame)=> &mut #name);
                (clone(original), None)
            }
            // Cloning inside the block spares a refused attempt the clone, and the future a copy.
            Lending::Clone => (code!(&mut #name), Some(clone(lent.to_token_stream()))),
        };
        self.lend.extend(code!(let #lent = #outside;));
        inside.unwrap_or_else(|| lent.into_token_stream())
    }
}
