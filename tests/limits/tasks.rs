//! `isolation = "task"`: a body that is never dropped half way.

use std::sync::{Arc, Mutex};

use breaker::request::Scope;
use breaker::testing::isolate;
use breaker::{
    ErrorKind, Priority, Retry, Settings, State, circuit_breaker, registry, with_priority,
};
use futures_util::future::join_all;
use support::*;
use tokio::time::{Instant, timeout};
use tracing::Instrument;

#[circuit_breaker(isolation = "task", timeout_ms = 100, catch_panic)]
async fn in_task(backend: Backend) -> Result<usize, Fault> {
    backend.run().await
}

#[circuit_breaker(isolation = "task", timeout_ms = 100, retry(delay_ms = 50))]
async fn retried_in_task(backend: Backend) -> Result<usize, Fault> {
    backend.run().await
}

fn late(name: &str) -> (u64, u64) {
    let counts = command(name).metrics().totals;
    (counts.late_values, counts.late_errors)
}

#[tokio::test(start_paused = true)]
async fn a_body_outlives_its_timeout_or_its_caller_and_keeps_its_permit() {
    for caller_stays in [1000, 50] {
        let (_isolation, _) = set_up("in_task", Settings::new().max_concurrent(1));
        let (backend, began) = (Backend::new("S300 S"), Instant::now());
        let result = timeout(ms(caller_stays), in_task(backend.clone())).await;
        assert_eq!(result.ok(), (caller_stays > 100).then_some(TIMEOUT));
        assert_eq!((in_task(backend.clone()).await, late("in_task")), (FULL, (0, 0)));

        registry().wait_for_tasks().await;
        assert_eq!((began.elapsed(), late("in_task")), (ms(300), (1, 0)));
        assert_eq!((in_task(backend).await, late("in_task")), (Ok(2), (1, 0)));
    }
}

#[tokio::test(start_paused = true)]
async fn a_queued_body_whose_caller_has_left_never_starts() {
    let _isolation = set_up("in_task", Settings::new().max_concurrent(1).max_queued(1));
    let backend = Backend::new("S300");
    assert_eq!(
        tokio::join!(in_task(backend.clone()), in_task(backend.clone())),
        (TIMEOUT, TIMEOUT)
    );
    registry().wait_for_tasks().await;
    assert_eq!(backend.runs(), 1);
}

#[tokio::test(start_paused = true)]
async fn each_late_result_is_logged_in_the_callers_span() {
    let (_isolation, (logs, _guard)) = (isolate(), Logs::capture());
    let backend = Backend::new("S200 F200 P200 P");
    for order in 1..=3 {
        let call = in_task(backend.clone()).instrument(tracing::info_span!("pay", order));
        assert_eq!(call.await, TIMEOUT);
    }
    assert_eq!(in_task(backend).await, Err(Fault::Breaker(ErrorKind::Panicked)));
    registry().wait_for_tasks().await;
    assert_eq!(late("in_task"), (1, 2));
    assert_contains!(
        logs.text(),
        "INFO pay{order=1}: breaker: a body returned `Ok` after its caller stopped waiting",
        "WARN pay{order=2}: breaker: a body failed after its caller stopped waiting",
        "down in run 2",
        "ERROR pay{order=3}: breaker: a body panicked after its caller stopped waiting",
        "the backend panics",
    );
    assert_contains!(registry().prometheus_text(), r#"command="in_task",result="error"} 2"#);
}

#[tokio::test(start_paused = true)]
async fn a_result_that_was_sent_but_never_read_is_late_too() {
    let _isolation = isolate();
    let mut call = Box::pin(in_task(Backend::new("F10")));
    assert!(futures_util::FutureExt::now_or_never(&mut call).is_none());
    sleep(20).await;
    drop(call);
    assert_eq!(late("in_task"), (0, 1));
}

#[tokio::test(start_paused = true)]
async fn a_retry_takes_the_result_of_the_body_that_still_runs() {
    for (script, max_attempts, result, gaps, took) in [
        ("F10 S", 3, Ok(2), vec![60], 60),
        // It ends during the backoff, or during the second attempt or the third.
        ("S120 S", 3, Ok(1), vec![], 120),
        ("S200 S", 3, Ok(1), vec![], 200),
        ("S350 S", 3, Ok(1), vec![], 350),
        ("F120 S", 2, Ok(2), vec![170], 170),
        ("F200 S", 3, Ok(2), vec![250], 250),
        ("F200 S", 2, Err(Fault::Down(1)), vec![], 200),
        ("S900 S", 3, TIMEOUT, vec![], 400),
    ] {
        let settings =
            Settings::new().max_concurrent(1).retry(Retry::new().max_attempts(max_attempts));
        let (_isolation, command) = set_up("retried_in_task", settings);
        let (backend, began) = (Backend::new(script), Instant::now());
        let seen = (retried_in_task(backend.clone()).await, backend.gaps(), began.elapsed());
        assert_eq!(seen, (result.clone(), gaps, ms(took)), "{script}");

        registry().wait_for_tasks().await;
        let metrics = command.metrics();
        assert_eq!((metrics.totals.attempts(), metrics.in_flight), (1 + metrics.totals.retries, 0));
        assert_eq!(late("retried_in_task"), (u64::from(result == TIMEOUT), 0), "{script}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_command_around_it_does_not_retry_beside_the_body() {
    #[circuit_breaker(timeout_ms = 5000, retry(delay_ms = 10))]
    async fn around_a_task(backend: &Backend) -> Result<usize, Fault> {
        in_task(backend.clone()).await
    }
    let _isolation = isolate();
    let (slow, failing) = (Backend::new("S300"), Backend::new("F10 S"));
    assert_eq!((around_a_task(&slow).await, slow.runs()), (TIMEOUT, 1));
    assert_eq!(around_a_task(&failing).await, Ok(2));
}

#[tokio::test(start_paused = true)]
async fn nor_does_it_hedge_the_body_or_repeat_one_that_succeeded_late() {
    #[circuit_breaker(hedge(after_ms = 20, budget_percent = 100), retry(delay_ms = 10))]
    async fn hedged_around_a_task(backend: &Backend) -> Result<usize, Fault> {
        tokio::join!(in_task(backend.clone()), sleep(200)).0
    }
    let _isolation = isolate();
    for (script, result) in [("S50", Ok(1)), ("S150", TIMEOUT), ("S50", Ok(1))] {
        let backend = Backend::new(script);
        assert_eq!((hedged_around_a_task(&backend).await, backend.runs()), (result, 1));
    }
}

#[tokio::test(start_paused = true)]
async fn a_retry_waits_for_a_task_that_waits_for_another() {
    #[circuit_breaker(isolation = "task", timeout_ms = 50, retry(delay_ms = 10))]
    async fn task_around_a_task(backend: Backend) -> Result<usize, Fault> {
        in_task(backend).await
    }
    let _isolation = isolate();
    assert_eq!(task_around_a_task(Backend::new("S90")).await, Ok(1));
}

#[tokio::test(start_paused = true)]
async fn a_step_queues_for_a_pool_that_its_caller_has_left() {
    #[circuit_breaker(pool = "ledger")]
    async fn in_ledger(work: u64) -> Result<usize, Fault> {
        sleep(work).await;
        Ok(0)
    }
    #[circuit_breaker(isolation = "task")]
    async fn slow_then_ledger() -> Result<usize, Fault> {
        sleep(200).await;
        in_ledger(1).await
    }
    #[circuit_breaker(pool = "ledger", timeout_ms = 50)]
    async fn ledger_request() -> Result<usize, Fault> {
        slow_then_ledger().await
    }
    let _isolation = isolate();
    registry()
        .pool("ledger")
        .unwrap()
        .configure(Settings::new().max_concurrent(1).max_queued(5))
        .unwrap();
    assert_eq!((ledger_request().await, in_ledger(300).await), (TIMEOUT, Ok(0)));
    registry().wait_for_tasks().await;
    assert_eq!(late("slow_then_ledger"), (1, 0));
}

#[tokio::test(start_paused = true)]
async fn commands_inside_it_finish_after_every_deadline_has_passed() {
    type Steps = Arc<Mutex<Vec<&'static str>>>;
    #[circuit_breaker(max_concurrent = 1, max_queued = 5)]
    async fn task_step(steps: &Steps, name: &'static str) -> Result<(), Fault> {
        sleep(150).await;
        steps.lock().unwrap().push(name);
        Ok(())
    }
    #[circuit_breaker(isolation = "task", timeout_ms = 100)]
    async fn charge_then_record(steps: Steps) -> Result<usize, Fault> {
        task_step(&steps, "charge").await?;
        task_step(&steps, "record").await.map(|()| 0)
    }
    #[circuit_breaker(timeout_ms = 50)]
    async fn hasty_request(steps: Steps) -> Result<usize, Fault> {
        charge_then_record(steps).await
    }

    let (_isolation, steps) = (isolate(), Steps::default());
    let results = tokio::join!(hasty_request(steps.clone()), charge_then_record(steps.clone()));
    assert_eq!(results, (TIMEOUT, TIMEOUT));
    registry().wait_for_tasks().await;
    assert_eq!(*steps.lock().unwrap(), ["charge", "charge", "record", "record"]);
}

#[tokio::test(start_paused = true)]
async fn the_context_follows_the_body() {
    #[circuit_breaker(cache, max_concurrent = 1)]
    async fn cached_in_task() -> Result<u64, Fault> {
        sleep(1).await;
        Ok(fastrand::u64(..))
    }
    #[circuit_breaker(isolation = "task", timeout_ms = 100)]
    async fn looks_around() -> Result<u64, Fault> {
        let attempt = breaker::attempt().unwrap();
        assert!(attempt.number() == 1 && attempt.time_left().unwrap() > ms(90));
        cached_in_task().await
    }

    let _isolation = isolate();
    let both = async { (cached_in_task().await, looks_around().await) };
    let (outside, inside) = Scope::new().carry(both).await;
    assert_eq!(outside, inside);

    let low = with_priority(Priority::Low, looks_around());
    assert_eq!(tokio::join!(cached_in_task(), low).1, Err(Fault::Breaker(ErrorKind::Full)));
    assert_eq!(command("cached_in_task").metrics().totals.low_rejected, 1);
}

#[tokio::test(start_paused = true)]
async fn hung_bodies_are_limited_and_open_the_circuit() {
    let (_isolation, command) = set_up("in_task", Settings::new());
    let backend = Backend::new("H");
    let results = join_all((0..10_001).map(|_| in_task(backend.clone()))).await;
    assert_eq!((backend.runs(), results.last()), (10_000, Some(&FULL)));
    assert_eq!(command.state(), State::Open);
    assert!(timeout(ms(60_000), registry().wait_for_tasks()).await.is_err());
}

#[tokio::test(start_paused = true)]
async fn a_disabled_command_still_finishes_its_body() {
    let (_isolation, _) = set_up("in_task", Settings::new().enabled(false));
    assert_eq!(in_task(Backend::new("S300")).await, Ok(1));
    let began = Instant::now();
    assert!(timeout(ms(10), in_task(Backend::new("S300"))).await.is_err());
    registry().wait_for_tasks().await;
    assert_eq!(began.elapsed(), ms(300));
}

#[test]
fn a_body_that_its_runtime_drops_is_reported() {
    let (_isolation, (logs, _guard)) = (isolate(), Logs::capture());
    assert_eq!(paused_runtime().block_on(in_task(Backend::new("H"))), TIMEOUT);
    assert_eq!((late("in_task"), logs.count("dropped with its runtime")), ((0, 1), 1));

    let mut call = Box::pin(in_task(Backend::new("H")));
    assert!(paused_runtime().block_on(async { timeout(ms(10), &mut call).await }).is_err());
    assert_eq!(paused_runtime().block_on(call), Err(Fault::Breaker(ErrorKind::Panicked)));
}

#[tokio::test(start_paused = true)]
async fn it_fits_methods_fallbacks_keys_and_boxed_errors() {
    type Boxed = Box<dyn std::error::Error + Send + Sync>;
    struct Till(Backend);

    #[breaker::defaults(isolation = "task", timeout_ms = 100, hedge(after_ms = 1))]
    impl Till {
        #[circuit_breaker(key = shop, retry(max_attempts = 2, delay_ms = 1), fallback = closed)]
        async fn ring_up(self: Arc<Self>, shop: String, _guard: Arc<()>) -> Result<usize, Boxed> {
            Ok(self.0.run().await? + shop.len())
        }

        fn closed(self: Arc<Self>, _: String, _: Arc<()>) -> usize {
            0
        }

        #[circuit_breaker]
        fn plain_total(&self) -> Result<usize, Fault> {
            Ok(self.0.runs())
        }
    }

    let (_isolation, guard) = (isolate(), Arc::new(()));
    let till = Arc::new(Till(Backend::new("S900")));
    let call = till.clone().ring_up("a".into(), guard.clone());
    assert_eq!(tokio::spawn(call).await.unwrap().unwrap(), 0);
    assert_eq!((till.plain_total(), Arc::strong_count(&guard)), (Ok(1), 2));
    registry().wait_for_tasks().await;
    assert_eq!(Arc::strong_count(&guard), 1);
}

#[tokio::test(start_paused = true)]
async fn the_time_that_its_inner_call_still_waits_opens_no_circuit() {
    #[circuit_breaker(wait_ms = 600_000)]
    async fn scarce(backend: Backend) -> Result<usize, Fault> {
        backend.run().await
    }
    #[circuit_breaker(isolation = "task", timeout_ms = 500)]
    async fn around_scarce(backend: Backend) -> Result<usize, Fault> {
        scarce(backend).await
    }
    let waits = Settings::new;
    for (settings, script, wanted) in [
        (waits().max_concurrent(1), "S200", State::Closed),
        (waits().rate_per_sec(1), "S", State::Closed),
        (waits().force(breaker::settings::Force::Open), "S", State::Closed),
        (waits().timeout_ms(60_000), "S30000", State::Open),
    ] {
        let (_isolation, _) = set_up("scarce", settings.clone());
        let backend = Backend::new(script);
        join_all((0..50).map(|_| tokio::spawn(around_scarce(backend.clone())))).await;
        assert_eq!(command("around_scarce").state(), wanted, "{settings:?}");
    }
}
