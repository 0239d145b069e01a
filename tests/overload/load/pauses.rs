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
