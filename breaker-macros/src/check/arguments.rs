//! The rules between arguments.

use syn::{Error, Result};

use super::reject;
use crate::parse::{Arguments, Value, literal_number};

/// An argument that means nothing without another.
const NEEDS: &[(&str, &str)] = &[
    ("slow_percent", "slow_ms"),
    ("max_queued", "max_concurrent"),
    ("probe_failures", "probes"),
    ("max_open_ms", "open_multiplier"),
    ("burst", "rate_per_sec"),
    ("rate_wait_ms", "rate_per_sec"),
    ("warm_up_ms", "rate_per_sec"),
    ("max_keys", "key"),
    ("state_max_keys", "state_key"),
    ("state_expires_ms", "state_key"),
    ("key_max_concurrent", "key"),
];

/// An argument that must not exceed another.
const ORDERED: &[(&str, &str)] = &[
    ("delay_ms", "max_delay_ms"),
    ("window_buckets", "window_ms"),
    ("open_ms", "max_open_ms"),
    ("min_calls", "window_calls"),
    ("min_failures", "window_calls"),
];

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
    let number = |name| arguments.expr(name).and_then(literal_number);
    for &(smaller, larger) in ORDERED {
        if let (Some(low), Some(high)) = (number(smaller), number(larger))
            && high < low
        {
            return reject(
                arguments.expr(larger),
                format!("`{larger}` must be at least `{smaller}`, which is {low}; raise it"),
            );
        }
    }
    if let (Some(failures), Some(probes)) = (number("probe_failures"), number("probes"))
        && failures >= probes
    {
        return reject(
            arguments.expr("probe_failures"),
            format!("one of the {probes} `probes` must succeed; lower `probe_failures`"),
        );
    }
    let within_call = arguments.active("hedge").or_else(|| arguments.active("budget_percent"));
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
    for (name, needed) in NEEDS {
        let is_zero = arguments.expr(name).and_then(literal_number) == Some(0.0);
        let alternative = arguments.get("fleet_rate_per_sec").filter(|_| *needed == "rate_per_sec");
        if let (Some(argument), None, false) =
            (own(name), arguments.get(needed).or(alternative), is_zero)
        {
            return reject(
                &argument.name,
                format!("`{name}` has no effect without `{needed}`; add that, or remove this"),
            );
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
