use breaker::settings::Value;
use breaker::{Settings, State};
use support::*;

use crate::{call, play, start};

async fn state_after(settings: Settings, script: &str) -> State {
    let (_isolation, command) = set_up("guarded", settings);
    play(script).await;
    command.state()
}

#[tokio::test(start_paused = true)]
async fn opens_at_the_failure_share_once_there_are_enough_calls() {
    let hystrix = || Settings::new().failure_percent(40).min_calls(8);
    assert_eq!(state_after(hystrix(), "S S S S").await, State::Closed);
    assert_eq!(state_after(hystrix(), "S S S S F F F F").await, State::Open);
    assert_eq!(state_after(hystrix(), "S S F S F S F F").await, State::Open);
    assert_eq!(state_after(hystrix(), "S S F S S F S F").await, State::Closed);
    assert_eq!(state_after(hystrix().min_calls(5), "F F F F").await, State::Closed);
    assert_eq!(state_after(hystrix().min_calls(4), "F F F H").await, State::Open);
}

#[tokio::test(start_paused = true)]
async fn the_share_is_exact() {
    let script = "S ".repeat(21) + &"F ".repeat(29);
    let at = |percent| Settings::new().min_calls(50).failure_percent(percent);
    assert_eq!(state_after(at(58), &script).await, State::Open);
    assert_eq!(state_after(at(59), &script).await, State::Closed);
}

#[tokio::test(start_paused = true)]
async fn the_success_that_fills_the_window_can_open_it() {
    assert_eq!(state_after(Settings::new().min_calls(5), "F F F S").await, State::Closed);
    assert_eq!(state_after(Settings::new().min_calls(5), "F F F S S").await, State::Open);
}

#[tokio::test(start_paused = true)]
async fn a_success_that_refills_a_drained_window_can_open_it() {
    let (_isolation, command) = set_up("guarded", Settings::new().min_calls(4));
    play("S S S S S").await;
    sleep(6000).await;
    play("F F").await;
    sleep(5000).await;
    play("S").await;
    assert_eq!(command.state(), State::Closed);
    play("S").await;
    assert_eq!(command.state(), State::Open);
}

#[tokio::test(start_paused = true)]
async fn neither_time_nor_a_later_success_opens_it() {
    let (_isolation, command) = set_up("guarded", Settings::new().min_calls(2));
    play("S S S S S S").await;
    sleep(6000).await;
    play("F F F").await;
    sleep(5000).await;
    play("S").await;
    assert_eq!(command.state(), State::Closed);
    play("F").await;
    assert_eq!(command.state(), State::Open);
}

#[tokio::test(start_paused = true)]
async fn failures_leave_the_window() {
    let (_isolation, command) = set_up("guarded", Settings::new().min_calls(3).window_ms(1000));
    play("F F").await;
    sleep(1000).await;
    play("F F").await;
    assert_eq!(command.state(), State::Closed);
    sleep(899).await;
    play("F").await;
    assert_eq!(command.state(), State::Open);
}

#[tokio::test(start_paused = true)]
async fn opens_by_count_alone() {
    let by_count = || Settings::new().min_calls(1).failure_percent(0).min_failures(3);
    assert_eq!(state_after(by_count(), "S S S S F S S F S").await, State::Closed);
    assert_eq!(state_after(by_count(), "S S S S F S S F S F").await, State::Open);
}

#[tokio::test(start_paused = true)]
async fn opens_on_failures_in_a_row_however_far_apart() {
    let in_a_row = || Settings::new().consecutive_failures(3).timeout_ms(Value::Off);
    assert_eq!(state_after(in_a_row(), "F F S F F").await, State::Closed);
    assert_eq!(state_after(in_a_row(), "F60000 I F60000 F60000").await, State::Open);
}

#[tokio::test(start_paused = true)]
async fn opens_on_slow_calls() {
    let slow = || Settings::new().min_calls(4).slow_ms(100).slow_percent(50);
    assert_eq!(state_after(slow(), "S99 S99 S99 S100").await, State::Closed);
    assert_eq!(state_after(slow(), "S S S100 S100").await, State::Open);
    assert_eq!(state_after(slow(), "I100 I100 I100 I100").await, State::Closed);
}

#[tokio::test(start_paused = true)]
async fn a_dropped_call_counts_only_if_it_was_already_slow() {
    let (_isolation, command) = set_up("guarded", Settings::new().min_calls(1).slow_ms(100));
    tokio::time::timeout(ms(99), call("H")).await.unwrap_err();
    assert_eq!(command.state(), State::Closed);
    tokio::time::timeout(ms(100), call("H")).await.unwrap_err();
    assert_eq!(command.state(), State::Open);
    assert_eq!((command.metrics().totals.cancelled, command.metrics().in_flight), (2, 0));
}

#[tokio::test(start_paused = true)]
async fn ignored_errors_are_not_counted() {
    let (_isolation, command) = set_up("guarded", Settings::new().min_calls(1));
    assert_eq!(call("I").await, Err(Fault::NotFound));
    let totals = command.metrics().totals;
    assert_eq!((command.state(), totals.ignored, totals.failures), (State::Closed, 1, 0));
}

#[tokio::test(start_paused = true)]
async fn a_call_from_before_the_trip_changes_nothing_but_the_totals() {
    for late in ["S600", "F600"] {
        let (_isolation, command) = set_up("guarded", Settings::new().min_calls(1).open_ms(700));
        let straggler = start(late).await;
        play("F").await;
        let _ = straggler.await;
        assert_eq!(command.state(), State::Open);
        sleep(100).await;
        assert_eq!(call("S").await, Ok(1), "{late} extended the wait");
        let totals = command.metrics().totals;
        assert_eq!(totals.successes + totals.failures, 3);
    }
}

#[tokio::test(start_paused = true)]
async fn a_call_from_before_the_trip_neither_decides_a_probe_nor_reopens() {
    let (_isolation, command) = set_up("guarded", Settings::new().min_calls(1).open_ms(100));
    let (success, failure) = (start("S200").await, start("F900").await);
    play("F").await;
    sleep(100).await;
    let probe = start("S300").await;
    success.await.unwrap().unwrap();
    assert_eq!(command.state(), State::HalfOpen);
    probe.await.unwrap().unwrap();
    failure.await.unwrap().unwrap_err();
    assert_eq!(command.state(), State::Closed);
}

#[tokio::test(start_paused = true)]
async fn forcing_overrules_the_circuit_until_reset() {
    let (_isolation, command) = set_up("guarded", Settings::new().min_calls(1));
    command.force_open().unwrap();
    sleep(60_000).await;
    assert_eq!((call("S").await, command.state()), (OPEN, State::ForcedOpen));
    command.force_closed().unwrap();
    play("F F F").await;
    assert_eq!((call("S").await, command.state()), (Ok(1), State::ForcedClosed));
    command.reset().unwrap();
    assert_eq!(command.state(), State::Closed);
    play("F").await;
    assert_eq!(command.state(), State::Open);
    command.reset().unwrap();
    assert_eq!(call("S").await, Ok(1));
}

#[tokio::test(start_paused = true)]
async fn a_refusal_names_its_command_and_the_wait() {
    let _isolation = breaker::testing::isolate();
    #[breaker::circuit_breaker(group = "shop", consecutive_failures = 1)]
    async fn named() -> anyhow::Result<()> {
        anyhow::bail!("down")
    }
    assert_eq!(named().await.unwrap_err().to_string(), "down");
    sleep(2000).await;
    let error: breaker::Error = named().await.unwrap_err().downcast().unwrap();
    assert_eq!(
        (error.group(), error.command(), error.retry_after()),
        ("shop", "named", Some(ms(3000)))
    );
    assert_eq!(error.to_string(), "shop/named: circuit is open");
}

#[tokio::test(start_paused = true)]
async fn spring_style_breaker_runs_only_the_call_after_the_wait() {
    let (_isolation, command) =
        set_up("guarded", Settings::new().consecutive_failures(3).open_ms(15_000));
    let backend = Backend::new("F F F S");
    for _ in 0..4 {
        crate::guarded(&backend).await.unwrap_err();
    }
    assert_eq!(backend.runs(), 3);
    for expected in [OPEN, OPEN, Ok(4)] {
        sleep(6000).await;
        assert_eq!(crate::guarded(&backend).await, expected);
    }
    assert_eq!(command.state(), State::Closed);
}
