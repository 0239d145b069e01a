//! The same seeded traffic, watched and then enforced.

use breaker::testing::isolate;
use breaker::{Command, ErrorKind, Settings};
use support::*;
use tokio::time::Instant;

use crate::{arrivals, report};

#[derive(Clone, Copy, Debug)]
enum Outage {
    Errors,
    Hangs,
    /// It answers, but after the timeout.
    Slow,
    /// Two calls in three fail.
    Partial,
}

/// Whether each call would have succeeded, and what it got.
async fn play(
    command: &Command,
    seed: u64,
    outage: Outage,
    hosts: u8,
) -> Vec<(bool, Option<ErrorKind>)> {
    let began = Instant::now();
    let call = |mut random: fastrand::Rng| {
        let (command, host) = (command.clone(), random.u8(..hosts));
        let is_down = host == 0 && (20..53).contains(&began.elapsed().as_secs());
        // A tail in which about one call in eighty takes over a second.
        let usual = (20.0 / random.f64().powf(0.9)).min(20_000.0) as u64;
        let (took, succeeds) = match outage {
            _ if !is_down => (usual, random.u8(..100) > 0),
            Outage::Errors => (2, false),
            Outage::Hangs => (15_000, false),
            Outage::Slow => (usual + 1500, true),
            Outage::Partial => (usual, random.u8(..3) == 0),
        };
        let body = move || async move {
            sleep(took).await;
            if succeeds { Ok(()) } else { Err(Fault::NotFound) }
        };
        async move {
            let call = command.call(body);
            (
                succeeds,
                if hosts > 1 { call.key(host) } else { call }
                    .run()
                    .await
                    .err()
                    .and_then(|it| it.kind()),
            )
        }
    };
    arrivals(seed, 4500, 20.0, call).await
}

#[tokio::test(start_paused = true)]
async fn the_timeout_and_the_circuit_stop_within_a_tenth_of_what_was_foretold() {
    for (seed, outage) in
        [Outage::Errors, Outage::Hangs, Outage::Slow, Outage::Partial].into_iter().enumerate()
    {
        for hosts in [1, 3] {
            let _isolation = isolate();
            let [watched, enforced] = [false, true].map(|enforce| {
                Command::builder("predict", enforce.to_string()).enforce(enforce).build().unwrap()
            });
            assert!(
                play(&watched, seed as u64, outage, hosts)
                    .await
                    .iter()
                    .all(|(_, kind)| kind.is_none())
            );
            let real = play(&enforced, seed as u64, outage, hosts).await;
            for (rule, kind) in [("timeout_ms", ErrorKind::Timeout), ("circuit", ErrorKind::Open)] {
                let foretold =
                    report(&watched).rules.into_iter().find(|it| it.rule == rule).unwrap();
                for (succeeded, foretold) in [(true, foretold.succeeded), (false, foretold.failed)]
                {
                    let real =
                        real.iter().filter(|it| **it == (succeeded, Some(kind))).count() as u64;
                    assert!(
                        foretold.abs_diff(real) * 10 <= real,
                        "{outage:?}, {hosts} hosts, {rule}: {foretold} and {real}"
                    );
                }
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_queue_is_foretold_to_fail_about_what_it_cannot_serve() {
    let settings = || Settings::new().max_concurrent(4);
    for (settings, gap) in [
        (settings().max_queued(1000), 5.0),
        (settings().wait_ms(2000), 5.0),
        (settings().wait_ms(2000), 15.0),
        (settings().wait_ms(2000), 40.0),
    ] {
        let (_isolation, mut failed) = (isolate(), Vec::new());
        let command = Command::builder("predict", "queue").build().unwrap();
        for enforce in [true, false] {
            command.configure(settings.clone().enforce(enforce)).unwrap();
            let call = |_| {
                let command = command.clone();
                async move {
                    command.call(|| async { Backend::new("S100").run().await }).run().await.is_err()
                }
            };
            failed.push(
                arrivals(7, 4000, gap, call).await.into_iter().filter(|it| *it).count() as u64
            );
        }
        let report = report(&command);
        let foretold: u64 = report.rules.iter().map(|it| it.succeeded).sum();
        assert!(
            failed[1] == 0 && foretold.abs_diff(failed[0]) * 10 <= failed[0],
            "{gap}: {foretold}, {failed:?}"
        );
        assert_contains!(report.to_string(), "It would have delayed", "estimates");
    }
}

#[tokio::test(start_paused = true)]
async fn calls_that_would_wait_for_the_circuit_are_not_said_to_be_unharmed() {
    let (_isolation, backend) = (isolate(), Backend::new("F S"));
    let builder = Command::builder("predict", "waits").enforce(false);
    let command = builder.consecutive_failures(1).wait_ms(9000).build().unwrap();
    for _ in 0..4 {
        let _ = command.call(|| backend.run()).run().await;
    }
    assert_contains!(report(&command).to_string(), "no good call outright", "delayed 3 calls");
}

#[tokio::test(start_paused = true)]
async fn the_fallbacks_that_their_limit_would_refuse_run_and_are_counted() {
    #[breaker::circuit_breaker(enforce = false, default_fallback = slow, fallback_max_concurrent = 2)]
    async fn limited_fallback() -> Result<(), Fault> {
        Err(Fault::Down(0))
    }
    async fn slow() {
        sleep(100).await;
    }
    let _isolation = isolate();
    for _ in 0..2 {
        let all = futures_util::future::join_all((0..9).map(|_| limited_fallback())).await;
        assert!(all.iter().all(Result::is_ok));
    }
    let report = report(&command("limited_fallback"));
    assert_contains!(report, "`fallback_max_concurrent` would have left 14 failing calls with no");
}
