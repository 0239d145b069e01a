//! A backend that gets slower, though nothing queues. A limit can only do harm, and has to go for good.

use std::sync::Arc;

use breaker::testing::isolate_runtime;
use fastrand::Rng;
use support::*;
use tokio::sync::Semaphore;

use crate::traffic::{keyed, send, takes};
use crate::*;

#[tokio::test(start_paused = true)]
async fn a_backend_that_loses_some_calls_by_being_slow_loses_no_more() {
    for (millis, in_time) in [(200..1100, 88), (300..1200, 77), (500..1300, 62)] {
        let _isolation = isolate_runtime();
        let command = &auto(Command::builder("slower", "spread")).build().unwrap();
        let slow = |number| takes(command, Rng::with_seed(number).fork().u64(millis.clone()));
        send(100, 10, |_| takes(command, 100)).await;
        send(100, 15, slow).await;
        let percent = send(100, 120, slow).await.percent().await;
        assert!(percent >= in_time - 1, "{percent}% at {millis:?} ms");
    }
}

#[tokio::test(start_paused = true)]
async fn slow_hosts_that_join_many_quick_ones_are_soon_served_whole() {
    let _isolation = isolate_runtime();
    let command = &auto(Command::builder("slower", "hosts")).build().unwrap();
    let hosts = |first: u64, millis: std::ops::RangeInclusive<u64>| {
        move |number| {
            let mut rng = Rng::with_seed(number).fork();
            keyed(command, first + rng.u64(..100), rng.u64(millis.clone()))
        }
    };
    let both = async |seconds| {
        let quick = send(100, seconds, hosts(0, 20..=20));
        tokio::join!(quick, send(200, seconds, hosts(100, 400..=800)))
    };
    send(100, 15, hosts(0, 20..=20)).await;
    both(8).await;
    let (quick, slow) = both(30).await;
    assert_eq!((quick.percent().await, slow.percent().await), (100, 100));
}

#[tokio::test(start_paused = true)]
async fn under_wait_ms_a_slow_backend_serves_a_surge_in_its_order() {
    let (_isolation, workers) = (isolate_runtime(), Arc::new(Semaphore::new(20)));
    let command = auto(Command::builder("slower", "waits")).wait_ms(3000).build().unwrap();
    let call = |_| {
        let (command, workers) = (command.clone(), workers.clone());
        async move {
            let work = || async {
                let _worker = workers.acquire().await;
                sleep(450).await;
                Ok::<_, Fault>(())
            };
            command.call(work).run().await.is_ok()
        }
    };
    send(25, 20, call).await;
    let surge = send(70, 4, call).await;
    send(25, 10, call).await;
    let percent = surge.percent().await;
    assert!(percent >= 99, "{percent}");
}
