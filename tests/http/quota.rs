//! Failures that a circuit does not hold against its backend.

use breaker::http::Middleware;
use breaker::testing::isolate;
use breaker::{Outcome, State, circuit_breaker};
use futures_util::FutureExt;
use futures_util::future::join_all;
use support::*;

use crate::fake::{self, has_refused, paced, status};
use crate::{counted, patient};

fn excuse(result: &Result<usize, Fault>) -> Outcome {
    if result.is_ok() { Outcome::healthy() } else { Outcome::excused() }
}

#[tokio::test(start_paused = true)]
async fn an_excused_failure_is_a_failure_to_all_but_the_circuit() {
    #[circuit_breaker(classify = excuse, consecutive_failures = 1, retry(delay_ms = 1), stale(key = key), default_fallback = || 0)]
    async fn read(key: u8, backend: &Backend) -> Result<usize, Fault> {
        backend.run().await
    }
    #[circuit_breaker(classify = excuse, consecutive_failures = 1, retry(state_key = 1, max_attempts = 2), default_fallback = || 0)]
    async fn consume() -> Result<usize, Fault> {
        Err(Fault::NotFound)
    }
    let (_isolation, backend) = (isolate(), Backend::new("F S F"));
    let answers = [read(1, &backend).await, read(1, &backend).await, read(2, &backend).await];
    assert_eq!((answers, counted(&command("read"))), ([Ok(2), Ok(2), Ok(0)], [1, 7, 0]));
    assert_eq!([consume().await, consume().await], [Err(Fault::NotFound), Ok(0)]);
    assert_eq!([command("read").state(), command("consume").state()], [State::Closed; 2]);
    assert!(Outcome::excused().is_failed());
}

/// Answers with the status that the path names.
fn by_path(
    command: &breaker::Command,
) -> impl Fn(u16) -> futures_util::future::BoxFuture<'static, bool> + use<> {
    let client = fake::client(Middleware::new(command.clone()), async |request| {
        sleep(20).await;
        status(request.url().path()[1..].parse().unwrap())
    });
    move |code| client.get(format!("http://a.test/{code}")).send().map(|it| it.is_ok()).boxed()
}

#[tokio::test(start_paused = true)]
async fn one_tenants_429s_cut_off_no_other_even_if_they_come_first() {
    let (_isolation, command) = (isolate(), patient().consecutive_failures(3).build().unwrap());
    let get = by_path(&command);
    join_all((0..100).map(|_| get(429))).await;
    paced(3000, 20, |number| get(if number % 100 == 10 { 200 } else { 429 })).await;
    assert!(!has_refused(&command));
}

#[tokio::test(start_paused = true)]
async fn a_backend_that_gives_only_429_is_spared_and_is_called_again_once_it_serves() {
    let (_isolation, (logs, _guard)) = (isolate(), Logs::capture());
    let command = patient().build().unwrap();
    let get = by_path(&command);
    paced(3000, 20, |_| get(429)).await;
    assert!(counted(&command)[1] < 9000 / 5, "{:?}", counted(&command));
    assert_contains!(logs.text(), "failed, and none succeeded in 10 s", "429 Too Many Requests");
    let later = paced(1500, 20, |number| get(if number % 30 == 0 { 200 } else { 429 })).await;
    assert!(later[400..].iter().all(|is_sent| *is_sent));
}
