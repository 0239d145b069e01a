//! Where a call gets its priority from, and what that does where it waits.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use breaker::Priority::{self, Critical, Low, Normal};
use breaker::testing::isolate;
use breaker::{
    Command, ErrorKind, Retry, Settings, circuit_breaker, collapse, registry, with_priority,
};
use futures_util::future::{join, join_all};
use support::*;
use tokio::task::JoinHandle;
use tokio::time::Instant;

type Ending = Result<u128, (ErrorKind, u128)>;

/// Starts a call of 10 ms for each priority, in this order. Each gives when its body started, or it was refused.
async fn start(command: &Command, priorities: &[Priority]) -> Vec<JoinHandle<Ending>> {
    let (began, mut calls) = (Instant::now(), Vec::new());
    for &priority in priorities {
        let command = command.clone();
        calls.push(tokio::spawn(with_priority(priority, async move {
            let body = async || {
                let started = began.elapsed().as_millis();
                sleep(10).await;
                Ok::<_, Fault>(started)
            };
            let result = command.call(body).run().await;
            result.map_err(|failure| (failure.kind().unwrap(), began.elapsed().as_millis()))
        })));
        settle().await;
    }
    calls
}

async fn endings(calls: Vec<JoinHandle<Ending>>) -> Vec<Ending> {
    join_all(calls).await.into_iter().map(Result::unwrap).collect()
}

/// A command with these settings, and one in a pool with them.
fn limited(settings: &Settings) -> [Command; 2] {
    let [own, pooled] = ["own", "pooled"].map(|name| Command::builder(name, name).build().unwrap());
    own.configure(settings.clone()).unwrap();
    registry().pool("pooled").unwrap().configure(settings.clone()).unwrap();
    [own, pooled]
}

#[tokio::test(start_paused = true)]
async fn a_higher_priority_gets_a_permit_first_and_equal_ones_keep_their_order() {
    let _isolation = isolate();
    for command in limited(&Settings::new().max_concurrent(1).max_queued(10)) {
        let calls = start(&command, &[Low, Low, Normal, Critical, Low, Normal, Critical]).await;
        assert_eq!(endings(calls).await, [0, 50, 30, 10, 60, 40, 20].map(Ok));
    }
}

#[tokio::test(start_paused = true)]
async fn a_full_queue_refuses_the_newest_of_its_lowest_priority() {
    let _isolation = isolate();
    for command in limited(&Settings::new().max_concurrent(1).max_queued(3)) {
        let calls = start(&command, &[Low, Low, Low, Normal, Critical, Low]).await;
        let full = Err((ErrorKind::Full, 0));
        assert_eq!(endings(calls).await, [Ok(0), Ok(30), full, Ok(20), Ok(10), full]);

        let calls =
            start(&command, &[Critical, Critical, Normal, Critical, Critical, Critical]).await;
        assert_eq!(endings(calls).await, [Ok(0), Ok(10), full, Ok(20), Ok(30), full]);
        let totals = command.metrics().totals;
        assert_eq!(
            (totals.critical_rejected, totals.normal_rejected, totals.low_rejected),
            (1, 1, 2)
        );
        assert_eq!((totals.rejected, command.metrics().queued), (4, 0));
    }
}

#[tokio::test(start_paused = true)]
async fn a_refused_waiter_whose_caller_leaves_gives_back_no_permit() {
    let _isolation = isolate();
    let [command, _] = limited(&Settings::new().max_concurrent(1).max_queued(1));
    let running = start(&command, &[Normal]).await;
    let mut low = Box::pin(with_priority(Low, command.call(async || Ok::<_, Fault>(())).run()));
    assert!(futures_util::FutureExt::now_or_never(&mut low).is_none());
    let critical = start(&command, &[Critical]).await;
    drop(low);
    assert_eq!((endings(running).await, endings(critical).await), (vec![Ok(0)], vec![Ok(10)]));
}

#[tokio::test(start_paused = true)]
async fn a_call_that_is_overtaken_until_too_late_is_refused_and_opens_no_circuit() {
    let _isolation = isolate();
    let [command, _] = limited(&Settings::new().max_concurrent(1).max_queued(100));
    command.configure(Settings::new().timeout_ms(100).consecutive_failures(1)).unwrap();
    let load = async {
        for _ in 0..30 {
            start(&command, &[Critical]).await;
            sleep(10).await;
        }
    };
    let low = async {
        start(&command, &[Critical, Critical]).await;
        sleep(55).await;
        endings(start(&command, &[Low]).await).await
    };
    assert_eq!(join(load, low).await.1, [Err((ErrorKind::Full, 95))]);
    assert_eq!(command.metrics().totals.critical_rejected, 0);
}

fn rated(wait: u64) -> Command {
    let builder = Command::builder("priority", "rated").rate_per_sec(10).burst(1);
    builder.rate_wait_ms(wait).build().unwrap()
}

#[tokio::test(start_paused = true)]
async fn a_higher_priority_gets_a_token_first() {
    let _isolation = isolate();
    let calls = start(&rated(900), &[Low, Low, Normal, Low, Critical, Normal, Critical]).await;
    assert_eq!(endings(calls).await, [0, 500, 300, 600, 100, 400, 200].map(Ok));
}

#[tokio::test(start_paused = true)]
async fn a_full_wait_for_tokens_refuses_its_lowest_priority() {
    let _isolation = isolate();
    let calls = start(&rated(200), &[Low, Low, Low, Critical, Critical, Critical]).await;
    let endings: Vec<_> = endings(calls).await.iter().map(|it| it.map_err(|it| it.0)).collect();
    let refused = Err(ErrorKind::RateLimited);
    assert_eq!(endings, [Ok(0), refused, refused, Ok(100), Ok(200), refused]);
}

#[tokio::test(start_paused = true)]
async fn the_token_of_a_higher_priority_that_leaves_goes_to_a_lower_one() {
    let _isolation = isolate();
    let mut calls = start(&rated(900), &[Low, Critical, Critical, Critical, Critical, Low]).await;
    sleep(50).await;
    calls.drain(1..5).for_each(|call| call.abort());
    let last = endings(calls).await[1].unwrap();
    assert!((100..=200).contains(&last), "{last}");
}

/// The priority with which a call of a command that has none is refused here.
fn inherited() -> Priority {
    let command = Command::builder("priority", "inner").max_concurrent(1).build().unwrap();
    let before = command.metrics().totals;
    let inner = || command.call_blocking(|| Ok::<_, Fault>(())).run();
    assert!(command.call_blocking(|| Ok::<_, Fault>(inner().is_err())).run().unwrap());
    let after = command.metrics().totals;
    match (
        after.critical_rejected - before.critical_rejected,
        after.low_rejected - before.low_rejected,
    ) {
        (1, 0) => Critical,
        (0, 1) => Low,
        _ => Normal,
    }
}

#[circuit_breaker(priority = "critical")]
async fn checkout(inside: Option<Priority>) -> Result<[Priority; 2], Fault> {
    let first = match inside {
        Some(priority) => with_priority(priority, async { inherited() }).await,
        None => inherited(),
    };
    sleep(1).await;
    Ok([first, inherited()])
}

#[tokio::test(start_paused = true)]
async fn the_innermost_explicit_priority_wins() {
    let _isolation = isolate();
    let nested = with_priority(Low, async {
        [with_priority(Normal, async { inherited() }).await, inherited()]
    });
    assert_eq!(nested.await, [Normal, Low]);
    assert_eq!(with_priority(Low, checkout(None)).await, Ok([Critical, Critical]));
    assert_eq!(checkout(Some(Low)).await, Ok([Low, Critical]));
    assert_eq!(inherited(), Normal);

    command("checkout").configure(Settings::new().priority(breaker::settings::Value::Off)).unwrap();
    assert_eq!(with_priority(Low, checkout(None)).await, Ok([Low, Low]));
}

#[tokio::test(start_paused = true)]
async fn futures_that_run_side_by_side_and_spawned_tasks_keep_their_own() {
    let _isolation = isolate();
    let later = async || (sleep(1).await, inherited()).1;
    let spawning =
        with_priority(Critical, async { tokio::spawn(async { inherited() }).await.unwrap() });
    assert_eq!(tokio::join!(with_priority(Low, later()), later(), spawning), (Low, Normal, Normal));
}

#[tokio::test]
async fn a_body_on_a_thread_and_each_retry_inherit_it() {
    let _isolation = isolate();
    let retry = Retry::new().max_attempts(2).delay_ms(0);
    let command =
        Command::builder("priority", "thread").timeout_ms(20_000).retry(retry).build().unwrap();
    let seen = Arc::new(Mutex::new(Vec::new()));
    let body = {
        let seen = seen.clone();
        move || {
            let seen = seen.clone();
            async move {
                seen.lock().unwrap().push(inherited());
                Err::<(), _>(Fault::NotFound)
            }
        }
    };
    with_priority(Low, command.call(body).on_thread().run()).await.unwrap_err();
    assert_eq!(*seen.lock().unwrap(), [Low, Low]);
}

#[tokio::test(start_paused = true)]
async fn a_batch_has_the_highest_priority_of_its_callers() {
    #[collapse(batch = "priorities")]
    async fn of_batch(id: u8) -> Result<Priority, Fault>;

    async fn priorities(ids: Vec<u8>) -> Result<HashMap<u8, Priority>, Fault> {
        Ok(ids.into_iter().map(|id| (id, inherited())).collect())
    }
    let _isolation = isolate();
    for (callers, expected) in
        [([Low, Low], Low), ([Low, Normal], Normal), ([Critical, Low], Critical)]
    {
        let calls = (0..).zip(callers).map(|(id, priority)| with_priority(priority, of_batch(id)));
        assert_eq!(join_all(calls).await, [Ok(expected), Ok(expected)]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_fallback_has_its_commands_priority() {
    #[circuit_breaker(priority = "low", default_fallback = inherited)]
    async fn with_plain_fallback() -> Result<Priority, Fault> {
        Err(Fault::NotFound)
    }
    #[circuit_breaker(priority = "critical", fallback = later)]
    async fn with_async_fallback() -> Result<Priority, Fault> {
        Err(Fault::NotFound)
    }
    async fn later() -> Priority {
        sleep(1).await;
        inherited()
    }
    let _isolation = isolate();
    assert_eq!((with_plain_fallback().await, with_async_fallback().await), (Ok(Low), Ok(Critical)));

    let command = Command::builder("priority", "closure").priority(Low).build().unwrap();
    let call = command.call(async || Err(Fault::NotFound));
    assert_eq!(call.run_with_fallback(async |_| Ok(later().await)).await.ok(), Some(Low));
    assert_eq!(inherited(), Normal);
}

#[tokio::test(start_paused = true)]
async fn the_queue_that_keys_share_under_auto_refuses_its_lowest_priority() {
    let _isolation = isolate();
    let command =
        Command::builder("hosts", "get").max_concurrent("auto").max_queued(2).min_calls(999);
    let command = command.build().unwrap();
    let call = |key: u8, priority| {
        let command = command.clone();
        tokio::spawn(with_priority(priority, async move {
            let hang = || std::future::pending::<Result<(), Fault>>();
            command.call(hang).key(key).run().await.unwrap_err().kind().unwrap()
        }))
    };
    join_all((0..100).map(|number| call(number % 2, Normal))).await;
    let mut calls = Vec::new();
    while command.metrics().queued < 2 {
        calls.push(call(0, Low));
        settle().await;
    }
    let (newest, rejected) = (calls.pop().unwrap(), command.metrics().totals.rejected);
    while command.metrics().totals.rejected == rejected {
        calls.push(call(1, Critical));
        settle().await;
    }
    assert!(newest.is_finished() && calls.iter().all(|call| !call.is_finished()));
    assert_eq!((newest.await.unwrap(), command.metrics().queued), (ErrorKind::Full, 2));
}
