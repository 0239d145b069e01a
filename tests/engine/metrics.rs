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
