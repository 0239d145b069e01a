//! A crawler that is polite to 2000 hosts, and loses no page when some of them ask for a pause or are down.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::Router;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use breaker::{Outcome, circuit_breaker};
use futures_util::future::join_all;

const HOSTS: u32 = 2000;
const PAGES: u32 = 3;

fn obey_429(result: &anyhow::Result<reqwest::Response>) -> Outcome {
    breaker::http::idempotent(result).hold_back_all_callers()
}

#[circuit_breaker(
    classify = obey_429,
    wait_ms = 600_000,
    timeout_ms = 10_000,
    max_concurrent = 50,
    key = host,
    key_rate_per_sec = 1,
    consecutive_failures = 2,
    open_ms = 2000,
    retry(max_attempts = 5, delay_ms = 100),
)]
async fn fetch(
    client: &reqwest::Client,
    web: &str,
    host: u32,
    page: u32,
) -> anyhow::Result<reqwest::Response> {
    Ok(client.get(format!("{web}/{host}/{page}")).send().await?)
}

async fn crawl(web: &str) -> anyhow::Result<usize> {
    let client = reqwest::Client::builder().no_proxy().build()?;
    let pages = (0..HOSTS).flat_map(|host| (0..PAGES).map(move |page| (host, page)));
    let fetches = pages.map(|(host, page)| {
        let (client, web) = (client.clone(), web.to_owned());
        tokio::spawn(async move {
            anyhow::Ok(fetch(&client, &web, host, page).await?.error_for_status()?.text().await?)
        })
    });
    Ok(join_all(fetches).await.into_iter().flatten().flatten().count())
}

/// When each host was asked. One server stands in for all of them.
type Visits = Arc<Mutex<HashMap<u32, Vec<Instant>>>>;

async fn page(State(visits): State<Visits>, Path((host, page)): Path<(u32, u32)>) -> Response {
    let mut visits = visits.lock().unwrap();
    let visits = visits.entry(host).or_default();
    visits.push(Instant::now());
    match host % 100 {
        0 if visits.len() == 1 => {
            (StatusCode::TOO_MANY_REQUESTS, [("retry-after", "3")]).into_response()
        }
        1 if visits[0].elapsed() < Duration::from_secs(4) => {
            StatusCode::SERVICE_UNAVAILABLE.into_response()
        }
        _ => format!("page {page} of host {host}").into_response(),
    }
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let (listener, visits) =
        (tokio::net::TcpListener::bind("127.0.0.1:0").await?, Visits::default());
    let web = format!("http://{}", listener.local_addr()?);
    let router = Router::new().route("/{host}/{page}", get(page)).with_state(Arc::clone(&visits));
    tokio::spawn(async { axum::serve(listener, router).await });

    let (began, fetched) = (Instant::now(), crawl(&web).await?);
    println!("Fetched {fetched} of {} pages in {:.1?}.", HOSTS * PAGES, began.elapsed());
    let visits = visits.lock().unwrap();
    let gaps = visits.values().flat_map(|times| times.windows(2).map(|pair| pair[1] - pair[0]));
    let after_429 = (0..HOSTS).step_by(100).map(|host| visits[&host][1] - visits[&host][0]);
    println!("The shortest gap at one host was {:.2?}.", gaps.min().unwrap_or_default());
    println!(
        "The shortest after a `Retry-After: 3` was {:.2?}.",
        after_429.min().unwrap_or_default()
    );
    anyhow::ensure!(fetched == (HOSTS * PAGES) as usize, "pages were lost");
    Ok(())
}

#[test]
fn it_loses_no_page() -> anyhow::Result<()> {
    main()
}
