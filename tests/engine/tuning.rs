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
