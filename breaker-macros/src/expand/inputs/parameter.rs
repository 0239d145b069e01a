//! One parameter of a function whose body owns its arguments.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote_spanned};
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{Attribute, Ident, Pat, PatIdent, Type, parse_quote};

use super::{Input, Lending, Planner, lints, pattern};
use crate::expand::{Private, at, code, local};
use crate::parse::{Parameter, bindings, lone_name, plain_binding};

/// An argument on its way from the variable `name` to the `pattern` that the body sees.
pub(super) struct Passed {
    pub(super) name: Ident,
    pub(super) pattern: Pat,
    pub(super) ty: Type,
    pub(super) attrs: Vec<Attribute>,
    pub(super) lending: Lending,
    pub(super) index: usize,
}

impl Passed {
    fn local(&self, role: &str) -> Ident {
        local(&format!("{role}{}", self.index), at(&self.ty))
    }
}

impl Planner<'_> {
    pub(super) fn parameter(&mut self, parameter: &mut Parameter, index: usize) {
        let (needs, names) = (self.needs, bindings(&parameter.pat));
        let any = |test: &dyn Fn(&Ident) -> bool| names.iter().any(|name| test(&name.ident));
        let lending = Lending::of(&parameter.ty);
        let (named, in_rules) =
            (any(&|name| self.body.has(name)), any(&|name| needs.rules.has(name)));
        let changes =
            lending.is_mutable_borrow() || names.iter().any(|name| name.mutability.is_some());
        let again = needs.repeats
            || needs.parameters
            || any(&|name| needs.keeps(name, changes || !named || self.body.has_whole(name)));
        let needs_name = needs.parameters || needs.default_key;

        let plain = plain_binding(&parameter.pat).map(|plain| plain.ident.clone());
        let is_copied = lending == Lending::Copy && !changes && parameter.attrs.is_empty();
        if let Some(name) = plain.filter(|_| named && is_copied) {
            return self.list(&name, &name, &parameter.pat, &parameter.ty);
        }
        if !needs_name && ((!named && !lending.is_owned()) || (in_rules && !again)) {
            return;
        }
        if !needs_name
            && !again
            && lone_name(&parameter.pat).is_none()
            && any(&|name| needs.keys.has(name))
        {
            return self.move_contents(parameter);
        }
        let argument = self.name_whole(parameter, index, again);
        self.pass(argument, again);
    }

    /// Replaces the pattern in the signature by a name for the whole value.
    pub(super) fn name_whole(
        &self,
        parameter: &mut Parameter,
        index: usize,
        mutable: bool,
    ) -> Passed {
        let name = match (plain_binding(&parameter.pat), lone_name(&parameter.pat)) {
            (Some(plain), _) => plain.ident.clone(),
            (_, Some(lone)) if self.needs.names(&lone.ident) => lone.ident.clone(),
            // These are the names that rustdoc shows.
            (_, Some(lone)) if is_marked_unused(&lone.ident) => {
                Ident::new(&lone.ident.to_string(), at(lone))
            }
            _ if bindings(&parameter.pat)
                .iter()
                .all(|each| each.ident.to_string().starts_with('_')) =>
            {
                Ident::new(&format!("_arg{index}"), at(&parameter.pat))
            }
            _ => Ident::new(&format!("arg{index}"), at(&parameter.pat)),
        };
        let lending = Lending::of(&parameter.ty);
        let mutable = (mutable && lending.is_owned()).then(|| code!(mut));
        Passed {
            pattern: std::mem::replace(&mut *parameter.pat, parse_quote!(#mutable #name)),
            ty: (*parameter.ty).clone(),
            attrs: lints::share(&mut parameter.attrs),
            name,
            lending,
            index,
        }
    }

    pub(super) fn list(&mut self, name: &Ident, original: &dyn ToTokens, pattern: &Pat, ty: &Type) {
        let (name, pattern, ty) = (name.clone(), pattern.clone(), ty.clone());
        self.inputs.named.push(Input { name, original: original.to_token_stream(), pattern, ty });
    }

    pub(super) fn pass(&mut self, argument: Passed, again: bool) {
        let Passed { name, pattern, ty, lending, .. } = &argument;
        let named = bindings(pattern).iter().any(|each| self.body.has(&each.ident));
        if lending.is_owned() {
            self.inputs.hold.extend(code!(let _ = &#name;));
        }
        let mut original = name.to_token_stream();
        match (named, again) {
            (true, true) => original = self.lend(&argument),
            (false, true) => original = self.keep_unnamed(&argument),
            (false, false) if !lending.is_owned() => self.report_unused(&argument),
            (false, false) if self.needs.is_isolated && !self.in_future => {
                let in_order = self.in_order(&argument).map(|wrapped| code!(let #name = #wrapped;));
                self.inputs.lend.extend(in_order);
                self.hand_over(name, ty, argument.index);
                self.report_unused(&argument);
            }
            (_, false) => {
                self.moved.extend(lending.is_owned().then(|| name.clone()));
                self.bind_whole(&argument, name);
            }
        }
        if name != "self" {
            self.list(name, &original, pattern, ty);
        }
    }

    /// Declares the original anew, in its place among the others.
    fn keep(&mut self, argument: &Passed, wrapped: Option<TokenStream>) {
        let name = &argument.name;
        if argument.lending.is_owned() && name != "self" {
            self.reorders |= wrapped.is_some();
            let value = wrapped.unwrap_or_else(|| name.to_token_stream());
            self.inputs.keep.extend(code!(let _ = &mut #name; let mut #name = #value;));
        }
    }

    /// Whether nothing but the body and the fallback looks at the original.
    fn can_wrap(&self, argument: &Passed) -> bool {
        argument.name != "self"
            && !bindings(&argument.pattern).iter().any(|each| self.needs.rules.has(&each.ident))
    }

    /// The original in a wrapper that drops its parts in the order of the pattern, if it needs one.
    fn in_order(&self, argument: &Passed) -> Option<TokenStream> {
        let (private, Passed { name, pattern, lending, .. }) = (self.private, argument);
        let fits = *lending == Lending::Clone
            && self.can_wrap(argument)
            && pattern::has_contents(pattern, &self.body);
        let drop = pattern::destructor(pattern).filter(|_| fits)?;
        Some(code!(#private::Destructured::new(#name, #drop)))
    }

    /// The place of an original, and an expression that gives it away.
    fn access(private: &Private, name: &Ident, is_wrapped: bool) -> (TokenStream, TokenStream) {
        match is_wrapped {
            true => (
                code!(*#private::Destructured::get(&mut #name)),
                code!(#private::Destructured::take(#name)),
            ),
            false => (name.to_token_stream(), name.to_token_stream()),
        }
    }

    /// Gives each attempt a value of its own, and returns an expression for the original.
    fn lend(&mut self, argument: &Passed) -> TokenStream {
        let (private, Passed { name, pattern, ty, lending, .. }) = (self.private, argument);
        let by_contents = *lending == Lending::Clone && pattern::has_contents(pattern, &self.body);
        let in_order = self.in_order(argument);
        let (place, original) = Self::access(private, name, in_order.is_some());
        self.keep(argument, in_order);

        let lent = argument.local("lent");
        // Cloning inside the block spares a refused attempt the clone. A thread or a hedge cannot.
        let outside = self.needs.is_isolated || self.needs.hedge;
        let inside = *lending == Lending::Clone && !outside;
        let source = if inside { code!(*#private::Lent::get(#lent)) } else { place.clone() };
        let value = match by_contents {
            true => pattern::cloned_contents(private, pattern, &code!(&mut #source), &self.body),
            false => lending.lend(private, &source, ty),
        };
        let (before, value) = match inside {
            true => (code!(#private::Lent::new(&mut #place)), value),
            false => (value, lent.to_token_stream()),
        };
        self.inputs.lend.extend(code!(let #lent = #before;));
        self.moved.extend((outside && lending.is_owned()).then_some(lent));
        let variables = pattern::variables(pattern).1;
        match by_contents {
            true => self.bind(argument, code!((#variables,)), tuple([&value], pattern)),
            false => self.bind_whole(argument, &value),
        }
        original
    }

    /// An argument that the body never names is not cloned. It only has to outlive the body.
    fn keep_unnamed(&mut self, argument: &Passed) -> TokenStream {
        let (private, name) = (self.private, &argument.name);
        let is_sent = self.needs.is_isolated && argument.lending.is_owned();
        let lifetime = is_sent.then(|| self.lifetime_of(name, &argument.ty)).flatten();
        let in_arc = lifetime.is_some() && !self.needs.parameters && self.can_wrap(argument);
        let in_order = self.in_order(argument);
        let (place, original) = Self::access(private, name, in_order.is_some() && !in_arc);
        let value = in_order.clone().unwrap_or_else(|| name.to_token_stream());
        self.keep(
            argument,
            if in_arc { Some(code!(#private::shareable(#value))) } else { in_order },
        );
        if let Some(lifetime) = lifetime {
            self.share(&place, &lifetime, argument.index);
        }
        // The signature is not to report it as well.
        if argument.lending.is_owned() {
            self.inputs.lend.extend(code!(let _ = &mut #name;));
        }
        self.report_unused(argument);
        original
    }

    /// Our own use of a parameter must not hide that the body has none for it.
    fn report_unused(&mut self, argument: &Passed) {
        let (private, attrs) = (self.private, &argument.attrs);
        let (all, pattern) = pattern::variables(&argument.pattern);
        let (units, used) = (all.iter().map(|_| code!(())), self.used_by_attribute(argument));
        self.inputs
            .lend
            .extend(code!({ #(#attrs)* let #pattern = #private::identity((#(#units,)*)); #used }));
    }

    fn bind_whole(&mut self, argument: &Passed, value: &dyn ToTokens) {
        let pattern = &argument.pattern;
        // `#[async_trait]` drops what a pattern leaves unbound at once.
        if lone_name(pattern).is_some() || self.in_future {
            return self.bind(argument, code!((#pattern,)), tuple([value], pattern));
        }
        // A function drops it after what the pattern binds.
        let whole = Ident::new(&format!("__breaker_whole{}", argument.index), pattern.span());
        let borrowed_mutably = |name: &PatIdent| name.by_ref.and(name.mutability).is_some();
        let mutable = bindings(pattern).iter().any(borrowed_mutably).then(|| code!(mut));
        self.inputs.bind.extend(code!(let #mutable #whole = #value;));
        self.bind(argument, pattern.to_token_stream(), whole.into_token_stream());
    }

    fn bind(&mut self, argument: &Passed, pattern: TokenStream, value: TokenStream) {
        let (attrs, used) = (&argument.attrs, self.used_by_attribute(argument));
        self.inputs.bind.extend(code!(#(#attrs)* let #pattern = #value; #used));
    }

    /// A parameter that only a key or a rule names is not unused, unless its attributes say more.
    fn used_by_attribute(&self, argument: &Passed) -> TokenStream {
        let names = pattern::variables(&argument.pattern).0.into_iter().map(|each| each.ident);
        let used = names.filter(|name| argument.attrs.is_empty() && self.needs.names(name));
        code!(#(let _ = #used;)*)
    }

    /// Leaves the pattern in the signature, where a key can read its names, and moves them one by one.
    fn move_contents(&mut self, parameter: &mut Parameter) {
        struct Immutable;
        impl VisitMut for Immutable {
            fn visit_pat_ident_mut(&mut self, name: &mut PatIdent) {
                name.mutability = name.by_ref.and(name.mutability);
                visit_mut::visit_pat_ident_mut(self, name);
            }
        }
        let attrs = lints::share(&mut parameter.attrs);
        let mut names = pattern::variables(&parameter.pat).0;
        names.retain(|name| name.by_ref.is_none());
        Immutable.visit_pat_mut(&mut parameter.pat);

        let values = names.iter().map(|name| &name.ident);
        let used = values.clone().filter(|name| attrs.is_empty() && self.needs.names(name));
        self.moved.extend(values.clone().cloned());
        let values = tuple(values, &parameter.pat);
        self.inputs.bind.extend(code! {
            #(#attrs)* let (#(#names,)*) = #values;
            #(let _ = #used;)*
        });
    }
}

/// One underscore, as two could make it the name of one of our locals.
fn is_marked_unused(name: &Ident) -> bool {
    name.to_string().strip_prefix('_').is_some_and(|rest| !rest.starts_with('_'))
}

/// The values for a binding, placed at its `pattern`.
///
/// Placed at the attribute, they would make the lint for unused variables overlook all writes in a
/// function that a `macro_rules!` has made. Without the tuple, clippy would see a binding with no effect.
fn tuple(values: impl IntoIterator<Item: ToTokens>, pattern: &Pat) -> TokenStream {
    let values = values.into_iter();
    quote_spanned!(pattern.span()=> (#(#values,)*))
}
