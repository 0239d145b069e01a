//! These run in real time, which a blocked thread needs. Gates order them, not sleeps.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Condvar, Mutex};

use breaker::request::Scope;
use breaker::testing::isolate;
use breaker::{Command, ErrorKind, Settings, State, circuit_breaker};
use support::*;

#[derive(Default)]
struct Gate {
    open: Mutex<bool>,
    opened: Condvar,
    arrivals: AtomicUsize,
}

impl Gate {
    fn pass(&self) -> Result<usize, Fault> {
        let arrival = self.arrivals.fetch_add(1, SeqCst) + 1;
        drop(self.opened.wait_while(self.open.lock().unwrap(), |open| !*open));
        Ok(arrival)
    }

    fn open(&self) {
        *self.open.lock().unwrap() = true;
        self.opened.notify_all();
    }

    #[circuit_breaker(group = "stuck", isolation = "thread", timeout_ms = 20_000, min_calls = 1000)]
    async fn stuck_async(self: Arc<Self>) -> Result<usize, Fault> {
        self.pass()
    }
}

#[circuit_breaker(group = "stuck", isolation = "thread", timeout_ms = 100)]
fn stuck_plain(gate: Arc<Gate>) -> Result<usize, Fault> {
    gate.pass()
}

#[circuit_breaker(group = "healthy", isolation = "thread", timeout_ms = 20_000)]
async fn thread_name() -> Result<String, Fault> {
    sleep(1).await;
    Ok(std::thread::current().name().unwrap().to_owned())
}

fn pool(name: &str, settings: Settings) -> breaker::Pool {
    let pool = breaker::registry().pool(name).unwrap();
    pool.configure(settings).unwrap();
    pool
}

#[tokio::test]
async fn a_saturated_pool_leaves_the_runtime_and_other_pools_responsive() {
    let (_isolation, gate) = (isolate(), Arc::<Gate>::default());
    let callers: Vec<_> = (0..10).map(|_| tokio::spawn(Arc::clone(&gate).stuck_async())).collect();
    eventually("ten bodies block", async || gate.arrivals.load(SeqCst) == 10).await;
    assert_eq!(Arc::clone(&gate).stuck_async().await, FULL);
    assert_eq!(thread_name().await.unwrap(), "breaker-healthy");
    gate.open();
    assert!(futures_util::future::try_join_all(callers).await.unwrap().iter().all(Result::is_ok));
}

#[test]
fn a_caller_walks_away_and_the_stuck_body_keeps_its_place() {
    let (_isolation, gate) = (isolate(), Arc::<Gate>::default());
    let pool = pool("stuck", Settings::new().max_concurrent(2));
    let results = [(); 5].map(|()| stuck_plain(Arc::clone(&gate)));
    assert_eq!(results, [TIMEOUT, TIMEOUT, FULL, FULL, FULL]);
    assert_eq!(
        (
            pool.metrics().threads,
            pool.metrics().running,
            command("stuck_plain").metrics().in_flight
        ),
        (2, 2, 0)
    );
    gate.open();
    command("stuck_plain").configure(Settings::new().timeout_ms(20_000)).unwrap();
    pool.configure(Settings::new().max_queued(1)).unwrap();
    assert!((0..200).all(|_| stuck_plain(Arc::clone(&gate)).is_ok()));
    assert_eq!(pool.metrics().most_threads, 2);
}

#[test]
fn a_pool_full_of_stuck_bodies_opens_the_circuit_until_they_end() {
    for threads in [1, 10] {
        let ((_isolation, command), gate) =
            (set_up("stuck_plain", Settings::new()), Arc::<Gate>::default());
        let pool = pool("stuck", Settings::new().max_concurrent(threads));
        let results = [(); 21].map(|()| stuck_plain(Arc::clone(&gate)));
        assert_eq!((&results[19..], command.state()), (&[FULL, OPEN][..], State::Open));

        command.configure(Settings::new().open_ms(1).timeout_ms(20_000)).unwrap();
        std::thread::sleep(ms(2));
        assert_eq!((stuck_plain(Arc::clone(&gate)), command.state()), (FULL, State::Open));

        gate.open();
        while pool.metrics().running > 0 {
            std::thread::yield_now();
        }
        std::thread::sleep(ms(2));
        assert_eq!((stuck_plain(gate).is_ok(), command.state()), (true, State::Closed));
    }
}

#[tokio::test]
async fn queued_work_whose_caller_left_never_starts() {
    let (_isolation, gate) = (isolate(), Arc::<Gate>::default());
    let pool = pool("stuck", Settings::new().max_concurrent(1).max_queued(1));
    let spawn = || tokio::spawn(Arc::clone(&gate).stuck_async());
    let (first, leaver) = (spawn(), spawn());
    eventually("one waits", async || pool.metrics().queued == 1).await;
    assert_eq!(Arc::clone(&gate).stuck_async().await, FULL);
    leaver.abort();
    leaver.await.unwrap_err();
    let stayer = spawn();
    settle().await;
    gate.open();
    assert_eq!(
        (first.await.unwrap(), stayer.await.unwrap(), gate.arrivals.load(SeqCst)),
        (Ok(1), Ok(2), 2)
    );
}

#[tokio::test]
async fn an_async_body_is_dropped_at_its_next_await_and_idle_threads_retire() {
    #[circuit_breaker(group = "hanging", isolation = "thread", timeout_ms = 20)]
    async fn hanging() -> Result<usize, Fault> {
        std::future::pending().await
    }
    let _isolation = isolate();
    let pool = pool("hanging", Settings::new());
    assert_eq!((pool.metrics().threads, hanging().await, pool.metrics().threads), (0, TIMEOUT, 1));
    eventually("the place is free", async || pool.metrics().running == 0).await;
    pool.configure(Settings::new().idle_ms(10)).unwrap();
    eventually("the thread retires", async || pool.metrics().threads == 0).await;
    assert_eq!((hanging().await, pool.metrics().most_threads), (TIMEOUT, 1));
}

#[test]
fn the_span_attempt_scope_and_registry_follow_the_body() {
    #[circuit_breaker(isolation = "thread", fallback = spare, retry(delay_ms = 0))]
    fn follower(mut text: String) -> Result<String, Fault> {
        tracing::info!("on the thread");
        text += &format!("{} {}", command("stuck_plain").state(), Scope::current().is_some());
        if breaker::attempt().unwrap().number() < 2 { Err(Fault::NotFound) } else { Ok(text) }
    }
    fn spare(text: String) -> String {
        text
    }
    let (_isolation, (logs, _guard)) = (isolate(), Logs::capture());
    command("stuck_plain").force_open().unwrap();
    let result =
        tracing::info_span!("request").in_scope(|| Scope::new().run(|| follower("> ".into())));
    assert_eq!(
        (result.unwrap(), logs.count("request: limits::threads: on the thread")),
        ("> forced_open true".into(), 2)
    );
}

#[tokio::test]
async fn a_panic_on_the_thread_reaches_the_caller_and_spares_the_pool() {
    let _isolation = isolate();
    let built = Command::builder("panicky", "built")
        .catch_panic()
        .consecutive_failures(2)
        .timeout_ms(20_000)
        .build()
        .unwrap();
    let pool = pool("panicky", Settings::new().max_concurrent(1));
    let (panicking, caller) =
        (|| async { Backend::new("P").run().await }, std::thread::current().id());
    assert_eq!(
        built.call(panicking).on_thread().run().await.unwrap_err().kind(),
        Some(ErrorKind::Panicked)
    );
    let elsewhere =
        built.call_blocking(move || Ok::<_, Fault>(std::thread::current().id() != caller));
    assert!(elsewhere.on_thread().run().unwrap());
    assert_eq!((pool.metrics().most_threads, built.state()), (1, State::Closed));
}

#[tokio::test]
async fn a_body_that_parks_its_thread_does_not_lose_its_wake_up() {
    #[circuit_breaker(group = "parking", isolation = "thread", timeout_ms = 5000)]
    async fn parking() -> Result<usize, Fault> {
        let mut first = true;
        std::future::poll_fn(|cx| {
            if !std::mem::take(&mut first) {
                return std::task::Poll::Ready(Ok(1));
            }
            cx.waker().wake_by_ref();
            std::thread::park_timeout(ms(1));
            std::task::Poll::Pending
        })
        .await
    }
    let _isolation = isolate();
    assert_eq!(parking().await, Ok(1));
}

#[tokio::test]
async fn a_refused_closure_does_not_run_at_all() {
    let (_isolation, gate) = (isolate(), Arc::<Gate>::default());
    let (built, counted) = (Command::builder("b", "refused").build().unwrap(), Arc::clone(&gate));
    built.force_open().unwrap();
    gate.open();
    let result = built.call(move || std::future::ready(counted.pass())).on_thread().run().await;
    assert_eq!(
        (result.unwrap_err().kind(), gate.arrivals.load(SeqCst)),
        (Some(ErrorKind::Open), 0)
    );
}
