//! A backend that stops for a while, and then answers all that it was sent.

use breaker::testing::isolate;
use breaker::{Builder, Command, ErrorKind};
use futures_util::future::join_all;
use support::*;
use tokio::time::{Duration, Instant, sleep_until};

use crate::auto;

const BEGINS: u64 = 20_000;

/// A call comes every 20 ms. Gives the time of each that failed, from the end of the pause, and its kind.
async fn lost(builder: Builder, pause: u64) -> Vec<(i64, ErrorKind)> {
    let (command, start) = (builder.build().unwrap(), Instant::now());
    let at = move |millis| start + Duration::from_millis(millis);
    let call = async |sent: u64| {
        sleep_until(at(sent)).await;
        let body = async || {
            if Instant::now() >= at(BEGINS) {
                sleep_until(at(BEGINS + pause)).await;
            }
            Backend::new("S50").run().await
        };
        let kind = command.call(body).run().await.err()?.kind()?;
        Some((sent as i64 - (BEGINS + pause) as i64, kind))
    };
    join_all((0..40_000).step_by(20).map(call)).await.into_iter().flatten().collect()
}

#[tokio::test(start_paused = true)]
async fn a_late_answer_closes_the_circuit_that_a_pause_has_opened() {
    type Build = fn(Builder) -> Builder;
    let cases: [(Build, bool); 5] = [
        (auto, true),
        (|it| auto(it).probes(3), true),
        (|it| it, false),
        (|it| auto(it).consecutive_failures(30), false),
        (|it| auto(it).health_check(async || Ok::<_, Fault>(())), false),
    ];
    for (case, (build, closes_at_once)) in cases.into_iter().enumerate() {
        let _isolation = isolate();
        let lost = lost(build(Command::builder("load", "pause").timeout_ms(6000)), 9000).await;
        let (last, kind) = *lost.last().unwrap();
        assert_eq!((kind, last < 200), (ErrorKind::Open, closes_at_once), "case {case}: {last}");
    }
}

/// A call comes every 20 ms, and one worker needs 10 ms for each. Gives the time of the last refusal, from the time of
/// the first answer after the pause.
async fn last_refusal(builder: Builder, pause: u64) -> i64 {
    let (command, start) = (builder.build().unwrap(), Instant::now());
    let at = move |millis| start + Duration::from_millis(millis);
    let free_from = &std::cell::Cell::new(BEGINS + pause);
    let call = async |sent: u64| {
        sleep_until(at(sent)).await;
        let body = async || {
            let now = start.elapsed().as_millis() as u64;
            if now >= BEGINS {
                free_from.set(free_from.get().max(now) + 10);
                sleep_until(at(free_from.get())).await;
            }
            Backend::new("S10").run().await
        };
        let ending = command.call(body).run().await.map_err(|error| error.kind());
        (start.elapsed().as_millis() as i64, ending.map(drop))
    };
    let ends = join_all((0..70_000).step_by(20).map(call)).await;
    let times = |ending| ends.iter().filter(move |end| end.1 == ending).map(|end| end.0);
    let first_answer = times(Ok(())).filter(|time| *time > (BEGINS + pause) as i64).min();
    times(Err(Some(ErrorKind::Open))).max().unwrap() - first_answer.unwrap()
}

#[tokio::test(start_paused = true)]
async fn late_answers_close_a_circuit_whose_probes_wait_behind_the_backlog() {
    // The first answer finds the circuit open after the short pause, and half-open after the long one.
    for (pause, probes) in [(21_000, 1), (21_000, 3), (24_000, 1), (24_000, 3)] {
        let _isolation = isolate();
        let builder = Command::builder("load", "backlog").timeout_ms(20_000).probes(probes);
        let refused_for = last_refusal(auto(builder), pause).await;
        assert!(refused_for < 100, "{pause} ms, {probes} probes: {refused_for} ms");
    }
}
