//! `wait_ms` together with keys, rates, queues and probes.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use breaker::testing::isolate;
use breaker::{Builder, Command, Outcome, Priority, Retry, Settings, with_priority};
use futures_util::FutureExt;
use futures_util::future::join_all;
use support::*;
use tokio::time::Instant;

fn job() -> Builder {
    Command::builder("wait", "company").wait_ms(3_600_000)
}

async fn answer(after: u64) -> Result<(), Fault> {
    sleep(after).await;
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_call_whose_tokens_are_gone_keeps_its_keys_permit() {
    let _isolation = isolate();
    let builder = job().rate_per_sec(10).max_concurrent(1).key_max_concurrent(1);
    let (command, began) = (builder.build().unwrap(), Instant::now());
    let call = async |at, key, takes, cost| {
        sleep(at).await;
        let call = command.call(|| answer(takes)).key(key);
        call.classify(|_| Outcome::healthy().cost(cost)).run().await.unwrap();
    };
    // The first leaves a debt while the second has its turn, and the third waits for the second's key.
    join_all([
        call(0, 'x', 200, 20),
        call(1, 'a', 10, 1),
        call(2, 'a', 10, 1),
        call(150, 'y', 10, 1),
    ])
    .await;
    assert!(began.elapsed() < ms(1500), "{:?}", began.elapsed());
}

#[tokio::test(start_paused = true)]
async fn one_that_has_its_turn_and_is_not_polled_stops_nobody() {
    let _isolation = isolate();
    let command = job().rate_per_sec(1000).max_concurrent(2).build().unwrap();
    let (call, began) = (|takes| command.call(move || answer(takes)).run(), Instant::now());
    let mut parked = Box::pin(call(10));
    let park = async { assert!((&mut parked).now_or_never().is_none()) };
    let _ = tokio::join!(biased; call(100), call(100), park);
    call(10).await.unwrap();
    assert!(began.elapsed() < ms(1500), "{:?}", began.elapsed());
}

#[tokio::test(start_paused = true)]
async fn a_call_sits_out_a_pause_though_calls_turn_out_to_be_slow() {
    let _isolation = isolate();
    let builder = Command::builder("wait", "paused").rate_per_sec(10).burst(2).rate_wait_ms(2000);
    let command = builder.timeout_ms(2000).build().unwrap();
    let call = |takes, pause| {
        let obey = move |_: &_| match pause {
            0 => Outcome::healthy(),
            _ => Outcome::excused().retry_after(ms(pause)).hold_back_all_callers(),
        };
        command.call(move || answer(takes)).classify(obey).run()
    };
    // A waiter that spun would keep the paused clock from moving.
    let ends =
        join_all([call(10, 0), call(10, 0), call(800, 0), call(10, 1500), call(10, 0)]).await;
    assert!(ends.iter().all(Result::is_ok));
}

/// Gives how many of `pages`, which all come at once, are lost in an outage of this many ms.
async fn lost_pages(command: &Command, pages: u64, outage: u64) -> usize {
    let began = Instant::now();
    let body =
        async || if began.elapsed() < ms(outage) { Err(Fault::Down(0)) } else { answer(20).await };
    let calls = (0..pages).map(|_| command.call(body).key("host").run());
    join_all(calls).await.iter().filter(|result| result.is_err()).count()
}

#[tokio::test(start_paused = true)]
async fn a_job_of_one_call_a_second_waits_out_an_outage() {
    let slow = |attempts| job().key_rate_per_sec(1).retry(Retry::new().max_attempts(attempts));
    let recipe = || slow(10).consecutive_failures(3).open_multiplier(2.0).max_open_ms(600_000);
    for (builder, pages) in [(slow(5), 50), (recipe(), 1), (recipe(), 3), (recipe(), 200)] {
        let _isolation = isolate();
        assert_eq!(lost_pages(&builder.build().unwrap(), pages, 600_000).await, 0, "{pages} pages");
    }
}

#[tokio::test(start_paused = true)]
async fn several_probes_cost_a_job_no_more_attempts_than_one() {
    let _isolation = isolate();
    let command = job().probes(5).retry(Retry::new()).build().unwrap();
    let began = Instant::now();
    let body = async || {
        sleep(10).await;
        if began.elapsed() < ms(60_000) { Err(Fault::Down(0)) } else { Ok(()) }
    };
    assert!(join_all((0..20).map(|_| command.call(body).run())).await.iter().all(Result::is_ok));
}

#[tokio::test(start_paused = true)]
async fn probes_that_have_stood_in_a_long_queue_do_not_all_run() {
    let _isolation = isolate();
    let command = job().consecutive_failures(1).max_concurrent(1).build().unwrap();
    let (began, sent) = (Instant::now(), AtomicU64::new(0));
    let dead = async || {
        if began.elapsed() > ms(62_000) {
            return Ok(());
        }
        sent.fetch_add(1, Relaxed);
        Err(Fault::Down(0))
    };
    command.call(dead).key(0).run().await.unwrap_err();
    let waiting = join_all((0..20).map(|_| command.call(dead).key(0).run()));
    tokio::join!(waiting, join_all((0..600).map(|_| command.call(|| answer(100)).key(1).run())));
    assert_eq!(sent.load(Relaxed), 2);
}

#[tokio::test(start_paused = true)]
async fn neither_a_key_nor_a_lower_priority_fills_the_queue_for_the_others() {
    let _isolation = isolate();
    let command = job().key_rate_per_sec(1).max_queued(5).build().unwrap();
    let call = |key, priority| {
        with_priority(priority, command.call(|| answer(0)).key(key).run()).map(|it| it.is_ok())
    };
    let mut calls = vec![(0, Priority::Normal); 7];
    calls.extend([(1, Priority::Normal), (1, Priority::Normal), (0, Priority::Critical)]);
    let served = join_all(calls.into_iter().map(|(key, priority)| call(key, priority))).await;
    assert_eq!(served, [true, true, true, true, true, true, false, true, true, true]);
}

#[tokio::test(start_paused = true)]
async fn all_that_fit_a_bulkhead_and_its_queue_can_wait_for_the_circuit() {
    let _isolation = isolate();
    let builder = job().max_concurrent(2).max_queued(18).consecutive_failures(2);
    let command = builder.retry(Retry::new().delay_ms(1)).build().unwrap();
    assert_eq!(lost_pages(&command, 20, 20_000).await, 0);
}

#[tokio::test(start_paused = true)]
async fn waiters_follow_a_new_rate_a_longer_wait_and_a_switch() {
    let (settings, slow) = (Settings::new, || job().key_rate_per_sec(0.01));
    for (builder, is_forced, change, done_by) in [
        (slow(), false, settings().key_rate_per_sec(1), 3000),
        (slow(), false, settings().enforce(false), 2000),
        (slow(), false, settings().enabled(false), 2000),
        (job(), true, settings().enabled(false), 2000),
        (job().wait_ms(10_000), true, settings().wait_ms(60_000), 31_000),
    ] {
        let (_isolation, began) = (isolate(), Instant::now());
        let command = builder.build().unwrap();
        let call = || command.call(|| answer(0)).key(0).run();
        call().await.unwrap();
        if is_forced {
            command.force_open().unwrap();
        }
        let operate = async {
            sleep(1000).await;
            command.configure(change).unwrap();
            sleep(29_000).await;
            command.reset().unwrap();
        };
        let ((is_ok, took), ()) =
            tokio::join!(call().map(|it| (it.is_ok(), began.elapsed())), operate);
        assert!(is_ok && took < ms(done_by), "{is_ok} after {took:?}, not by {done_by}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_cheap_call_waits_for_a_dear_ones_cost_to_be_corrected() {
    let _isolation = isolate();
    let command = job().wait_ms(10_000).rate_per_sec(10).build().unwrap();
    let dear = command.call(|| answer(100)).cost(1000).classify(|_| Outcome::healthy().cost(1));
    let (dear, cheap) = tokio::join!(biased; dear.run(), command.call(|| answer(0)).run());
    assert!(dear.is_ok() && cheap.is_ok());
}

#[tokio::test(start_paused = true)]
async fn a_call_that_goes_back_to_wait_for_its_keys_rate_holds_up_no_other_key() {
    let _isolation = isolate();
    let builder = job().key_rate_per_sec(1.0 / 60.0).rate_per_sec(500).max_concurrent(2);
    let (command, began) = (builder.timeout_ms(9000).build().unwrap(), Instant::now());
    let call = async |(at, key, takes)| {
        sleep(at).await;
        command.call(|| answer(takes)).key(key).run().await.unwrap();
        began.elapsed().as_secs()
    };
    let calls = [(0, 8, 3000), (0, 9, 3000), (1, 1, 10), (1, 1, 10), (5000, 2, 10)];
    assert_eq!(join_all(calls.map(call)).await, [3, 3, 3, 63, 5]);
}

#[tokio::test(start_paused = true)]
async fn calls_at_two_rates_and_a_bulkhead_all_end_and_none_spins() {
    for seed in 0..300 {
        let (_isolation, mut random) = (isolate(), fastrand::Rng::with_seed(seed));
        let builder = job().key_rate_per_sec(0.2).rate_per_sec([2, 500][random.usize(..2)]);
        let command = builder.max_concurrent(random.u32(1..3)).timeout_ms(9000).build().unwrap();
        let call = |_| {
            let (command, at, key) = (command.clone(), random.u64(..4000), random.u8(..4));
            let takes = [50, 1500, 3200][random.usize(..3)];
            tokio::spawn(async move {
                sleep(at).await;
                command.call(|| answer(takes)).key(key).run().await.is_ok()
            })
        };
        let ended = join_all((0..14).map(call)).await;
        assert!(ended.into_iter().all(|is_ok| is_ok.unwrap()), "seed {seed}");
        assert_eq!(command.metrics().queued, 0, "seed {seed}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_wait_for_a_place_is_not_counted_as_one_for_the_rate() {
    for (rate, rate_waits) in [(100_000, 0), (1, 19)] {
        let _isolation = isolate();
        let command = job().rate_per_sec(rate).max_concurrent(1).build().unwrap();
        join_all((0..20).map(|_| command.call(|| answer(100)).run())).await;
        assert_eq!(command.metrics().totals.rate_waits, rate_waits);
    }
}

#[tokio::test(start_paused = true)]
async fn those_who_ran_or_queued_at_any_limit_find_room_when_the_circuit_opens() {
    let (none, five) = (Settings::new, || Settings::new().max_concurrent(5).max_queued(15));
    for (own, pool) in [(five(), none()), (none().key_max_concurrent(5), none()), (none(), five())]
    {
        let _isolation = isolate();
        let command = job().max_queued(15).retry(Retry::new()).build().unwrap();
        command.configure(own.clone()).unwrap();
        breaker::registry().pool("wait").unwrap().configure(pool).unwrap();
        let began = Instant::now();
        let body = async || {
            sleep(50).await;
            if (20..80).contains(&began.elapsed().as_secs()) { Err(Fault::Down(0)) } else { Ok(()) }
        };
        let worker = async |_| {
            while began.elapsed().as_secs() < 81 {
                assert!(command.call(body).key(1).run().await.is_ok(), "{own:?}");
            }
        };
        join_all((0..20).map(worker)).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_crowd_with_little_time_returns_evenly_and_in_time() {
    let limits =
        [Settings::new().wait_ms(10_000).total_timeout_ms(10_000), Settings::new().wait_ms(5000)];
    for (settings, calls) in limits.into_iter().flat_map(|it| [(it.clone(), 200), (it, 10_000)]) {
        let _isolation = isolate();
        let command = job().timeout_ms(10_000).build().unwrap();
        command.configure(settings).unwrap();
        let pause = |_: &Result<(), Fault>| {
            Outcome::excused().retry_after(ms(1000)).hold_back_all_callers()
        };
        command.call(|| answer(5000)).run().await.unwrap();
        command.call(|| answer(0)).classify(pause).run().await.unwrap();
        let call = |_| {
            let command = command.clone();
            let body = async || {
                let started = Instant::now();
                answer(5000).await.map(|()| started)
            };
            tokio::spawn(async move { command.call(body).run().await.unwrap() })
        };
        let mut starts: Vec<_> =
            join_all((0..calls).map(call)).await.into_iter().map(Result::unwrap).collect();
        starts.sort();
        let shortest = starts.windows(calls / 10).map(|it| it[it.len() - 1] - it[0]).min().unwrap();
        assert!(shortest >= ms(200), "a tenth of {calls} started in {shortest:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_reset_ends_the_pause_of_an_evicted_key_with_waiters_or_without() {
    for (has_waiter, named) in [(false, "1"), (true, "1"), (false, "3"), (true, "3")] {
        let _isolation = isolate();
        let command = job().max_keys(1).build().unwrap();
        let pause = |_: &Result<(), Fault>| {
            Outcome::excused().retry_after(ms(200_000)).hold_back_all_callers()
        };
        command.call(|| answer(0)).key(1).classify(pause).run().await.unwrap();
        let (began, call) = (Instant::now(), |key| command.call(|| answer(0)).key(key).run());
        let mut waiter = Box::pin(call(1));
        assert!(!has_waiter || (&mut waiter).now_or_never().is_none());
        call(2).await.unwrap();
        command.reset_key(named).unwrap();
        waiter.await.unwrap();
        assert_eq!(began.elapsed() < ms(1000), named == "1", "{has_waiter}, {named}");
    }
}
