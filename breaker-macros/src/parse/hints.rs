//! What to say about an argument that an attribute does not take.

use crate::spec::{Attribute, Spec};

/// Names from other libraries, in lower case without separators, and ours for each.
const HABITS: &[(&[&str], &str)] = &[
    (&["fallbackmethod", "recover", "blockhandler"], "fallback"),
    (&["maperr", "maperror", "onerror", "onreject", "onrejection"], "on_refusal"),
    (&["commandkey", "name", "label", "value"], "command"),
    (&["groupkey"], "group"),
    (&["threadpoolkey", "threadpool"], "pool"),
    (&["ignoreexceptions", "exceptionstoignore", "notrecoverable"], "ignore"),
    (&["issuccessful", "successon", "okon"], "succeed_on"),
    (&["classifier", "shouldhandle"], "classify"),
    (&["timeout", "timeoutinmilliseconds"], "timeout_ms"),
    (&["requestvolumethreshold", "minimumnumberofcalls"], "min_calls"),
    (&["slidingwindowsize"], "window_calls"),
    (&["errorthresholdpercentage", "failureratethreshold"], "failure_percent"),
    (&["sleepwindowinmilliseconds", "resettimeout", "waitdurationinopenstate"], "open_ms"),
    (&["maxconcurrentrequests", "maxconcurrentcalls"], "max_concurrent"),
    (&["maxqueueingtimems"], "rate_wait_ms"),
    (&["warmupperiodsec"], "warm_up_ms"),
    (&["cachekeymethod"], "cache_key"),
    (&["fallbackfactory", "fallbackclass"], "fallback_to"),
    (&["attempts", "retries", "maxretries"], "max_attempts"),
    (&["retryfor", "include", "retryon"], "on"),
    (&["noretryfor", "exclude"], "except"),
    (&["delay", "backoff", "timerdelayinmilliseconds"], "delay_ms"),
    (&["maxdelay"], "max_delay_ms"),
    (&["stateful"], "state_key"),
    (&["random"], "jitter"),
    (&["hedging", "backuprequest"], "hedge"),
    (&["staleiferror", "failsafe"], "stale"),
    (&["ttl", "ttlms", "maxage", "maxagems"], "for_ms"),
    (&["batchmethod"], "batch"),
    (&["maxrequestsinbatch"], "max_batch"),
];

fn fold(name: &str) -> String {
    name.replace('_', "").to_lowercase()
}

/// Our name for what the user most likely meant, in any attribute.
fn meant(given: &str, attribute: Attribute) -> Option<&'static str> {
    let given = fold(given);
    let names = || Spec::all().map(|spec| spec.word());
    let habit =
        || HABITS.iter().find(|(theirs, _)| theirs.contains(&given.as_str())).map(|habit| habit.1);
    let nearest = || {
        let is_near_here = |name: &&str| {
            takes(attribute, name)
                || takes(Attribute::NestedRetry, name)
                    && !matches!(attribute, Attribute::NestedHedge | Attribute::NestedStale)
        };
        let scored = names()
            .filter(is_near_here)
            .map(|name| (strsim::jaro_winkler(&given, &fold(name)), name));
        scored
            .filter(|(score, _)| *score > 0.82)
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map(|(_, name)| name)
    };
    names().find(|name| fold(name) == given).or_else(habit).or_else(nearest)
}

fn takes(attribute: Attribute, name: &str) -> bool {
    attribute.specs().any(|spec| spec.word() == name)
}

pub(super) fn unknown(given: &str, attribute: Attribute) -> String {
    let title = attribute.title();
    let list = || {
        let names: Vec<_> = attribute.specs().map(|spec| spec.word()).collect();
        format!("{title} takes {}", names.join(", "))
    };
    let Some(meant) = meant(given, attribute) else {
        return format!("unknown argument `{given}`; {}", list());
    };
    if takes(attribute, meant) {
        return format!("unknown argument `{given}`; did you mean `{meant}`?");
    }
    let section = Spec::all().filter(|spec| spec.word() == meant).find_map(Spec::section);
    let remedy = match attribute {
        Attribute::CircuitBreaker | Attribute::Defaults if let Some(section) = section => {
            format!("write `{section}({meant} = ...)`")
        }
        Attribute::Defaults if meant == "command" => {
            "name each command on its own method".to_owned()
        }
        Attribute::CircuitBreaker | Attribute::Retry if meant == "fallback_to" => {
            "put `fallback_to` in `#[breaker::defaults(...)]` on the `impl` block".to_owned()
        }
        Attribute::NestedRetry | Attribute::NestedHedge | Attribute::NestedStale
            if takes(Attribute::CircuitBreaker, meant) =>
        {
            format!("write `{meant}` beside {title}, not inside it")
        }
        Attribute::Retry if takes(Attribute::CircuitBreaker, meant) => {
            format!("`{meant}` belongs to `#[circuit_breaker(...)]`, which can be stacked with it")
        }
        _ => return format!("unknown argument `{given}`; {}", list()),
    };
    format!("{title} does not take `{given}`; {remedy}")
}
