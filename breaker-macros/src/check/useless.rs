//! Warns of a setting that another makes useless. Released programs have such pairs, so they must still compile.

use proc_macro2::TokenStream;
use quote::{format_ident, quote_spanned};

use super::arguments::name_of;
use crate::parse::{Argument, Arguments, Function, literal_number};
use crate::settings::{ARGUMENTS, RULES, Rule};

/// Statements, each of which raises one warning. A deprecation is the only kind that a macro can raise.
pub(crate) fn warnings(arguments: &Arguments, function: &Function) -> TokenStream {
    let each = RULES
        .iter()
        .filter_map(|(setting, rule)| warning(name_of(setting), rule, arguments, function));
    each.map(|(blame, note)| {
        let name = format_ident!("useless_setting", span = blame.name.span());
        quote_spanned!(name.span()=> { #[deprecated(note = #note)] fn #name() {} #name(); })
    })
    .collect()
}

fn warning<'a>(
    name: &str,
    rule: &Rule,
    arguments: &'a Arguments,
    function: &Function,
) -> Option<(&'a Argument, String)> {
    let (Rule::CutBy(other, result)
    | Rule::Before(other, result)
    | Rule::ReplacedBy(other, result)) = rule
    else {
        return None;
    };
    let other = name_of(other);
    let given = |name| arguments.expr(name).and_then(literal_number);
    let value = |name| match arguments.get(name) {
        None if matches!(rule, Rule::Before(..)) => default(name, arguments, function),
        _ => given(name),
    };
    let (own, bound) = (value(name)?, value(other)?);
    let is_useless = match rule {
        Rule::CutBy(..) => own > bound,
        Rule::Before(..) if name == "delay_ms" => {
            let jitter = arguments.get("jitter").map_or(Some(0.0), |_| given("jitter"))?;
            arguments.retries_within_call() && own * (1.0 - jitter) >= bound
        }
        Rule::Before(..) => own >= bound,
        _ => own > 0.0 && bound > 0.0,
    };
    // A default of the `impl` block is meant for its other methods.
    let is_own = arguments.get(name).is_none_or(|argument| !argument.inherited);
    let blame = arguments.get(name).or(arguments.get(other)).filter(|_| is_useless && is_own)?;
    let said = |name, value| {
        format!(
            "`{name}` is {value}{}",
            if arguments.get(name).is_none() { " by default" } else { "" }
        )
    };
    Some((blame, format!("{} and {}, so {result}", said(name, own), said(other, bound))))
}

fn default(name: &str, arguments: &Arguments, function: &Function) -> Option<f64> {
    let applies = name != "timeout_ms" || arguments.has_circuit && function.is_async();
    let spec = ARGUMENTS.iter().find(|spec| spec.name == name && applies)?;
    spec.default.strip_prefix("Number(")?.strip_suffix(')')?.parse().ok()
}
