//! The receiver. No `let` can bind `self`, so it has ways of its own.

use proc_macro2::Span;
use quote::ToTokens;
use syn::{Ident, Pat, Receiver, ReceiverKind, Token, Type};

use super::parameter::Passed;
use super::{Lending, Planner, moves, rename};
use crate::expand::code;
use crate::parse::bindings;

impl Planner<'_> {
    fn needs_receiver_again(&self, receiver: &Receiver, named: bool, is_mutable: bool) -> bool {
        let changes = is_mutable || Lending::of_receiver(receiver).is_mutable_borrow();
        let this = receiver.self_token.into();
        let kept = self.needs.keeps(&this, changes || !named || self.body.has_whole(&this));
        // Where the other originals stay, an unnamed receiver stays with them, to be dropped last.
        let stays = !named && self.needs.parameters;
        self.needs.repeats || self.needs.receiver || stays || kept
    }

    /// `owned_by_body` is false for a returned future, which captures only what it names.
    pub(super) fn receiver(&mut self, receiver: &mut Receiver, owned_by_body: bool) {
        let (lending, this) = (Lending::of_receiver(receiver), Ident::from(receiver.self_token));
        let named = self.body.has(&this);
        let again = self.needs_receiver_again(receiver, named, receiver.mutability.is_some());
        let must_drop = owned_by_body && lending.is_owned();
        match (named, again) {
            (true, true) if lending == Lending::Clone => {
                self.swap_receiver(receiver, owned_by_body)
            }
            (true, true) if lending != Lending::Copy => self.reborrow_receiver(receiver, lending),
            (false, true) if must_drop && self.needs.is_isolated => {
                if let Some(lifetime) = self.lifetime_of(&this, &written(receiver)) {
                    self.share(&this, &lifetime, 0);
                }
            }
            (false, false) if must_drop && self.needs.is_isolated => {
                self.hand_over(&this, &written(receiver), 0)
            }
            (_, false) if must_drop && !self.needs.rules.has(&this) => self.move_receiver(receiver),
            _ => {}
        }
    }

    /// For a body that knows `self` as `alias`, as `#[async_trait]` leaves it.
    pub(super) fn aliased_receiver(&mut self, receiver: &mut Receiver, alias: Pat) {
        let names = bindings(&alias);
        let named = names.iter().any(|name| self.body.has(&name.ident));
        let is_mutable = names.iter().any(|name| name.mutability.is_some());
        let again = self.needs_receiver_again(receiver, named, is_mutable);
        let lending = Lending::of_receiver(receiver);
        if again && lending.is_owned() {
            make_mutable(receiver);
        }
        let (name, ty) = (receiver.self_token.into(), written(receiver));
        self.pass(Passed { name, pattern: alias, ty, attrs: Vec::new(), lending, index: 0 }, again);
    }

    /// During an attempt `self` is a clone, so that the body stays as it was written.
    fn swap_receiver(&mut self, receiver: &mut Receiver, owned_by_body: bool) {
        let this = receiver.self_token;
        let clone = Lending::Clone.lend(self.private, &code!(__breaker_original), &*receiver);
        if receiver.mutability.is_none() {
            make_mutable(receiver);
        }
        self.reorders = true;
        self.inputs.keep.extend(code!(let mut __breaker_original;));
        self.inputs.lend.extend(code!(__breaker_original = #this; #this = #clone;));
        self.inputs.restore.extend(code!(#this = __breaker_original; let _ = &#this;));
        if owned_by_body {
            self.move_receiver(receiver);
        }
    }

    /// What a block captures it drops last, which is right for the first argument.
    fn move_receiver(&mut self, receiver: &Receiver) {
        let (private, this) = (self.private, receiver.self_token);
        self.moved.push(this.into());
        // The lint for unused writes sees that `Drop` reads a capture only if it is overwritten somewhere.
        if receiver.mutability.is_some() {
            self.inputs.bind.extend(code! {
                if let #private::Some(__breaker_never) = #private::None {
                    #this = __breaker_never;
                    let _ = &#this;
                }
            });
        }
    }

    fn reborrow_receiver(&mut self, receiver: &mut Receiver, lending: Lending) {
        let (this, block) = (receiver.self_token, &mut self.inputs.block);
        if lending == Lending::Reborrow
            && let Some(in_place) = moves::reborrowed(self.private, block)
        {
            *block = in_place;
            // Borrowing it uniquely, even if the body only reads, keeps the future from needing `Sync`.
            self.inputs.bind.extend(code!(let _ = &mut *#this;));
            self.inputs.capture = code!();
            return;
        }
        let lent = lending.lend(self.private, &this, &*receiver);
        let mutability = receiver.mutability.take();
        if lending != Lending::Reborrow {
            make_mutable(receiver);
        }
        let renamed = rename::new_name(&this.into(), block);
        *block = rename::rename(block, &renamed);
        self.inputs.lend.extend(code!(let __breaker_receiver = #lent;));
        self.inputs.bind.extend(code!(let #mutability #renamed = __breaker_receiver;));
    }
}

fn written(receiver: &Receiver) -> Type {
    Type::Verbatim(receiver.to_token_stream())
}

fn make_mutable(receiver: &mut Receiver) {
    if !matches!(receiver.kind, ReceiverKind::Reference(..)) {
        receiver.mutability = Some(Token![mut](Span::mixed_site()));
    }
}
