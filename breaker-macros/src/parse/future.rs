//! A plain `fn` that returns a future: its statements, and the last expression, which gives the future.

use proc_macro2::{Delimiter, Group, Span, TokenStream, TokenTree};
use quote::{quote, quote_spanned};
use syn::parse::{ParseStream, Parser};
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{
    Block, Error, Expr, GenericArgument, Ident, Item, PathArguments, Result, ReturnType, Signature,
    Stmt, Token, Type, TypeParamBound, parenthesized,
};

use super::{Mentions, lone_name, peel};

#[derive(Clone)]
pub(crate) struct ReturnedFuture {
    /// The type of the future.
    pub(crate) ty: Type,
    /// The type of what it gives.
    pub(crate) output: Type,
    pub(crate) statements: Vec<Stmt>,
    pub(crate) last: Last,
    /// A `return` that gives another future than the last expression.
    pub(crate) early_return: Option<Span>,
    /// Only the name of the return type says that it is a future.
    pub(crate) is_guessed: bool,
}

#[derive(Clone)]
pub(crate) enum Last {
    /// An `async` block, which stays raw tokens.
    Block(Wrapper, Group),
    Expression(TokenStream),
}

/// What stands around an `async` block.
#[derive(Clone)]
pub(crate) enum Wrapper {
    None,
    /// Such as `Box::pin`.
    Function(syn::Path),
    /// `boxed` or `boxed_local`.
    Method(Ident),
}

impl Wrapper {
    pub(crate) fn around(&self, future: &TokenStream) -> TokenStream {
        match self {
            Self::None => future.clone(),
            Self::Function(path) => quote!(#path(#future)),
            Self::Method(name) => quote!(#future.#name()),
        }
    }
}

impl ReturnedFuture {
    pub(super) fn find(sig: &Signature, body: &Group) -> Option<Self> {
        let (None, ReturnType::Type(_, ty)) = (sig.asyncness, &sig.output) else { return None };
        let name = match peel(ty) {
            Type::Path(ty) => ty.path.segments.last()?.ident.to_string(),
            _ => String::new(),
        };
        let written = written_output(ty);
        if written.is_none() && (name.is_empty() || name.ends_with("Result")) {
            return None;
        }
        // A lone block is not parsed, so that a half-typed one passes through.
        let (statements, last) = match async_block.parse2(body.stream()) {
            Ok(_) => (Vec::new(), None),
            Err(_) => split(body)
                .map_or((Vec::new(), None), |(statements, last)| (statements, Some(last))),
        };
        let tokens = last.as_ref().map_or_else(|| quote!(#body), |last| quote!(#last));
        let block =
            async_block.parse2(if last.is_some() { tokens.clone() } else { body.stream() }).ok();

        let is_boxed = match (&block, &last) {
            (Some((Wrapper::Method(_), _)), _) => true,
            (Some((Wrapper::Function(path), _)), _) => is_box_pin(path),
            (_, last) => last.as_ref().and_then(called).is_some_and(is_box_pin),
        };
        let is_certain = written.is_some() || is_boxed || name.ends_with("BoxFuture");
        let gives_a_result = last
            .as_ref()
            .and_then(called)
            .is_some_and(|path| path.is_ident("Ok") || path.is_ident("Err"));
        let is_guessed = !is_certain && is_named_like_a_future(&name) && !gives_a_result;
        if !is_certain && !is_guessed {
            return None;
        }

        let early_return = first_return(&statements, last);
        Some(Self {
            ty: (**ty).clone(),
            output: written.cloned().unwrap_or_else(|| projected_output(ty)),
            statements,
            last: block
                .map_or(Last::Expression(tokens), |(wrapper, block)| Last::Block(wrapper, block)),
            early_return,
            is_guessed,
        })
    }

    /// A plain function's stream is made as a future is: once, or under `retry` by its last expression.
    pub(super) fn of_stream(ty: &Type, body: &Group) -> Self {
        let (statements, last) =
            split(body).unwrap_or_else(|| (Vec::new(), Expr::Verbatim(quote!(#body))));
        // A `return` in the last expression gives the stream as well. `#[instrument]` puts one there.
        let (tokens, early_return) = (quote!(#last), first_return(&statements, None));
        // A block can have attributes only as a statement.
        let has_attributes = matches!(&last, Expr::Block(block) if !block.attrs.is_empty());
        let tokens = if has_attributes { quote!({ #tokens }) } else { tokens };
        let (ty, output) = (ty.clone(), ty.clone());
        Self {
            ty,
            output,
            statements,
            last: Last::Expression(tokens),
            early_return,
            is_guessed: false,
        }
    }

    /// Whether its type says that it is a future.
    pub(super) fn is_named(&self) -> bool {
        let Type::Path(path) = peel(&self.ty) else { return true };
        let name = path.path.segments.last().map(|last| last.ident.to_string()).unwrap_or_default();
        written_output(&self.ty).is_some() || is_named_like_a_future(&name)
    }

    pub(crate) fn last_mentions(&self, name: &Ident) -> bool {
        let last = match &self.last {
            Last::Block(_, block) => block.stream(),
            Last::Expression(tokens) => tokens.clone(),
        };
        Mentions::of(last).has(name)
    }

    /// Whether the function does nothing but return an `async` block, as `#[async_trait]` makes them.
    pub(crate) fn is_lone_block(&self) -> bool {
        self.statements.is_empty() && matches!(self.last, Last::Block(..))
    }
}

fn is_named_like_a_future(name: &str) -> bool {
    name.ends_with("Future") || name.ends_with("Fut")
}

fn called(expr: &Expr) -> Option<&syn::Path> {
    let Expr::Call(call) = expr else { return None };
    let Expr::Path(function) = &*call.func else { return None };
    Some(&function.path)
}

fn is_box_pin(path: &syn::Path) -> bool {
    path.segments.iter().rev().map(|segment| segment.ident.to_string()).take(2).eq(["pin", "Box"])
}

fn is_boxing(method: &Ident) -> bool {
    method == "boxed" || method == "boxed_local"
}

/// The statements and the last expression.
fn split(body: &Group) -> Option<(Vec<Stmt>, Expr)> {
    let mut statements = Block::parse_within.parse2(body.stream()).ok()?;
    let mut last = match statements.pop()? {
        Stmt::Expr(Expr::Return(returned), _) => *returned.expr?,
        Stmt::Expr(last, None) => last,
        Stmt::Macro(called) if called.semi_token.is_none() => Expr::Verbatim(quote!(#called)),
        _ => return None,
    };
    // `let future = ...; Box::pin(future)` is one expression, which a retry can evaluate again.
    let is_boxed = called(&last).is_some_and(is_box_pin);
    let variable = match &mut last {
        Expr::Call(call) if is_boxed => call.args.first_mut()?,
        Expr::MethodCall(call) if is_boxing(&call.method) => &mut *call.receiver,
        other => other,
    };
    if let (Some(Stmt::Local(local)), Expr::Path(path)) = (statements.last(), &*variable)
        && lone_name(&local.pat)
            .is_some_and(|name| path.path.is_ident(&name.ident) && name.mutability.is_none())
        && let Some(value) = local.init.as_ref().filter(|_| local.attrs.is_empty())
    {
        *variable = (*value.expr).clone();
        statements.pop();
    }
    Some((statements, last))
}

fn first_return(statements: &[Stmt], last: Option<Expr>) -> Option<Span> {
    let mut returns = Returns(None);
    statements.iter().cloned().for_each(|mut statement| returns.visit_stmt_mut(&mut statement));
    last.into_iter().for_each(|mut last| returns.visit_expr_mut(&mut last));
    returns.0
}

struct Returns(Option<Span>);

impl VisitMut for Returns {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        match expr {
            Expr::Async(_) | Expr::Closure(_) => {}
            Expr::Return(returned) => _ = self.0.get_or_insert(returned.return_token.span),
            _ => visit_mut::visit_expr_mut(self, expr),
        }
    }

    fn visit_item_mut(&mut self, _: &mut Item) {}
}

/// `async { ... }`, bare, inside a function of one argument, or boxed by a method.
fn async_block(input: ParseStream) -> Result<(Wrapper, Group)> {
    let block = |input: ParseStream| {
        input.parse::<Token![async]>()?;
        input.parse::<Option<Token![move]>>()?;
        parse_braces(input)
    };
    let inside;
    if !input.peek(Token![async]) {
        let path = input.parse::<syn::ExprPath>()?.path;
        parenthesized!(inside in input);
        let block = block(&inside)?;
        inside.parse::<Option<Token![,]>>()?;
        return Ok((Wrapper::Function(path), block));
    }
    let block = block(input)?;
    if input.parse::<Option<Token![.]>>()?.is_none() {
        return Ok((Wrapper::None, block));
    }
    let method: Ident = input.parse()?;
    parenthesized!(inside in input);
    match inside.is_empty() && is_boxing(&method) {
        true => Ok((Wrapper::Method(method), block)),
        false => Err(input.error("not a box")),
    }
}

pub(super) fn parse_braces(input: ParseStream) -> Result<Group> {
    match input.parse()? {
        TokenTree::Group(group) if group.delimiter() == Delimiter::Brace => Ok(group),
        TokenTree::Group(group) if group.delimiter() == Delimiter::None => {
            parse_braces.parse2(group.stream())
        }
        other => Err(Error::new(other.span(), "expected a block")),
    }
}

/// `T` of `impl Future<Output = T>` or `Pin<Box<dyn Future<Output = T>>>`.
fn written_output(ty: &Type) -> Option<&Type> {
    let path = match peel(ty) {
        Type::ImplTrait(ty) => return ty.bounds.iter().find_map(output_of_bound),
        Type::TraitObject(ty) => return ty.bounds.iter().find_map(output_of_bound),
        Type::Path(ty) => {
            ty.path.segments.last().filter(|last| last.ident == "Pin" || last.ident == "Box")?
        }
        _ => return None,
    };
    let PathArguments::AngleBracketed(generics) = &path.arguments else { return None };
    let GenericArgument::Type(inner) = generics.args.last()? else { return None };
    written_output(inner)
}

fn output_of_bound(bound: &TypeParamBound) -> Option<&Type> {
    let TypeParamBound::Trait(bound) = bound else { return None };
    let last = bound.path.segments.last().filter(|last| last.ident == "Future")?;
    let PathArguments::AngleBracketed(generics) = &last.arguments else { return None };
    match generics.args.first()? {
        GenericArgument::AssocType(output) => Some(&output.ty),
        _ => None,
    }
}

/// Only the compiler sees through an alias such as `BoxFuture` or `Self::Future`.
fn projected_output(ty: &Type) -> Type {
    let span = ty.span().resolved_at(Span::mixed_site());
    let path = quote_spanned!(span=> <#ty as ::core::future::Future>::Output);
    syn::parse2(path.clone()).unwrap_or(Type::Verbatim(path))
}
