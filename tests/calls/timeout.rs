use std::sync::Arc;
use std::task::Poll;

use breaker::settings::Value;
use breaker::testing::isolate;
use breaker::{ErrorKind, Failure, Settings, circuit_breaker};
use support::*;
use tokio::time::Instant;

use crate::call;

#[tokio::test(start_paused = true)]
async fn the_default_is_a_second_and_a_ready_result_wins_the_tie() {
    let (_isolation, command) = set_up("guarded", Settings::new());
    assert_eq!(call("S1000").await, Ok(1));
    let began = Instant::now();
    assert_eq!((call("S1001").await, began.elapsed()), (TIMEOUT, ms(1000)));
    let totals = command.metrics().totals;
    assert_eq!((totals.timeouts, totals.failures), (1, 0));
    command.configure(Settings::new().timeout_ms(Value::Off)).unwrap();
    assert_eq!(call("S900000").await, Ok(1));
}

#[tokio::test(start_paused = true)]
async fn the_body_is_dropped_before_the_fallback_runs() {
    #[circuit_breaker(timeout_ms = 50, fallback = holders)]
    async fn holding(token: &Arc<()>) -> Result<usize, ()> {
        let _held = Arc::clone(token);
        std::future::pending().await
    }
    fn holders(token: &Arc<()>) -> usize {
        Arc::strong_count(token)
    }
    let _isolation = isolate();
    assert_eq!(holding(&Arc::new(())).await, Ok(1));
}

#[tokio::test(start_paused = true)]
async fn a_list_goes_attempt_by_attempt_and_the_last_repeats() {
    #[circuit_breaker(timeout_ms = [50, 500], retry(max_attempts = 4, delay_ms = 0))]
    async fn growing(backend: &Backend) -> Result<usize, Fault> {
        backend.run().await
    }
    let (_isolation, backend) = (isolate(), Backend::new("H"));
    assert_eq!((growing(&backend).await, backend.gaps()), (TIMEOUT, vec![50, 500, 500]));
}

#[tokio::test(start_paused = true)]
async fn the_total_covers_attempts_and_waits() {
    #[circuit_breaker(
        timeout_ms = 100,
        total_timeout_ms = 250,
        retry(max_attempts = 9, delay_ms = 100)
    )]
    async fn bounded(backend: &Backend) -> Result<usize, Failure<Fault>> {
        Ok(backend.run().await?)
    }
    let (_isolation, began) = (isolate(), Instant::now());
    let error = bounded(&Backend::new("H")).await.unwrap_err();
    assert_eq!((error.kind(), began.elapsed()), (Some(ErrorKind::Timeout), ms(250)));
    assert!(error.to_string().ends_with("timed out after 250ms"), "{error}");

    let began = Instant::now();
    assert!(matches!(bounded(&Backend::new("F")).await, Err(Failure::Inner(Fault::Down(3)))));
    assert_eq!(began.elapsed(), ms(200), "it must not sleep into the deadline");
}

#[tokio::test]
async fn a_body_that_spends_the_whole_task_budget_still_times_out() {
    #[circuit_breaker(timeout_ms = 5)]
    async fn greedy() -> Result<usize, Fault> {
        loop {
            tokio::task::consume_budget().await;
        }
    }
    let _isolation = isolate();
    assert_eq!(greedy().await, TIMEOUT);
}

#[test]
fn it_times_out_on_another_executor_than_tokio() {
    let (_isolation, _) = set_up("guarded", Settings::new().timeout_ms(5));
    let mut future = std::pin::pin!(call("H"));
    let mut context = std::task::Context::from_waker(std::task::Waker::noop());
    let result = loop {
        match future.as_mut().poll(&mut context) {
            Poll::Ready(result) => break result,
            Poll::Pending => std::thread::sleep(ms(1)),
        }
    };
    assert_eq!(result, TIMEOUT);
}
