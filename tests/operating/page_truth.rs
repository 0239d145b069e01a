//! The page says nothing that is not so.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use axum::http::StatusCode;
use axum::middleware::{Next, from_fn};
use axum::response::IntoResponse;
use breaker::admin::Admin;
use breaker::testing::isolate;
use breaker::{Command, Settings};
use serde_json::json;
use support::browser::{Browser, ENTER};
use support::http::TOKEN;
use support::*;

use crate::{admin, query};

async fn until_gone(browser: &Browser, selector: &str, text: &str) {
    eventually(&format!("{selector} lacks {text:?}"), async || {
        !browser.text(selector).await.contains(text)
    })
    .await;
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn an_open_panel_shows_the_age_of_its_figures_behind_a_502_and_in_a_hang() {
    let (_isolation, mode) = (isolate(), Arc::new(AtomicU8::new(0)));
    let of_proxy = Arc::clone(&mode);
    let proxy = from_fn(move |request, next: Next| {
        let mode = of_proxy.load(Relaxed);
        async move {
            match mode {
                0 => next.run(request).await,
                1 => StatusCode::BAD_GATEWAY.into_response(),
                _ => std::future::pending().await,
            }
        }
    });
    let url = serve(Admin::new().token(TOKEN).router().layer(proxy)).await;
    let browser = Browser::open(&format!("{url}/#commands/users/fetch_user")).await;
    browser.resize(390, 700).await;
    browser.wait_for("#settings", "timeout_ms").await;
    browser.evaluate("document.querySelector('dialog').scrollTop = 1000").await;
    let look = "[getComputedStyle(document.getElementById('figures')).filter, \
        ['detail-alerts', 'detail-name'].every(id => document.getElementById(id).getBoundingClientRect().top >= 0)]";
    for trouble in [1, 2] {
        assert_eq!(browser.evaluate(look).await, json!(["none", true]));
        mode.store(trouble, Relaxed);
        browser.wait_for("#detail-alerts", " s old").await;
        assert_eq!(browser.evaluate(look).await, json!(["grayscale(1)", true]));
        if trouble == 1 {
            browser.click("[data-action=force-open]").await;
            browser.wait_for("#outcome", "502. The change may or may not have been made").await;
        }
        mode.store(0, Relaxed);
        until_gone(&browser, "#detail-top", "does not answer").await;
        until_gone(&browser, "#outcome", "502").await;
    }
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn a_service_with_no_token_lists_its_overrides_and_offers_no_control() {
    let (_isolation, _) = set_up("fetch_user", Settings::new().timeout_ms(250));
    let url = serve(Admin::new().router()).await;
    let browser = Browser::open(&format!("{url}/#commands/users/nobody")).await;
    browser.wait_for("#alerts", "commands/users/nobody, which this service does not have").await;
    browser.wait_for("#overrides", "users/fetch_user").await;
    browser.wait_for("#served-by", &format!("pid {}", std::process::id())).await;
    Command::builder("users", "nobody").build().unwrap();
    browser.wait_for("#outcome", "Read-only").await;
    browser.wait_for("#settings", "timeout_ms").await;
    let enabled =
        "document.querySelectorAll(':is(#overrides, .toolbar, #settings) button:enabled').length";
    assert_eq!((browser.evaluate(enabled).await, &*browser.text("#alerts").await), (json!(0), ""));
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn a_key_is_found_and_forced_and_no_result_or_typed_value_outlasts_its_truth() {
    let (_isolation, command) = set_up("query", Settings::new().timeout_ms(250));
    let _ = (query(4711).await, query(2).await);
    let browser = Browser::open(&admin().await).await;
    browser.wait_for("#overrides", "timeout_ms").await;
    browser.fill("#overrides-token", TOKEN).await;
    browser.fill("#overrides input", &format!("soon{ENTER}")).await;
    browser.wait_for("#overrides-outcome", "timeout_ms must be").await;
    browser.wait_for("#overrides", "not applied yet; 250 is in force").await;

    browser.fill("#filter", "471").await;
    browser.wait_for("#commands .card:not([hidden])", "Key 4711").await;
    browser.click("#commands .card:not([hidden]) .name").await;
    browser.wait_for("#keys", "4711").await;
    browser.click("[data-key-action=force-open]").await;
    browser.wait_for("#outcome", "Forced open key 4711 of shards/query").await;
    assert_eq!([query(4711).await, query(2).await], [OPEN, Ok(1)]);
    command.reset().unwrap();
    until_gone(&browser, "#outcome", "Forced").await;

    browser.click("[data-action=force-open]").await;
    browser
        .wait_for(
            "#outcome",
            "Forced open shards/query. It stays forced open until you press End forcing",
        )
        .await;
    browser.wait_for("#reset", "End forcing").await;
    command.reset().unwrap();
    until_gone(&browser, "#detail-top", "forc").await;
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn on_a_phone_no_name_or_error_is_cut() {
    let _isolation = isolate();
    let [page, order, charge] = ["product_page", "place_the_order", "charge_the_card"]
        .map(|name| Command::builder("shop", name).build().unwrap());
    let fails = async || {
        Err::<(), _>(anyhow::anyhow!(
            "POST https://cards.example/charges/of/today: 503 Service Unavailable"
        ))
    };
    let charges = async || charge.call(fails).run().await.map_err(|it| it.into_error());
    let orders = async || order.call(charges).run().await.map_err(|it| it.into_error());
    let browser = Browser::open(&serve(Admin::new().show_errors().router()).await).await;
    for width in [320, 390] {
        browser.resize(width, 2500).await;
        eventually("the map is an outline", async || {
            let _ = page.call(orders).run().await;
            browser.text("#map.outline").await.contains("charge_the_card")
                && browser.text("#victims").await.contains("503")
        })
        .await;
        let cut = "[...document.querySelectorAll('html, #map a > *, .card, .card .error, .card dl div')].filter(it => it.scrollWidth > it.clientWidth).map(it => it.outerHTML)";
        assert_eq!(browser.evaluate(cut).await, json!([]), "{width}");
    }
}
