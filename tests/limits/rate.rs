use breaker::testing::isolate;
use breaker::{Command, ErrorKind, Settings, State, circuit_breaker};
use futures_util::future::join_all;
use support::*;

#[circuit_breaker(rate_per_sec = 10, min_calls = 1)]
async fn paced() -> Result<(), breaker::Error> {
    Ok(())
}

async fn admitted_now() -> usize {
    let mut count = 0;
    while paced().await.is_ok() {
        count += 1;
    }
    count
}

#[tokio::test(start_paused = true)]
async fn a_burst_passes_and_the_refusal_says_when_to_return() {
    let (_isolation, command) = set_up("paced", Settings::new());
    assert_eq!(admitted_now().await, 10);
    sleep(30).await;
    let error = paced().await.unwrap_err();
    assert_eq!((error.kind(), error.retry_after()), (ErrorKind::RateLimited, Some(ms(70))));
    sleep(70).await;
    assert_eq!(admitted_now().await, 1);
    sleep(60_000).await;
    assert_eq!(admitted_now().await, 10);
    let totals = command.metrics().totals;
    assert_eq!((totals.rejected, totals.rate_limited, command.state()), (4, 4, State::Closed));
}

#[tokio::test(start_paused = true)]
async fn a_new_rate_holds_at_once_and_other_changes_refill_nothing() {
    let (_isolation, command) = set_up("paced", Settings::new().rate_per_sec(0.001).burst(3));
    assert_eq!(admitted_now().await, 3);
    command.configure(Settings::new().timeout_ms(5)).unwrap();
    assert_eq!(admitted_now().await, 0);
    command.configure(Settings::new().rate_per_sec(100)).unwrap();
    sleep(20).await;
    assert_eq!(admitted_now().await, 2);
}

#[tokio::test(start_paused = true)]
async fn a_refused_call_spends_no_token() {
    let _isolation = isolate();
    let builder = Command::builder("rate", "api").rate_per_sec(1.0).burst(60).max_concurrent(2);
    let (command, backend) = (builder.build().unwrap(), Backend::new("S10"));
    let call = || command.call(|| backend.run()).run();
    assert_eq!(join_all((0..60).map(|_| call())).await.into_iter().flatten().count(), 2);
    for _ in 0..58 {
        call().await.unwrap();
    }
    assert_eq!(call().await.unwrap_err().kind(), Some(ErrorKind::RateLimited));
}

#[tokio::test(start_paused = true)]
async fn the_rate_holds_when_a_queue_drains() {
    let _isolation = isolate();
    let builder = Command::builder("rate", "queued").rate_per_sec(10).burst(2).timeout_ms(60_000);
    let command = builder.max_concurrent(1).max_queued(100).build().unwrap();
    let backend = Backend::new("S5050 S");
    let call = async |n: u64| {
        sleep(n * 100).await;
        command.call(|| backend.run()).run().await
    };
    join_all((0..50).map(call)).await;
    assert_eq!((backend.gaps(), command.metrics().totals.rate_limited), (vec![5050, 0], 47));
}
