use breaker::testing::isolate;
use breaker::{Failure, circuit_breaker, retry};
use support::{Fault, assert_contains, command};

use crate::{FALL_BACK, RETRY, until};

struct Shop(u32);

#[breaker::defaults(group = "shop", timeout_ms = 70, min_calls = 30, default_fallback = spare, retry(max_attempts = 2, delay_ms = 1))]
impl Shop {
    fn spare(&self) -> u32 {
        self.0
    }

    fn own(&self, attempt: u32) -> u32 {
        self.0 + attempt
    }

    #[circuit_breaker]
    async fn inherits(&self, attempt: u32) -> Result<u32, Fault> {
        until(attempt).map(|()| 1)
    }

    #[cfg_attr(test, circuit_breaker(timeout_ms = off, fallback = own))]
    #[retry(max_attempts = 4)]
    async fn overrides(&self, attempt: u32) -> Result<u32, Fault> {
        until(attempt).map(|()| 1)
    }

    #[circuit_breaker(retry = off, fallback = off)]
    fn opts_out(&self, attempt: u32) -> Result<u32, Fault> {
        until(attempt).map(|()| self.0)
    }

    #[retry]
    async fn only_retries(&self, attempt: u32) -> Result<u32, Fault> {
        until(attempt).map(|()| 1)
    }
}

#[tokio::test(start_paused = true)]
async fn methods_inherit_what_they_do_not_override() {
    let (_isolation, shop) = (isolate(), Shop(100));
    assert_eq!((shop.inherits(RETRY).await, shop.inherits(3).await), (Ok(1), Ok(100)));
    assert_eq!((shop.overrides(4).await, shop.overrides(FALL_BACK).await), (Ok(1), Ok(109)));
    assert_eq!((shop.opts_out(RETRY), shop.only_retries(3).await), (Err(Fault::Down(1)), Ok(100)));
    assert_eq!(command("inherits").group(), "shop");
    assert_contains!(command("inherits").settings(), "timeout_ms = 70", "min_calls = 30");
    assert_contains!(command("overrides").settings(), "timeout_ms = off", "retry.delay_ms = 1 ");
    assert!(command("opts_out").settings().get("timeout_ms").is_none());
    assert!(command("only_retries").settings().get("min_calls").is_none());
}

#[async_trait::async_trait]
trait Users: Sync {
    async fn name(&self, id: u32, prefix: &str) -> Result<String, Fault>;
}

struct Offline(String);

#[async_trait::async_trait]
impl Users for Offline {
    async fn name(&self, id: u32, prefix: &str) -> Result<String, Fault> {
        Ok(format!("{prefix}{id} {}", self.0))
    }
}

struct WithFactory;

#[async_trait::async_trait]
#[breaker::defaults(fallback_to = |cause: Failure<Fault>| Offline(cause.to_string()))]
impl Users for WithFactory {
    #[circuit_breaker(retry())]
    async fn name(&self, id: u32, prefix: &str) -> Result<String, Fault> {
        until(id).map(|()| prefix.to_owned())
    }
}

struct WithValue;
struct Canned;

#[allow(clippy::unused_self)]
impl Canned {
    fn age(&self, id: u32) -> u32 {
        id
    }
}

#[breaker::defaults(fallback_to = Canned)]
impl WithValue {
    #[circuit_breaker]
    async fn age(id: u32) -> Result<u32, Fault> {
        until(id).map(|()| 0)
    }
}

#[tokio::test(start_paused = true)]
async fn fallback_to_calls_the_method_of_the_same_name() {
    let _isolation = isolate();
    assert_eq!(WithFactory.name(RETRY, "#").await.unwrap(), "#");
    assert_eq!(WithFactory.name(FALL_BACK, "#").await.unwrap(), "#9 down in run 3");
    assert_eq!(WithValue::age(FALL_BACK).await, Ok(FALL_BACK));
}
