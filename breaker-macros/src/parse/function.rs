//! The annotated function. Its body stays raw tokens, so that a half-typed one passes through.

use proc_macro2::{Delimiter, Group, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::parse::{ParseStream, Parser};
use syn::{
    Error, FnArg, Ident, Pat, PatType, Receiver, ReceiverKind, Result, ReturnType, Signature,
    Token, Type, Visibility, parse_quote,
};

use super::future::{Last, ReturnedFuture, parse_braces};
use super::{Attribute, ReturnedStream, async_trait, plain_binding};

pub(crate) type Parameter = PatType;

#[derive(Clone)]
pub(crate) struct Function {
    pub(crate) attrs: Vec<syn::Attribute>,
    vis: Visibility,
    defaultness: Option<Token![default]>,
    pub(crate) sig: Signature,
    inner_attrs: Vec<syn::Attribute>,
    /// The braces and what they hold, less the inner attributes. `None` for a `;`.
    pub(crate) body: Option<Group>,
    pub(crate) returned_future: Option<ReturnedFuture>,
    pub(crate) returned_stream: Option<ReturnedStream>,
}

/// Looks through parentheses and the invisible groups of `macro_rules!`.
pub(crate) fn peel(ty: &Type) -> &Type {
    match ty {
        Type::Group(inner) => peel(&inner.elem),
        Type::Paren(inner) => peel(&inner.elem),
        _ => ty,
    }
}

impl Function {
    /// Whether it could be a method that is called on a trait object.
    pub(crate) fn may_be_dispatched(&self) -> bool {
        let has_pointer = |receiver: &Receiver| !matches!(receiver.kind, ReceiverKind::Value);
        self.sig.asyncness.is_none()
            && matches!(self.vis, Visibility::Inherited)
            && self.receiver().is_some_and(has_pointer)
    }

    pub(crate) fn parse(attribute: Attribute, item: TokenStream) -> Result<Self> {
        let parsed = Self::parse_stream.parse2(item.clone()).map(|mut function| {
            // It takes any return type, so a wrong guess would reject a function that is fine.
            function
                .returned_future
                .take_if(|future| future.is_guessed && attribute == Attribute::CacheRemove);
            function
        });
        parsed.map_err(|_| {
            let remedy = match first_word(item) {
                Some(word) if word == "impl" => {
                    "put it on each method, and what they share in `#[breaker::defaults(...)]` here"
                }
                _ => "put it on the `fn` that makes the call",
            };
            Error::new(
                Span::call_site(),
                format!("{} goes on a function; {remedy}", attribute.title()),
            )
        })
    }

    fn parse_stream(input: ParseStream) -> Result<Self> {
        let attrs = syn::Attribute::parse_outer(input)?;
        let (vis, defaultness, sig): (_, _, Signature) =
            (input.parse()?, input.parse()?, input.parse()?);
        let (mut inner_attrs, mut body) = (Vec::new(), None);
        if input.parse::<Option<Token![;]>>()?.is_none() {
            let braces = parse_braces(input)?;
            let split =
                |input: ParseStream| Ok((syn::Attribute::parse_inner(input)?, input.parse()?));
            let (attrs, statements) =
                split.parse2(braces.stream()).unwrap_or_else(|_| (Vec::new(), braces.stream()));
            let mut group = Group::new(Delimiter::Brace, statements);
            group.set_span(braces.span());
            (inner_attrs, body) = (attrs, Some(group));
        }
        let returned_future = body.as_ref().and_then(|body| ReturnedFuture::find(&sig, body));
        Ok(Self {
            attrs,
            vis,
            defaultness,
            sig,
            inner_attrs,
            body,
            returned_future,
            returned_stream: None,
        })
    }

    pub(crate) fn is_async(&self) -> bool {
        self.sig.asyncness.is_some() || self.returned_future.is_some()
    }

    /// The type of the value that a caller ends up with.
    pub(crate) fn output(&self) -> Option<&Type> {
        match (&self.returned_future, &self.sig.output) {
            (Some(future), _) => Some(&future.output),
            (None, ReturnType::Type(_, output)) => Some(output),
            (None, ReturnType::Default) => None,
        }
    }

    /// The user's statements.
    pub(crate) fn statements(&self) -> Group {
        let block = match self.returned_future.as_ref().map(|future| &future.last) {
            Some(Last::Block(_, block)) => Some(block),
            _ => self.body.as_ref(),
        };
        block.cloned().unwrap_or_else(|| Group::new(Delimiter::Brace, TokenStream::new()))
    }

    /// False for a returned future, which holds only what it names.
    pub(crate) fn body_owns_arguments(&self) -> bool {
        self.returned_future
            .as_ref()
            .is_none_or(|future| future.is_lone_block() && async_trait::has_expanded(&self.sig))
    }

    /// False if statements come before a returned future. Those run on the caller's thread, and may borrow.
    pub(crate) fn sends_all_arguments(&self) -> bool {
        self.returned_future.as_ref().is_none_or(|future| future.is_lone_block())
    }

    /// Gives the signature its own patterns back, and returns the name that the body has for `self`.
    pub(crate) fn undo_async_trait(&mut self) -> Option<Pat> {
        let owns = self.body_owns_arguments();
        let future = self.returned_future.as_mut().filter(|_| owns)?;
        let Last::Block(_, block) = &mut future.last else { return None };
        async_trait::undo_bindings(&mut self.sig, block)
    }

    pub(crate) fn receiver(&self) -> Option<&Receiver> {
        self.sig.receiver()
    }

    pub(crate) fn parameters(&self) -> impl Iterator<Item = &Parameter> {
        self.sig.inputs.iter().filter_map(|input| match input {
            FnArg::Typed(parameter) => Some(parameter),
            FnArg::Receiver(_) => None,
        })
    }

    /// The name of a parameter that the signature can keep while each attempt binds it anew.
    pub(crate) fn plain_name(parameter: &Parameter) -> Option<&Ident> {
        plain_binding(&parameter.pat).map(|binding| &binding.ident)
    }

    /// `#[instrument]` reads the names in patterns, so it has to see them before we replace them.
    pub(crate) fn must_follow_instrument(&self) -> bool {
        let is_instrument = |attr: &syn::Attribute| {
            attr.path().segments.last().is_some_and(|last| last.ident == "instrument")
        };
        self.attrs.iter().any(is_instrument)
            && self.parameters().any(|each| Self::plain_name(each).is_none())
    }

    /// The function with and without its first `#[cfg]` parameter, each under its own `#[cfg]`.
    pub(crate) fn split_by_cfg(&self) -> Option<[Self; 2]> {
        let mut with = self.clone();
        let (at, cfg) = with.sig.inputs.iter_mut().enumerate().find_map(|(at, input)| {
            let FnArg::Typed(parameter) = input else { return None };
            let cfg = parameter.attrs.iter().position(|attr| attr.path().is_ident("cfg"))?;
            Some((at, parameter.attrs.remove(cfg)))
        })?;
        let predicate = &cfg.meta.require_list().ok()?.tokens;
        let mut without = self.clone();
        let others = self.sig.inputs.iter().enumerate().filter(|(index, _)| *index != at);
        without.sig.inputs = others.map(|(_, input)| input.clone()).collect();
        without.attrs.insert(0, parse_quote!(#[cfg(not(#predicate))]));
        with.attrs.insert(0, cfg);
        Some([with, without])
    }

    /// The function around other statements.
    pub(crate) fn with_statements(mut self, statements: TokenStream) -> TokenStream {
        let mut body = Group::new(Delimiter::Brace, statements);
        body.set_span(self.body.as_ref().map_or_else(Span::call_site, Group::span));
        self.body = Some(body);
        self.into_token_stream()
    }
}

impl ToTokens for Function {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let Self { attrs, vis, defaultness, sig, inner_attrs, body, .. } = self;
        let statements = body.as_ref().map_or_else(|| quote!(loop {}), Group::stream);
        let mut braces = Group::new(Delimiter::Brace, quote!(#(#inner_attrs)* #statements));
        braces.set_span(body.as_ref().map_or_else(Span::call_site, Group::span));
        tokens.extend(quote!(#(#attrs)* #vis #defaultness #sig #braces));
    }
}

fn first_word(item: TokenStream) -> Option<Ident> {
    item.into_iter().find_map(|token| match token {
        TokenTree::Ident(word) => Some(word),
        _ => None,
    })
}
