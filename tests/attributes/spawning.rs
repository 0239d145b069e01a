//! Lifetimes inside `T` and `E` must not keep the compiler from seeing that a future is `Send`.

use std::collections::HashMap;
use std::error::Error;

use breaker::testing::isolate;
use breaker::{Command, Failure, circuit_breaker};
use tokio::spawn;

type Boxed = Box<dyn Error + Send + Sync>;
type Answer = Result<&'static str, Boxed>;

async fn backend() -> Answer {
    tokio::task::yield_now().await;
    Ok("up")
}

#[tokio::test]
async fn the_builders_futures() {
    let _isolation = isolate();
    let command = Command::builder("spawning", "closure").build().unwrap();
    let all = spawn(async move {
        let text = String::from("borrowed");
        let borrowed = command.call(|| async { Ok::<_, &str>(text.as_str()) }).run().await.is_ok();
        let spare = |_: Failure<Boxed>| async { Ok("spare") };
        let answers = [
            command.call(backend).run().await,
            command.call(|| async { backend().await }).ignore(|_| true).cache_key(1).run().await,
            command.call(backend).run_with_fallback(spare).await,
            command.call(backend).on_thread().run().await,
            command.call(|| async { backend().await }).on_thread().run_with_fallback(spare).await,
        ];
        (borrowed, answers.map(Result::unwrap))
    });
    assert_eq!(all.await.unwrap(), (true, ["up"; 5]));
}

#[tokio::test]
async fn the_attributes_futures() {
    #[breaker::collapse(batch = batch, delay_ms = 1)]
    async fn collapsed(key: &'static str) -> Answer;
    #[circuit_breaker]
    async fn batch(keys: Vec<&'static str>) -> Result<HashMap<&'static str, &'static str>, Boxed> {
        Ok(keys.into_iter().map(|key| (key, key)).collect())
    }
    #[circuit_breaker(fallback = spare, cache, retry())]
    async fn inline(_text: &str) -> Answer {
        backend().await
    }
    #[circuit_breaker(isolation = "thread", fallback = spare, retry())]
    async fn on_thread(_text: &'static str) -> Answer {
        backend().await
    }
    async fn spare(_: &str, _: Failure<Boxed>) -> Answer {
        backend().await
    }
    let _isolation = isolate();
    let all = spawn(async { [collapsed("up").await, inline("").await, on_thread("").await] });
    assert_eq!(all.await.unwrap().map(Result::unwrap), ["up"; 3]);
}

/// `Fut` has no lifetime bound.
fn protect<'a, F, Fut>(
    command: &'a Command,
    body: F,
) -> futures_util::future::LocalBoxFuture<'a, Result<&'static str, Failure<Boxed>>>
where
    F: FnMut() -> Fut + 'a,
    Fut: Future<Output = Answer>,
{
    Box::pin(command.call(body).run())
}

#[tokio::test]
async fn a_call_outlives_whatever_its_closure_does() {
    let (_isolation, command) =
        (isolate(), Command::builder("spawning", "generic").build().unwrap());
    assert_eq!(protect(&command, backend).await.unwrap(), "up");
}
