//! Who was refused, as an operator sees it.

use breaker::testing::isolate;
use breaker::{Command, Priority, with_priority};
use support::*;

use crate::admin;

/// Gives the URL of the admin routes.
async fn refuse_some() -> String {
    let command = Command::builder("shop", "pages").rate_per_sec(0.001).burst(1).window_ms(600_000);
    let command = command.build().unwrap();
    for (priority, count) in [(Priority::Critical, 2), (Priority::Normal, 7), (Priority::Low, 30)] {
        for _ in 0..count {
            let _ = with_priority(priority, command.call(async || Ok::<_, Fault>(())).run()).await;
        }
    }
    admin().await
}

#[tokio::test]
async fn the_metrics_count_the_refusals_of_each_priority() {
    let (_isolation, url) = (isolate(), refuse_some().await);
    let text = http::text(url + "/metrics").await;
    for (priority, count) in [("critical", 1), ("normal", 7), ("low", 30)] {
        let labels = format!(r#"group="shop",command="pages",priority="{priority}""#);
        assert_contains!(text, format!("breaker_command_rejected_total{{{labels}}} {count}\n"));
    }
}

#[cfg(unix)]
#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn the_dashboard_shows_the_refusals_of_each_priority() {
    let (_isolation, url) = (isolate(), refuse_some().await);
    let browser = support::browser::Browser::open(&url).await;
    browser.wait_for("#commands", "38 refused by a limit (1 critical, 7 normal, 30 low)").await;
    browser.click("button[title='shop/pages']").await;
    browser.wait_for("#figures", "low refused\n30").await;
}
