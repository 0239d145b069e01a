//! On a multi-threaded runtime a call leaves its timer armed for the next. No clock can be paused there.

use std::future::pending;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};
use std::time::Duration;

use breaker::{Command, ErrorKind};
use futures_util::future::join_all;
use support::*;
use tokio::runtime::{Builder, Runtime};
use tokio::task::{LocalSet, yield_now};

const HOUR: u64 = 3_600_000;

fn timing_out_after(millis: u64) -> Command {
    Command::builder("spare timers", millis.to_string()).timeout_ms(millis).build().unwrap()
}

fn threaded_runtime() -> Runtime {
    Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap()
}

fn in_task(runtime: &Runtime, work: impl Future<Output = ()> + Send + 'static) {
    runtime.block_on(runtime.spawn(work)).unwrap();
}

async fn waits(timeout: u64, wait: impl AsyncFn()) -> bool {
    let body = async || {
        wait().await;
        Ok::<_, Fault>(())
    };
    timing_out_after(timeout).call(&body).run().await.is_ok()
}

async fn times_out(timeout: u64) {
    let (command, began) = (timing_out_after(timeout), tokio::time::Instant::now());
    let call = command.call(pending::<Result<(), Fault>>).run();
    let failure = tokio::time::timeout(Duration::from_secs(60), call).await.unwrap().unwrap_err();
    assert_eq!(failure.kind(), Some(ErrorKind::Timeout));
    assert!((timeout..50_000).contains(&(began.elapsed().as_millis() as u64)));
}

#[test]
fn a_call_keeps_its_own_deadline_whatever_the_spare_is_set_for() {
    in_task(&threaded_runtime(), async {
        waits(5, yield_now).await;
        assert!(waits(HOUR, async || sleep(30).await).await);
        times_out(20).await;
        waits(5, yield_now).await;
        times_out(40).await;
    });
}

#[test]
fn the_spare_of_another_runtime_is_not_used() {
    for stopped in [true, false] {
        let (first, tasks) = (threaded_runtime(), LocalSet::new());
        assert!(tasks.block_on(&first, tasks.spawn_local(waits(30_000, yield_now))).unwrap());
        let _running = (!stopped).then_some(first);
        in_task(&paused_runtime(), times_out(40_000));
    }
}

#[test]
fn a_paused_clock_finds_no_spare_to_jump_to() {
    in_task(&paused_runtime(), async {
        let began = tokio::time::Instant::now();
        assert!(waits(HOUR, yield_now).await);
        let (sender, receiver) = tokio::sync::oneshot::channel();
        std::thread::spawn(|| {
            std::thread::sleep(Duration::from_millis(20));
            sender.send(())
        });
        receiver.await.unwrap();
        assert_eq!(began.elapsed(), Duration::ZERO);
    });
}

#[test]
fn spares_keep_few_wakers_and_none_beyond_their_runtime() {
    struct Counted;
    impl Wake for Counted {
        fn wake(self: Arc<Self>) {}
    }
    let (runtime, counted) = (threaded_runtime(), Arc::new(Counted));
    let waker = Waker::from(Arc::clone(&counted));
    in_task(&runtime, async move {
        let command = timing_out_after(HOUR);
        let call = || Box::pin(command.call(pending::<Result<(), Fault>>).run());
        let mut calls: Vec<_> = (0..100).map(|_| call()).collect();
        for call in &mut calls {
            assert!(call.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
        }
    });
    assert_eq!(Arc::strong_count(&counted) - 1, 16);
    drop(runtime);
    assert_eq!(Arc::strong_count(&counted), 1);
}

#[test]
fn calls_side_by_side_each_time_out() {
    in_task(&threaded_runtime(), async {
        for _ in 0..3 {
            join_all((1..40).map(|timeout| waits(timeout, yield_now))).await;
            join_all((100..140).rev().step_by(2).map(times_out)).await;
        }
    });
}
