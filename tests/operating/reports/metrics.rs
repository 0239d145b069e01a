use breaker::Settings;
use support::*;

use crate::{call, play, start};

#[tokio::test(start_paused = true)]
async fn the_window_rolls_and_the_totals_stay() {
    let (_isolation, command) = set_up("guarded", Settings::new());
    play("S5 F I").await;
    sleep(6000).await;
    let running = start("S10").await;
    assert_eq!(command.metrics().in_flight, 1);
    running.await.unwrap().unwrap();
    assert_eq!(
        (command.metrics().window, command.metrics().latency.count),
        (command.metrics().totals, 4)
    );
    sleep(5000).await;
    let metrics = command.metrics();
    assert_eq!(
        (metrics.window.successes, metrics.window.failures, metrics.latency.count),
        (1, 0, 1)
    );
    sleep(6000).await;
    let metrics = command.metrics();
    assert_eq!(
        (metrics.window, metrics.latency.count, metrics.latency.p99),
        (Default::default(), 0, ms(0))
    );
    assert_eq!(
        [metrics.totals.successes, metrics.totals.failures, metrics.totals.ignored],
        [2, 1, 1]
    );
}

#[tokio::test(start_paused = true)]
async fn percentiles_are_within_five_percent_of_exact() {
    let (_isolation, command) =
        set_up("guarded", Settings::new().timeout_ms(600_000).window_ms(3_600_000));
    let mut random = fastrand::Rng::with_seed(1);
    let mut exact: Vec<_> = (0..5000).map(|_| (random.f64() * 12.0).exp() as u64).collect();
    futures_util::future::join_all(exact.iter().map(|millis| {
        let word = format!("S{millis}");
        tokio::spawn(async move { call(&word).await })
    }))
    .await;
    exact.sort();
    let latency = command.metrics().latency;
    let mean = exact.iter().sum::<u64>() / 5000;
    let pairs = [
        (latency.p50, exact[2499]),
        (latency.p90, exact[4499]),
        (latency.p99, exact[4949]),
        (latency.max, exact[4999]),
        (latency.percentile(25.0), exact[1249]),
        (latency.mean, mean),
    ];
    for (measured, exact) in pairs {
        assert!(
            (measured.div_duration_f64(ms(exact)) - 1.0).abs() < 0.05,
            "{measured:?} for {exact} ms"
        );
    }
}

#[test]
fn counts_are_exact_with_more_threads_than_lanes() {
    #[breaker::circuit_breaker(window_ms = 600_000, min_calls = 1_000_000)]
    fn counted(fail: bool) -> Result<(), Fault> {
        if fail { Err(Fault::Down(0)) } else { Ok(()) }
    }
    let (isolation, command) = set_up("counted", Settings::new());
    let (handle, barrier) = (isolation.handle(), std::sync::Barrier::new(60));
    std::thread::scope(|scope| {
        for _ in 0..60 {
            scope.spawn(|| {
                let _entered = handle.enter();
                let _ = counted(false);
                barrier.wait();
                (1..1000).for_each(|n| drop(counted(n % 10 == 1)));
            });
        }
    });
    let metrics = command.metrics();
    assert_eq!(
        (metrics.totals.successes, metrics.totals.failures, metrics.in_flight),
        (54_000, 6000, 0)
    );
    assert_eq!((metrics.window, metrics.latency.count), (metrics.totals, 60_000));
}

#[breaker::circuit_breaker(
    timeout_ms = 100,
    min_calls = 99,
    ignore = Fault::NotFound,
    fallback = second_best,
    retry(max_attempts = 2, delay_ms = 10),
    stale(key = key),
)]
async fn counted_by_call(backend: &Backend, key: u8, spare: &str) -> Result<usize, Fault> {
    let _ = (key, spare);
    backend.run().await
}

async fn second_best(_: &Backend, _: u8, spare: &str) -> Result<usize, Fault> {
    Backend::new(spare).run().await
}

#[tokio::test(start_paused = true)]
async fn each_call_counts_once_by_what_its_caller_got() {
    let (_isolation, command) = set_up("counted_by_call", breaker::Settings::new());
    let mut expected = [0; 4];
    let (answered, fallback, stale, failed, left) = (Some(0), Some(1), Some(2), Some(3), None);
    for (script, key, spare, got) in [
        ("S", 0, "S", answered),
        ("F S", 0, "S", answered),
        ("H I", 1, "S", answered),
        ("F", 0, "S", stale),
        ("H", 1, "S", fallback),
        ("F", 1, "F", failed),
        ("F", 1, "H", left),
    ] {
        let backend = Backend::new(script);
        let _ = tokio::time::timeout(ms(900), counted_by_call(&backend, key, spare)).await;
        got.into_iter().for_each(|at: usize| expected[at] += 1);
        let all = command.metrics().window;
        let counts =
            [all.answered_calls, all.fallback_successes, all.stale_answers, all.failed_calls];
        assert_eq!(counts, expected, "{script} {spare}");
    }
    command.force_open().unwrap();
    let _ = counted_by_call(&Backend::new("S"), 1, "F").await;
    assert_eq!(command.metrics().totals.failed_calls, 2);
}
