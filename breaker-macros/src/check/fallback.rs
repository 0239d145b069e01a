//! What the tokens tell of a fallback that cannot work.

use quote::quote;
use syn::{ExprClosure, ExprPath, Pat, Result};

use super::reject;
use crate::parse::{Arguments, Function, Value, lone_name};

/// The runtime has a trait for each number of parameters up to this, and a receiver.
const MOST_FALLBACK_PARAMETERS: usize = 16;

pub(super) fn fits(arguments: &Arguments, function: &Function) -> Result<()> {
    let Some(fallback) = arguments.fallback() else { return Ok(()) };
    let path = match &fallback.value {
        Value::Function(path) => path,
        Value::Closure(closure) if fallback.name != "fallback_to" => {
            return closure_parameters(closure, fallback.name == "fallback", function);
        }
        _ => return Ok(()),
    };
    if names_itself(path, function) {
        let remedy = if fallback.inherited {
            "give that method `fallback = off`"
        } else {
            "name another function, or use `retry(...)`"
        };
        return reject(
            path,
            format!("a command cannot be its own fallback, as it would never end; {remedy}"),
        );
    }
    match function.parameters().nth(MOST_FALLBACK_PARAMETERS) {
        Some(extra) if fallback.name == "fallback" => reject(
            extra,
            format!(
                "a `fallback` can take {MOST_FALLBACK_PARAMETERS} parameters at most; join some in a struct, or use `default_fallback`"
            ),
        ),
        _ => Ok(()),
    }
}

/// Left to the compiler, a parameter in the wrong place would get another's type, and errors of its own.
fn closure_parameters(
    closure: &ExprClosure,
    takes_parameters: bool,
    function: &Function,
) -> Result<()> {
    let name = |pattern: &Pat| {
        lone_name(pattern).map_or_else(|| "_".to_owned(), |name| name.ident.to_string())
    };
    let wanted: Vec<_> =
        function.parameters().filter(|_| takes_parameters).map(|each| name(&each.pat)).collect();
    let last = closure.inputs.last().map(name).filter(|last| Some(last) != wanted.last());
    let takes_the_cause =
        last.is_some_and(|last| ["cause", "failure"].contains(&last.trim_start_matches('_')));
    let count = closure.inputs.len();
    if count == wanted.len() + 1 || (count == wanted.len() && !takes_the_cause) {
        return Ok(());
    }
    let (alone, with_cause) =
        (wanted.join(", "), wanted.iter().map(|name| format!("{name}, ")).collect::<String>());
    let other = match takes_parameters {
        true => "one that needs none of the command's parameters is a `default_fallback`",
        false => "one that takes the command's parameters is a `fallback`",
    };
    let ExprClosure { inputs_begin, inputs, inputs_end, .. } = closure;
    reject(
        quote!(#inputs_begin #inputs #inputs_end),
        format!("this fallback must take `|{alone}|` or `|{with_cause}cause|`; {other}"),
    )
}

fn names_itself(path: &ExprPath, function: &Function) -> bool {
    let segments: Vec<_> = path.path.segments.iter().map(|segment| &segment.ident).collect();
    let own = &function.sig.ident;
    match segments[..] {
        _ if path.qself.is_some() || path.path.leading_colon.is_some() => false,
        [name] => name == own,
        [owner, name] => name == own && owner == "Self",
        _ => false,
    }
}
