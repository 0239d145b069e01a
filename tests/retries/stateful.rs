//! `retry(state_key = ...)`.

use breaker::testing::isolate;
use breaker::{Command, Retry, Settings, circuit_breaker};
use support::*;

const DEAD_LETTER: Result<usize, Fault> = Ok(0);

/// It is not `Clone`, as one attempt a call needs no copy.
struct Message(u32);

#[circuit_breaker(
    retry(state_key = message.0, delay_ms = 0, except = Fault::NotFound),
    ignore = Fault::Busy(_),
    default_fallback = || 0,
    catch_panic
)]
async fn consume(message: Message, backend: &Backend) -> Result<usize, Fault> {
    let _owned = message;
    backend.run().await
}

async fn deliver(id: u32, script: &str) -> Result<usize, Fault> {
    let backend = Backend::new(script);
    let result = consume(Message(id), &backend).await;
    assert!(backend.runs() <= 1);
    result
}

const DOWN: Result<usize, Fault> = Err(Fault::Down(1));

#[tokio::test(start_paused = true)]
async fn the_last_failure_of_a_key_goes_to_the_fallback_and_that_or_a_success_forgets_it() {
    let (_isolation, command) = set_up("consume", Settings::new().min_calls(100));
    for _ in 0..2 {
        for (id, script, result) in [
            (1, "F", DOWN),
            (2, "F", DOWN),
            (1, "H", TIMEOUT),
            (1, "B", Err(Fault::Busy(0))),
            (2, "F", DOWN),
            (1, "F", DEAD_LETTER),
            (2, "S", Ok(1)),
            (3, "I", DEAD_LETTER),
            (4, "P", DEAD_LETTER),
        ] {
            assert_eq!(deliver(id, script).await, result, "{id} {script}");
        }
    }
    let totals = command.metrics().totals;
    assert_eq!((totals.retries, totals.redeliveries, totals.fallback_successes), (0, 10, 6));
}

#[tokio::test(start_paused = true)]
async fn refusals_and_callers_that_leave_use_up_no_attempt() {
    #[circuit_breaker(retry(state_key = (), max_attempts = 1), default_fallback = || 0)]
    async fn around() -> Result<usize, breaker::Error> {
        closed_off().await
    }
    #[circuit_breaker]
    async fn closed_off() -> Result<usize, breaker::Error> {
        Ok(1)
    }
    let (_isolation, consumer) = set_up("consume", Settings::new());
    assert_eq!(deliver(1, "F").await, DOWN);
    consumer.force_open().unwrap();
    command("closed_off").force_open().unwrap();
    for _ in 0..5 {
        assert_eq!(deliver(1, "S").await, OPEN);
        assert!(around().await.is_err());
    }
    consumer.reset().unwrap();
    assert!(tokio::time::timeout(ms(5), deliver(1, "H")).await.is_err());
    assert_eq!([deliver(1, "F").await, deliver(1, "F").await], [DOWN, DEAD_LETTER]);
}

#[tokio::test(start_paused = true)]
async fn the_store_is_bounded_and_its_entries_expire() {
    let retry = Retry::new().max_attempts(2).state_max_keys(2).state_expires_ms(1000);
    let _set_up = set_up("consume", Settings::new().retry(retry));
    for (id, result) in [(1, DOWN), (2, DOWN), (3, DOWN), (2, DEAD_LETTER), (1, DOWN)] {
        assert_eq!(deliver(id, "F").await, result);
    }
    sleep(1001).await;
    assert_eq!(deliver(1, "F").await, DOWN);
}

#[tokio::test(start_paused = true)]
async fn an_early_redelivery_waits_out_the_backoff_and_knows_its_number() {
    let _isolation = isolate();
    let retry = Retry::new().max_attempts(4).delay_ms(100).multiplier(2.0);
    let (command, backend) =
        (Command::builder("stateful", "closure").retry(retry).build().unwrap(), Backend::new("F"));
    for (pause, number) in [(0, 1), (0, 2), (50, 3), (900, 4), (0, 1)] {
        sleep(pause).await;
        let body = || {
            let attempt = breaker::attempt().unwrap();
            assert_eq!((attempt.number(), attempt.remaining()), (number, 4 - number));
            backend.run()
        };
        let result =
            command.call(body).retry_state_key("id").run_with_fallback(async |_| Ok(0)).await;
        assert_eq!(result.is_ok(), number == 4);
    }
    assert_eq!(backend.gaps(), [100, 200, 900, 0]);
}

#[test]
fn a_lone_retry_needs_no_carrier_and_returns_a_bad_value_as_it_is() {
    #[derive(Debug, PartialEq)]
    struct Foreign;
    #[breaker::retry(state_key = id, max_attempts = 2, delay_ms = 0, fail_on = 500.., fallback = |id, _| id)]
    fn lone_consumer(id: u32, result: Option<u32>) -> Result<u32, Foreign> {
        result.ok_or(Foreign)
    }
    let _isolation = isolate();
    assert_eq!(
        [None, None, Some(503), Some(503)].map(|result| lone_consumer(7, result)),
        [Err(Foreign), Ok(7), Ok(503), Ok(7)]
    );
}

#[tokio::test(start_paused = true)]
async fn a_redelivery_with_no_time_for_its_backoff_is_refused_and_not_counted() {
    #[circuit_breaker(total_timeout_ms = 500, retry(state_key = (), max_attempts = 2, delay_ms = 2000), default_fallback = || 0)]
    async fn hurried(backend: &Backend) -> Result<usize, Fault> {
        backend.run().await
    }
    let (_isolation, backend) = (isolate(), Backend::new("F"));
    assert_eq!(hurried(&backend).await, Err(Fault::Down(1)));
    for _ in 0..5 {
        assert_eq!(hurried(&backend).await, Err(Fault::Breaker(breaker::ErrorKind::RateLimited)));
    }
    sleep(1800).await;
    assert_eq!((hurried(&backend).await, backend.gaps()), (Ok(0), vec![2000]));
}

#[circuit_breaker(retry(state_key = id, max_attempts = 5), fallback = park_unless_an_outage)]
async fn consume_in_order(
    id: u32,
    down_until: tokio::time::Instant,
) -> anyhow::Result<&'static str> {
    if tokio::time::Instant::now() < down_until {
        return Err(std::io::Error::other("connection refused").into());
    }
    anyhow::ensure!(id != 1, "not a valid message");
    Ok("handled")
}

fn park_unless_an_outage(
    _: u32,
    _: tokio::time::Instant,
    cause: breaker::Failure<anyhow::Error>,
) -> anyhow::Result<&'static str> {
    match cause {
        breaker::Failure::Inner(error) if !error.is::<std::io::Error>() => Ok("parked"),
        outage => Err(outage.into_error()),
    }
}

#[tokio::test(start_paused = true)]
async fn a_fallback_that_returns_an_outage_parks_only_the_bad_message() {
    for (min_calls, opens) in [(20, false), (3, true)] {
        let (_isolation, command) =
            set_up("consume_in_order", Settings::new().min_calls(min_calls));
        let (down_until, mut ends) = (tokio::time::Instant::now() + ms(600_000), Vec::new());
        while ends.len() < 3 {
            match consume_in_order(ends.len() as u32, down_until).await {
                Ok(end) => ends.push(end),
                Err(error) => {
                    let wait = breaker::Error::find(&error).and_then(|error| error.retry_after());
                    tokio::time::sleep(wait.unwrap_or_default()).await;
                }
            }
        }
        assert_eq!(ends, ["handled", "parked", "handled"]);
        assert_eq!(command.metrics().totals.short_circuited > 0, opens);
    }
}
