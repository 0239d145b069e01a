use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use axum::http::StatusCode;
use axum::middleware::{Next, from_fn};
use axum::response::IntoResponse;
use breaker::admin::Admin;
use breaker::testing::isolate;
use breaker::{Command, State};
use support::browser::{Browser, ENTER, ESCAPE, TAB};
use support::http::TOKEN;
use support::*;

use crate::{HOSTILE, admin, hostile_command, play, query};

const FIRST_CARD: &str = "#commands .card:not([hidden])";

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn an_operator_sees_a_circuit_open_and_forces_another() {
    let _isolation = isolate();
    let browser = Browser::open(&admin().await).await;
    browser.wait_for(FIRST_CARD, "read_all").await;
    play("F F F F").await;
    browser.wait_for(FIRST_CARD, "fetch_user").await;
    browser.wait_for(FIRST_CARD, "OPEN").await;
    browser.wait_for("#pools", "disk").await;

    browser.click("button[title='shards/query']").await;
    browser.click("[data-action=force-open]").await;
    browser.wait_for("#outcome", "Enter the right admin token").await;
    assert_eq!(query(1).await, Ok(1));
    browser.fill("#token", TOKEN).await;
    browser.click("[data-action=force-open]").await;
    browser.wait_for("#detail-state", "FORCED OPEN").await;
    assert_eq!([query(1).await, query(2).await], [OPEN, OPEN]);
    browser.wait_for("#figures", "cut off by circuit\n2").await;
    browser.wait_for("#changes", "closed → forced open").await;

    browser.fill("input[aria-label=timeout_ms]", &format!("soon{ENTER}")).await;
    browser.wait_for("#outcome", "`timeout_ms` must be").await;
    browser.fill("input[aria-label=timeout_ms]", &format!("2s{ENTER}")).await;
    browser.wait_for("#settings tr", "run-time API").await;
    assert_contains!(command("query").settings(), "timeout_ms = 2000 ");
    browser.click("[aria-label='Clear timeout_ms']").await;
    browser.wait_for("#settings tr", "built-in").await;
    browser.click("[data-action=reset]").await;
    browser.wait_for("#detail-state", "Closed").await;
    assert_eq!(query(1).await, Ok(1));
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn a_hostile_name_among_500_stays_text_and_is_reached_by_keyboard() {
    let (_isolation, hostile) = (isolate(), hostile_command());
    (0..500).for_each(|number| {
        drop(Command::builder("many", format!("command {number}")).build().unwrap())
    });
    let browser = Browser::open(&admin().await).await;
    browser.wait_for("#count-healthy", "504").await;
    assert!(
        browser
            .evaluate("document.querySelectorAll('#commands [data-level]').length")
            .await
            .as_u64()
            .unwrap()
            < 100,
        "cards off the screen are painted"
    );

    browser.press(&format!("/onerror{TAB}{TAB}{ENTER}")).await;
    browser.wait_for("#settings", "timeout_ms").await;
    assert_eq!(
        browser.evaluate("document.getElementById('detail-name').textContent").await,
        HOSTILE
    );
    browser.press(&format!("{TAB}{TAB}{TAB}{TAB}{TOKEN}")).await;
    browser.evaluate("document.getElementById('close').focus()").await;
    browser.press(&format!("{TAB}{ENTER}")).await;
    browser.wait_for("#outcome", "Forced open").await;
    browser.press(ESCAPE).await;
    browser.wait_for(FIRST_CARD, "FORCED OPEN").await;
    assert_eq!(hostile.state(), State::ForcedOpen);
    assert_eq!(
        browser
            .evaluate("[window.hacked, document.images.length, document.activeElement.className]")
            .await,
        serde_json::json!([null, 0, "name"])
    );
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn it_says_when_it_is_disconnected_and_reconnects() {
    let (_isolation, down) = (isolate(), Arc::new(AtomicBool::new(false)));
    let is_down = Arc::clone(&down);
    let proxy = from_fn(move |request, next: Next| {
        let is_down = is_down.load(Relaxed);
        async move {
            if is_down { StatusCode::BAD_GATEWAY.into_response() } else { next.run(request).await }
        }
    });
    let browser = Browser::open(&serve(Admin::new().router().layer(proxy)).await).await;
    for (is_down, status) in [(false, "Live"), (true, "Disconnected"), (false, "Live")] {
        down.store(is_down, Relaxed);
        browser.wait_for("#connection", status).await;
        assert_eq!(browser.text("#alerts").await.contains("does not answer"), is_down);
    }
    let background =
        async || browser.evaluate("getComputedStyle(document.body).backgroundColor").await;
    let before = background().await;
    browser.click("#theme").await;
    assert_ne!(background().await, before);
    browser.click("button.name").await;
    browser.wait_for("#outcome", "Read-only").await;
}
