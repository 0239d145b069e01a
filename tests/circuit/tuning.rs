//! The circuit's optional rules. The model has their corners.

use breaker::{Command, Settings, State, circuit_breaker};
use support::*;

#[circuit_breaker(window_calls = 10)]
async fn quiet(backend: &Backend) -> Result<usize, Fault> {
    backend.run().await
}

#[tokio::test(start_paused = true)]
async fn a_quiet_command_trips_on_its_last_calls() {
    let (_isolation, command) = set_up("quiet", Settings::new());
    assert_eq!(command.settings()["min_calls"].value, 10.into());
    let backend = Backend::new("F F F F S S S S S S S S S S F S F S F S F S F");
    while command.state() == State::Closed {
        sleep(60_000).await;
        let _ = quiet(&backend).await;
    }
    assert_eq!(backend.runs(), 23);
}

#[tokio::test(start_paused = true)]
async fn each_key_has_its_own_last_calls() {
    let _isolation = breaker::testing::isolate();
    let command = Command::builder("tuning", "keyed").window_calls(4).build().unwrap();
    let (sick, well) = (Backend::new("S F"), Backend::new("S S F S"));
    for _ in 0..4 {
        sleep(60_000).await;
        let _ = command.call(|| sick.run()).key("sick").run().await;
        let _ = command.call(|| well.run()).key("well").run().await;
    }
    assert_eq!(command.keys(), [("sick".into(), State::Open), ("well".into(), State::Closed)]);
}

#[circuit_breaker(min_calls = 1, probes = 10, probe_failures = 3)]
async fn tolerant(backend: &Backend) -> Result<usize, Fault> {
    backend.run().await
}

#[tokio::test(start_paused = true)]
async fn some_probes_may_fail() {
    let (_isolation, command) = set_up("tolerant", Settings::new());
    let backend = Backend::new("F  F S F F S F  F S S F S S F S S S");
    let _ = tolerant(&backend).await;
    for (probes, end) in [(6, State::Open), (10, State::Closed)] {
        sleep(5000).await;
        for probe in 1..=probes {
            let _ = tolerant(&backend).await;
            assert_eq!(command.state(), if probe < probes { State::HalfOpen } else { end });
        }
    }
    assert_eq!(command.metrics().totals.failed_probes, 7);
    command.configure(Settings::new().probes(2)).unwrap();
    assert_eq!(command.settings()["probe_failures"].value, 1.into());
}

/// An open command whose health check plays `script`.
async fn checked(script: &str, builder: breaker::Builder) -> (Command, Backend) {
    let backend = Backend::new(script);
    let checks = backend.clone();
    let check = move || {
        let checks = checks.clone();
        async move { checks.run().await }
    };
    let command = builder.min_calls(1).open_ms(1000).health_check(check).build().unwrap();
    let _ = command.call(async || Err::<(), _>(Fault::NotFound)).run().await;
    (command, backend)
}

#[tokio::test(start_paused = true)]
async fn so_may_health_checks() {
    let _isolation = breaker::testing::isolate();
    let builder = Command::builder("tuning", "checked").probes(3).probe_failures(1);
    let (command, checks) = checked("F F  S F S", builder).await;
    sleep(2001).await;
    assert_eq!((command.state(), checks.gaps()), (State::Closed, vec![0, 1000, 0, 0]));
}

#[circuit_breaker(
    consecutive_failures = 1,
    open_ms = 1000,
    open_multiplier = 2.0,
    max_open_ms = 6000
)]
async fn flapping(fails: bool) -> Result<(), breaker::Failure<Fault>> {
    if fails { Err(Fault::NotFound.into()) } else { Ok(()) }
}

/// Fails a call, and waits for as long as the circuit then tells callers to.
async fn fail_and_wait() -> u128 {
    let _ = flapping(true).await;
    let Err(breaker::Failure::Breaker(refusal)) = flapping(true).await else { panic!("not open") };
    let wait = refusal.retry_after().unwrap();
    assert_eq!(command("flapping").metrics().open_wait, wait);
    tokio::time::sleep(wait).await;
    wait.as_millis()
}

#[tokio::test(start_paused = true)]
async fn the_open_wait_grows_with_failed_probes_and_comes_back_step_by_step() {
    let (_isolation, command) = set_up("flapping", Settings::new());
    for wait in [1000, 2000, 4000, 6000, 6000] {
        assert_eq!(fail_and_wait().await, wait);
    }
    for (closed_for, wait) in [(9_999, 6000), (10_000, 4000), (15_000, 2000), (100_000, 1000)] {
        flapping(false).await.unwrap();
        sleep(closed_for).await;
        assert_eq!(fail_and_wait().await, wait);
    }
    assert_eq!(fail_and_wait().await, 2000);
    command.reset().unwrap();
    assert_eq!(fail_and_wait().await, 1000);
}

#[tokio::test(start_paused = true)]
async fn so_does_the_wait_between_health_checks_and_no_call_probes_meanwhile() {
    let _isolation = breaker::testing::isolate();
    let builder = Command::builder("tuning", "checked").open_multiplier(5.0);
    let (command, checks) = checked("F F F S", builder).await;
    let calls = Backend::new("S");
    for _ in 0..155 {
        sleep(1000).await;
        let _ = command.call(|| calls.run()).run().await;
    }
    sleep(1001).await;
    assert_eq!((command.state(), checks.gaps()), (State::Closed, vec![5000, 25_000, 125_000]));
    assert_eq!(calls.runs(), 0);
}
