//! Calls that are under way while their command changes between watched, enforced and forced.

use breaker::testing::isolate;
use breaker::{Command, Retry, Settings, State};
use futures_util::future::join_all;
use support::*;

fn retrying(name: &str, settings: Settings) -> Command {
    let retry = Retry::new().max_attempts(9).delay_ms(100).max_delay_ms(100).jitter(0.0);
    let command = Command::builder("switch", name).retry(retry).build().unwrap();
    command.configure(settings).unwrap();
    command
}

#[tokio::test(start_paused = true)]
async fn a_call_that_began_watched_closes_no_circuit_once_the_rules_hold() {
    let (_isolation, backend) = (isolate(), Backend::new("F"));
    let command = retrying("old_watched", Settings::new().consecutive_failures(1).enforce(false));
    let switch = async {
        sleep(50).await;
        command.configure(Settings::new().enforce(true)).unwrap();
        command.call(|| backend.run()).run().await.unwrap_err();
    };
    tokio::join!(command.call(|| backend.run()).run(), switch).0.unwrap_err();
    assert_eq!(command.state(), State::Open);
}

#[tokio::test(start_paused = true)]
async fn a_call_that_began_enforced_opens_no_circuit_once_they_are_watched() {
    for has_key in [false, true] {
        let (_isolation, backend) = (isolate(), Backend::new("F"));
        let command = retrying("old_enforced", Settings::new().consecutive_failures(3));
        let switch = async {
            sleep(50).await;
            command.configure(Settings::new().enforce(false)).unwrap();
        };
        let call = command.call(|| backend.run());
        tokio::join!(if has_key { call.key(1) } else { call }.run(), switch).0.unwrap_err();
        assert_eq!((backend.runs(), command.state()), (9, State::Closed));
        assert!(command.keys().iter().all(|(_, state)| *state == State::Closed));
    }
}

#[tokio::test(start_paused = true)]
async fn waiters_run_as_soon_as_the_rules_are_off() {
    let new = || Command::builder("switch", "waiters").timeout_ms(200_000);
    for switch in [Settings::new().enforce(false), Settings::new().enabled(false)] {
        for (builder, within) in [
            (new().key_max_concurrent(1).wait_ms(60_000), 1),
            (new().max_concurrent(1).wait_ms(60_000), 1),
            (new().max_concurrent(1).max_queued(9), 1),
            (new().rate_per_sec(0.1).rate_wait_ms(150_000), 1000),
        ] {
            let (_isolation, backend) = (isolate(), Backend::new("S9000"));
            let command = builder.build().unwrap();
            let operate = async {
                sleep(50).await;
                command.configure(switch.clone()).unwrap();
                sleep(within).await;
                assert_eq!((backend.runs(), command.metrics().max_concurrent), (5, None));
            };
            let calls = join_all((0..5).map(|_| command.call(|| backend.run()).key(1).run()));
            assert!(tokio::join!(calls, operate).0.iter().all(Result::is_ok));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_force_stops_the_retries_of_a_watched_call() {
    for script in ["F", "F40"] {
        let (_isolation, backend) = (isolate(), Backend::new(script));
        let command = retrying("forced", Settings::new().enforce(false));
        let force = async {
            sleep(150).await;
            command.force_open().unwrap();
        };
        let error = tokio::join!(command.call(|| backend.run()).run(), force).0.unwrap_err();
        assert_eq!((backend.runs(), error.kind()), (2, None), "{script}");
    }
}

#[tokio::test(start_paused = true)]
async fn calls_that_wait_for_a_rate_go_on_at_a_switch_to_watching() {
    let (_isolation, backend) = (isolate(), Backend::new("S"));
    let builder = Command::builder("switch", "rate").timeout_ms(200_000);
    let command = builder.rate_per_sec(0.1).rate_wait_ms(150_000).build().unwrap();
    let calls =
        futures_util::future::join_all((0..10).map(|_| command.call(|| backend.run()).run()));
    let switch = async {
        sleep(1000).await;
        command.configure(Settings::new().enforce(false)).unwrap();
    };
    let began = tokio::time::Instant::now();
    assert!(tokio::join!(calls, switch).0.iter().all(Result::is_ok));
    assert!(began.elapsed() < ms(2000), "{:?}", began.elapsed());
}
