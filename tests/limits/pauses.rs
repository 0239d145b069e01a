//! A server's pause, and what else a queue must outlast.

use breaker::testing::isolate;
use breaker::{Builder, Command, ErrorKind, Outcome, Retry};
use futures_util::future::join_all;
use support::*;
use tokio::time::Instant;

fn pauses(result: &Result<usize, Fault>) -> Outcome {
    match result {
        Err(Fault::Busy(wait)) => Outcome::excused().retry_after(ms(*wait)).hold_back_all_callers(),
        _ => Outcome::healthy(),
    }
}

fn builder() -> Builder {
    Command::builder("pauses", "api").retry(Retry::new().delay_ms(50))
}

#[tokio::test(start_paused = true)]
async fn a_queue_pauses_and_goes_on() {
    let by_rate = || builder().rate_per_sec(10).burst(1);
    for builder in [
        by_rate().rate_wait_ms(60_000).timeout_ms(90_000),
        by_rate().wait_ms(60_000),
        builder().max_concurrent(1).max_queued(200).timeout_ms(60_000),
        builder().max_concurrent(1).wait_ms(60_000),
    ] {
        let (_isolation, backend) = (isolate(), Backend::new("S20 S20 S20 S20 B1000 S20"));
        let command = builder.build().unwrap();
        let results =
            join_all((0..200).map(|_| command.call(|| backend.run()).classify(pauses).run())).await;
        assert_eq!(results.iter().filter(|result| result.is_ok()).count(), 200);
        assert!((1000..=1100).contains(&backend.gaps()[4]), "{:?}", backend.gaps());
    }
}

#[tokio::test(start_paused = true)]
async fn a_pause_is_waited_out_only_if_there_is_time_for_it() {
    let limited = Some(ErrorKind::RateLimited);
    for (builder, second, took) in [
        (builder().wait_ms(100_000), Ok(()), 90_000),
        (builder().wait_ms(80_000), Err(limited), 0),
        (builder().max_concurrent(1).max_queued(1).timeout_ms(60_000), Err(limited), 0),
    ] {
        let (_isolation, backend, began) = (isolate(), Backend::new("B90000 S"), Instant::now());
        let command = builder.build().unwrap();
        let body = async || (tokio::task::yield_now().await, backend.run().await).1;
        let call = async || {
            command.call(body).classify(pauses).run().await.map(drop).map_err(|it| it.kind())
        };
        let later = async { (settle().await, call().await).1 };
        let results = tokio::join!(call(), later);
        assert_eq!((results, began.elapsed()), ((second.map_err(|_| None), second), ms(took)));
    }
}

#[tokio::test(start_paused = true)]
async fn a_retry_waits_longer_than_max_delay_for_a_server_that_asks() {
    let (_isolation, backend) = (isolate(), Backend::new("B40000 B40000 S"));
    let command = builder().wait_ms(60_000).build().unwrap();
    let asked = |error: &Fault| matches!(error, Fault::Busy(_)).then(|| ms(40_000));
    assert!(command.call(|| backend.run()).retry_delay_from(asked).run().await.is_err());
    assert_eq!(backend.gaps(), [40_000]);
}

#[tokio::test(start_paused = true)]
async fn a_keys_pause_survives_its_eviction() {
    // The key is evicted after its answer, or while its call is under way.
    for answers_after in [0, 500] {
        let _isolation = isolate();
        let command = Command::builder("pauses", "hosts").max_keys(10).build().unwrap();
        let (busy, others) = (Backend::new("B120000"), Backend::new("S600"));
        let first = command.call(|| async { (sleep(answers_after).await, busy.run().await).1 });
        let visit = |host| command.call(|| others.run()).key(host).run();
        let _ = tokio::join!(first.key(0).classify(pauses).run(), join_all((1..200).map(visit)));
        for round in 0..25 {
            join_all((1..200).map(visit)).await;
            let _ = command.call(|| busy.run()).key(0).run().await;
            assert_eq!((busy.runs() > 1, command.keys().len()), (round >= 23, 10), "round {round}");
            sleep(4700).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_long_rate_wait_is_not_cut_to_the_default_timeout() {
    let (_isolation, began) = (isolate(), Instant::now());
    let command = Command::builder("pauses", "sms")
        .rate_per_sec(2)
        .burst(1)
        .rate_wait_ms(20_000)
        .build()
        .unwrap();
    let backend = Backend::new("S S S S S S S S S H");
    let results = join_all((0..10).map(|_| command.call(|| backend.run()).run())).await;
    assert!(results[..9].iter().all(Result::is_ok));
    assert_eq!(
        (results[9].as_ref().unwrap_err().kind(), began.elapsed()),
        (Some(ErrorKind::Timeout), ms(5500))
    );
}

#[tokio::test(start_paused = true)]
async fn what_a_queue_has_learnt_of_latency_fades() {
    for (later, served) in [(0, 2), (3_600_000, 9)] {
        let _isolation = isolate();
        let builder = Command::builder("pauses", "fading").rate_per_sec(10).burst(1);
        let command = builder.rate_wait_ms(900).timeout_ms(1000).build().unwrap();
        let backend = Backend::new("S H S");
        let burst = |calls| join_all((0..calls).map(|_| command.call(|| backend.run()).run()));
        burst(2).await;
        sleep(later).await;
        assert_eq!(burst(9).await.iter().filter(|result| result.is_ok()).count(), served);
    }
}

#[tokio::test(start_paused = true)]
async fn a_backend_is_warmed_up_after_its_circuit_closes() {
    for key in [None, Some("host")] {
        let _isolation = isolate();
        let builder =
            Command::builder("pauses", "cold").rate_per_sec(90).burst(1).warm_up_ms(10_000);
        let command = builder.consecutive_failures(1).open_ms(100).build().unwrap();
        let call = async |result: Result<(), Fault>| {
            let call = command.call(|| std::future::ready(result.clone()));
            if let Some(key) = key { call.key(key) } else { call }
                .run()
                .await
                .map_err(|it| it.kind())
        };
        let second = async || {
            let mut served = 0;
            for _ in 0..1000 {
                served += u32::from((sleep(1).await, call(Ok(())).await).1.is_ok());
            }
            served
        };
        for _ in 0..15 {
            second().await;
        }
        assert!(second().await >= 80);
        sleep(20).await;
        assert_eq!(call(Err(Fault::NotFound)).await, Err(None));
        sleep(100).await;
        let served = second().await;
        assert!((28..=38).contains(&served), "{served}");
    }
}
