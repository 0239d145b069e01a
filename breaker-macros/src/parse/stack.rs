//! Several of our attributes on one function: the first to expand takes in the others.

use proc_macro2::TokenStream;
use quote::{ToTokens, format_ident, quote};
use syn::{Error, Meta, Path, Result, parse_quote};

use super::{Arguments, Attribute, Function};

/// The argument by which `#[defaults]` hands its own to a method's attribute.
pub(crate) const DEFAULTS: &str = "__defaults";

/// Makes an attribute do nothing. It is left in place so that its import still counts as used.
const MERGED: &str = "__merged";

pub(crate) fn merged_marker() -> TokenStream {
    format_ident!("{MERGED}").into_token_stream()
}

pub(crate) fn is_merged(arguments: &TokenStream) -> bool {
    super::find_ident(arguments.clone(), &|ident| ident == MERGED).is_some()
}

pub(crate) fn command_attribute(path: &Path) -> Option<Attribute> {
    match path.segments.last()?.ident.to_string().as_str() {
        "circuit_breaker" => Some(Attribute::CircuitBreaker),
        "retry" => Some(Attribute::Retry),
        _ => None,
    }
}

pub(crate) fn absorb(arguments: &mut Arguments, function: &mut Function) -> Result<()> {
    for stacked in &function.attrs {
        let Some(attribute) = command_attribute(stacked.path()) else { continue };
        let repeated = match attribute {
            Attribute::Retry => arguments.has_retry_attribute,
            _ => arguments.has_circuit,
        };
        if repeated {
            let message =
                format!("{} is given twice; put all its arguments in one", attribute.title());
            return Err(Error::new_spanned(stacked, message));
        }
        let tokens = match &stacked.meta {
            Meta::Path(_) => TokenStream::new(),
            other => other.require_list()?.tokens.clone(),
        };
        arguments.absorb(Arguments::parse(attribute, tokens)?)?;
    }
    disarm(function);
    Ok(())
}

pub(crate) fn disarm(function: &mut Function) {
    for stacked in
        function.attrs.iter_mut().filter(|stacked| command_attribute(stacked.path()).is_some())
    {
        let (path, marker) = (stacked.path(), merged_marker());
        stacked.meta = parse_quote!(#path(#marker));
    }
}

/// Puts this attribute back, behind all the others.
pub(crate) fn move_last(
    attribute: Attribute,
    arguments: &Arguments,
    tokens: &TokenStream,
    mut function: Function,
) -> TokenStream {
    let name = if attribute == Attribute::Retry { quote!(retry) } else { quote!(circuit_breaker) };
    let krate = arguments.crate_path();
    function.attrs.push(parse_quote!(#[#krate::#name(#tokens)]));
    function.into_token_stream()
}
