use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use breaker::testing::isolate;
use breaker::{Settings, State, circuit_breaker};
use support::*;
use tokio::task::JoinHandle;
use tokio::time::Instant;

#[circuit_breaker(group = "walled", max_concurrent = 1, min_calls = 1000)]
async fn walled(word: &str) -> Result<usize, Fault> {
    Backend::new(word).run().await
}

#[circuit_breaker(group = "elsewhere", pool = "walled")]
async fn neighbour(word: &str) -> Result<usize, Fault> {
    Backend::new(word).run().await
}

async fn start(word: &'static str) -> JoinHandle<Result<usize, Fault>> {
    let task = tokio::spawn(walled(word));
    settle().await;
    task
}

#[tokio::test(start_paused = true)]
async fn a_call_over_the_limit_is_refused_and_does_not_trip_the_circuit() {
    let (_isolation, command) = set_up("walled", Settings::new().min_calls(1));
    let first = start("S200").await;
    sleep(50).await;
    assert_eq!((walled("S").await, first.await.unwrap(), walled("S").await), (FULL, Ok(1), Ok(1)));
    assert_eq!((command.metrics().totals.rejected, command.state()), (1, State::Closed));
}

#[tokio::test(start_paused = true)]
async fn waiters_are_served_in_order_within_their_timeout() {
    let ((_isolation, command), began) =
        (set_up("walled", Settings::new().max_queued(4)), Instant::now());
    let mut tasks = Vec::new();
    for _ in 0..6 {
        tasks
            .push(tokio::spawn(async move { (walled("S300").await, began.elapsed().as_millis()) }));
        settle().await;
    }
    assert_eq!((command.metrics().in_flight, command.metrics().queued), (1, 4));
    let results = futures_util::future::try_join_all(tasks).await.unwrap();
    assert_eq!(
        results,
        [(Ok(1), 300), (Ok(1), 600), (Ok(1), 900), (TIMEOUT, 1000), (TIMEOUT, 1000), (FULL, 0)]
    );
    assert_eq!(walled("S").await, Ok(1));
}

#[tokio::test(start_paused = true)]
async fn shrinking_stops_nothing_and_admits_nobody_until_there_is_room() {
    let (_isolation, command) = set_up("walled", Settings::new().max_concurrent(10));
    let mut running = Vec::new();
    for word in ["S10", "S20", "S30", "S40", "S50", "S60", "S70", "S80"] {
        running.push(start(word).await);
    }
    command.configure(Settings::new().max_concurrent(2)).unwrap();
    while running.len() >= 2 {
        assert_eq!(walled("S").await, FULL);
        assert_eq!(running.remove(0).await.unwrap(), Ok(1));
    }
    assert_eq!(walled("S").await, Ok(1));
}

#[tokio::test(start_paused = true)]
async fn growing_serves_those_who_wait() {
    for limit in [2.into(), breaker::settings::Value::Off] {
        let (_isolation, command) = set_up("walled", Settings::new().max_queued(1));
        let (_holder, waiter) = (start("H").await, start("S").await);
        command.configure(Settings::new().max_concurrent(limit)).unwrap();
        settle().await;
        assert!(waiter.is_finished());
    }
}

#[tokio::test(start_paused = true)]
async fn no_place_leaks_in_whatever_order_holders_and_waiters_are_dropped() {
    for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        let (_isolation, command) = set_up("walled", Settings::new().max_queued(2));
        let mut calls = [(); 3].map(|()| Some(Box::pin(walled("H"))));
        for call in calls.iter_mut().flatten() {
            assert!(futures_util::FutureExt::now_or_never(call).is_none());
        }
        order.into_iter().for_each(|at| calls[at] = None);
        let metrics = command.metrics();
        assert_eq!((metrics.in_flight, metrics.queued, metrics.totals.cancelled), (0, 0, 3));
        assert_eq!(walled("S").await, Ok(1));
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn racing_callers_who_give_up_neither_exceed_the_limit_nor_leak() {
    #[circuit_breaker(max_concurrent = 3, max_queued = 5, timeout_ms = off)]
    async fn raced(inside: &AtomicUsize) -> Result<(), Fault> {
        struct Leave<'a>(&'a AtomicUsize);
        impl Drop for Leave<'_> {
            fn drop(&mut self) {
                self.0.fetch_sub(1, SeqCst);
            }
        }
        assert!(inside.fetch_add(1, SeqCst) < 3);
        let _leave = Leave(inside);
        tokio::task::yield_now().await;
        Ok(())
    }
    let ((isolation, command), inside) =
        (set_up("raced", Settings::new()), Arc::new(AtomicUsize::new(0)));
    let callers = (0..12).map(|_| {
        let inside = Arc::clone(&inside);
        tokio::spawn(isolation.handle().carry(async move {
            for _ in 0..3000 {
                let patience = async {
                    for _ in 0..fastrand::u8(..4) {
                        tokio::task::yield_now().await;
                    }
                };
                tokio::select! { _ = raced(&inside) => {}, () = patience => {} }
            }
        }))
    });
    futures_util::future::try_join_all(callers).await.unwrap();
    command.configure(Settings::new().max_queued(0)).unwrap();
    let three = tokio::join!(raced(&inside), raced(&inside), raced(&inside));
    assert_eq!((three, command.metrics().in_flight), ((Ok(()), Ok(()), Ok(())), 0));
}

#[tokio::test(start_paused = true)]
async fn a_pool_is_shared_and_unlimited_until_configured() {
    let (_isolation, _) = set_up("walled", Settings::new().max_concurrent(100));
    let crowd = futures_util::future::join_all((0..50).map(|_| neighbour("S5"))).await;
    assert_eq!(crowd, vec![Ok(1); 50]);

    let pool = breaker::registry().pool("walled").unwrap();
    pool.configure(Settings::new().max_concurrent(1).max_queued(1)).unwrap();
    let (first, second) = (start("S500").await, start("S100").await);
    assert_eq!((neighbour("S").await, pool.metrics().running, pool.metrics().queued), (FULL, 1, 1));
    assert_eq!(command("neighbour").metrics().totals.pool_rejected, 1);

    command("neighbour").configure(Settings::new().pool("its own")).unwrap();
    assert_eq!(
        (neighbour("S").await, first.await.unwrap(), second.await.unwrap()),
        (Ok(1), Ok(1), Ok(1))
    );
    assert_eq!(
        (pool.metrics().admitted, pool.metrics().rejected, pool.metrics().running),
        (2, 1, 0)
    );
}

#[tokio::test(start_paused = true)]
async fn a_fallback_over_its_limit_gives_the_real_error() {
    #[circuit_breaker(default_fallback = slow, fallback_max_concurrent = 1)]
    async fn rationed() -> Result<usize, Fault> {
        Err(Fault::Down(1))
    }
    async fn slow() -> usize {
        sleep(800).await;
        0
    }
    let _isolation = isolate();
    let first = tokio::spawn(rationed());
    sleep(50).await;
    assert_eq!((rationed().await, first.await.unwrap()), (Err(Fault::Down(1)), Ok(0)));
    tokio::time::timeout(ms(1), rationed()).await.unwrap_err();
    assert_eq!(
        (rationed().await, command("rationed").metrics().totals.fallback_rejected),
        (Ok(0), 1)
    );
}

#[tokio::test(start_paused = true)]
async fn a_waiter_does_not_start_once_the_circuit_has_opened() {
    for forced in [false, true] {
        let (_isolation, command) =
            set_up("walled", Settings::new().max_queued(1).consecutive_failures(1));
        let (_holder, waiter) = (start(if forced { "S10" } else { "F10" }).await, start("S").await);
        if forced {
            command.force_open().unwrap();
        }
        assert_eq!(waiter.await.unwrap(), OPEN);
    }
}

#[test]
fn a_nested_command_does_not_queue_behind_the_place_that_encloses_it() {
    #[circuit_breaker(group = "nested")]
    fn recurse(depth: usize) -> Result<usize, Fault> {
        if depth == 1 { Ok(1) } else { recurse(depth - 1) }
    }
    let _isolation = isolate();
    breaker::registry()
        .pool("nested")
        .unwrap()
        .configure(Settings::new().max_concurrent(2).max_queued(9))
        .unwrap();
    assert_eq!([recurse(2), recurse(3)], [Ok(1), FULL]);
}

#[tokio::test(start_paused = true)]
async fn removing_a_pools_limit_frees_its_waiters() {
    let (_isolation, _) = set_up("walled", Settings::new().max_concurrent(99));
    let pool = breaker::registry().pool("walled").unwrap();
    pool.configure(Settings::new().max_concurrent(20).max_queued(1)).unwrap();
    for _ in 0..20 {
        drop(start("H").await);
    }
    let waiter = start("S").await;
    pool.clear_setting("max_concurrent").unwrap();
    assert_eq!(waiter.await.unwrap(), Ok(1));
}

#[tokio::test(start_paused = true)]
async fn a_pool_that_loses_its_commands_for_a_while_still_counts_its_bodies() {
    let (_isolation, walled) = set_up("walled", Settings::new());
    breaker::registry()
        .pool("walled")
        .unwrap()
        .configure(Settings::new().max_concurrent(1))
        .unwrap();
    let _holder = start("H").await;
    for each in [walled, command("neighbour")] {
        each.configure(Settings::new().pool("away")).unwrap();
    }
    command("neighbour").clear_setting("pool").unwrap();
    assert_eq!(neighbour("S").await, FULL);
}
