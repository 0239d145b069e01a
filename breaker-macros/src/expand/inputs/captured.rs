//! The variables of a returned `async` block, which holds only what it names.

use quote::{ToTokens, quote};
use syn::{Attribute, Expr, FnArg, Local, Pat, PatIdent, Receiver, Stmt, Type};

use super::{Lending, Planner, lints, pattern};
use crate::expand::{at, code, local};
use crate::parse::{Function, Mentions, Parameter, bindings, lone_name, plain_binding};

/// A parameter, a name inside one, or a variable of the statements before the block.
struct Variable {
    binding: PatIdent,
    lending: Lending,
    ty: Option<Type>,
    attrs: Vec<Attribute>,
}

impl Variable {
    fn all_of(pattern: &Pat, ty: Option<&Type>, attrs: &[Attribute]) -> Vec<Self> {
        let ty = ty.filter(|_| lone_name(pattern).is_some());
        let variable = |binding: PatIdent| {
            let lending = match binding.by_ref.and(binding.mutability) {
                Some(_) => Lending::Reborrow,
                None => ty.map_or(Lending::Clone, Lending::of),
            };
            Self { binding, lending, ty: ty.cloned(), attrs: lints::allowing(attrs) }
        };
        let lone = lone_name(pattern).map(|name| vec![name.clone()]);
        lone.unwrap_or_else(|| pattern::variables(pattern).0).into_iter().map(variable).collect()
    }

    fn of_statement(statement: &Stmt) -> Vec<Self> {
        let Stmt::Local(Local { attrs, pat, init, .. }) = statement else { return Vec::new() };
        let mut all = match pat {
            Pat::Type(typed) => Self::all_of(&typed.pat, Some(&typed.ty), attrs),
            _ => Self::all_of(pat, None, attrs),
        };
        if let ([only], Some(Expr::Reference(borrow))) =
            (&mut all[..], init.as_ref().map(|init| &*init.expr))
            && borrow.mutability.is_some()
        {
            only.lending = Lending::Reborrow;
        }
        all
    }
}

impl Planner<'_> {
    pub(super) fn captured_variables(&mut self, function: &mut Function) {
        let statements = function
            .returned_future
            .as_ref()
            .map(|future| future.statements.clone())
            .unwrap_or_default();
        let earlier = Mentions::of(quote!(#(#statements)*));
        let locals: Vec<_> = statements.iter().flat_map(Variable::of_statement).collect();

        let mut variables = Vec::new();
        for (index, input) in function.sig.inputs.iter_mut().enumerate() {
            match input {
                FnArg::Receiver(receiver) => self.captured_receiver(receiver, &earlier),
                FnArg::Typed(parameter) => {
                    let own =
                        Variable::all_of(&parameter.pat, Some(&parameter.ty), &parameter.attrs);
                    if !self.needs.parameters && !self.needs.default_key {
                        variables.extend(own);
                    } else if plain_binding(&parameter.pat).is_some() {
                        self.list_plain(parameter, index, &earlier, &locals);
                        variables.extend(own);
                    } else if !statements.is_empty() {
                        self.destructure_early(parameter, index, &earlier);
                        variables.extend(own);
                    } else {
                        let again = self.needs.repeats || self.needs.parameters;
                        let argument = self.name_whole(parameter, index, again);
                        self.pass(argument, again);
                    }
                }
            }
        }
        self.inputs.early.extend(quote!(#(#statements)*));

        for local in locals {
            variables.retain(|hidden| hidden.binding.ident != local.binding.ident);
            variables.push(local);
        }
        variables.retain(|variable| self.body.has(&variable.binding.ident));
        // A future drops what it holds in the order in which it names it.
        variables.sort_by_key(|variable| self.body.order(&variable.binding.ident));
        variables.iter().for_each(|variable| self.captured(variable));
    }

    /// The statements may consume an owned receiver, so the fallback's is put aside before them.
    fn captured_receiver(&mut self, receiver: &mut Receiver, earlier: &Mentions) {
        let (this, lending) = (receiver.self_token, Lending::of_receiver(receiver));
        if self.needs.receiver && lending == Lending::Clone && earlier.has(&this.into()) {
            let (kept, clone) =
                (local("kept_self", this.span), lending.lend(self.private, &this, &*receiver));
            self.inputs.early.extend(code!(let #kept = #clone;));
            self.inputs.receiver = Some(kept);
        }
        self.receiver(receiver, false);
    }

    /// The same for a parameter, which they may also change or hide.
    fn list_plain(
        &mut self,
        parameter: &Parameter,
        index: usize,
        earlier: &Mentions,
        locals: &[Variable],
    ) {
        let Some(PatIdent { ident: name, .. }) = plain_binding(&parameter.pat) else { return };
        let (lending, kept) =
            (Lending::of(&parameter.ty), local(&format!("kept{index}"), at(name)));
        let is_hidden = locals.iter().any(|local| local.binding.ident == *name);
        if !self.needs.parameters
            || !earlier.has(name)
            || (lending.is_mutable_borrow() && !is_hidden)
        {
            return self.list(name, name, &parameter.pat, &parameter.ty);
        }
        self.inputs.early.extend(match lending.is_mutable_borrow() {
            true => {
                let lent = lending.lend(self.private, &kept, &parameter.ty);
                code!(let mut #kept = #name; let #name = #lent;)
            }
            false => {
                let copy = lending.lend(self.private, name, &parameter.ty);
                code!(let #kept = #copy;)
            }
        });
        self.list(name, &kept, &parameter.pat, &parameter.ty);
    }

    /// The statements need the names of a pattern whose whole value a key or the fallback takes.
    fn destructure_early(&mut self, parameter: &mut Parameter, index: usize, earlier: &Mentions) {
        let argument = self.name_whole(parameter, index, self.needs.parameters);
        let (name, pattern, attrs) = (&argument.name, &argument.pattern, &argument.attrs);
        let (variables, together) = (bindings(pattern), pattern::variables(pattern).1);
        let used = variables
            .iter()
            .map(|each| &each.ident)
            .filter(|each| earlier.has(each) || self.body.has(each) || self.needs.rules.has(each));
        let used = Mentions::of(quote!(#(#used,)*));
        self.inputs.early.extend(if !self.needs.parameters {
            code!(#(#attrs)* let #pattern = #name;)
        } else if variables.iter().all(|each| !used.has(&each.ident)) {
            code!()
        } else if argument.lending == Lending::Clone && pattern::has_contents(pattern, &used) {
            let contents =
                pattern::cloned_contents(self.private, pattern, &code!(&mut #name), &used);
            code!(#(#attrs)* let #together = #contents;)
        } else {
            let copy = argument.lending.lend(self.private, name, &argument.ty);
            code!(#(#attrs)* let #pattern = #copy;)
        });
        self.list(name, name, pattern, &argument.ty);
    }

    fn captured(&mut self, Variable { binding: variable, lending, ty, attrs }: &Variable) {
        let (private, needs, name, lending) = (self.private, self.needs, &variable.ident, *lending);
        // The fallback takes no variable but a parameter that the statements have left alone.
        let is_taken = needs.parameters
            && self.inputs.named.iter().any(|input| *name == input.original.to_string());
        let is_mutable = variable.mutability.is_some() && variable.by_ref.is_none();
        let mutable = is_mutable.then(|| code!(mut));
        let changes = is_mutable || lending.is_mutable_borrow();
        if needs.repeats || is_taken || needs.keeps(name, changes || self.body.has_whole(name)) {
            let value =
                lending.lend(private, name, ty.as_ref().map_or(name as &dyn ToTokens, |ty| ty));
            let used_mutably = is_mutable.then(|| code!(let _ = &mut #name;));
            if lending.is_owned() && lending.is_mutable_borrow() {
                self.inputs.keep.extend(code!(#used_mutably let mut #name = #name;));
            }
            self.inputs
                .lend
                .extend(code!(#used_mutably #(#attrs)* let #mutable #name = #value; #used_mutably));
        }
        if self.inputs.capture.is_empty() {
            let used_mutably = is_mutable.then(|| code!(let _ = &mut #name;));
            self.inputs.bind.extend(
                code!(#used_mutably #(#attrs)* let #mutable #name = #private::identity(#name); #used_mutably),
            );
        }
    }
}
