use std::sync::Arc;

use breaker::settings::Value;
use breaker::testing::Isolation;
use breaker::{Command, Settings, State};
use support::*;

use crate::{call, guarded, play, start};

async fn due_for_a_probe(settings: Settings) -> (Isolation, Command) {
    let (isolation, command) = set_up("guarded", settings.consecutive_failures(1).open_ms(200));
    play("F").await;
    sleep(199).await;
    assert_eq!(call("S").await, OPEN);
    sleep(1).await;
    (isolation, command)
}

#[tokio::test(start_paused = true)]
async fn one_probe_runs_and_closes_it_with_an_empty_window() {
    let (_isolation, command) = due_for_a_probe(Settings::new().min_calls(2)).await;
    let probe = start("S60").await;
    assert_eq!((call("S").await, command.state()), (OPEN, State::HalfOpen));
    probe.await.unwrap().unwrap();
    play("S").await;
    assert_eq!(command.state(), State::Closed);
}

#[tokio::test(start_paused = true)]
async fn all_probes_must_succeed() {
    for (script, expected) in [
        ("S S S", State::HalfOpen),
        ("S S S S", State::Closed),
        ("S S S F", State::Open),
        ("F S S S", State::Open),
    ] {
        let (_isolation, command) = due_for_a_probe(Settings::new().probes(4)).await;
        play(script).await;
        assert_eq!(command.state(), expected, "{script}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_finished_probe_does_not_make_room_for_an_extra_one() {
    let (_isolation, _) = due_for_a_probe(Settings::new().probes(2)).await;
    let _running = start("S50").await;
    assert_eq!((call("S").await, call("S").await), (Ok(1), OPEN));
}

#[tokio::test(start_paused = true)]
async fn a_failed_slow_or_timed_out_probe_starts_a_new_wait() {
    for word in ["F", "S100", "H"] {
        let (_isolation, command) = due_for_a_probe(Settings::new().slow_ms(100)).await;
        play(word).await;
        sleep(199).await;
        assert_eq!((call("S").await, command.state()), (OPEN, State::Open), "{word}");
        sleep(1).await;
        assert_eq!(call("S").await, Ok(1));
    }
}

#[tokio::test(start_paused = true)]
async fn a_cancelled_probe_gives_its_place_back() {
    let (_isolation, command) = due_for_a_probe(Settings::new()).await;
    tokio::time::timeout(ms(1), call("H")).await.unwrap_err();
    assert_eq!((call("S").await, command.state()), (Ok(1), State::Closed));
}

#[tokio::test(start_paused = true)]
async fn an_ignored_probe_gives_its_place_back() {
    let (_isolation, command) = due_for_a_probe(Settings::new()).await;
    play("I").await;
    assert_eq!(command.state(), State::HalfOpen);
    assert_eq!((call("S").await, command.state()), (Ok(1), State::Closed));
}

#[tokio::test(start_paused = true)]
async fn a_probe_that_a_limit_refuses_gives_its_place_back() {
    let settings = Settings::new().consecutive_failures(1).open_ms(200).max_concurrent(2);
    let (_isolation, command) = set_up("guarded", settings);
    let holder = start("S500").await;
    play("F").await;
    command.configure(Settings::new().max_concurrent(1)).unwrap();
    sleep(200).await;
    assert_eq!(call("S").await, FULL);
    holder.await.unwrap().unwrap();
    assert_eq!((call("S").await, command.state()), (Ok(1), State::Closed));
}

#[tokio::test(start_paused = true)]
async fn a_panicking_probe_reopens_it() {
    let (_isolation, command) = due_for_a_probe(Settings::new()).await;
    assert!(start("P").await.await.unwrap_err().is_panic());
    assert_eq!(command.state(), State::Open);
    sleep(200).await;
    assert_eq!(call("S").await, Ok(1));
}

#[tokio::test(start_paused = true)]
async fn a_probe_that_never_ends_loses_its_place() {
    for (timeout, lease) in [(Value::Off, 200), (Value::from(700), 700)] {
        let (_isolation, command) = due_for_a_probe(Settings::new().timeout_ms(timeout)).await;
        let mut forgotten = Box::pin(call("H"));
        assert!(futures_util::FutureExt::now_or_never(&mut forgotten).is_none());
        sleep(lease - 1).await;
        assert_eq!(call("S").await, OPEN);
        sleep(1).await;
        assert_eq!((call("S").await, command.state()), (Ok(1), State::Closed));
    }
}

#[tokio::test(start_paused = true)]
async fn a_backend_slower_than_the_wait_can_still_close_it() {
    let (_isolation, command) = due_for_a_probe(Settings::new().timeout_ms(Value::Off)).await;
    let first = start("S300").await;
    sleep(250).await;
    let _second = start("S300").await;
    first.await.unwrap().unwrap();
    assert_eq!(command.state(), State::Closed);
}

#[tokio::test(start_paused = true)]
async fn lowering_probes_while_half_open_does_not_wedge_it() {
    let (_isolation, command) = due_for_a_probe(Settings::new().probes(5)).await;
    play("S S").await;
    command.configure(Settings::new().probes(1)).unwrap();
    assert_eq!((call("S").await, command.state()), (Ok(1), State::Closed));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn of_100_tasks_released_together_exactly_the_probes_start() {
    for _ in 0..20 {
        let settings =
            Settings::new().consecutive_failures(1).open_ms(1).probes(3).timeout_ms(60_000);
        let (isolation, command) = set_up("guarded", settings);
        play("F").await;
        sleep(3).await;
        let (backend, barrier) = (Backend::new("H"), Arc::new(tokio::sync::Barrier::new(100)));
        let mut tasks = tokio::task::JoinSet::new();
        for _ in 0..100 {
            let (backend, barrier) = (backend.clone(), barrier.clone());
            tasks.spawn(isolation.handle().carry(async move {
                barrier.wait().await;
                guarded(&backend).await
            }));
        }
        eventually("all have asked", async || {
            command.metrics().totals.short_circuited as usize + backend.runs() == 100
        })
        .await;
        assert_eq!(backend.runs(), 3);
    }
}
