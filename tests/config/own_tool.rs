//! An imported file does what it did in its own tool, or its report says otherwise.

use breaker::config::Source;
use breaker::testing::isolate;
use support::*;

use crate::value;

/// The warnings of `text`, in which `@` is `.instances.fetchUser.` and `%` is `resilience4j.`.
fn apply_as(source: &str, text: &str) -> String {
    let text = text.replace('@', ".instances.fetchUser.").replace('%', "resilience4j.");
    Source::new(source).apply(text).unwrap().warnings().join("\n")
}

fn apply(text: &str) -> String {
    apply_as("s", text)
}

#[test]
fn a_default_limit_reaches_only_the_instances() {
    for (module, keys, setting) in [
        ("ratelimiter", "limitForPeriod: 2, limitRefreshPeriod: 1s", "rate_per_sec"),
        ("bulkhead", "maxConcurrentCalls: 2", "max_concurrent"),
        ("thread-pool-bulkhead", "maxThreadPoolSize: 2", "max_concurrent"),
    ] {
        for (instance, wanted) in [("sms", "off"), ("fetchUser", "2")] {
            let _isolation = isolate();
            let warnings = apply(&format!(
                "%{module}:\n  configs.default: {{{keys}}}\n  instances.{instance}: {{}}"
            ));
            assert_contains!(warnings, "s:2:", "limits only the commands under `instances`");
            assert_eq!(value(setting), wanted, "{module}");
        }
    }
}
