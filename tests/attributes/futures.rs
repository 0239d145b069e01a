//! Plain `fn`s that return a future.

use std::future::{Future, ready};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::task::{Context, Poll};

use breaker::testing::isolate;
use breaker::{ErrorKind, circuit_breaker};
use futures_util::future::{BoxFuture, Either, LocalBoxFuture};
use futures_util::{FutureExt, TryFutureExt};
use support::{Backend, Fault, OPEN, TIMEOUT, command};
use tower::{Service, ServiceExt};

use crate::{FALL_BACK, RETRY, send, until};

type Answer = Result<u32, Fault>;
type Alias = Pin<Box<dyn Future<Output = Answer> + Send>>;
type Reply<T> = BoxFuture<'static, Result<T, Fault>>;
type ReplyFuture<T> = Reply<T>;

async fn backend(attempt: u32) -> Answer {
    tokio::task::yield_now().await;
    until(attempt).map(|()| 1)
}

/// Each shape must go through a retry, and through a fallback with and without one.
macro_rules! shapes {
    ($($name:ident($attempt:ident) -> $ty:ty $body:block)*) => {$(
        #[tokio::test(start_paused = true)]
        #[allow(clippy::let_and_return, clippy::manual_async_fn, clippy::needless_return)]
        async fn $name() {
            #[circuit_breaker(fallback = |attempt| attempt, key = $attempt, cache, retry())]
            fn retried($attempt: u32) -> $ty $body
            #[circuit_breaker(fallback = |attempt| attempt)]
            fn once($attempt: u32) -> $ty $body
            #[circuit_breaker(isolation = "thread", timeout_ms = off)]
            fn on_thread($attempt: u32) -> $ty $body

            let _isolation = isolate();
            assert_eq!([send(retried(RETRY)).await, retried(FALL_BACK).await], [Ok(1), Ok(FALL_BACK)]);
            assert_eq!([send(once(1)).await, once(RETRY).await], [Ok(1), Ok(RETRY)]);
            assert_eq!(on_thread(RETRY).await, Err(Fault::Down(1)));
        }
    )*};
}

shapes! {
    boxed(attempt) -> BoxFuture<'static, Answer> { async move { backend(attempt).await }.boxed() }
    trailing_comma(attempt) -> Reply<u32> { Box::pin(async move { backend(attempt).await },) }
    boxed_call(attempt) -> Alias { Box::pin(backend(attempt)) }
    named_as_a_future(attempt) -> ReplyFuture<u32> { backend(attempt).boxed() }
    delegated(attempt) -> impl Future<Output = Answer> + Send { backend(attempt) }
    combinators(attempt) -> impl Future<Output = Answer> { backend(attempt).map_ok(|one| one + 1).map_ok(|two| two - 1) }
    unpin(attempt) -> impl Future<Output = Answer> + Unpin { Box::pin(backend(attempt)) }
    statements(attempt) -> Alias {
        let attempt = attempt.to_string();
        let (mut text, _unused) = (String::new(), 0);
        Box::pin(async move {
            text.push_str(&attempt);
            backend(text.parse().unwrap()).await
        })
    }
    through_a_variable(attempt) -> Alias {
        let future = async move { backend(attempt).await };
        Box::pin(future)
    }
    returned(attempt) -> Alias { return Box::pin(backend(attempt)); }
    branches(attempt) -> BoxFuture<'static, Answer> {
        match attempt {
            0 => Box::pin(ready(Ok(0))),
            _ => Box::pin(backend(attempt)),
        }
    }
    either(attempt) -> impl Future<Output = Answer> {
        if attempt == 0 { Either::Left(ready(Ok(0))) } else { Either::Right(backend(attempt)) }
    }
}

#[derive(Default)]
struct Counted {
    made: Arc<AtomicU32>,
}

impl Counted {
    fn make(&self, attempt: u32) -> Alias {
        self.made.fetch_add(1, Relaxed);
        Box::pin(backend(attempt))
    }

    #[circuit_breaker(retry())]
    fn remade(&self, statements: &mut u32, attempt: u32) -> BoxFuture<'_, Answer> {
        *statements += 1;
        self.make(attempt)
    }

    #[circuit_breaker(key = name)]
    fn made_once(&self, name: &str, attempt: u32) -> impl Future<Output = Answer> + use<> {
        self.make(attempt)
    }
}

#[tokio::test(start_paused = true)]
async fn statements_run_once_and_at_once_and_a_retry_remakes_the_last_expression() {
    let (_isolation, counted, mut statements) = (isolate(), Counted::default(), 0);
    let future = counted.remade(&mut statements, 3);
    assert_eq!((statements, counted.made.load(Relaxed)), (1, 0));
    assert_eq!(future.await, Ok(1));
    assert_eq!((statements, counted.made.load(Relaxed)), (1, 3));
}

#[tokio::test(start_paused = true)]
async fn with_no_retry_the_future_is_made_at_once_and_polled_only_if_admitted() {
    let (_isolation, counted) = (isolate(), Counted::default());
    let future = counted.made_once(&String::from("a"), 1);
    assert_eq!(counted.made.load(Relaxed), 1);
    drop(counted);
    assert_eq!(future.await, Ok(1));

    command("made_once").force_open().unwrap();
    assert_eq!(Counted::default().made_once("a", 1).await, Err(Fault::Breaker(ErrorKind::Open)));
}

#[tokio::test(start_paused = true)]
async fn a_future_that_is_returned_early_is_protected_too() {
    #[circuit_breaker]
    fn early(backend: Backend, short: bool) -> Reply<usize> {
        if short {
            return async move { backend.run().await }.boxed();
        }
        Box::pin(async { Ok(0) })
    }
    let _isolation = isolate();
    assert_eq!(
        [early(Backend::new("H"), true).await, early(Backend::new("H"), false).await],
        [TIMEOUT, Ok(0)]
    );
}

#[tokio::test(start_paused = true)]
async fn a_tower_service_keeps_its_associated_future() {
    struct Client(Backend);
    impl Service<String> for Client {
        type Response = usize;
        type Error = Fault;
        type Future = BoxFuture<'static, Result<usize, Fault>>;

        fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Fault>> {
            Poll::Ready(Ok(()))
        }

        #[circuit_breaker(command = "client", key = request.len(), retry())]
        fn call(&mut self, request: String) -> Self::Future {
            let backend = self.0.clone();
            Box::pin(async move { Ok(backend.run().await? + request.into_bytes().len()) })
        }
    }
    struct Layered<S>(S);
    impl<S: Service<String, Response = usize, Error = Fault, Future: Send + 'static>>
        Service<String> for Layered<S>
    {
        type Response = usize;
        type Error = Fault;
        type Future = BoxFuture<'static, Result<usize, Fault>>;

        fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Fault>> {
            self.0.poll_ready(cx)
        }

        #[circuit_breaker(timeout_ms = off, fallback = |request, cause| { assert_eq!(Err(cause.into_error()), OPEN); request.len() })]
        fn call(&mut self, request: String) -> Self::Future {
            self.0.call(request).boxed()
        }
    }
    let (_isolation, service) = (isolate(), || Layered(Client(Backend::new("F S"))));
    assert_eq!(tokio::spawn(service().oneshot("abc".into())).await.unwrap(), Ok(5));
    command("client").force_open().unwrap();
    assert_eq!(service().oneshot("abc".into()).await, Ok(3));
}

#[tokio::test(start_paused = true)]
async fn the_fallback_gets_what_the_caller_gave_whatever_the_statements_did() {
    struct Path<T>(T);
    #[derive(Clone)]
    struct Shop(u32);
    impl Shop {
        #[circuit_breaker(fallback = spare, cache_key = id, retry())]
        fn get<'a>(
            self,
            mut text: String,
            Path(id): Path<u32>,
            log: &'a mut Vec<u32>,
        ) -> LocalBoxFuture<'a, Result<String, Fault>> {
            let shop = self;
            text.push('!');
            let id = id + shop.0;
            async move {
                log.push(id);
                until(FALL_BACK).map(|()| text)
            }
            .boxed_local()
        }

        fn spare(&self, text: String, Path(id): Path<u32>, log: &[u32]) -> String {
            text + &format!("{} {id} {log:?}", self.0)
        }

        #[circuit_breaker(default_fallback = count)]
        fn bump(&mut self) -> impl Future<Output = Answer> {
            self.bumped()
        }

        async fn bumped(&mut self) -> Answer {
            self.0 += 1;
            backend(RETRY).await
        }

        fn count(&self) -> u32 {
            self.0
        }
    }
    let _isolation = isolate();
    assert_eq!(Shop(1).get("a".into(), Path(2), &mut Vec::new()).await.unwrap(), "a1 2 [3, 3, 3]");
    assert_eq!(Shop(1).bump().await, Ok(2));
}

#[test]
fn a_result_under_a_name_like_a_futures_is_still_a_result() {
    type MaybeFuture = Result<Alias, Fault>;
    #[circuit_breaker]
    fn make() -> MaybeFuture {
        Ok(Box::pin(backend(1)))
    }
    #[breaker::cache_remove(command = "none")]
    fn concrete() -> futures_util::future::IntoFuture<std::future::Ready<Answer>> {
        TryFutureExt::into_future(ready(Ok(1)))
    }
    let _isolation = isolate();
    assert!(make().is_ok());
    assert_eq!(concrete().now_or_never(), Some(Ok(1)));
}

#[tokio::test(start_paused = true)]
async fn a_variable_that_the_last_expression_passes_on_is_made_once() {
    async fn charge(key: u32) -> Answer {
        backend(3).await.map(|_| key)
    }
    #[circuit_breaker(retry())]
    fn pay(keys: &AtomicU32) -> impl Future<Output = Answer> + use<> {
        let key = keys.fetch_add(1, Relaxed);
        charge(key)
    }
    let (_isolation, keys) = (isolate(), AtomicU32::new(0));
    assert_eq!((pay(&keys).await, keys.into_inner()), (Ok(0), 1));
}

#[tokio::test(start_paused = true)]
async fn prose_labels_and_new_bindings_do_not_name_a_variable() {
    struct Request {
        url: usize,
    }
    #[circuit_breaker(retry())]
    fn get(url: &str, body: String, #[allow(non_snake_case)] ID: String) -> Reply<usize> {
        let (length, bytes) = (url.len(), body.into_bytes());
        Box::pin(async move {
            tracing::info!("fetching the url");
            let body = Request { url: length }.url + bytes.len() + ID.into_bytes().len();
            until(RETRY).map(|()| body)
        })
    }
    let _isolation = isolate();
    assert_eq!(get("a", "bc".into(), "d".into()).await, Ok(4));
}

#[test]
fn only_the_pin_of_a_box_tells_of_a_future() {
    fn pin(id: u32) -> Answer {
        until(0).map(|()| id)
    }
    #[circuit_breaker]
    fn pinned(id: u32) -> Answer {
        pin(id)
    }
    let _isolation = isolate();
    assert_eq!(pinned(1), Ok(1));
}
