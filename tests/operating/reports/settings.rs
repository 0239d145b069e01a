use breaker::settings::{Origin, Value};
use breaker::testing::isolate;
use breaker::{Retry, Settings, SettingsError, State, circuit_breaker};
use support::*;

use crate::{call, play, start};

#[tokio::test(start_paused = true)]
async fn a_change_applies_to_the_next_call_and_not_to_one_in_flight() {
    let (_isolation, command) = set_up("guarded", Settings::new());
    let in_flight = start("S500").await;
    command.configure(Settings::new().timeout_ms(10)).unwrap();
    assert_eq!((call("S500").await, in_flight.await.unwrap()), (TIMEOUT, Ok(1)));
    command.clear_setting("timeout_ms").unwrap();
    assert_eq!(call("S500").await, Ok(1));
}

#[tokio::test(start_paused = true)]
async fn a_change_keeps_the_state_and_the_totals() {
    let (_isolation, command) = set_up("guarded", Settings::new().min_calls(2));
    play("F").await;
    command.configure(Settings::new().timeout_ms(7)).unwrap();
    play("F").await;
    command
        .configure(Settings::new().min_calls(99).window_ms(500).window_buckets(5).max_concurrent(3))
        .unwrap();
    assert_eq!(
        (call("S").await, command.state(), command.metrics().totals.failures),
        (OPEN, State::Open, 2)
    );
    sleep(50).await;
    command.configure(Settings::new().open_ms(50)).unwrap();
    assert_eq!(call("S").await, Ok(1));
}

#[test]
fn a_bad_value_names_the_setting_and_its_range_and_changes_nothing() {
    let (_isolation, command) = set_up("guarded", Settings::new());
    let good = || Settings::new().open_ms(7);
    for (settings, message) in [
        (
            good().failure_percent(101),
            "`failure_percent` must be a whole number from 0 to 100, not `101`",
        ),
        (
            good().window_buckets(0),
            "`window_buckets` must be a whole number from 1 to 100, not `0`",
        ),
        (
            good().timeout_ms(-1),
            "`timeout_ms` must be a whole number from 1 to 86400000, or a list",
        ),
        (good().timeout_ms(u64::MAX), "`timeout_ms` must be"),
        (good().timeout_ms([]), "list of 1 to 32"),
        (
            good().rate_per_sec(f64::NAN),
            "`rate_per_sec` must be a number from 0.001 to 10000000, or off, not `NaN`",
        ),
        (good().retry(Retry::new().jitter(1.5)), "`retry.jitter` must be a number from 0 to 1"),
        (good().retry(Retry::new().max_attempts(2)), "its code does not declare `retry(...)`"),
        (good().max_batch(2), "unknown setting `max_batch`"),
    ] {
        assert_contains!(command.configure(settings).unwrap_err(), message);
    }
    assert!(matches!(
        command.configure(good().probes(0)),
        Err(SettingsError::OutOfRange { setting: "probes", .. })
    ));
    assert_contains!(command.clear_setting("timeout").unwrap_err(), "did you mean `timeout_ms`?");
    assert_eq!(command.settings()["open_ms"].origin, Origin::BuiltIn);
}

#[test]
fn a_command_is_listed_with_its_settings_before_its_first_call() {
    const PATIENCE: u16 = 125;
    #[circuit_breaker(group = "listed", timeout_ms = 2 * PATIENCE, rate_per_sec = 2.5, retry(delay_ms = 40_000))]
    #[allow(dead_code)]
    async fn never_called() -> Result<(), Fault> {
        Ok(())
    }
    let _isolation = isolate();
    let settings = breaker::registry().get("listed", "never_called").unwrap().settings();
    assert_contains!(
        settings,
        "timeout_ms = 250 (code)",
        "min_calls = 20 (built-in)",
        "burst = 3 (built-in)",
        "pool = listed (built-in)",
        "retry.max_delay_ms = 40000 (built-in)",
    );
    assert_eq!(settings["slow_ms"].value, Value::Off);
    assert!(settings.get("max_keys").is_none());
}

#[tokio::test(start_paused = true)]
async fn a_disabled_command_runs_its_bare_body() {
    #[circuit_breaker(default_fallback = usize::default, retry())]
    async fn switched(backend: &Backend) -> Result<usize, Fault> {
        backend.run().await
    }
    let (_isolation, command) = set_up("switched", Settings::new().enabled(false));
    command.force_open().unwrap();
    assert_eq!(switched(&Backend::new("F5000 S")).await, Err(Fault::Down(1)));
    assert_eq!(command.metrics().totals, Default::default());
}

#[test]
fn isolation_is_per_thread_and_can_be_carried() {
    let (outer, guarded) = set_up("guarded", Settings::new());
    guarded.force_open().unwrap();
    let state = || command("guarded").state();
    let handle = outer.handle();
    let seen = std::thread::spawn(move || {
        let before = state();
        let _entered = handle.enter();
        (before, state())
    });
    assert_eq!(seen.join().unwrap(), (State::Closed, State::ForcedOpen));
    let inner = isolate();
    assert_eq!(state(), State::Closed);
    drop(inner);
    assert_eq!(state(), State::ForcedOpen);
}

#[tokio::test(start_paused = true)]
async fn waiting_calls_leave_the_quick_arc_swap_guards_to_the_user() {
    use std::future::pending;
    use std::pin::Pin;

    use breaker::circuit_breaker;

    type Answer = Result<u8, Fault>;
    #[circuit_breaker(max_concurrent = 10, max_queued = 10)]
    async fn queued() -> Answer {
        pending().await
    }
    #[circuit_breaker(hedge)]
    async fn hedged() -> Answer {
        pending().await
    }
    #[circuit_breaker(isolation = "thread")]
    async fn on_thread() -> Answer {
        pending().await
    }
    #[circuit_breaker(cache)]
    async fn cached() -> Answer {
        pending().await
    }
    #[circuit_breaker(default_fallback = pending::<Answer>)]
    async fn falling_back() -> Answer {
        Err(Fault::NotFound)
    }
    let _isolation = breaker::testing::isolate();
    let scope = breaker::request::Scope::new();
    let mut calls: Vec<Pin<Box<dyn Future<Output = Answer>>>> = Vec::new();
    for _ in 0..20 {
        calls.extend([
            Box::pin(queued()) as _,
            Box::pin(hedged()) as _,
            Box::pin(on_thread()) as _,
        ]);
        calls.extend([Box::pin(scope.carry(cached())) as _, Box::pin(falling_back()) as _]);
    }
    for call in &mut calls {
        let _ = futures_util::FutureExt::now_or_never(call);
    }
    // A slow guard counts as a reference.
    let users = arc_swap::ArcSwap::from_pointee(());
    let guards = [(); 8].map(|()| users.load());
    assert_eq!(std::sync::Arc::strong_count(&guards[0]), 1);
}
