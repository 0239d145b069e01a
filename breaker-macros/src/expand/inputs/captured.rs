//! The variables of a returned `async` block, which holds only what it names.

use syn::{FnArg, PatIdent, Type};

use super::{Lending, Planner, pattern};
use crate::expand::code;
use crate::parse::{Function, lone_name, plain_binding};

impl Planner<'_> {
    pub(super) fn captured_variables(&mut self, function: &mut Function) {
        let mut variables = Vec::new();
        for (index, input) in function.sig.inputs.iter_mut().enumerate() {
            let parameter = match input {
                FnArg::Receiver(receiver) => {
                    self.receiver(receiver, false);
                    continue;
                }
                FnArg::Typed(parameter) => parameter,
            };
            if self.needs.parameters || self.needs.default_key {
                let Some(plain) = plain_binding(&parameter.pat) else {
                    let again = self.needs.retry || self.needs.parameters;
                    let argument = self.name_whole(parameter, index, again);
                    self.pass(argument, again);
                    continue;
                };
                self.list(&plain.ident, &plain.ident, &parameter.pat, &parameter.ty);
            }
            let ty = lone_name(&parameter.pat).map(|_| (*parameter.ty).clone());
            variables.extend(
                pattern::variables(&parameter.pat).0.into_iter().map(|name| (name, ty.clone())),
            );
        }
        variables.retain(|(name, _)| self.body.has(&name.ident));
        // A future drops what it holds in the order in which it names it.
        variables.sort_by_key(|(name, _)| self.body.order(&name.ident));
        variables.iter().for_each(|(name, ty)| self.captured(name, ty.as_ref()));
    }

    fn captured(&mut self, variable: &PatIdent, ty: Option<&Type>) {
        let (private, needs, name) = (self.private, self.needs, &variable.ident);
        let lending = match (variable.by_ref, variable.mutability) {
            (Some(_), Some(_)) => Lending::Reborrow,
            _ => ty.map_or(Lending::Clone, Lending::of),
        };
        let is_mutable = variable.mutability.is_some() && variable.by_ref.is_none();
        let mutable = is_mutable.then(|| code!(mut));
        let changes = is_mutable || lending.is_mutable_borrow();
        if needs.retry || needs.parameters || needs.keeps(name, changes) {
            let value =
                lending.lend(private, name, ty.map_or(name as &dyn quote::ToTokens, |ty| ty));
            let used_mutably = is_mutable.then(|| code!(let _ = &mut #name;));
            if lending.is_owned() && lending.is_mutable_borrow() {
                self.inputs.keep.extend(code!(#used_mutably let mut #name = #name;));
            }
            self.inputs
                .lend
                .extend(code!(#used_mutably let #mutable #name = #value; #used_mutably));
        }
        if self.inputs.capture.is_empty() {
            let used_mutably = is_mutable.then(|| code!(let _ = &mut #name;));
            self.inputs.bind.extend(
                code!(#used_mutably let #mutable #name = #private::identity(#name); #used_mutably),
            );
        }
    }
}
