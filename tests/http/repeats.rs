//! Our own retry or hedge never changes the answer to a write.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use breaker::http::Middleware;
use breaker::testing::isolate;
use breaker::{Error, ErrorKind, Hedge};
use reqwest::Method;
use support::*;

use crate::fake::{self, status};
use crate::patient;

/// Each attempt gets the next of `answers`: a status after so many ms. Gives what the caller got, and how many were sent.
async fn send(
    method: Method,
    header: &str,
    picks_all: bool,
    answers: &'static [(u64, u16)],
) -> (Result<u16, ErrorKind>, usize) {
    let (_isolation, sent) = (isolate(), Arc::new(AtomicUsize::new(0)));
    let middleware = Middleware::new(
        patient().timeout_ms(1000).hedge(Hedge::new().after_ms(100)).build().unwrap(),
    );
    let (middleware, count) =
        (if picks_all { middleware.retry_requests(|_| true) } else { middleware }, sent.clone());
    let client = fake::client(middleware, move |_| {
        let (millis, code) = answers[count.fetch_add(1, Relaxed).min(answers.len() - 1)];
        async move {
            sleep(millis).await;
            status(code)
        }
    });
    let result = client.request(method, "http://a.test/").header(header, "*").send().await;
    let result =
        result.map(|it| it.status().as_u16()).map_err(|error| Error::find(&error).unwrap().kind());
    (result, sent.load(Relaxed))
}

const KEYED: &str = "idempotency-key";
const CREATE_ONLY: &str = "if-none-match";

#[tokio::test(start_paused = true)]
async fn only_safe_methods_are_hedged_unless_the_user_picks_more() {
    assert_eq!(send(Method::GET, CREATE_ONLY, false, &[(400, 200), (5, 304)]).await, (Ok(304), 2));
    assert_eq!(send(Method::PUT, CREATE_ONLY, false, &[(400, 201), (5, 412)]).await, (Ok(201), 1));
    assert_eq!(send(Method::DELETE, "x", false, &[(400, 204), (5, 404)]).await, (Ok(204), 1));
    assert_eq!(send(Method::POST, KEYED, false, &[(400, 201), (5, 409)]).await, (Ok(201), 1));
    assert_eq!(send(Method::POST, KEYED, true, &[(400, 201), (5, 409)]).await, (Ok(201), 2));
}

#[tokio::test(start_paused = true)]
async fn a_conditional_write_is_repeated_only_if_it_cannot_have_been_stored() {
    let put = async |answers| send(Method::PUT, CREATE_ONLY, false, answers).await;
    assert_eq!(put(&[(5000, 201)]).await, (Err(ErrorKind::Timeout), 1));
    assert_eq!(put(&[(5, 502), (5, 412)]).await, (Ok(502), 1));
    assert_eq!(put(&[(5, 429), (5, 412)]).await, (Ok(412), 2));
}

#[tokio::test(start_paused = true)]
async fn a_conflict_with_our_own_attempt_is_never_the_answer() {
    let unknown = Err(ErrorKind::BadResult);
    assert_eq!(send(Method::DELETE, "x", false, &[(5000, 204), (5, 404)]).await, (unknown, 2));
    assert_eq!(send(Method::POST, KEYED, false, &[(5000, 201), (5, 409)]).await, (unknown, 3));
    assert_eq!(
        send(Method::POST, KEYED, false, &[(5, 502), (5, 409), (5, 201)]).await,
        (Ok(201), 3)
    );
    assert_eq!(send(Method::POST, KEYED, false, &[(5, 409)]).await, (Ok(409), 1));
    assert_eq!(send(Method::DELETE, "x", false, &[(5, 429), (5, 404)]).await, (Ok(404), 2));
    assert_eq!(send(Method::GET, "x", false, &[(5, 502), (5, 404)]).await, (Ok(404), 2));
}
