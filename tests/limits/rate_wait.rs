//! `rate_wait_ms` and `warm_up_ms`.

use breaker::settings::Value;
use breaker::testing::isolate;
use breaker::{Command, ErrorKind, Hedge, Settings, State, circuit_breaker};
use futures_util::FutureExt;
use futures_util::future::join_all;
use support::*;
use tokio::time::Instant;

/// Gives the milliseconds from `began` to the start of its body.
#[circuit_breaker(rate_per_sec = 10, burst = 1, rate_wait_ms = 350)]
async fn patient(began: Instant, work: u64) -> Result<u128, breaker::Error> {
    let waited = began.elapsed().as_millis();
    if work > 0 {
        sleep(work).await;
    }
    Ok(waited)
}

async fn starts(calls: usize, work: u64) -> Vec<Option<u128>> {
    let began = Instant::now();
    let calls: Vec<_> = (0..calls).map(|_| tokio::spawn(patient(began, work))).collect();
    join_all(calls).await.into_iter().map(|call| call.unwrap().ok()).collect()
}

#[tokio::test(start_paused = true)]
async fn callers_take_turns_in_order_and_the_rest_are_refused_at_once() {
    let (_isolation, command) = set_up("patient", Settings::new());
    let (started, refused) = tokio::join!(starts(4, 0), async {
        settle().await;
        patient(Instant::now(), 0).now_or_never().unwrap().unwrap_err()
    });
    assert_eq!(started, [0, 100, 200, 300].map(Some));
    assert_eq!((refused.kind(), refused.retry_after()), (ErrorKind::RateLimited, Some(ms(50))));
    let totals = command.metrics().totals;
    assert_eq!((totals.rate_waits, totals.rate_limited), (3, 1));

    sleep(100).await;
    command.configure(Settings::new().timeout_ms(200)).unwrap();
    assert_eq!(starts(3, 0).await, [Some(0), Some(100), None]);
    assert_eq!(command.metrics().totals.timeouts, 0);
}

#[tokio::test(start_paused = true)]
async fn a_caller_that_leaves_wastes_no_turn() {
    for leaver in [1, 2] {
        let (_isolation, began) = (isolate(), Instant::now());
        let mut calls: Vec<_> = (0..4).map(|_| tokio::spawn(patient(began, 0))).collect();
        sleep(50).await;
        calls.remove(leaver).abort();
        calls.push(tokio::spawn(patient(began, 0)));
        let started = join_all(calls).await.into_iter().map(|call| call.unwrap().unwrap());
        assert_eq!(started.collect::<Vec<_>>(), [0, 100, 200, 300]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_waiter_that_is_no_longer_polled_stops_nobody() {
    let (_isolation, began) = (isolate(), Instant::now());
    patient(began, 0).await.unwrap();
    let mut forgotten = Box::pin(patient(began, 0));
    assert!((&mut forgotten).now_or_never().is_none());
    assert_eq!(patient(began, 0).await.unwrap(), 350);
}

#[tokio::test(start_paused = true)]
async fn a_rate_above_the_timers_is_kept() {
    let _set_up = set_up("patient", Settings::new().rate_per_sec(5000));
    let started = starts(1000, 0).await;
    assert!(started.is_sorted() && started[0] == Some(0));
    assert_eq!(started[999], Some(200));
}

#[tokio::test(start_paused = true)]
async fn bodies_keep_to_the_rate_behind_a_bulkhead_and_its_queue() {
    let limits = Settings::new().burst(3).rate_wait_ms(900).max_concurrent(1).max_queued(10);
    let _set_up = set_up("patient", limits);
    assert_eq!(starts(6, 10).await, [0, 10, 20, 100, 200, 300].map(Some));
}

#[tokio::test(start_paused = true)]
async fn a_waiter_asks_the_circuit_again() {
    let (_isolation, command) = set_up("patient", Settings::new());
    let force = async {
        sleep(150).await;
        command.force_open().unwrap();
    };
    assert_eq!(tokio::join!(starts(4, 0), force).0, [Some(0), Some(100), None, None]);
}

#[tokio::test(start_paused = true)]
async fn a_long_queue_leaves_bodies_their_time_also_inside_another_command() {
    #[circuit_breaker]
    async fn outer() -> Result<u128, breaker::Error> {
        patient(Instant::now(), 300).await
    }
    for timeout in [Value::from(1000), Value::Off] {
        let settings = Settings::new().rate_wait_ms(5000).timeout_ms(timeout);
        let (_isolation, inner) = set_up("patient", settings);
        for _ in 0..3000 {
            tokio::spawn(outer());
            sleep(10).await;
        }
        let served = inner.metrics().totals.successes;
        assert!((285..=300).contains(&served), "{served}");
        assert_eq!([inner.state(), command("outer").state()], [State::Closed; 2]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_hedge_takes_no_token_from_a_waiter() {
    let _isolation = isolate();
    let builder = Command::builder("rate", "hedged").rate_per_sec(10).burst(1).rate_wait_ms(900);
    let command = builder.hedge(Hedge::new().after_ms(100).budget_percent(100)).build().unwrap();
    let backend = Backend::new("S150");
    join_all((0..3).map(|_| command.call(|| backend.run()).run())).await;
    assert_eq!((backend.gaps(), command.metrics().totals.hedges), (vec![100; 3], 1));
}

#[test]
fn threads_take_turns_too() {
    #[circuit_breaker(rate_per_sec = 200, burst = 1, rate_wait_ms = 60_000)]
    fn blocking() -> Result<(), breaker::Error> {
        Ok(())
    }
    let began = std::time::Instant::now();
    let threads = [(); 4].map(|()| std::thread::spawn(|| (0..5).try_for_each(|_| blocking())));
    threads.into_iter().for_each(|thread| thread.join().unwrap().unwrap());
    assert!(began.elapsed() >= ms(19 * 5));
}

/// The calls that are admitted in each second, of one each millisecond.
async fn admitted(seconds: usize) -> Vec<u32> {
    let mut counts = vec![0; seconds];
    for count in &mut counts {
        for _ in 0..1000 {
            *count += u32::from(patient(Instant::now(), 0).await.is_ok());
            sleep(1).await;
        }
    }
    counts
}

#[tokio::test(start_paused = true)]
async fn after_idleness_the_rate_climbs_from_a_third() {
    let settings = Settings::new().rate_per_sec(90).burst(9).rate_wait_ms(0).warm_up_ms(4000);
    let (_isolation, command) = set_up("patient", settings);
    let is_near = |counts: Vec<u32>, wanted: &[u32]| {
        assert!(counts.iter().zip(wanted).all(|(a, b)| a.abs_diff(*b) <= 2), "{counts:?}");
    };
    for _ in 0..2 {
        is_near(admitted(5).await, &[3 + 37, 53, 68, 83, 90]);
        sleep(4100).await;
        command.configure(Settings::new().timeout_ms(500)).unwrap();
    }
    admitted(5).await;
    sleep(2100).await;
    is_near(admitted(3).await, &[6 + 67, 83, 90]);

    command.configure(Settings::new().warm_up_ms(0)).unwrap();
    command.configure(Settings::new().warm_up_ms(60_000)).unwrap();
    is_near(admitted(1).await, &[90]);
}

#[tokio::test(start_paused = true)]
async fn idleness_makes_it_cold_however_large_the_burst() {
    for (rate, burst, warm_up, idle) in
        [(90, 90, 1000, 1000), (90, 90, 5000, 5000), (10, 100, 5000, 20_000)]
    {
        let _isolation = isolate();
        let builder = Command::builder("rate", "cooling").rate_per_sec(rate).burst(burst);
        let command = builder.warm_up_ms(warm_up).build().unwrap();
        let call = || command.call_blocking(|| Ok::<_, Fault>(())).run().ok();
        let drain = || std::iter::from_fn(call).count();
        let fresh = drain();
        for _ in 0..3000 {
            drain();
            sleep(10).await;
        }
        sleep(idle).await;
        assert!((fresh - 1..=fresh).contains(&drain()), "{rate} {burst} {warm_up}");
    }
}
