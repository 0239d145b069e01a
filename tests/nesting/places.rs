use breaker::settings::Value::Off;
use breaker::testing::isolate;
use breaker::{ErrorKind, Settings, registry};
use futures_util::FutureExt;
use futures_util::future::join_all;
use support::*;

use crate::*;

fn single(name: &str) -> Command {
    touchy(name).timeout_ms(Off).max_concurrent(1).max_queued(9).build().unwrap()
}

fn pooled(name: &str, pool: &str) -> Command {
    let command = touchy(name).timeout_ms(Off).pool(pool).build().unwrap();
    registry()
        .pool(pool)
        .unwrap()
        .configure(Settings::new().max_concurrent(1).max_queued(9))
        .unwrap();
    command
}

/// The kinds of the errors, of calls that must end.
async fn kinds(
    calls: impl IntoIterator<Item = impl Future<Output = Answer>>,
) -> Vec<Option<ErrorKind>> {
    let answers = tokio::time::timeout(ms(3_600_000), join_all(calls)).await.expect("a deadlock");
    answers.into_iter().map(|answer| answer.err().and_then(|failure| failure.kind())).collect()
}

#[tokio::test(start_paused = true)]
async fn a_call_does_not_queue_for_a_place_that_any_call_around_it_holds() {
    let _isolation = isolate();
    let (tree, between) = (single("tree"), pooled("between", "other"));
    for (outer, inner) in [(&tree, &tree), (&pooled("a", "shared"), &pooled("b", "shared"))] {
        let call = around(outer, async || around(&between, async || leaf(inner, "S").await).await);
        assert_eq!(kinds([call]).await, [Some(ErrorKind::Full)]);
        assert_eq!((opened([outer, &between]), inner.metrics().queued), ([false; 2], 0));
    }
}

#[tokio::test(start_paused = true)]
async fn calls_do_not_wait_for_each_other_in_a_circle() {
    let _isolation = isolate();
    let commands = ["a", "b", "c"].map(single);
    let calls = (0..3).map(|at| {
        let next = &commands[(at + 1) % 3];
        around(&commands[at], async move || sleep(at as u64 + 1).then(|()| leaf(next, "S")).await)
    });
    assert_eq!(kinds(calls).await, [None, None, Some(ErrorKind::Full)]);

    let reversed = around(&commands[1], async || leaf(&commands[0], "S").await);
    let calls = [leaf(&commands[0], "S10").boxed_local(), reversed.boxed_local()];
    assert_eq!(kinds(calls).await, [None; 2], "waits that are over are forgotten");
}

#[tokio::test(start_paused = true)]
async fn a_call_does_not_queue_behind_one_that_waits_for_its_pool() {
    let _isolation = isolate();
    let (outer, inner) = (pooled("outer", "shared"), single("inner"));
    inner.configure(Settings::new().pool("shared")).unwrap();
    let nested = around(&outer, async || sleep(1).then(|()| leaf(&inner, "S")).await);
    assert_eq!(
        kinds([nested.boxed_local(), leaf(&inner, "S").boxed_local()]).await,
        [Some(ErrorKind::Full), None]
    );
}

#[tokio::test(start_paused = true)]
async fn a_hung_backend_opens_behind_the_limit_of_an_outer_command() {
    for (queue, middle_timeout) in [(0, 1000.into()), (200, 1000.into()), (200, Off)] {
        let _isolation = isolate();
        let outer = Command::builder("nested", "outer").consecutive_failures(3).build().unwrap();
        let middle =
            touchy("middle").timeout_ms(middle_timeout).max_concurrent(1).max_queued(queue);
        let (middle, inner) = (
            middle.build().unwrap(),
            Command::builder("nested", "inner").open_ms(60_000).build().unwrap(),
        );
        let call =
            || around(&outer, async || around(&middle, async || leaf(&inner, "H").await).await);
        join_all((0..120).map(|number| sleep(number * 50).then(|()| call()))).await;
        assert_eq!(opened([&outer, &middle, &inner]), [false, false, true], "{queue}");
    }
}

#[tokio::test(start_paused = true)]
async fn time_in_an_inner_queue_is_no_fault_of_the_outer_backend() {
    let _isolation = isolate();
    let (outer, inner) = (touchy("outer").build().unwrap(), single("inner"));
    let (_, answer) = tokio::join!(biased; leaf(&inner, "S5000"), around(&outer, async || leaf(&inner, "S").await));
    assert_eq!(
        (answer.unwrap_err().kind(), outer.state()),
        (Some(ErrorKind::Timeout), State::Closed)
    );
}

#[tokio::test(start_paused = true)]
async fn an_inner_queue_leaves_the_outer_body_the_time_that_it_needs() {
    for (gap, inner_calls, work) in
        [(25, 1, 300), (45, 1, 300), (10, 1, 700), (75, 3, 0), (25, 2, 200)]
    {
        let served = async |queue| {
            let _isolation = isolate();
            let outer = Command::builder("nested", "outer").build().unwrap();
            let inner = touchy("inner").max_concurrent(2).max_queued(queue).build().unwrap();
            let body = async || {
                for _ in 0..inner_calls {
                    leaf(&inner, "S100").await?;
                }
                sleep(work).map(|()| Ok(1)).await
            };
            let calls = (0..60_000 / gap).map(|number| {
                sleep(number * gap + number * 7 % 11).then(|()| around(&outer, body))
            });
            join_all(calls).await.iter().flatten().count()
        };
        let (without, with) = (served(0).await, served(500).await);
        assert!(with >= without, "{:?}: {without}, {with}", (gap, inner_calls, work));
    }
}
