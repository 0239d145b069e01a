use std::sync::Mutex;

use breaker::testing::isolate;
use breaker::{ErrorKind, Settings, circuit_breaker};
use support::*;

use crate::*;

#[tokio::test(start_paused = true)]
async fn a_probe_that_reenters_its_command_is_admitted_and_judged_by_the_inner_call() {
    for (word, state) in [("S", State::Closed), ("F", State::Open), ("H", State::Open)] {
        let _isolation = isolate();
        let [redis, between] = ["redis", "between"].map(|name| touchy(name).build().unwrap());
        leaf(&redis, "F").await.unwrap_err();
        sleep(60_000).await;
        let probe =
            around(&redis, async || around(&between, async || spared(&redis, word).await).await);
        assert_eq!((probe.await.is_ok(), redis.state()), (true, state), "{word}");
        assert_eq!(redis.metrics().totals.short_circuited, 0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_probe_admits_nobody_else_and_no_other_key() {
    let _isolation = isolate();
    let redis = touchy("redis").build().unwrap();
    let keyed = async |key, word| {
        redis.call(|| async { Backend::new(word).run().await }).key(key).run().await
    };
    let kind = |answer: Answer| answer.err().and_then(|failure| failure.kind());
    keyed("a", "F").await.unwrap_err();
    sleep(60_000).await;
    keyed("b", "F").await.unwrap_err();
    let probe = redis.call(|| async {
        Ok::<_, Fault>([kind(keyed("a", "S10").await), kind(keyed("b", "S").await)])
    });
    let (inside, beside) = tokio::join!(probe.key("a").run(), keyed("a", "S"));
    assert_eq!(
        (inside.unwrap(), kind(beside)),
        ([None, Some(ErrorKind::Open)], Some(ErrorKind::Open))
    );
}

#[test]
fn a_probe_reenters_from_its_thread() {
    #[circuit_breaker(isolation = "thread", consecutive_failures = 1, open_ms = 1)]
    fn redirected(hops: u32, fail: bool) -> Result<(), Fault> {
        match (hops, fail) {
            (0, true) => Err(Fault::Down(1)),
            (0, false) => Ok(()),
            _ => redirected(hops - 1, fail),
        }
    }
    let (_isolation, command) = set_up("redirected", Settings::new());
    redirected(0, true).unwrap_err();
    std::thread::sleep(ms(2));
    assert_eq!((redirected(3, false), command.state()), (Ok(()), State::Closed));
}

#[tokio::test(start_paused = true)]
async fn a_health_check_may_call_its_own_command_but_not_pass_on_its_fallback() {
    static WORD: Mutex<&str> = Mutex::new("F");
    #[circuit_breaker(health_check = ping, consecutive_failures = 1, default_fallback = || 0)]
    async fn checked() -> Result<usize, Fault> {
        let word = *WORD.lock().unwrap();
        Backend::new(word).run().await
    }
    async fn ping() -> Result<usize, Fault> {
        assert!(breaker::attempt().is_none());
        checked().await
    }
    let (_isolation, command) = set_up("checked", Settings::new());
    checked().await.unwrap();
    for word in ["F", "H"] {
        *WORD.lock().unwrap() = word;
        sleep(30_500).await;
        assert_eq!((checked().await, command.state()), (Ok(0), State::Open), "{word}");
    }
    *WORD.lock().unwrap() = "S";
    sleep(6000).await;
    assert_eq!((command.state(), command.metrics().totals.short_circuited), (State::Closed, 2));
}

#[tokio::test(start_paused = true)]
async fn a_health_check_that_its_own_rate_limit_refuses_loses_no_progress() {
    #[circuit_breaker(health_check = ping, consecutive_failures = 1, probes = 3, rate_per_sec = 1)]
    async fn rationed(word: &str) -> Result<usize, Fault> {
        Backend::new(word).run().await
    }
    async fn ping() -> Result<usize, Fault> {
        rationed("S").await
    }
    let (_isolation, command) = set_up("rationed", Settings::new());
    rationed("F").await.unwrap_err();
    sleep(15_001).await;
    assert_eq!(command.state(), State::Closed);
}
