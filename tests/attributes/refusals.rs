//! How a refusal becomes the function's own error.

use std::collections::HashMap;
use std::future::pending;
use std::io;

use axum::http::StatusCode;
use breaker::testing::isolate;
use breaker::{ErrorKind, Failure, circuit_breaker, retry};
use support::command;

fn status(error: breaker::Error) -> StatusCode {
    match { error }.kind() {
        ErrorKind::Timeout => StatusCode::GATEWAY_TIMEOUT,
        _ => StatusCode::SERVICE_UNAVAILABLE,
    }
}

#[tokio::test(start_paused = true)]
async fn on_refusal_converts_the_breakers_errors_and_no_others() {
    #[circuit_breaker(on_refusal = status, retry(delay_ms = 1))]
    async fn answering(hangs: bool) -> Result<(), StatusCode> {
        if hangs { pending().await } else { Err(StatusCode::NOT_FOUND) }
    }
    let _isolation = isolate();
    assert_eq!(answering(false).await, Err(StatusCode::NOT_FOUND));
    assert_eq!(answering(true).await, Err(StatusCode::GATEWAY_TIMEOUT));
    command("answering").force_open().unwrap();
    assert_eq!(answering(false).await, Err(StatusCode::SERVICE_UNAVAILABLE));
}

#[tokio::test(start_paused = true)]
async fn on_refusal_can_be_a_closure_that_names_arguments() {
    struct Path<T>(T);
    #[circuit_breaker(on_refusal = |error| (id, format!("{name}: {:?}", error.kind())).into())]
    async fn named(name: String, Path(id): Path<u8>) -> Result<usize, Box<(u8, String)>> {
        drop(name);
        pending().await
    }
    #[retry(timeout_ms = 5, max_attempts = 1, on_refusal = Some)]
    async fn alone() -> Result<(), Option<breaker::Error>> {
        pending().await
    }
    #[circuit_breaker(on_refusal = |_| "mine".to_owned(), catch_panic)]
    fn in_place_of_from() -> Result<(), String> {
        std::panic::resume_unwind(Box::new(()))
    }
    #[circuit_breaker(on_refusal = |_| Box::new(std::fmt::Error))]
    async fn coerced() -> Result<(), Box<dyn std::error::Error>> {
        pending().await
    }
    let _isolation = isolate();
    assert!(coerced().await.unwrap_err().is::<std::fmt::Error>());
    assert_eq!(*named("a".into(), Path(7)).await.unwrap_err(), (7, "a: Timeout".to_owned()));
    assert_eq!(alone().await.unwrap_err().unwrap().kind(), ErrorKind::Timeout);
    assert_eq!(in_place_of_from().unwrap_err(), "mine");
}

#[tokio::test(start_paused = true)]
async fn a_fallback_comes_before_on_refusal() {
    #[circuit_breaker(default_fallback = || 1, on_refusal = status)]
    async fn unlimited() -> Result<u8, StatusCode> {
        pending().await
    }
    #[circuit_breaker(default_fallback = async || { support::sleep(5).await; 1 }, fallback_max_concurrent = 1, on_refusal = status)]
    async fn limited() -> Result<u8, StatusCode> {
        pending().await
    }
    let _isolation = isolate();
    assert_eq!(unlimited().await, Ok(1));
    assert_eq!(
        tokio::join!(biased; limited(), limited()),
        (Ok(1), Err(StatusCode::GATEWAY_TIMEOUT))
    );
}

#[tokio::test(start_paused = true)]
async fn defaults_give_on_refusal_to_the_methods_that_need_it() {
    struct Api(StatusCode);
    #[breaker::defaults(on_refusal = |_| self.0)]
    impl Api {
        #[circuit_breaker]
        async fn converted(&mut self) -> Result<u8, StatusCode> {
            self.0 = StatusCode::IM_A_TEAPOT;
            pending().await
        }
        #[circuit_breaker(on_refusal = off)]
        async fn unconverted() -> Result<u8, String> {
            pending().await
        }
        #[circuit_breaker(default_fallback = u8::default)]
        async fn falls_back() -> Result<u8, ()> {
            pending().await
        }
    }
    let _isolation = isolate();
    assert_eq!(Api(StatusCode::OK).converted().await, Err(StatusCode::IM_A_TEAPOT));
    assert!(Api::unconverted().await.unwrap_err().contains("timed out"));
    assert_eq!(Api::falls_back().await, Ok(0));
}

#[tokio::test(start_paused = true)]
async fn a_collapser_takes_on_refusal() {
    #[breaker::collapse(batch = none, on_refusal = status)]
    async fn one(id: u8) -> Result<u8, StatusCode>;
    async fn none(_: Vec<u8>) -> Result<HashMap<u8, u8>, StatusCode> {
        std::future::ready(Ok(HashMap::new())).await
    }
    let _isolation = isolate();
    assert_eq!(one(1).await, Err(StatusCode::SERVICE_UNAVAILABLE));
}

#[tokio::test(start_paused = true)]
async fn an_error_that_converts_from_io_error_needs_nothing() {
    #[derive(Debug, thiserror::Error)]
    enum Both {
        #[error(transparent)]
        Io(#[from] io::Error),
        #[error(transparent)]
        Refused(#[from] breaker::Error),
    }
    #[circuit_breaker]
    async fn redis() -> redis::RedisResult<()> {
        pending().await
    }
    #[circuit_breaker]
    async fn generic<E: From<io::Error>>() -> Result<(), E> {
        pending().await
    }
    #[circuit_breaker]
    async fn both() -> Result<(), Both> {
        pending().await
    }
    #[circuit_breaker]
    async fn wrapped() -> Result<(), Failure<io::Error>> {
        pending().await
    }
    let _isolation = isolate();
    assert!(redis().await.unwrap_err().is_timeout());
    let error = generic::<io::Error>().await.unwrap_err().downcast::<breaker::Error>().unwrap();
    assert_eq!(error.kind(), ErrorKind::Timeout);
    assert!(matches!(both().await, Err(Both::Refused(_))));
    assert!(matches!(wrapped().await, Err(Failure::Breaker(_))));
}
