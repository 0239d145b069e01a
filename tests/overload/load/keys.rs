//! Keys with few calls, beside one that has most.

use std::cell::Cell;

use breaker::testing::isolate_runtime;
use futures_util::FutureExt;
use futures_util::future::{join, join_all};

use crate::traffic::{Workers, keyed, send};
use crate::*;

#[tokio::test(start_paused = true)]
async fn rare_hosts_that_are_overloaded_fail_no_call_to_other_rare_ones() {
    for count in [1, 3] {
        let _isolation = isolate_runtime();
        let command = &auto(Command::builder("keys", "hosts")).build().unwrap();
        let hosts: Vec<_> = (0..count).map(|_| Workers::of(1, 100)).collect();
        let busy =
            |number: u64| hosts[(number % count) as usize].as_key(command, 100 + number % count);
        let main = |_| join_all([0; 4].map(|key| keyed(command, key, 20))).map(|_| true);
        let healthy = |number| keyed(command, 1 + number % 5, 20);
        let phase = async |rate: u64, seconds| {
            tokio::join!(
                send(5, seconds, healthy),
                send(rate * count, seconds, busy),
                send(125, seconds, main)
            )
        };
        phase(5, 10).await;
        let (healthy, busy, _) = phase(35, 30).await;
        let (healthy, busy) = (healthy.percent().await, busy.percent().await);
        assert!(healthy >= 99 && busy >= 27, "{healthy}% and {busy}% beside {count}");
    }
}

#[tokio::test(start_paused = true)]
async fn rare_keys_that_share_a_backend_with_a_frequent_one_keep_it_busy() {
    for rare in [2, 5, 11] {
        let (_isolation, workers) = (isolate_runtime(), Workers::of(4, 50));
        let command = &auto(Command::builder("keys", "tenants")).build().unwrap();
        let call = |number: u64| {
            let mut rng = fastrand::Rng::with_seed(number);
            workers.as_key(command, if rng.u64(..100) < 7 * rare { rng.u64(1..=rare) } else { 0 })
        };
        send(56, 30, call).await;
        let percent = send(240, 60, call).await.percent().await;
        assert!(percent >= 31, "{percent}% with {rare}");
    }
}

#[tokio::test(start_paused = true)]
async fn keys_that_take_turns_share_a_limit_if_each_has_a_number() {
    let (_isolation, workers, sent) = (isolate_runtime(), Workers::of(2, 50), Cell::new(0));
    let command =
        &auto(Command::builder("keys", "turns")).key_max_concurrent(10_000).build().unwrap();
    let call = |_| workers.as_key(command, sent.replace(sent.get() + 1) / 30);
    send(20, 10, call).await;
    let percent = send(80, 60, call).await.percent().await;
    assert!(percent >= 48, "{percent}");
}

#[tokio::test(start_paused = true)]
async fn rare_keys_that_come_in_runs_share_a_limit() {
    for run in [30, 300] {
        let (_isolation, workers) = (isolate_runtime(), Workers::of(2, 50));
        let command = &auto(Command::builder("keys", "runs")).build().unwrap();
        let sent = Cell::new(0);
        let call = |_| {
            let main = join_all([0; 14].map(|key| keyed(command, key, 5)));
            join(workers.as_key(command, 1 + sent.replace(sent.get() + 1) / run), main)
                .map(|it| it.0)
        };
        send(20, 10, call).await;
        let percent = send(80, 60, call).await.percent().await;
        assert!(percent >= 48, "{percent}% in runs of {run}");
    }
}
