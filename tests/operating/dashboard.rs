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
    browser.wait_for("#figures", "refused by circuit\n2").await;
    browser.wait_for("#changes", "closed → forced open").await;

    browser.fill("input[aria-label=timeout_ms]", &format!("soon{ENTER}")).await;
    browser.wait_for("#outcome", "timeout_ms must be").await;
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
            .evaluate("document.querySelectorAll('#commands .card [data-level]').length")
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

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn a_fresh_page_names_the_broken_leaf_with_its_error_its_victims_and_a_chart() {
    let (_isolation, url) = (isolate(), admin().await);
    let [page, cart, prices] =
        ["page", "cart", "prices"].map(|name| Command::builder("shop", name).build().unwrap());
    let visit = async |is_broken: bool| {
        let price = async || if is_broken { Err(anyhow::anyhow!("{HOSTILE} 503")) } else { Ok(()) };
        let priced =
            async || prices.call(price).run().await.map_err(|failure| failure.into_error());
        let filled = async || cart.call(priced).run().await.map_err(|failure| failure.into_error());
        let _ = page.call(filled).run().await;
        sleep(20).await;
    };
    for (is_broken, rounds) in [(false, 1), (true, 3)] {
        eventually("the server has a round", async || {
            visit(is_broken).await;
            support::http::get(format!("{url}/api/trends")).await["times"].as_array().unwrap().len()
                >= rounds
        })
        .await;
    }
    // On a busy machine the window may still hold more answers than failures.
    eventually("the circuit opens", async || {
        visit(true).await;
        prices.state() != State::Closed
    })
    .await;

    let browser = Browser::open(&url).await;
    browser.wait_for("#causes", "prices").await;
    assert_contains!(
        browser.text("#causes").await,
        "In trouble since",
        "failed in 10 s",
        "Hurts cart, page"
    );
    assert!(!browser.text("body").await.contains("503"));
    browser.fill("#reader-token", TOKEN).await;
    browser.wait_for("#causes .error", "503").await;
    browser.wait_for("#victims", "Hurt by prices").await;
    browser.wait_for("#map [data-role=cause]", "prices").await;
    browser.wait_for("#causes .chart", "peak").await;
    let facts = "[document.querySelectorAll('#causes .card').length, document.querySelectorAll('#map .hurts').length, \
        document.querySelector('#causes path.bad').getBBox().height > 50, \
        document.querySelector('#causes path.all').getBBox().width, window.hacked]";
    assert_eq!(browser.evaluate(facts).await, serde_json::json!([1, 2, true, 1000, null]));

    prices.configure(breaker::Settings::new().timeout_ms(300)).unwrap();
    browser.wait_for("#history", "shop/prices: timeout_ms 1000 → 300").await;
    browser.wait_for("#causes .tags", "Override: timeout_ms").await;
    browser.click("#map [data-role=cause]").await;
    browser.wait_for("#detail-name", "prices").await;
    browser.resize(390, 800).await;
    browser.reload().await;
    browser.wait_for("#latency-chart", "peak").await;
    browser.wait_for("#errors", "503").await;
    let clear = "[innerWidth, document.querySelector(`[aria-label='Clear timeout_ms']`).getBoundingClientRect().right]";
    let edges = browser.evaluate(clear).await;
    assert!(edges[0] == 390 && (300.0..=390.0).contains(&edges[1].as_f64().unwrap()), "{edges}");
}
