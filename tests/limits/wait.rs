//! `wait_ms`: a call waits in place of being refused.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use breaker::settings::Value;
use breaker::testing::isolate;
use breaker::{
    Command, ErrorKind, Priority, Retry, Settings, State, circuit_breaker, registry, with_priority,
};
use futures_util::FutureExt;
use futures_util::future::join_all;
use support::*;
use tokio::time::{Instant, timeout};

#[circuit_breaker(wait_ms = 60_000, timeout_ms = 100, consecutive_failures = 1, open_ms = 1000)]
async fn job(backend: &Backend) -> Result<usize, Fault> {
    backend.run().await
}

async fn timed<T>(call: impl Future<Output = T>) -> (T, u128) {
    let began = Instant::now();
    (call.await, began.elapsed().as_millis())
}

#[tokio::test(start_paused = true)]
async fn a_call_waits_out_an_open_circuit_and_then_has_its_whole_timeout() {
    let (_isolation, backend) = (isolate(), Backend::new("F S90 F H"));
    job(&backend).await.unwrap_err();
    assert_eq!(timed(job(&backend)).await, (Ok(2), 1090));
    job(&backend).await.unwrap_err();
    assert_eq!(timed(job(&backend)).await, (TIMEOUT, 1100));
    let counts = command("job").metrics().totals;
    assert_eq!((counts.attempts(), counts.short_circuited), (4, 0));
}

#[tokio::test(start_paused = true)]
async fn the_wait_ends_with_its_allowance_the_total_or_the_deadline_around_it() {
    #[circuit_breaker(timeout_ms = 400, consecutive_failures = 1)]
    async fn around_job(backend: &Backend) -> anyhow::Result<usize> {
        Ok(command("job").call(|| backend.run()).run().await?)
    }
    let backend = Backend::new("F");
    for (settings, took) in
        [(Settings::new().wait_ms(300), 300), (Settings::new().total_timeout_ms(500), 500)]
    {
        let _isolation = set_up("job", settings);
        job(&backend).await.unwrap_err();
        assert_eq!(timed(job(&backend)).await, (OPEN, took));
    }
    let _isolation = isolate();
    job(&backend).await.unwrap_err();
    let (error, took) = timed(around_job(&backend).map(Result::unwrap_err)).await;
    assert_eq!((breaker::Error::find(&error).unwrap().kind(), took), (ErrorKind::Open, 400));
    assert_eq!(
        (command("around_job").state(), command("job").metrics().queued),
        (State::Closed, 0)
    );
}

#[tokio::test(start_paused = true)]
async fn a_retry_waits_too_and_all_waits_share_one_allowance() {
    #[circuit_breaker(
        wait_ms = 2500,
        consecutive_failures = 1,
        open_ms = 1000,
        retry(max_attempts = 5, delay_ms = 0)
    )]
    async fn retried_job(backend: &Backend) -> Result<usize, Fault> {
        backend.run().await
    }
    for (script, result) in [("F F S", (Ok(3), 2000)), ("F", (Err(Fault::Down(3)), 2500))] {
        let _isolation = isolate();
        assert_eq!(timed(retried_job(&Backend::new(script))).await, result);
    }
}

#[tokio::test(start_paused = true)]
async fn twenty_workers_lose_no_item_in_an_outage_of_a_minute() {
    // The outage begins at once or after a busy spell, and a call in it fails at once, slowly, or hangs.
    for (from, fails_after, delay) in
        [(0, 1, 100), (12_000, 1, 100), (12_000, 1, 1), (12_000, 50, 10), (12_000, 9000, 100)]
    {
        for seed in 0..3 {
            let (_isolation, began) = (isolate(), Instant::now());
            let builder = Command::builder("wait", "workers").wait_ms(300_000);
            let command = builder.retry(Retry::new().delay_ms(delay)).build().unwrap();
            let (next, sent_in_outage) = (AtomicU64::new(0), AtomicU64::new(0));
            let (outage, items) = (ms(from)..ms(from + 60_000), from / 50 * 20 + 400);
            let body = async |item| {
                if outage.contains(&began.elapsed()) {
                    sent_in_outage.fetch_add(1, Relaxed);
                    sleep(fails_after).await;
                    return Err(Fault::Down(0));
                }
                sleep(fastrand::Rng::with_seed(item + seed * 100_000).u64(30..=70)).await;
                Ok(())
            };
            let worker = async |_| {
                while let item = next.fetch_add(1, Relaxed)
                    && item < items
                {
                    let result = command.call(|| body(item)).run().await;
                    assert!(
                        result.is_ok(),
                        "{:?} at {:?}",
                        (from, fails_after, delay, seed),
                        began.elapsed()
                    );
                }
            };
            join_all((0..20).map(worker)).await;
            // Each worker's first attempt, the retries of a few, and a probe every five seconds.
            assert!(sent_in_outage.load(Relaxed) <= 20 + 10 + 12, "{sent_in_outage:?}");
            assert!(began.elapsed() <= outage.end + ms(10_000), "{:?}", began.elapsed());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn bad_items_and_chance_failures_do_not_stop_a_job() {
    for (percent, bad_every) in [(0, 50), (5, u64::MAX), (30, u64::MAX)] {
        let _isolation = isolate();
        let builder = Command::builder("wait", "flaky").wait_ms(300_000);
        let command = builder.retry(Retry::new().max_attempts(6).delay_ms(1)).build().unwrap();
        let random = std::cell::RefCell::new(fastrand::Rng::with_seed(1));
        for item in 1..5000 {
            let body = || async move { sleep(10).await };
            let fails = || item % bad_every == 0 || random.borrow_mut().u8(..100) < percent;
            let _ = command
                .call(|| body().map(|()| if fails() { Err(Fault::NotFound) } else { Ok(()) }))
                .run()
                .await;
            assert!(item < 100 || command.state() == State::Closed, "{percent}% at item {item}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn waiters_probe_in_their_turn_and_return_gradually() {
    #[circuit_breaker(wait_ms = 600_000, consecutive_failures = 1, open_ms = 1000)]
    async fn fragile(
        is_up: &AtomicBool,
        running: &AtomicU64,
        most: &AtomicU64,
    ) -> Result<usize, Fault> {
        most.fetch_max(running.fetch_add(1, Relaxed) + 1, Relaxed);
        sleep(50).await;
        running.fetch_sub(1, Relaxed);
        if is_up.load(Relaxed) { Ok(0) } else { Err(Fault::NotFound) }
    }
    let (_isolation, (is_up, running, most)) = (isolate(), Default::default());
    let call = || fragile(&is_up, &running, &most);
    call().await.unwrap_err();
    let watch = async {
        sleep(3500).await;
        assert_eq!((command("fragile").metrics().queued, most.load(Relaxed)), (998, 1));
        assert_contains!(registry().prometheus_text(), r#"command="fragile"} 998"#);
        is_up.store(true, Relaxed);
    };
    let (waiters, critical) =
        (join_all((0..1000).map(|_| call())), with_priority(Priority::Critical, call()));
    let ((results, took), critical, ()) = tokio::join!(biased; timed(waiters), critical, watch);
    let failed: Vec<_> = (0..1000).filter(|at| results[*at].is_err()).collect();
    assert_eq!((critical.is_err(), failed), (true, vec![0, 1]));
    assert!(most.load(Relaxed) <= 40 && took < 8000, "{most:?} at once, done after {took} ms");
}

#[tokio::test(start_paused = true)]
async fn their_number_is_limited() {
    for (settings, most) in [(Settings::new().max_queued(3), 3), (Settings::new(), 100_000)] {
        let (_isolation, command) = set_up("job", settings);
        command.force_open().unwrap();
        let backend = Backend::new("S");
        let mut waiters: Vec<_> =
            (0..=most).map(|_| Box::pin(tokio::task::coop::unconstrained(job(&backend)))).collect();
        let polled: Vec<_> = waiters.iter_mut().filter_map(|call| call.now_or_never()).collect();
        assert_eq!((polled, command.metrics().queued), (vec![OPEN], most));
        drop(waiters);
        assert_eq!(command.metrics().queued, 0);
    }
}

#[tokio::test(start_paused = true)]
async fn an_operator_can_hold_a_job_and_let_it_go() {
    let (_isolation, command) = set_up("job", Settings::new().open_ms(600_000));
    let backend = Backend::new("S F S");
    command.force_open().unwrap();
    let release = async {
        sleep(4900).await;
        command.reset().unwrap();
    };
    assert_eq!(tokio::join!(timed(job(&backend)), release).0, (Ok(1), 5000));

    command.configure(Settings::new().open_ms(600_000)).unwrap();
    job(&backend).await.unwrap_err();
    let give_up = async {
        sleep(900).await;
        command.configure(Settings::new().wait_ms(0)).unwrap();
    };
    assert_eq!(tokio::join!(timed(job(&backend)), give_up).0, (OPEN, 1000));
}

#[tokio::test(start_paused = true)]
async fn it_waits_for_every_kind_of_permit() {
    for limit in ["command", "key", "pool"] {
        let _isolation = isolate();
        let command =
            Command::builder("permits", limit).wait_ms(950).timeout_ms(150).build().unwrap();
        let pool = registry().pool("permits").unwrap();
        match limit {
            "command" => command.configure(Settings::new().max_concurrent(2)),
            "key" => command.configure(Settings::new().key_max_concurrent(2)),
            _ => pool.configure(Settings::new().max_concurrent(2)),
        }
        .unwrap();
        let backend = Backend::new("S100");
        let call =
            async |_| command.call(|| backend.run()).key(1).run().await.map_err(|it| it.kind());
        let (results, took) = timed(join_all((0..22).map(call))).await;
        assert!(results[..20].iter().all(Result::is_ok), "{limit}: {results:?}");
        assert_eq!((&results[20..], took), (&[Err(Some(ErrorKind::Full)); 2][..], 1000));
    }
}

#[tokio::test(start_paused = true)]
async fn a_waiter_for_its_circuit_holds_no_permit() {
    let _isolation = isolate();
    let builder = Command::builder("wait", "hosts").wait_ms(60_000).max_concurrent(1);
    let command = builder.consecutive_failures(1).build().unwrap();
    let (dead, well) = (Backend::new("F10 S"), Backend::new("S10"));
    let call = async |host, backend: &Backend| {
        timed(command.call(|| backend.run()).key(host).run()).await.1
    };
    assert_eq!(
        tokio::join!(biased; call(0, &dead), call(0, &dead), call(1, &well)),
        (10, 5010, 20)
    );
}

#[tokio::test(start_paused = true)]
async fn under_auto_a_job_loses_nothing_to_an_overload() {
    let (_isolation, workers) = (isolate(), std::sync::Arc::new(tokio::sync::Semaphore::new(10)));
    let builder = Command::builder("wait", "auto").wait_ms(600_000).max_concurrent("auto");
    let command = builder.retry(Retry::new().max_attempts(5)).build().unwrap();
    let body = || {
        let workers = workers.clone();
        tokio::spawn(async move {
            let _worker = workers.acquire().await;
            sleep(100).await
        })
    };
    let call = async |item: u64| {
        sleep(if item < 500 { item * 20 } else { 10_000 + (item - 500) * 2 }).await;
        command.call(body).run().await.is_ok()
    };
    let (results, took) = timed(join_all((0..5500).map(call))).await;
    assert_eq!(results.iter().filter(|is_ok| **is_ok).count(), 5500);
    assert!(took < 75_000, "{took}");
}

#[tokio::test(start_paused = true)]
async fn a_waiter_that_leaves_or_is_not_polled_stops_nobody() {
    for rate in [Value::Off, Value::from(1)] {
        let (_isolation, backend) =
            (set_up("job", Settings::new().rate_per_sec(rate.clone())), Backend::new("F S"));
        if rate != Value::Off {
            command("job").force_closed().unwrap();
        }
        job(&backend).await.unwrap_err();
        let mut forgotten = [(); 3].map(|()| Box::pin(job(&backend)));
        assert!(forgotten.iter_mut().all(|call| call.now_or_never().is_none()));
        assert!(timeout(ms(10), job(&backend)).await.is_err());
        let (result, took) = timed(job(&backend)).await;
        assert!(result == Ok(2) && took < 2000, "{result:?} after {took} ms");
        assert!(join_all(forgotten).await.iter().all(Result::is_ok));
    }
}

#[tokio::test(start_paused = true)]
async fn calls_that_would_wait_for_each_other_do_not() {
    #[circuit_breaker(wait_ms = 600_000, timeout_ms = off, max_concurrent = 1, rate_per_sec = 100, burst = 1)]
    async fn recursive_job(depth: u32) -> Result<usize, Fault> {
        sleep(50).await;
        if depth == 0 { Ok(0) } else { Box::pin(recursive_job(depth - 1)).await }
    }
    let _isolation = isolate();
    let (results, took) =
        timed(async { tokio::join!(biased; recursive_job(1), recursive_job(0)) }).await;
    assert_eq!((results, took), ((FULL, Ok(0)), 100));
}

#[test]
fn threads_wait_too() {
    #[circuit_breaker(
        wait_ms = 60_000,
        consecutive_failures = 1,
        open_ms = 20,
        max_concurrent = 1,
        rate_per_sec = 500
    )]
    fn blocking_job(fails: bool) -> Result<usize, Fault> {
        if fails { Err(Fault::NotFound) } else { Ok(0) }
    }
    let work = || (0..20).map(|item| blocking_job(item % 7 == 0)).filter(Result::is_ok).count();
    let threads = [(); 4].map(|()| std::thread::spawn(work));
    assert_eq!(threads.map(|thread| thread.join().unwrap()), [17; 4]);
}

#[tokio::test(start_paused = true)]
async fn a_loop_of_refused_calls_lets_other_tasks_run() {
    let (_isolation, command) = set_up("job", Settings::new().wait_ms(0));
    command.force_open().unwrap();
    let (other, backend) = (tokio::spawn(async {}), Backend::new("S"));
    for _ in 0..200 {
        assert_eq!(job(&backend).await, OPEN);
    }
    assert!(other.is_finished());
    assert_eq!(command.metrics().totals.short_circuited, 200);
}

#[tokio::test(start_paused = true)]
async fn the_manuals_job_loses_nothing_with_one_worker_in_seven_minutes_of_outage() {
    #[breaker::circuit_breaker(
        wait_ms = 600_000,
        max_concurrent = 20,
        consecutive_failures = 3,
        retry(max_attempts = 100)
    )]
    async fn lone_job(began: tokio::time::Instant) -> Result<(), Fault> {
        sleep(50).await;
        if (1..420).contains(&began.elapsed().as_secs()) { Err(Fault::Down(0)) } else { Ok(()) }
    }
    let (_isolation, began) = (breaker::testing::isolate(), tokio::time::Instant::now());
    for _ in 0..100 {
        lone_job(began).await.unwrap();
    }
    assert!(began.elapsed().as_secs() > 420);
}
