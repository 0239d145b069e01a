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
