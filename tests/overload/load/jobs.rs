//! A job that works on its results, and meanwhile leaves its other calls unpolled.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Wake};

use breaker::circuit_breaker;
use breaker::testing::isolate_runtime;
use futures_util::{FutureExt, StreamExt, stream};
use support::*;

use crate::traffic::{Workers, send};
use crate::*;

#[tokio::test(start_paused = true)]
async fn a_job_that_pauses_between_its_results_sets_no_limit() {
    #[circuit_breaker(max_concurrent = auto)]
    async fn inline(millis: u64) -> Result<(), Fault> {
        sleep(millis).map(Ok).await
    }
    #[circuit_breaker(max_concurrent = auto, isolation = "task")]
    async fn spawned(millis: u64) -> Result<(), Fault> {
        sleep(millis).map(Ok).await
    }
    for (pause, in_task) in [(800, false), (1200, false), (1200, true)] {
        let (_isolation, (logs, _guard)) = (isolate_runtime(), Logs::capture());
        let item = async |number: u64| {
            let millis = 50 + number * 37 % 100;
            if in_task { spawned(millis).await } else { inline(millis).await }
        };
        let mut results = stream::iter(0..3000).map(item).buffer_unordered(100).enumerate();
        while let Some((index, result)) = results.next().await {
            assert!(result.is_ok(), "item {index} with pauses of {pause} ms");
            if index % 100 == 99 {
                sleep(pause).await;
            }
        }
        assert_eq!(logs.count("seems overloaded"), 0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_job_does_not_keep_the_places_of_other_callers() {
    for wait_ms in [0, 60_000] {
        let (_isolation, workers) = (isolate_runtime(), Workers::new());
        let command = auto(Command::builder("jobs", "slow")).wait_ms(wait_ms).build().unwrap();
        let call = |_| workers.through(&command);
        send(100, 10, call).await;
        send(330, 1, call).await;
        assert!(command.metrics().max_concurrent.is_some());
        let job = stream::iter(0..).map(call).buffer_unordered(20).for_each(|_| sleep(500));
        let users = tokio::select! {
            biased;
            calls = send(100, 30, call) => calls,
            () = job => unreachable!(),
        };
        let (percent, longest) = users.answered().await;
        assert!(percent >= 95 && longest < ms(2000), "{percent}% within {longest:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn waiters_that_are_never_polled_again_keep_nobody_out() {
    let (_isolation, workers) = (isolate_runtime(), Workers::new());
    let command = auto(Command::builder("jobs", "stops")).build().unwrap();
    let call = |_| workers.through(&command);
    send(100, 10, call).await;
    send(330, 1, call).await;
    let mut job = stream::iter(0..).map(call).buffer_unordered(50);
    assert!(job.next().now_or_never().is_none() && command.metrics().queued >= 50);
    let percent = send(100, 10, call).await.percent().await;
    assert!(percent >= 95, "{percent}");
}

#[tokio::test(start_paused = true)]
async fn a_call_that_has_ended_keeps_no_waker() {
    struct Task;
    impl Wake for Task {
        fn wake(self: Arc<Self>) {
            unreachable!("the call is ready at once");
        }
    }
    let (_isolation, task) = (isolate_runtime(), Arc::new(Task));
    let command = auto(Command::builder("jobs", "ends")).build().unwrap();
    let call = pin!(command.call(|| async { Ok::<_, Fault>(()) }).run());
    assert!(call.poll(&mut Context::from_waker(&task.clone().into())).is_ready());
    assert_eq!(Arc::strong_count(&task), 1);
}
