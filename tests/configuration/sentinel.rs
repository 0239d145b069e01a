use breaker::config::Source;
use breaker::testing::isolate;
use breaker::{Settings, State};
use futures_util::future::join_all;
use support::*;
use tokio::time::Instant;

use crate::imported::sample;
use crate::{fetch_user, value};

/// Applies rules for `fetch_user` that `|` parts, and turns its own retry and timeout off.
fn apply(rules: &str) -> String {
    command("fetch_user")
        .configure(Settings::new().timeout_ms(60_000).retry(breaker::Retry::new().max_attempts(1)))
        .unwrap();
    let rules: Vec<_> =
        rules.split('|').map(|rule| format!(r#"{{"resource": "fetch_user", {rule}}}"#)).collect();
    Source::new("s").apply(format!("[{}]", rules.join(",\n"))).unwrap().to_string()
}

#[test]
fn the_dashboards_export_warns_only_of_bursts_and_sets_no_timeout() {
    let _isolation = isolate();
    let report = Source::new("s").apply(sample("sentinel.json")).unwrap();
    assert_contains!(report, "warnings: 1", "up to twice the `count`");
    assert_eq!(
        ["rate_per_sec", "min_calls", "open_ms", "timeout_ms"].map(value),
        ["100", "2", "2000", "100"]
    );
}

#[tokio::test(start_paused = true)]
async fn a_degrade_rule_trips_only_above_its_threshold() {
    for (rule, script) in [
        (r#""grade": 1, "count": 0.5, "minRequestAmount": 2"#, "S F S F F"),
        (r#""grade": 2, "count": 2, "minRequestAmount": 1"#, "F S S S S F F"),
        (r#""grade": 2, "count": 1"#, "F F F F F"),
        (
            r#""count": 20, "slowRatioThreshold": 0.5, "minRequestAmount": 2"#,
            "F F S20 S21 S21 S21 S21",
        ),
        (r#""count": 20, "minRequestAmount": 2"#, "S21 S21"),
    ] {
        let (_isolation, backend) = (isolate(), Backend::new(&format!("{script} S")));
        apply(&format!(r#"{rule}, "timeWindow": 2, "statIntervalMs": 3600000"#));
        for _ in script.split(' ') {
            assert_eq!(command("fetch_user").state(), State::Closed, "{rule}");
            let _ = fetch_user(&backend).await;
        }
        sleep(1999).await;
        assert_eq!(fetch_user(&backend).await, OPEN, "{rule}");
        sleep(1).await;
        fetch_user(&backend).await.unwrap();
        assert_eq!(command("fetch_user").state(), State::Closed);
    }
}

#[tokio::test(start_paused = true)]
async fn a_flow_rule_admits_as_many_calls_as_it_did() {
    for (rules, served, took) in [
        (r#""count": 10"#, 10, 10),
        (r#""count": 10 | "count": 4 | "count": 7"#, 4, 10),
        (r#""count": 3, "grade": 0"#, 3, 10),
        (r#""count": 0"#, 0, 0),
        (r#""count": 10, "controlBehavior": 2"#, 6, 510),
        (r#""count": 10, "controlBehavior": 2, "maxQueueingTimeMs": 200"#, 3, 210),
        (r#""count": 30, "controlBehavior": 1"#, 10, 10),
    ] {
        let (_isolation, backend, began) = (isolate(), Backend::new("S10"), Instant::now());
        apply(rules);
        let answers = join_all((0..40).map(|_| fetch_user(&backend))).await;
        assert_eq!(
            (answers.iter().flatten().count(), began.elapsed()),
            (served, ms(took)),
            "{rules}"
        );
    }
}

#[test]
fn a_rule_that_cannot_apply_is_skipped_alone_with_its_reason() {
    for (rule, reason) in [
        (r#""count": 1, "strategy": 1, "refResource": "a""#, "another resource"),
        (r#""count": 1, "limitApp": "web""#, "`limitApp`"),
        (r#""count": 1, "regex": true"#, "`regex`"),
        (r#""count": 1, "paramIdx": 0"#, "only flow and degrade rules"),
        (r#""count": -1"#, "`count` must be"),
        (r#""count": 1, "grade": 1, "timeWindow": 5"#, "never trips"),
        (r#""count": 1, "minRequestAmount": 5"#, "`timeWindow` must be"),
    ] {
        let _isolation = isolate();
        assert_contains!(apply(&format!(r#""count": 9, "grade": 0 | {rule}"#)), "s:2:", reason);
        assert_eq!(["max_concurrent", "rate_per_sec"].map(value), ["9", "off"]);
    }
}
