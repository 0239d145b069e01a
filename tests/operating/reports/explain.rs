use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::{fmt, io};

use anyhow::Context;
use breaker::events::EventKind;
use breaker::testing::isolate;
use breaker::{Command, Outcome, Settings, State, circuit_breaker};
use support::*;

type Openings = Arc<Mutex<Vec<(String, Option<String>)>>>;

/// The reason and the error of each opening from now on.
fn openings() -> Openings {
    let (heard, openings) = (Openings::default(), breaker::registry());
    let list = Arc::clone(&heard);
    let listener = move |event: &breaker::events::Event| {
        if let EventKind::StateChanged { to: State::Open, reason, error, .. } = event.kind() {
            list.lock().unwrap().push((reason.clone().unwrap(), error.clone()));
        }
    };
    openings.subscribe(listener).detach();
    heard
}

#[circuit_breaker]
async fn explained(word: &str) -> Result<usize, Fault> {
    Backend::new(word).run().await
}

#[tokio::test(start_paused = true)]
async fn each_rule_gives_its_numbers_and_the_last_error() {
    let four = || Settings::new().min_calls(4);
    let (down, busy) = (Some("down in run 1"), Some("busy"));
    for (settings, script, reason, error) in [
        (four(), "S F F B", "3 of 4 failed in 10 s", busy),
        (four().window_ms(1500), "F F F S", "3 of 4 failed in 1.5 s", down),
        (
            four().window_calls(4),
            "S S S F H",
            "2 of the last 4 failed",
            Some("timed out after 1s (the default; set `timeout_ms` to change it)"),
        ),
        (four().consecutive_failures(2), "B F", "2 failed in a row", down),
        (four().slow_ms(50), "F60 S60 S60 S60", "4 of 4 were slower than 50 ms in 10 s", None),
    ] {
        let (_isolation, _) = set_up("explained", settings);
        let ((logs, _guard), heard) = (Logs::capture(), openings());
        for word in script.split(' ') {
            let _ = explained(word).await;
        }
        assert_eq!(*heard.lock().unwrap(), [(reason.to_owned(), error.map(str::to_owned))]);
        assert_contains!(logs.text(), format!("reason={reason:?}"), error.unwrap_or_default());
        sleep(5000).await;
        let _ = explained("B").await;
        assert_eq!(heard.lock().unwrap()[1], ("the probe failed".into(), Some("busy".into())));
    }
}

#[derive(Debug, thiserror::Error)]
enum Layered {
    #[error("cannot load the user")]
    Load(#[source] io::Error),
    #[error("cannot save the user: {0}")]
    Save(#[source] io::Error),
    #[error(transparent)]
    Breaker(#[from] breaker::Error),
}

fn refused() -> io::Error {
    io::Error::other("connection refused")
}

#[circuit_breaker(min_calls = 1)]
async fn with_thiserror(error: Layered) -> Result<(), Layered> {
    Err(error)
}

#[circuit_breaker(min_calls = 1, isolation = "thread", timeout_ms = off)]
async fn with_anyhow() -> anyhow::Result<()> {
    Err(refused()).context("cannot connect").context("cannot load the user")
}

#[circuit_breaker(min_calls = 1, classify = |_: &io::Result<u16>| Outcome::failed().because("503"))]
async fn with_status() -> io::Result<u16> {
    Ok(503)
}

#[tokio::test]
async fn an_error_comes_with_its_causes_once_each_and_is_cut() {
    let (_isolation, heard) = (isolate(), openings());
    let _ = with_thiserror(Layered::Load(refused())).await;
    command("with_thiserror").reset().unwrap();
    let _ = with_thiserror(Layered::Save(refused())).await;
    let _ = (with_anyhow().await, with_status().await);
    let built = |name| Command::builder("explain", name).min_calls(1).build().unwrap();
    let _ = built("anyhow").call_blocking(|| Err::<(), _>(refused()).context("no user")).run();
    let _ =
        built("std").call_blocking(|| Err::<(), _>(Layered::Load(refused()))).error_sources().run();
    let _ = built("long").call_blocking(|| Err::<(), _>("é".repeat(5000))).run();
    let errors: Vec<_> = heard.lock().unwrap().iter().map(|each| each.1.clone().unwrap()).collect();
    assert_eq!(
        errors,
        [
            "cannot load the user: connection refused",
            "cannot save the user: connection refused",
            "cannot load the user: cannot connect: connection refused",
            "503",
            "no user: connection refused",
            "cannot load the user: connection refused",
            &("é".repeat(200) + "…"),
        ]
    );
}

#[circuit_breaker(key = host, min_calls = 2)]
async fn by_host(host: &str, word: &str) -> Result<usize, Fault> {
    Backend::new(word).run().await
}

#[tokio::test(start_paused = true)]
async fn a_key_opens_with_its_own_error_however_many_others_fail() {
    let (_isolation, heard) = (isolate(), openings());
    for host in 0..100 {
        let _ = by_host(&host.to_string(), "F").await;
    }
    let _ = (by_host("a", "B").await, by_host("a", "B").await);
    assert_eq!(*heard.lock().unwrap(), [("2 of 2 failed in 10 s".into(), Some("busy".into()))]);
}

#[circuit_breaker(min_calls = 1, open_ms = 600_000, fallback = |_| 0)]
async fn behind_a_fallback(word: &str) -> Result<usize, Fault> {
    Backend::new(word).run().await
}

#[circuit_breaker]
async fn in_between() -> Result<(), Layered> {
    with_thiserror(Layered::Load(refused())).await
}

#[circuit_breaker(fallback = || ())]
async fn outermost() -> Result<(), Layered> {
    in_between().await
}

#[tokio::test(start_paused = true)]
async fn the_fallbacks_log_line_keeps_the_real_error_while_a_circuit_is_open() {
    let (_isolation, _) = set_up("with_thiserror", Settings::new().open_ms(600_000));
    let _ = (behind_a_fallback("B").await, outermost().await);
    sleep(11_000).await;
    let (logs, _guard) = Logs::capture();
    let _ = (behind_a_fallback("S").await, outermost().await);
    assert_contains!(
        logs.text(),
        r#"cause="busy" refusal="reports::explain/behind_a_fallback: circuit is open""#,
        r#"command="outermost" cause="cannot load the user: connection refused" refusal="#,
    );
}

static FORMATTED: AtomicUsize = AtomicUsize::new(0);

struct Costly;

impl fmt::Display for Costly {
    fn fmt(&self, _: &mut fmt::Formatter<'_>) -> fmt::Result {
        FORMATTED.fetch_add(1, Relaxed);
        panic!("this text cannot be made")
    }
}

#[circuit_breaker(min_calls = 1_000_000, on_refusal = |_| Costly)]
async fn costly() -> Result<(), Costly> {
    Err(Costly)
}

#[tokio::test(start_paused = true)]
async fn texts_are_sampled_and_one_that_panics_harms_no_call() {
    let _isolation = isolate();
    for _ in 0..1000 {
        assert!(costly().await.is_err());
        sleep(1).await;
    }
    assert!((20..=30).contains(&FORMATTED.load(Relaxed)), "{FORMATTED:?}");

    let (_logs, _heard) = (Logs::capture(), breaker::registry().subscribe(|_| {}));
    assert!(costly().await.is_err());
    let command = breaker::Command::builder("explain", "costly_closure").build().unwrap();
    let call = command.call(async || Err(Costly)).run_with_fallback(async |_| Ok(7));
    assert_eq!((call.await.ok(), command.metrics().totals.failures), (Some(7), 1));
}
