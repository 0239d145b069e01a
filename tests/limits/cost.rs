//! `cost`: an attempt takes more than one token.

use breaker::testing::isolate;
use breaker::{Command, ErrorKind, Hedge, Outcome, Settings, circuit_breaker};
use futures_util::future::join_all;
use support::*;
use tokio::time::Instant;

fn by_usage(result: &Result<Option<u32>, breaker::Error>) -> Outcome {
    result
        .as_ref()
        .ok()
        .copied()
        .flatten()
        .map_or(Outcome::healthy(), |used| Outcome::healthy().cost(used))
}

#[circuit_breaker(rate_per_sec = 10, burst = 100, cost = prompt.len(), classify = by_usage)]
async fn complete(prompt: String, used: Option<u32>) -> Result<Option<u32>, breaker::Error> {
    drop(prompt);
    Ok(used)
}

/// The milliseconds until it could pass.
async fn spend(tokens: usize, used: Option<u32>) -> u128 {
    let refusal = complete("x".repeat(tokens), used).await.err();
    refusal.map_or(0, |refusal| refusal.retry_after().unwrap().as_millis())
}

#[tokio::test(start_paused = true)]
async fn a_cost_above_the_burst_needs_a_full_bucket_and_leaves_a_debt() {
    let (_isolation, command) = set_up("complete", Settings::new());
    assert_eq!([spend(60, None).await, spend(50, None).await, spend(40, None).await], [0, 1000, 0]);
    assert_eq!(spend(300, None).await, 10_000);
    sleep(10_000).await;
    assert_eq!([spend(300, None).await, spend(1, None).await], [0, 20_100]);

    command.configure(Settings::new().rate_per_sec(20)).unwrap();
    assert_eq!(spend(1, None).await, 10_050);
    command.reset().unwrap();
    assert_eq!(spend(1, None).await, 50);
}

#[tokio::test(start_paused = true)]
async fn an_answer_corrects_the_cost() {
    for (guessed, used, wait) in [
        (100, 20, 2000),
        (20, 100, 10_000),
        (20, 250, 25_000),
        (50, 0, 0),
        (1, u32::MAX, 3_610_000),
    ] {
        let _isolation = isolate();
        assert_eq!([spend(guessed, Some(used)).await, spend(100, None).await], [0, wait]);
        assert_eq!(command("complete").metrics().totals.answered_calls, 1 + u64::from(wait == 0));
    }
}

#[tokio::test(start_paused = true)]
async fn cheap_calls_do_not_starve_a_dear_one() {
    for settings in [Settings::new().wait_ms(15_000), Settings::new().rate_wait_ms(15_000)] {
        let (_isolation, began) = (set_up("complete", settings), Instant::now());
        spend(100, None).await;
        let cheap = (1..2000)
            .map(|at| tokio::spawn(async move { (sleep(at * 10).await, spend(1, None).await) }));
        let cheap: Vec<_> = cheap.collect();
        assert_eq!((spend(500, None).await, began.elapsed()), (0, ms(10_000)));
        join_all(cheap).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_refund_lets_the_waiters_go_sooner() {
    let (_isolation, began) = (set_up("complete", Settings::new().wait_ms(5000)), Instant::now());
    let waits = join_all((0..20).map(|_| spend(100, Some(1)))).await;
    assert_eq!((waits, began.elapsed()), (vec![0; 20], ms(1900)));
}

#[tokio::test(start_paused = true)]
async fn a_hedge_pays_too_and_so_it_is_for_a_keys_rate_and_the_fleets() {
    let builder =
        || Command::builder("cost", "closure").hedge(Hedge::new().after_ms(1).budget_percent(100));
    for builder in
        [builder().rate_per_sec(0.01).burst(70), builder().key_rate_per_sec(0.01).key_burst(70)]
    {
        let (_isolation, backend) = (isolate(), Backend::new("S10"));
        let command = builder.build().unwrap();
        let call = async |cost: u64| {
            command.call(|| backend.run()).key(1).cost(cost).run().await.map_err(|it| it.kind())
        };
        assert_eq!(
            (call(30).await, call(11).await, call(10).await),
            (Ok(1), Err(Some(ErrorKind::RateLimited)), Ok(3))
        );
    }

    let (_isolation, began) = (isolate(), Instant::now());
    let command =
        Command::builder("cost", "fleet").fleet_rate_per_sec(100).wait_ms(60_000).build().unwrap();
    let call = |_| command.call(|| async { Ok::<_, Fault>(()) }).cost(200).run();
    assert!(join_all((0..6).map(call)).await.iter().all(Result::is_ok));
    assert_eq!(began.elapsed(), ms(10_000));
}
