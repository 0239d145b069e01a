//! The rules between arguments.

use syn::{Error, Result};

use super::reject;
use crate::parse::{Arguments, Value, literal_number};
use crate::settings::{ARGUMENTS, RULES, Rule};

/// The name of the setting that the rules know as `variant`.
pub(super) fn name_of(variant: &str) -> &'static str {
    let spec = ARGUMENTS.iter().find(|spec| spec.setting == Some(variant));
    spec.map_or_else(
        || unreachable!("the runtime has checked that each rule names a setting"),
        |spec| spec.name,
    )
}

/// No number exceeds the one that bounds it.
fn ordered(arguments: &Arguments) -> Result<()> {
    for (setting, rule) in RULES {
        let (Rule::AtMost(other) | Rule::CappedBy(other) | Rule::CappedBelow(other, _)) = rule
        else {
            continue;
        };
        let [smaller, larger] = [setting, other].map(|variant| name_of(variant));
        let [Some(low), Some(high)] =
            [smaller, larger].map(|name| arguments.expr(name).and_then(literal_number))
        else {
            continue;
        };
        match rule {
            Rule::CappedBelow(_, reason) if low >= high => {
                let reason = reason.replace("{}", &high.to_string());
                return reject(arguments.expr(smaller), format!("{reason}; lower `{smaller}`"));
            }
            _ if low > high => {
                let message =
                    format!("`{larger}` must be at least `{smaller}`, which is {low}; raise it");
                return reject(arguments.expr(larger), message);
            }
            _ => {}
        }
    }
    Ok(())
}

/// No two arguments contradict each other.
pub(super) fn agree(arguments: &Arguments) -> Result<()> {
    let mut fallbacks = arguments.fallbacks();
    if let (Some(first), Some(second)) = (fallbacks.next(), fallbacks.next()) {
        let message = format!(
            "a command has one fallback; remove either `{}` or `{}`",
            first.name, second.name
        );
        return reject(&second.name, message);
    }
    ordered(arguments)?;
    let within_call =
        ["hedge", "budget_percent", "on_retry"].into_iter().find_map(|name| arguments.active(name));
    if let Some(other) = within_call.filter(|_| arguments.is_on("state_key")) {
        return reject(
            &other.name,
            format!(
                "with a `state_key` each call makes one attempt, so `{}` cannot apply; remove one of them",
                other.name
            ),
        );
    }
    if let (Some(stale), true) = (arguments.active("stale"), arguments.is_on("state_key")) {
        return reject(
            &stale.name,
            "a stale value would make a failed message look handled, so `stale` cannot go with `state_key`; remove one of them",
        );
    }
    if let (Some(check), true) = (arguments.active("health_check"), arguments.is_on("key")) {
        return reject(
            &check.name,
            "a `health_check` takes no key, so it cannot speak for the circuits of `key`; remove one of them",
        );
    }
    if let (Some(key), Some(Value::Flag(false))) =
        (arguments.active("cache_key"), arguments.get("cache").map(|cache| &cache.value))
    {
        return reject(
            &key.name,
            "`cache_key` turns the cache on and `cache = false` turns it off; remove one of them",
        );
    }
    Ok(())
}

/// No argument is left without the one that gives it a meaning.
pub(super) fn complete(arguments: &Arguments) -> Result<()> {
    let own = |name| arguments.active(name).filter(|argument| !argument.inherited);
    let by_rules = RULES.iter().filter_map(|(setting, rule)| match rule {
        Rule::Needs(any) => {
            Some((name_of(setting), any.iter().map(|other| name_of(other)).collect()))
        }
        _ => None,
    });
    let by_table = ARGUMENTS.iter().filter_map(|spec| Some((spec.name, vec![spec.needs?])));
    for (name, any) in by_rules.chain(by_table) {
        let is_zero = arguments.expr(name).and_then(literal_number) == Some(0.0);
        let is_alone = any.iter().all(|other| arguments.get(other).is_none());
        if let Some(argument) = own(name).filter(|_| is_alone && !is_zero) {
            let message =
                format!("`{name}` has no effect without `{}`; add that, or remove this", any[0]);
            return reject(&argument.name, message);
        }
    }
    if let (Some(limit), None) = (arguments.get("fallback_max_concurrent"), arguments.fallback()) {
        return reject(
            &limit.name,
            "`fallback_max_concurrent` has no effect without a fallback; add one, or remove this",
        );
    }
    match own("timeout_ms").map(|timeout| &timeout.value) {
        Some(Value::List(span, each)) if each.len() > 1 && !arguments.has_retry() => {
            Err(Error::new(
                *span,
                "a list of timeouts goes attempt by attempt; add `retry(...)`, or give one number",
            ))
        }
        _ => Ok(()),
    }
}
