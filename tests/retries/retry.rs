use std::sync::{Arc, Mutex};
use std::time::Duration;

use breaker::testing::isolate;
use breaker::{Command, ErrorKind, Failure, Retry, Settings, State, circuit_breaker, retry};
use support::*;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;

fn asked_for(fault: &Fault) -> Option<Duration> {
    match fault {
        Fault::Busy(u64::MAX) => Some(Duration::MAX),
        Fault::Busy(millis) => Some(ms(*millis)),
        _ => None,
    }
}

#[circuit_breaker(ignore = Fault::NotFound, min_calls = 100_000, retry(delay_from = asked_for))]
async fn retried(backend: &Backend) -> Result<usize, Fault> {
    backend.run().await
}

async fn gaps(retry: Retry, script: &str) -> Vec<u128> {
    let ((_isolation, _), backend) =
        (set_up("retried", Settings::new().retry(retry)), Backend::new(script));
    let _ = retried(&backend).await;
    backend.gaps()
}

#[tokio::test(start_paused = true)]
async fn waits_follow_the_backoff() {
    assert_eq!(gaps(Retry::new(), "F F S").await, [1000, 1000]);
    assert_eq!(gaps(Retry::new().max_delay_ms(2000), "F").await, [1000, 1000]);
    assert_eq!(gaps(Retry::new().max_delay_ms(2000).multiplier(1.1), "F F S").await, [1000, 1100]);
    assert_eq!(
        gaps(Retry::new().max_attempts(5).delay_ms(10).multiplier(3.0).max_delay_ms(100), "F")
            .await,
        [10, 30, 90, 100]
    );
    assert_eq!(gaps(Retry::new().delay_ms(45_000).multiplier(2.0), "F").await, [45_000, 45_000]);
}

#[tokio::test(start_paused = true)]
async fn a_huge_exponent_stays_at_the_cap() {
    let gaps = gaps(Retry::new().max_attempts(2000).multiplier(1000.0), "F").await;
    assert_eq!((gaps.len(), gaps[0]), (1999, 1000));
    assert!(gaps[1..].iter().all(|gap| *gap == 30_000));
}

#[tokio::test(start_paused = true)]
async fn jitter_spreads_below_the_cap() {
    let gaps =
        gaps(Retry::new().max_attempts(500).multiplier(2.0).max_delay_ms(1000).jitter(0.5), "F")
            .await;
    let (low, high) = (*gaps.iter().min().unwrap(), *gaps.iter().max().unwrap());
    assert!((500..550).contains(&low) && (950..=1000).contains(&high), "{low}..{high}");
}

#[tokio::test(start_paused = true)]
async fn the_servers_wait_is_used_unless_it_is_above_the_cap() {
    assert_eq!(gaps(Retry::new(), "B70 B30000 S").await, [70, 30_000]);
    assert_eq!(gaps(Retry::new(), "B30001 S").await, []);
    assert_eq!(gaps(Retry::new(), &format!("B{} S", u64::MAX)).await, []);
}

#[tokio::test(start_paused = true)]
async fn a_servers_wait_of_zero_falls_back_on_the_backoff() {
    assert_eq!(gaps(Retry::new().multiplier(2.0), "B0").await, [1000, 2000]);
}

#[tokio::test(start_paused = true)]
async fn jitter_spreads_a_servers_wait_upward_within_the_cap() {
    for (cap, longest) in [(30_000, 3000), (2400, 2400)] {
        let gaps =
            gaps(Retry::new().max_attempts(500).max_delay_ms(cap).jitter(0.5), "B2000").await;
        let (low, high) = (*gaps.iter().min().unwrap(), *gaps.iter().max().unwrap());
        assert!(
            (2000..2050).contains(&low) && (longest - 50..=longest).contains(&high),
            "{low}..{high}"
        );
        assert!(gaps.iter().filter(|gap| **gap == longest).count() < 20);
    }
}

#[tokio::test(start_paused = true)]
async fn jitter_never_costs_a_retry_that_the_deadline_allows() {
    let settings = Settings::new().total_timeout_ms(2200).retry(Retry::new().jitter(1.0));
    let (_isolation, _) = set_up("retried", settings);
    for _ in 0..100 {
        assert_eq!(retried(&Backend::new("B2000 S90")).await, Ok(2));
    }
}

#[tokio::test(start_paused = true)]
async fn the_last_error_comes_back_with_no_wait_after_it() {
    let ((_isolation, command), began) = (set_up("retried", Settings::new()), Instant::now());
    assert_eq!(
        (retried(&Backend::new("F")).await, began.elapsed()),
        (Err(Fault::Down(3)), ms(2000))
    );
    assert_eq!((command.metrics().totals.failures, command.metrics().totals.retries), (3, 2));
    assert_eq!(retried(&Backend::new("F I S")).await, Err(Fault::NotFound));
}

#[tokio::test(start_paused = true)]
async fn patterns_choose_what_is_retried() {
    #[circuit_breaker(retry(on = Fault::Down(_) | Fault::Busy(_), except = Fault::Busy(wait) if *wait > 5))]
    async fn choosy(backend: &Backend) -> Result<usize, Fault> {
        backend.run().await
    }
    let (_isolation, command) = set_up("choosy", Settings::new());
    assert_eq!(choosy(&Backend::new("F B5 S")).await, Ok(3));
    assert_eq!(choosy(&Backend::new("B6 S")).await, Err(Fault::Busy(6)));
    assert_eq!(choosy(&Backend::new("I S")).await, Err(Fault::NotFound));
    assert_eq!(choosy(&Backend::new("H S")).await, TIMEOUT);
    command.configure(Settings::new().retry(Retry::new().on_timeout(true))).unwrap();
    assert_eq!(choosy(&Backend::new("H S")).await, Ok(2));
    assert_eq!(retried(&Backend::new("H S")).await, Ok(2));
}

#[tokio::test(start_paused = true)]
async fn it_does_not_sleep_against_a_circuit_that_it_opened() {
    let ((_isolation, _), began) =
        (set_up("retried", Settings::new().consecutive_failures(2)), Instant::now());
    assert_eq!(
        (retried(&Backend::new("F")).await, began.elapsed()),
        (Err(Fault::Down(2)), ms(1000))
    );
    assert_eq!((retried(&Backend::new("S")).await, began.elapsed()), (OPEN, ms(1000)));
}

#[tokio::test(start_paused = true)]
async fn a_refused_retry_gives_the_real_failure() {
    for (word, real) in [("F", Err(Fault::Down(1))), ("H", TIMEOUT)] {
        let (_isolation, command) = set_up("retried", Settings::new().timeout_ms(10));
        let backend = Backend::new(word);
        let (result, ()) = tokio::join!(retried(&backend), async {
            sleep(500).await;
            command.force_open().unwrap();
        });
        assert_eq!((result, backend.runs()), (real, 1));
    }
    let (_isolation, _) = set_up("retried", Settings::new().rate_per_sec(0.1));
    assert_eq!(retried(&Backend::new("F S")).await, Err(Fault::Down(1)));
}

#[tokio::test(start_paused = true)]
async fn a_refused_retry_keeps_the_text_of_an_error_that_is_not_send() {
    #[circuit_breaker(rate_per_sec = 0.1, retry())]
    async fn boxed() -> Result<(), Box<dyn std::error::Error>> {
        Err("disk on fire".into())
    }
    let _isolation = isolate();
    let text = tokio::spawn(async { boxed().await.unwrap_err().to_string() }).await.unwrap();
    assert_contains!(text, "rate limit", "disk on fire");
}

#[tokio::test(start_paused = true)]
async fn the_budget_is_a_share_of_calls_plus_ten_a_second() {
    let (_isolation, command) =
        set_up("retried", Settings::new().retry(Retry::new().delay_ms(0).budget_percent(10)));
    let backend = Backend::new("F");
    for _ in 0..1000 {
        assert!(matches!(retried(&backend).await, Err(Fault::Down(_))));
    }
    assert_eq!(command.metrics().totals.retries, 110);
    sleep(60_000).await;
    assert_eq!(retried(&Backend::new("F F S")).await, Ok(3));
}

#[tokio::test(start_paused = true)]
async fn it_does_not_wait_past_an_enclosing_deadline() {
    #[circuit_breaker(timeout_ms = 1500)]
    async fn outer(backend: &Backend) -> Result<usize, Fault> {
        retried(backend).await
    }
    let (_isolation, began) = (isolate(), Instant::now());
    assert_eq!((outer(&Backend::new("F")).await, began.elapsed()), (Err(Fault::Down(2)), ms(1000)));
}

#[tokio::test(start_paused = true)]
async fn every_way_to_declare_it_retries_before_the_fallback() {
    fn cause(_: &Backend, cause: Failure<Fault>) -> Result<usize, Fault> {
        Err(cause.into_error())
    }
    #[circuit_breaker(fallback = cause, retry(max_attempts = 4))]
    async fn inline(backend: &Backend) -> Result<usize, Fault> {
        backend.run().await
    }
    #[retry(max_attempts = 4)]
    #[circuit_breaker(fallback = cause)]
    async fn above(backend: &Backend) -> Result<usize, Fault> {
        backend.run().await
    }
    #[circuit_breaker(fallback = cause)]
    #[breaker::retry(max_attempts = 4)]
    async fn below(backend: &Backend) -> Result<usize, Fault> {
        backend.run().await
    }
    #[retry(max_attempts = 4, fallback = cause)]
    async fn alone(backend: &Backend) -> Result<usize, Fault> {
        backend.run().await
    }
    let (_isolation, down) = (isolate(), || Backend::new("F"));
    let results =
        [inline(&down()).await, above(&down()).await, below(&down()).await, alone(&down()).await];
    assert_eq!(results, [const { Err(Fault::Down(4)) }; 4]);
    for name in ["inline", "above", "below", "alone"] {
        let totals = command(name).metrics().totals;
        assert_eq!((totals.failures, totals.retries, totals.fallback_failures), (4, 3, 1));
    }
}

#[tokio::test(start_paused = true)]
async fn alone_it_has_no_circuit_no_timeout_and_no_demand_on_the_error() {
    struct Opaque;
    #[retry(max_attempts = 100, delay_ms = 1)]
    async fn lone(backend: &Backend) -> Result<usize, Opaque> {
        backend.run().await.map_err(|_| Opaque)
    }
    let (_isolation, command) = set_up("lone", Settings::new());
    assert_eq!(lone(&Backend::new(&("F ".repeat(99) + "S90000"))).await.ok(), Some(100));
    assert_eq!(command.state(), State::Closed);
    assert_contains!(command.force_open().unwrap_err(), "a lone `#[retry]` has no circuit");
    assert_contains!(
        command.configure(Settings::new().max_concurrent(1)).unwrap_err(),
        "max_concurrent",
        "lone"
    );
    assert_contains!(
        command.configure(Settings::new().timeout_ms(5)).unwrap_err(),
        "timeouts that its code declares"
    );
}

#[tokio::test(start_paused = true)]
async fn a_bad_result_is_retried_and_then_returned_or_replaced() {
    #[circuit_breaker(fail_on = run if *run < 9, retry())]
    async fn kept(backend: &Backend) -> Result<usize, Fault> {
        backend.run().await
    }
    #[circuit_breaker(fail_on = 1..=8, default_fallback = why, retry())]
    async fn replaced(backend: &Backend) -> Result<usize, Fault> {
        backend.run().await
    }
    fn why(cause: Failure<Fault>) -> Result<usize, Fault> {
        Err(cause.into_error())
    }
    let (_isolation, command) = set_up("kept", Settings::new());
    assert_eq!((kept(&Backend::new("S")).await, command.metrics().totals.failures), (Ok(3), 3));
    assert_eq!(replaced(&Backend::new("S")).await, Err(Fault::Breaker(ErrorKind::BadResult)));
    command.configure(Settings::new().rate_per_sec(0.1)).unwrap();
    assert_eq!(kept(&Backend::new("S")).await, Ok(1), "a refused retry gives the last value");
}

#[tokio::test(start_paused = true)]
async fn the_body_knows_its_attempt() {
    #[circuit_breaker(timeout_ms = 100, total_timeout_ms = 200, retry(delay_ms = 50))]
    async fn aware(seen: &Mutex<Vec<(u32, u32, Duration)>>) -> Result<(), Fault> {
        sleep(10).await;
        let attempt = breaker::attempt().unwrap();
        seen.lock().unwrap().push((
            attempt.number(),
            attempt.remaining(),
            attempt.time_left().unwrap(),
        ));
        Err(Fault::Down(0))
    }
    let (_isolation, seen) = (isolate(), Mutex::default());
    aware(&seen).await.unwrap_err();
    assert_eq!(*seen.lock().unwrap(), [(1, 2, ms(90)), (2, 1, ms(90)), (3, 0, ms(70))]);
    assert!(breaker::attempt().is_none());
}

#[tokio::test(start_paused = true)]
async fn a_retry_that_wakes_after_the_deadline_gives_the_real_error() {
    let (_isolation, command) =
        set_up("retried", Settings::new().total_timeout_ms(1001).consecutive_failures(2));
    let task = tokio::spawn(async { retried(&Backend::new("F")).await });
    settle().await;
    tokio::time::advance(ms(1005)).await;
    assert_eq!((task.await.unwrap(), command.state()), (Err(Fault::Down(1)), State::Closed));
}

#[derive(Debug)]
struct Reply(u32, #[allow(dead_code)] OwnedSemaphorePermit);

async fn ask(connections: &Arc<Semaphore>) -> Reply {
    let connection = connections.clone().acquire_owned().await.unwrap();
    Reply(breaker::attempt().unwrap().number(), connection)
}

#[tokio::test(start_paused = true)]
async fn a_failed_value_or_error_is_dropped_before_the_next_attempt() {
    #[circuit_breaker(fail_on = Reply(1, _), retry())]
    async fn value(connections: &Arc<Semaphore>) -> Result<Reply, Fault> {
        Ok(ask(connections).await)
    }
    #[circuit_breaker(retry(max_attempts = 2))]
    async fn error(connections: &Arc<Semaphore>) -> Result<(), Failure<Reply>> {
        Err(ask(connections).await)?
    }
    #[circuit_breaker(isolation = "thread", fail_on = Reply(1, _), retry(delay_ms = 0))]
    fn on_thread(connections: Arc<Semaphore>) -> Result<Reply, Fault> {
        Ok(Reply(breaker::attempt().unwrap().number(), connections.try_acquire_owned().unwrap()))
    }
    let (_isolation, connections) = (isolate(), Arc::new(Semaphore::new(1)));
    assert_eq!(value(&connections).await.unwrap().0, 2);
    assert!(matches!(error(&connections).await, Err(Failure::Inner(Reply(2, _)))));
    assert_eq!(on_thread(connections.clone()).unwrap().0, 2);
    let built = Command::builder("retry", "built").retry(Retry::new()).build().unwrap();
    let call = built.call(|| async { Ok::<_, Fault>(ask(&connections).await) });
    assert_eq!(call.fail_on(|reply| reply.0 == 1).run().await.unwrap().0, 2);
}

#[tokio::test(start_paused = true)]
async fn a_retry_does_not_queue_for_good_behind_a_call_that_needs_its_connection() {
    #[circuit_breaker(fail_on = Reply(1, _), timeout_ms = off, max_concurrent = 1, max_queued = 1, retry())]
    async fn queued(connections: &Arc<Semaphore>, after: u64) -> Result<Reply, Fault> {
        sleep(after).await;
        Ok(ask(connections).await)
    }
    let (_isolation, connections) = (isolate(), Arc::new(Semaphore::new(1)));
    let number = async |after| queued(&connections, after).await.unwrap().0;
    let both = tokio::time::timeout(ms(60_000), async { tokio::join!(number(10), number(20)) });
    assert_eq!(both.await, Ok((2, 2)));
}
