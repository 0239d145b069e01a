//! `#[async_trait]` expands before we do, and starts the body by binding each parameter anew.
//!
//! Those statements name every argument, so they are turned back into the signature that they came from.

use proc_macro2::{Delimiter, Group, TokenStream};
use quote::{ToTokens, quote};
use syn::parse::discouraged::Speculative;
use syn::parse::{ParseStream, Parser};
use syn::{Expr, FnArg, Ident, Pat, Result, Signature, Stmt, Token};

pub(super) fn has_expanded(sig: &Signature) -> bool {
    sig.generics.lifetimes().any(|parameter| parameter.lifetime.ident == "async_trait")
}

/// Takes the bindings out of `block`, and returns the one that stands for `self`.
pub(super) fn undo_bindings(sig: &mut Signature, block: &mut Group) -> Option<Pat> {
    let (bindings, rest) = split.parse2(block.stream()).ok()?;
    let span = block.span();
    *block = Group::new(Delimiter::Brace, rest);
    block.set_span(span);

    let mut receiver = None;
    for (name, pattern) in bindings {
        let named = |input: &&mut FnArg| matches!(input, FnArg::Typed(parameter) if matches!(&*parameter.pat, Pat::Ident(own) if own.ident == name));
        match sig.inputs.iter_mut().find(named) {
            Some(FnArg::Typed(parameter)) => *parameter.pat = pattern,
            _ if name == "self" => receiver = Some(pattern),
            _ => {}
        }
    }
    receiver
}

fn split(input: ParseStream) -> Result<(Vec<(Ident, Pat)>, TokenStream)> {
    let pins_the_type: Option<Stmt> = input.peek(Token![if]).then(|| input.parse()).transpose()?;
    let mut bindings = Vec::new();
    loop {
        let ahead = input.fork();
        let Ok(Some(binding)) = binding(&ahead) else { break };
        input.advance_to(&ahead);
        bindings.push(binding);
    }
    let rest: TokenStream = input.parse()?;
    Ok((bindings, quote!(#pins_the_type #rest)))
}

/// `let pattern = name;` or `let pattern = { let name = name; name };`
fn binding(input: ParseStream) -> Result<Option<(Ident, Pat)>> {
    syn::Attribute::parse_outer(input)?;
    input.parse::<Token![let]>()?;
    let pattern = Pat::parse_single(input)?;
    input.parse::<Token![=]>()?;
    let value: Expr = input.parse()?;
    input.parse::<Token![;]>()?;
    let name = match &value {
        Expr::Block(block) => block.block.stmts.last().to_token_stream(),
        _ => value.to_token_stream(),
    };
    Ok(<Ident as syn::ext::IdentExt>::parse_any.parse2(name).ok().map(|name| (name, pattern)))
}
