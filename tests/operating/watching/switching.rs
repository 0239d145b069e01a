//! Calls that are under way while their command changes between watched, enforced and forced.

use std::sync::Arc;

use breaker::testing::isolate;
use breaker::{Builder, Command, Retry, Settings, State, registry};
use futures_util::future::join_all;
use support::*;
use tokio::sync::{Barrier, Semaphore};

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
async fn waiters_run_as_soon_as_they_are_only_watched() {
    let new = || Command::builder("switch", "waiters");
    for builder in [
        new().key_max_concurrent(1).wait_ms(60_000),
        new().max_concurrent(1).wait_ms(60_000),
        new().max_concurrent(1).max_queued(9),
    ] {
        let (_isolation, backend) = (isolate(), Backend::new("S900"));
        let command = builder.build().unwrap();
        let switch = async {
            sleep(50).await;
            command.configure(Settings::new().enforce(false)).unwrap();
            sleep(1).await;
            assert_eq!(backend.runs(), 5);
        };
        tokio::join!(join_all((0..5).map(|_| command.call(|| backend.run()).key(1).run())), switch);
    }
}

/// A job of 200 items, which waits for a limit of two when the settings `change`. Its backend needs ten seconds for all.
async fn lost_items(builder: Builder, pool: u32, change: Settings) -> usize {
    let (command, workers) = (builder.max_concurrent(2).build().unwrap(), Semaphore::new(2));
    registry().pool("switch").unwrap().configure(Settings::new().max_concurrent(pool)).unwrap();
    let work = async || {
        let _worker = workers.acquire().await;
        sleep(100).await;
        Ok::<_, Fault>(())
    };
    let switch = async {
        sleep(50).await;
        command.configure(change).unwrap();
    };
    let (results, ()) = tokio::join!(join_all((0..200).map(|_| command.call(work).run())), switch);
    results.iter().filter(|result| result.is_err()).count()
}

#[tokio::test(start_paused = true)]
async fn a_switch_refuses_no_call_that_waits_for_a_limit() {
    let new = || Command::builder("switch", "job");
    let queued = || new().max_queued(200).timeout_ms(60_000);
    let (disable, watch) = (|| Settings::new().enabled(false), || Settings::new().enforce(false));
    for (case, builder, pool, change) in [
        ("pool, disabled", queued(), 10, disable()),
        ("pool, watched", queued(), 10, watch()),
        ("rate, disabled", queued().rate_per_sec(50).burst(5), 1000, disable()),
        ("rate, watched", queued().rate_per_sec(50).burst(5), 1000, watch()),
        ("wait_ms, disabled", new().wait_ms(60_000), 1000, disable()),
    ] {
        let _isolation = isolate();
        assert_eq!(lost_items(builder, pool, change).await, 0, "{case}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_waiter_that_hangs_after_a_switch_keeps_its_timeout() {
    let (_isolation, backend) = (isolate(), Backend::new("H"));
    let builder = Command::builder("switch", "hangs").max_concurrent(1).wait_ms(600_000);
    let (command, began) = (builder.build().unwrap(), tokio::time::Instant::now());
    let switch = async {
        sleep(50).await;
        command.configure(Settings::new().enforce(false)).unwrap();
    };
    tokio::join!(join_all((0..5).map(|_| command.call(|| backend.run()).run())), switch);
    assert_eq!((backend.runs(), began.elapsed()), (5, ms(1050)));
}

#[tokio::test]
async fn waiters_that_are_now_watched_get_threads_beyond_their_pools_limit() {
    let _isolation = isolate();
    let builder = Command::builder("switch", "threads").timeout_ms(60_000);
    let command = builder.max_concurrent(1).max_queued(30).build().unwrap();
    let all_running = Arc::new(Barrier::new(30));
    let body = move || {
        let all_running = Arc::clone(&all_running);
        async move { Ok::<_, Fault>(all_running.wait().await.is_leader()) }
    };
    let switch = async {
        eventually("all wait", async || command.metrics().queued == 29).await;
        command.configure(Settings::new().enforce(false)).unwrap();
    };
    let calls = join_all((0..30).map(|_| command.call(body.clone()).on_thread().run()));
    assert!(tokio::join!(calls, switch).0.iter().all(Result::is_ok));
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
async fn a_force_stops_the_retries_of_a_call_that_waited_while_it_was_disabled() {
    let (_isolation, backend) = (isolate(), Backend::new("F1000"));
    let settings = Settings::new().rate_per_sec(0.01).wait_ms(600_000).timeout_ms(5000);
    let command = retrying("disabled", settings);
    let operate = async {
        sleep(50).await;
        command.configure(Settings::new().enabled(false)).unwrap();
        sleep(500).await;
        command.configure(Settings::new().enabled(true)).unwrap();
        command.force_open().unwrap();
        assert_eq!(backend.runs(), 3);
        sleep(20_000).await;
    };
    tokio::select! {
        _ = join_all((0..3).map(|_| command.call(|| backend.run()).run())) => {}
        () = operate => {}
    }
    assert_eq!(backend.runs(), 3);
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
