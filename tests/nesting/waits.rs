//! No call waits for itself, by way of the request cache, a queue or a batch.

use std::collections::HashMap;

use breaker::request::Scope;
use breaker::settings::Value;
use breaker::testing::isolate;
use breaker::{Command, Settings, circuit_breaker, collapse, registry, request_scope};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use support::*;
use tokio::time::Instant;

/// Gives the result and the milliseconds that it took, in a request scope.
async fn timed<R>(calls: impl Future<Output = R>) -> (R, u128) {
    let began = Instant::now();
    let result = tokio::time::timeout(ms(3_600_000), request_scope(calls)).await;
    (result.expect("a deadlock"), began.elapsed().as_millis())
}

fn pool_of_one(name: &str) {
    registry()
        .pool(name)
        .unwrap()
        .configure(Settings::new().max_concurrent(1).max_queued(9))
        .unwrap();
}

#[circuit_breaker(group = "shop", timeout_ms = off, cache_key = 0)]
async fn quote(backend: &Backend) -> Result<usize, Fault> {
    backend.run().await
}

#[circuit_breaker(group = "shop", timeout_ms = off)]
async fn basket(backend: &Backend, after: u64) -> Result<usize, Fault> {
    sleep(after).await;
    quote(backend).await
}

#[tokio::test(start_paused = true)]
async fn the_holder_of_a_permit_does_not_wait_for_an_equal_call_that_waits_for_that_permit() {
    for timeout in [Value::Off, 1000.into()] {
        let (_isolation, backend) = (isolate(), Backend::new("S1"));
        pool_of_one("shop");
        for name in ["quote", "basket"] {
            command(name).configure(Settings::new().timeout_ms(timeout.clone())).unwrap();
        }
        let both = async { tokio::join!(basket(&backend, 5), quote(&backend)) };
        assert_eq!(timed(both).await, ((FULL, Ok(1)), 6));
    }
}

#[tokio::test(start_paused = true)]
async fn a_wait_for_the_cache_gives_way_to_a_later_wait_for_a_permit() {
    #[circuit_breaker(group = "free", timeout_ms = off, cache_key = 0)]
    async fn report(needs_pool: Option<&Backend>) -> Result<usize, Fault> {
        let Some(backend) = needs_pool else { return Ok(0) };
        sleep(5).await;
        quote(backend).await
    }
    #[circuit_breaker(group = "shop", timeout_ms = off)]
    async fn holder() -> Result<usize, Fault> {
        report(None).await
    }
    let (_isolation, backend) = (isolate(), Backend::new("S1"));
    pool_of_one("shop");
    let both = async { tokio::join!(report(Some(&backend)), holder()) };
    assert_eq!(timed(both).await, ((Ok(1), Ok(0)), 6));
}

#[tokio::test(start_paused = true)]
async fn a_call_that_holds_a_permit_still_shares_an_answer_that_can_come() {
    let (_isolation, backend) = (isolate(), Backend::new("S10"));
    registry().pool("shop").unwrap().configure(Settings::new().max_concurrent(2)).unwrap();
    let both = async { tokio::join!(quote(&backend), basket(&backend, 5)) };
    assert_eq!(timed(both).await, ((Ok(1), Ok(1)), 10));
}

#[derive(Clone, Copy, Debug)]
enum Way {
    Last,
    Directly,
    OnThread,
    InTask,
    InBatch,
}

#[circuit_breaker(group = "again", timeout_ms = off, cache_key = 0)]
fn again(way: Way) -> BoxFuture<'static, Result<usize, Fault>> {
    Box::pin(async move {
        match way {
            Way::Last => Ok(7),
            Way::Directly => again(Way::Last).await,
            Way::OnThread => on_thread().await,
            Way::InTask => {
                tokio::spawn(Scope::current().unwrap().carry(again(Way::Last))).await.unwrap()
            }
            Way::InBatch => in_batch(0).await,
        }
    })
}

#[circuit_breaker(group = "again", timeout_ms = off, isolation = "thread")]
async fn on_thread() -> Result<usize, Fault> {
    again(Way::Last).await
}

#[collapse(batch = batch, scope = "request")]
async fn in_batch(key: u8) -> Result<usize, Fault>;

async fn batch(keys: Vec<u8>) -> Result<HashMap<u8, usize>, Fault> {
    Ok([(keys[0], again(Way::Last).await?)].into())
}

// A thread works in real time.
#[tokio::test]
async fn a_cached_function_may_call_itself_with_an_equal_key() {
    for way in [Way::Directly, Way::OnThread, Way::InTask, Way::InBatch] {
        let _isolation = isolate();
        let answer =
            tokio::time::timeout(ms(20_000), request_scope(async { again(way).await })).await;
        assert_eq!(answer, Ok(Ok(7)), "{way:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn cached_calls_that_need_each_other_both_answer() {
    #[circuit_breaker(timeout_ms = off, cache_key = own)]
    fn pair(own: u8, other: Option<u8>) -> BoxFuture<'static, Result<u8, Fault>> {
        Box::pin(async move {
            sleep(1).await;
            if let Some(other) = other {
                pair(other, None).await?;
            }
            Ok(own)
        })
    }
    let _isolation = isolate();
    assert_eq!(
        timed(async { tokio::join!(pair(1, Some(2)), pair(2, Some(1))) }).await,
        ((Ok(1), Ok(2)), 2)
    );
}

#[tokio::test(start_paused = true)]
async fn a_blocking_call_does_not_wait_for_an_equal_one_on_its_own_thread() {
    let (_isolation, backend) = (isolate(), Backend::new("S5"));
    let command = Command::builder("both", "ways").build().unwrap();
    let waiting = command.call(|| backend.run()).cache_key(0).run().map(Result::ok);
    let blocking =
        async { command.call_blocking(|| Ok::<_, Fault>(9_usize)).cache_key(0).run().ok() };
    assert_eq!(timed(async { tokio::join!(waiting, blocking) }).await.0, (Some(1), Some(9)));
}

#[tokio::test(start_paused = true)]
async fn the_holder_of_a_permit_does_not_queue_for_a_token_behind_a_call_that_waits_for_that_permit()
 {
    #[circuit_breaker(group = "shop", timeout_ms = off, rate_per_sec = 100, burst = 1, rate_wait_ms = 60_000)]
    async fn limited() -> Result<usize, Fault> {
        Ok(1)
    }
    #[circuit_breaker(group = "shop", timeout_ms = off)]
    async fn holder(after: u64) -> Result<usize, Fault> {
        sleep(after).await;
        limited().await
    }
    // The first caller asks for the permit after 10 ms.
    for after in [5, 15] {
        let _isolation = isolate();
        pool_of_one("shop");
        limited().await.unwrap();
        let both = async { tokio::join!(holder(after), limited()) };
        assert_eq!(timed(both).await, ((FULL, Ok(1)), after.max(10).into()));
    }
}
