//! Bodies that keep their permits, though they no longer say anything of the backend's queue.

use std::future::pending;
use std::sync::{Arc, RwLock};

use breaker::settings::Value::Off;
use breaker::testing::isolate_runtime;
use breaker::{Command, Settings, circuit_breaker, registry};
use futures_util::future::join_all;
use futures_util::{Stream, StreamExt, stream};
use support::*;
use tokio::time::timeout;

use crate::auto;
use crate::traffic::*;

/// Three times the capacity, and then a quarter of it. Gives the percentage that is answered in each.
async fn surge<F>(call: impl Fn(u64) -> F + Copy) -> (usize, usize)
where
    F: Future<Output = bool> + Send + 'static,
{
    send(50, 10, call).await;
    let (during, after) = (send(600, 5, call).await, send(50, 20, call).await);
    (during.percent().await, after.percent().await)
}

#[tokio::test(start_paused = true)]
async fn streams_from_before_auto_take_nothing_of_its_limit() {
    #[circuit_breaker(group = "stuck", stream, timeout_ms = 1000, max_concurrent = 1000)]
    async fn feed(workers: Workers) -> Result<impl Stream<Item = Result<(), Fault>>, Fault> {
        workers.work().await?;
        let later = stream::repeat(500).then(sleep).map(Ok);
        Ok(stream::iter([Ok(())]).chain(later))
    }
    let (_isolation, workers) = (isolate_runtime(), &Workers::new());
    let read_all = |workers| async { feed(workers).await.unwrap().count().await > 0 };
    send(50, 1, |_| read_all(workers.clone())).await;
    command("feed").configure(Settings::new().max_concurrent("auto")).unwrap();
    let open = |workers| async { feed(workers).await.is_ok() };
    let (during, after) = surge(|_| open(workers.clone())).await;
    assert!(during >= 32 && after >= 99, "{during} {after}");
}

#[tokio::test(start_paused = true)]
async fn nor_do_they_in_a_pool_whose_tasks_end_together() {
    #[circuit_breaker(group = "mixed", stream, timeout_ms = 1000)]
    async fn ticks() -> Result<impl Stream<Item = Result<(), Fault>>, Fault> {
        Ok(stream::repeat(500).then(sleep).map(Ok))
    }
    #[circuit_breaker(group = "mixed", isolation = "task")]
    async fn work(workers: Workers) -> Result<(), Fault> {
        workers.work().await
    }
    let (_isolation, pool) = (isolate_runtime(), registry().pool("mixed").unwrap());
    pool.configure(Settings::new().max_concurrent(1000)).unwrap();
    send(50, 1, |_| async { ticks().await.unwrap().count().await > 0 }).await;
    sleep(1000).await;
    pool.configure(Settings::new().max_concurrent("auto")).unwrap();
    join_all((0..20).map(|_| work(Workers::new()))).await;
    let (workers, call) = (&Workers::new(), |workers| async { work(workers).await.is_ok() });
    let (during, after) = surge(|_| call(workers.clone())).await;
    assert!(during >= 32 && after >= 99, "{during} {after}");
}

#[tokio::test(start_paused = true)]
async fn nor_do_tasks_that_have_timed_out() {
    #[circuit_breaker(group = "stuck", isolation = "task", max_concurrent = auto)]
    async fn task(workers: Option<Workers>) -> Result<(), Fault> {
        let Some(workers) = workers else { return pending().await };
        workers.work().await
    }
    let (_isolation, workers) = (isolate_runtime(), &Workers::new());
    let call = |workers| async { task(workers).await.is_ok() };
    // Some hang before the limit, and some under it.
    let (during, after) = surge(|number| call((number % 100 != 50).then(|| workers.clone()))).await;
    assert!(during >= 31 && after >= 98, "{during} {after}");
}

#[tokio::test(start_paused = true)]
async fn nor_do_bodies_that_hang_with_no_timeout() {
    let (_isolation, workers) = (isolate_runtime(), Workers::new());
    let command = &auto(Command::builder("stuck", "hangs").timeout_ms(Off)).build().unwrap();
    send(50, 20, |_| takes(command, 20)).await;
    send(50, 5, |_| takes(command, HANGS)).await;
    send(50, 10, |_| takes(command, 20)).await;
    assert_eq!(send(50, 120, |_| takes(command, 20)).await.answered().await, (100, ms(20)));

    send(600, 3, |_| workers.through(command)).await;
    let metrics = command.metrics();
    assert!(metrics.in_flight < 250 + 20 && metrics.queued > 1000, "{metrics:?}");
}

#[tokio::test(start_paused = true)]
async fn calls_that_go_on_hanging_with_no_timeout_seldom_hold_up_the_others() {
    for (hanging, most_held_up) in [(1, 0), (50, 8)] {
        let _isolation = isolate_runtime();
        let command = &auto(Command::builder("stuck", "hangs").timeout_ms(Off)).build().unwrap();
        send(50, 20, |_| takes(command, 20)).await;
        let in_time = |_| {
            let call = tokio::spawn(takes(command, 20));
            async { timeout(ms(100), call).await.is_ok() }
        };
        let (good, _) =
            tokio::join!(send(50, 200, in_time), send(hanging, 200, |_| takes(command, HANGS)));
        let percent = good.percent().await;
        assert!(percent >= 100 - most_held_up, "{hanging} hang each second: {percent}");
    }
}

#[tokio::test]
async fn threads_that_are_blocked_leave_the_others_to_a_backend_that_is_back() {
    let _isolation = isolate_runtime();
    let builder = Command::builder("stuck threads", "blocks").timeout_ms(200).open_ms(200);
    let (command, lock) = (builder.build().unwrap(), Arc::new(RwLock::new(())));
    let pool = registry().pool("stuck threads").unwrap();
    pool.configure(Settings::new().max_concurrent("auto")).unwrap();
    let call = async |blocks: bool| {
        let lock = lock.clone();
        let body = move || {
            let lock = lock.clone();
            async move { Ok::<_, Fault>(blocks && lock.read().is_ok()) }
        };
        command.call(body).on_thread().run().await.is_ok()
    };
    let (release, released) = std::sync::mpsc::channel::<()>();
    let (holder, (locked, is_locked)) = (lock.clone(), std::sync::mpsc::channel());
    std::thread::spawn(move || drop((holder.write(), locked.send(()), released.recv())));
    is_locked.recv().unwrap();
    eventually("a limit", async || {
        join_all((0..4).map(|_| call(true))).await;
        pool.metrics().max_concurrent < Some(256)
    })
    .await;
    eventually("an answer", async || join_all((0..4).map(|_| call(false))).await.contains(&true))
        .await;
    assert!(pool.metrics().running >= 4);
    drop(release);
}

#[tokio::test]
async fn a_call_with_no_timeout_does_not_wait_for_good_once_all_threads_are_blocked() {
    let _isolation = isolate_runtime();
    let gate = Gate::new(Off);
    let (_, refused) = tokio::join!(join_all((0..256).map(|_| gate.call())), async {
        eventually("all threads run", async || gate.pool.metrics().running == 256).await;
        let refused = timeout(ms(20_000), gate.call()).await;
        gate.open();
        refused
    });
    assert_eq!(refused.unwrap().unwrap_err().kind(), Some(breaker::ErrorKind::Full));
}

#[tokio::test(start_paused = true)]
async fn a_slow_call_within_its_own_timeout_is_not_given_up() {
    let _isolation = isolate_runtime();
    let quick = &Command::builder("timeouts", "quick").build().unwrap();
    let slow = &Command::builder("timeouts", "slow").timeout_ms(30_000).build().unwrap();
    let pool = registry().pool("timeouts").unwrap();
    pool.configure(Settings::new().max_concurrent("auto")).unwrap();
    let both = async |seconds| {
        let slow = send(10, seconds, |_| takes(slow, 10_000));
        tokio::join!(send(100, seconds, |_| takes(quick, 20)), slow).0
    };
    both(120).await;
    assert_eq!(both(60).await.percent().await, 100);
}
