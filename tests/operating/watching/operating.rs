//! What operators see of a watched command.

use breaker::admin::Admin;
use breaker::testing::isolate;
use breaker::{Command, State, registry};
use serde_json::json;
use support::http::{TOKEN, get};
use support::*;

/// A timeout of 5 ms would have failed one call that succeeded, and the circuit two more and one that failed.
async fn harmed() -> Command {
    let builder =
        Command::builder("shop", "prices").enforce(false).consecutive_failures(1).open_ms(600_000);
    let (command, backend) = (builder.timeout_ms(5).build().unwrap(), Backend::new("S50 S S F"));
    for _ in 0..4 {
        let _ = command.call(|| backend.run()).run().await;
    }
    command
}

const SUMMARY: &str = "Enforcing would have failed 3 calls that succeeded (100%): 2 by the open circuit, 1 by `timeout_ms = 5`. \
                       It would have cut 1 failing call short";

#[tokio::test]
async fn the_report_is_everywhere_and_nothing_says_open() {
    let (_isolation, (logs, _guard)) = (isolate(), Logs::capture());
    let _no_events = registry().subscribe(|event| {
        if let breaker::events::EventKind::StateChanged { .. } = event.kind() {
            tracing::warn!("a listener has heard of a change of state");
        }
    });
    let (command, url) = (harmed().await, serve(Admin::new().router()).await);
    assert_contains!(crate::report(&command), SUMMARY);
    assert_eq!(get(format!("{url}/health")).await, json!({ "status": "ok", "open": [] }));
    let detail = get(format!("{url}/api/commands/shop/prices")).await;
    assert_contains!(detail["watch"]["summary"], SUMMARY);
    assert_eq!(
        [&detail["state"], &detail["opening"], &detail["watch"]["openings"]],
        [&json!("closed"), &json!(null), &json!(1)]
    );
    assert_contains!(
        registry().prometheus_text(),
        r#"breaker_command_state{group="shop",command="prices",state="open"} 0"#,
        r#"breaker_command_watched{group="shop",command="prices"} 1"#,
        r#"breaker_command_would_stop_calls{group="shop",command="prices",rule="circuit",outcome="succeeded"} 2"#,
    );
    let client = reqwest::Client::builder().no_proxy().build().unwrap();
    let toml =
        client.get(format!("{url}/api/suggestions")).send().await.unwrap().text().await.unwrap();
    assert_contains!(toml, "[groups.shop.commands.prices]\n# Watched for", "Too few calls");
    let mut stream = client.get(format!("{url}/hystrix.stream")).send().await.unwrap();
    let mut events = String::new();
    while !events.contains("prices") {
        events += std::str::from_utf8(&stream.chunk().await.unwrap().unwrap()).unwrap();
    }
    assert!(!events.contains(r#""isCircuitBreakerOpen":true"#));

    command.configure(breaker::Settings::new().enforce(true)).unwrap();
    assert_contains!(logs.text(), "only watched: a circuit would have opened", SUMMARY);
    assert_eq!((logs.count("WARN"), command.state()), (0, State::Closed), "{}", logs.text());
    assert_contains!(
        registry().prometheus_text(),
        r#"breaker_command_watched{group="shop",command="prices"} 0"#
    );
}

#[cfg(unix)]
#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn an_operator_reads_the_report_takes_the_settings_and_enforces() {
    let _isolation = isolate();
    let command = harmed().await;
    let browser =
        support::browser::Browser::open(&serve(Admin::new().token(TOKEN).router()).await).await;
    browser.fill("#filter", "prices").await;
    browser.wait_for("#commands .card:not([hidden]) .tags", "Only watched").await;
    browser.click("button[title='shop/prices']").await;
    browser.wait_for("#watch-summary", &SUMMARY.replace('`', "")).await;
    browser.wait_for("#watch-rules", "circuit\t2\t1").await;
    browser.wait_for("#advice", "Too few calls to suggest a timeout").await;

    for _ in 0..2000 {
        command.call(async || Ok::<_, Fault>(())).run().await.unwrap();
    }
    browser.fill("#token", TOKEN).await;
    browser.wait_for("#apply", "Apply timeout_ms = ").await;
    browser.click("#apply").await;
    browser.wait_for("#watch-summary", "No call has ended yet").await;
    assert!(command.settings()["timeout_ms"].value != 5.into());

    browser.click("#enforce").await;
    browser.wait_for("#outcome", "Enforced").await;
    assert!(command.metrics().watch.is_none());
    browser.click("#watch").await;
    browser.wait_for("#outcome", "Only watched").await;
    assert!(command.metrics().watch.is_some());
}
