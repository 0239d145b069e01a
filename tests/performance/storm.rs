//! Random failures, hangs, panics, cancellations and reloads, on a multi-thread runtime.
//!
//! `STRESS_CALLS=10000000 cargo test --release -p breaker-tests --test performance storm -- --nocapture`

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use breaker::config::Source;
use breaker::metrics::Counts;
use breaker::{Failure, circuit_breaker};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use support::*;

use crate::{alone, bytes_in_use};

const CALLERS: u64 = 100;
const PHASES: u64 = 10;

static CALLS: AtomicU64 = AtomicU64::new(0);
static HEDGED_CALLS: AtomicU64 = AtomicU64::new(0);
static ANSWERS: AtomicU64 = AtomicU64::new(0);
static IGNORED: AtomicU64 = AtomicU64::new(0);
static FALLBACKS: AtomicU64 = AtomicU64::new(0);
static ABANDONED: AtomicU64 = AtomicU64::new(0);

async fn misbehave(sick: bool) -> Result<bool, Fault> {
    if fastrand::bool() {
        tokio::task::yield_now().await;
    }
    match fastrand::u16(..1000) {
        0 => std::future::pending().await,
        // Skips the panic hook, which would print each one.
        1..5 => std::panic::resume_unwind(Box::new("a bug")),
        5..30 => Err(Fault::NotFound),
        roll if roll < 60 || (sick && roll < 800) => Err(Fault::Down(0)),
        _ => Ok(true),
    }
}

fn spare(_: Failure<Fault>) -> bool {
    false
}

#[circuit_breaker(group = "storm", default_fallback = spare, catch_panic, ignore = Fault::NotFound, retry(delay_ms = 0))]
async fn inline(sick: bool) -> Result<bool, Fault> {
    misbehave(sick).await
}

#[circuit_breaker(group = "storm", default_fallback = spare, catch_panic, ignore = Fault::NotFound, key = key, max_keys = 50)]
async fn keyed(key: u8) -> Result<bool, Fault> {
    misbehave(key < 5).await
}

#[circuit_breaker(group = "storm", pool = "threads", default_fallback = spare, catch_panic, ignore = Fault::NotFound, isolation = "thread")]
async fn threaded(sick: bool) -> Result<bool, Fault> {
    misbehave(sick).await
}

#[circuit_breaker(
    group = "storm",
    catch_panic,
    hedge(after_ms = 0, budget_percent = 100),
    retry(delay_ms = 0)
)]
async fn hedged() -> Result<bool, Fault> {
    inner().await
}

#[circuit_breaker(group = "storm")]
async fn inner() -> Result<bool, Fault> {
    misbehave(false).await
}

async fn one_hedged_call() {
    HEDGED_CALLS.fetch_add(1, Relaxed);
    if fastrand::u8(..20) == 0 {
        hedged().now_or_never();
    } else {
        let _ = hedged().await;
    }
}

/// Only the check for circles keeps these from waiting for each other for good.
#[circuit_breaker(group = "storm", pool = "nested", timeout_ms = off, min_calls = 1_000_000, cache_key = key)]
fn cached(key: u8, depth: u8) -> BoxFuture<'static, Result<(), Fault>> {
    Box::pin(async move { go_deeper(depth).await })
}

#[circuit_breaker(group = "storm", timeout_ms = off, min_calls = 1_000_000, max_concurrent = 3, max_queued = 1000)]
fn limited(depth: u8) -> BoxFuture<'static, Result<(), Fault>> {
    Box::pin(async move { go_deeper(depth).await })
}

async fn go_deeper(depth: u8) -> Result<(), Fault> {
    tokio::task::yield_now().await;
    let Some(depth) = depth.checked_sub(1) else { return Ok(()) };
    let call =
        || if fastrand::u8(..4) == 0 { limited(depth) } else { cached(fastrand::u8(..4), depth) };
    let (first, second) = tokio::join!(call(), call());
    first.or(second)
}

async fn one_nested_request() {
    let request = breaker::request_scope(go_deeper(3));
    let _ = tokio::time::timeout(ms(120_000), request).await.expect("a deadlock");
}

async fn one_call() {
    let sick = CALLS.fetch_add(1, Relaxed) % 5000 < 300;
    let mut call = match fastrand::u8(..100) {
        0..2 => threaded(sick).boxed(),
        2..20 => keyed(fastrand::u8(..60)).boxed(),
        _ => inline(sick).boxed(),
    };
    let result = match fastrand::u8(..20) {
        0 => std::future::poll_fn(|cx| std::task::Poll::Ready(call.poll_unpin(cx))).await,
        _ => call.await.into(),
    };
    let tally = match result {
        std::task::Poll::Pending => &ABANDONED,
        std::task::Poll::Ready(Ok(true)) => &ANSWERS,
        std::task::Poll::Ready(Ok(false)) => &FALLBACKS,
        std::task::Poll::Ready(Err(_)) => &IGNORED,
    };
    tally.fetch_add(1, Relaxed);
}

fn reload(source: &Source) {
    let optional = |limit: u32| fastrand::choice(["off".to_owned(), limit.to_string()]).unwrap();
    let or_auto = |limit: String| if fastrand::bool() { "auto".to_owned() } else { limit };
    let values = [
        ("default.timeout_ms", fastrand::u32(2..10).to_string()),
        ("default.open_ms", "1".to_owned()),
        ("default.probes", fastrand::u32(1..4).to_string()),
        ("default.window_ms", fastrand::choice(["10", "20", "20", "20"]).unwrap().to_owned()),
        ("default.max_concurrent", or_auto(optional(fastrand::u32(20..90)))),
        ("default.max_queued", fastrand::u32(..40).to_string()),
        ("default.retry.budget_percent", optional(20)),
        (
            "default.force",
            if fastrand::u8(..20) == 0 {
                fastrand::choice(["open", "closed"]).unwrap()
            } else {
                "off"
            }
            .to_owned(),
        ),
        ("pools.storm.max_concurrent", or_auto(optional(80))),
        ("pools.nested.max_concurrent", fastrand::u32(1..8).to_string()),
        ("pools.nested.max_queued", "1000".to_owned()),
        ("pools.threads.max_concurrent", fastrand::u32(1..5).to_string()),
        ("pools.threads.max_queued", fastrand::u32(..4).to_string()),
    ];
    source.apply_values(values).unwrap();
}

#[test]
fn every_call_is_accounted_for_once_and_memory_stays_flat() {
    let _alone = alone();
    let total: u64 = std::env::var("STRESS_CALLS").map_or(300_000, |calls| calls.parse().unwrap());
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(4)
        .enable_time()
        .build()
        .unwrap();
    let source = Arc::new(Source::new("storm"));
    let reload_often = async |source: Arc<Source>| {
        loop {
            sleep(3).await;
            reload(&source);
        }
    };
    let caller = move || async move {
        for _ in 0..total / PHASES / CALLERS {
            match fastrand::u8(..100) {
                0..10 => one_hedged_call().await,
                10 => one_nested_request().await,
                _ => one_call().await,
            }
            tokio::task::yield_now().await;
        }
    };
    let phase = |_| {
        reload(&source);
        let reloads = runtime.spawn(reload_often(Arc::clone(&source)));
        let callers = (0..CALLERS).map(|_| runtime.spawn(caller()));
        runtime.block_on(futures_util::future::try_join_all(callers)).unwrap();
        reloads.abort();
        assert!(runtime.block_on(reloads).unwrap_err().is_cancelled());
        // The size of windows and controllers depends on the settings, so each count has the same.
        source.apply_values([("default.window_ms", "30")]).unwrap();
        bytes_in_use() / 1024
    };
    let kibibytes: Vec<_> = (0..PHASES).map(phase).collect();

    let metrics = ["inline", "keyed", "threaded"].map(|name| command(name).metrics());
    let sum =
        |count: fn(&Counts) -> u64| metrics.iter().map(|each| count(&each.totals)).sum::<u64>();
    println!(
        "KiB in use after each tenth: {kibibytes:?}\n{:#?}",
        metrics.each_ref().map(|each| each.totals)
    );
    assert_eq!(sum(Counts::attempts), CALLS.load(Relaxed) + sum(|counts| counts.retries));
    let counted = [
        sum(|c| c.successes),
        sum(|c| c.ignored),
        sum(|c| c.fallback_successes),
        sum(|c| c.cancelled),
    ];
    assert_eq!(
        counted,
        [&ANSWERS, &IGNORED, &FALLBACKS, &ABANDONED].map(|seen| seen.load(Relaxed))
    );
    assert!(
        [sum(|c| c.timeouts), sum(|c| c.short_circuited), sum(|c| c.rejected), sum(|c| c.retries)]
            .iter()
            .all(|count| *count > 0)
    );
    let nested = ["hedged", "inner"].map(|name| command(name).metrics());
    let hedged = nested[0].totals;
    assert_eq!(hedged.attempts(), HEDGED_CALLS.load(Relaxed) + hedged.retries + hedged.hedges);
    assert!(hedged.hedge_wins > 0);
    let waiting = ["cached", "limited"].map(|name| command(name).metrics());
    assert!(
        waiting[0].totals.cache_hits > 0 && waiting.iter().all(|each| each.totals.successes > 0)
    );
    assert!(
        metrics.iter().chain(&nested).chain(&waiting).all(|each| each.in_flight + each.queued == 0)
    );
    let pools_are_empty = async || {
        breaker::registry()
            .pools()
            .iter()
            .all(|pool| pool.metrics().running + pool.metrics().queued == 0)
    };
    runtime.block_on(eventually("the pools are empty", pools_are_empty));
    // Windows are remade and threads take new lanes, which grow with the cores. Leaking a byte a
    // call would exceed this on two cores.
    let slack = 100 + 20 * std::thread::available_parallelism().unwrap().get();
    assert!(kibibytes[9] <= kibibytes[1] + slack, "{kibibytes:?}");
}
