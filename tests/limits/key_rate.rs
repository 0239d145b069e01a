//! `key_rate_per_sec`.

use breaker::testing::isolate;
use breaker::{ErrorKind, Settings, circuit_breaker};
use futures_util::future::join_all;
use support::*;
use tokio::time::Instant;

/// Gives the milliseconds from `began` to the start of its body.
#[circuit_breaker(key = host, key_rate_per_sec = 2, key_burst = 1, timeout_ms = 5000)]
async fn visit(host: u32, began: Instant, work: u64) -> Result<u128, breaker::Error> {
    let waited = began.elapsed().as_millis();
    if work > 0 {
        sleep(work).await;
    }
    Ok(waited)
}

async fn starts(hosts: impl IntoIterator<Item = u32>, work: u64) -> Vec<Option<u128>> {
    let began = Instant::now();
    let calls: Vec<_> =
        hosts.into_iter().map(|host| tokio::spawn(visit(host, began, work))).collect();
    join_all(calls).await.into_iter().map(|call| call.unwrap().ok()).collect()
}

#[tokio::test(start_paused = true)]
async fn each_key_has_a_rate_of_its_own_also_while_forced_closed() {
    for is_forced in [false, true] {
        let (_isolation, command) = set_up("visit", Settings::new());
        if is_forced {
            command.force_closed().unwrap();
        }
        assert_eq!(starts([1, 1, 2], 0).await, [Some(0), None, Some(0)]);
        let refusal = visit(1, Instant::now(), 0).await.unwrap_err();
        assert_eq!(
            (refusal.kind(), refusal.retry_after()),
            (ErrorKind::RateLimited, Some(ms(500)))
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_call_that_one_rate_refuses_takes_nothing_from_the_other() {
    let _isolation = set_up("visit", Settings::new().rate_per_sec(10).burst(2));
    assert_eq!(starts([1, 1, 2, 3], 0).await, [Some(0), None, Some(0), None]);
    sleep(100).await;
    assert_eq!(starts([3], 0).await, [Some(0)]);
}

#[tokio::test(start_paused = true)]
async fn a_key_that_waits_holds_up_no_other() {
    let settings = || Settings::new().wait_ms(60_000).rate_per_sec(100).burst(1).max_concurrent(3);
    let _isolation = set_up("visit", settings());
    assert_eq!(starts([1, 1, 1, 1, 2, 3], 0).await, [0, 500, 1000, 1500, 10, 20].map(Some));

    let _isolation = set_up("visit", settings().key_max_concurrent(1));
    assert_eq!(starts([1, 1, 2], 2000).await, [0, 2000, 10].map(Some));
}

#[tokio::test(start_paused = true)]
async fn eviction_hands_out_no_fresh_burst() {
    let _isolation = set_up("visit", Settings::new().max_keys(10));
    assert!(starts(0..300, 0).await.iter().all(Option::is_some));
    assert!(starts(0..300, 0).await.iter().all(Option::is_none));

    let (_isolation, command) = set_up("visit", Settings::new().max_keys(10).wait_ms(60_000));
    let wanted: Vec<_> = (0..1200).map(|call| Some(call / 300 * 500)).collect();
    assert_eq!(starts((0..1200).map(|call| call % 300), 1).await, wanted);
    assert_eq!(command.keys().len(), 10);
}

#[tokio::test(start_paused = true)]
async fn a_rate_that_an_operator_raises_reaches_those_who_wait() {
    let _isolation = isolate();
    command("visit").configure(Settings::new().wait_ms(60_000)).unwrap();
    let raise = async {
        sleep(600).await;
        command("visit").configure(Settings::new().key_rate_per_sec(100)).unwrap();
    };
    assert_eq!(tokio::join!(starts([1; 5], 0), raise).0, [0, 500, 750, 755, 765].map(Some));
}
