//! The queue of `auto`, in company with other features.

use std::future::pending;
use std::pin::pin;

use breaker::settings::Value::Off;
use breaker::testing::isolate_runtime;
use breaker::{ErrorKind, Priority, Settings, State, circuit_breaker, registry, with_priority};
use futures_util::future::join_all;
use futures_util::{FutureExt, Stream, StreamExt, stream};
use support::*;
use tokio::sync::Semaphore;
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout};

use crate::traffic::{Workers, send, takes};
use crate::*;

type Ending = Result<(), Option<ErrorKind>>;

async fn call(command: &Command, key: Option<u32>, body: impl AsyncFn()) -> Ending {
    let call = command.call(|| body().map(Ok::<_, Fault>));
    let result = if let Some(key) = key { call.key(key).run().await } else { call.run().await };
    result.map_err(|failure| failure.kind())
}

/// Sends 800 calls at once to four workers of 10 ms, which is two seconds of work, and gives the limit that it leaves.
async fn overload(command: &Command, key: Option<u32>) -> usize {
    let workers = Semaphore::new(4);
    let work = async || drop((workers.acquire().await, sleep(10).await));
    for _ in 0..40 {
        call(command, key, work).await.unwrap();
    }
    join_all((0..800).map(|_| timeout(ms(900), call(command, key, work)))).await;
    command.metrics().max_concurrent.expect("a limit") as usize
}

/// Starts calls whose bodies take so many milliseconds.
async fn start(
    command: &Command,
    key: Option<u32>,
    count: usize,
    takes: u64,
) -> Vec<JoinHandle<Ending>> {
    let spawn = |command: Command| {
        tokio::spawn(async move {
            let call = command.call(|| sleep(takes).map(Ok::<_, Fault>));
            let result =
                if let Some(key) = key { call.key(key).run().await } else { call.run().await };
            result.map_err(|failure| failure.kind())
        })
    };
    let calls = std::iter::repeat_n(command.clone(), count).map(spawn).collect();
    sleep(1).await;
    calls
}

async fn answers(calls: Vec<JoinHandle<Ending>>) -> usize {
    join_all(calls).await.into_iter().filter(|ending| matches!(ending, Ok(Ok(())))).count()
}

fn limited(settings: Settings) -> Command {
    let command = auto(Command::builder("waiting", "limited")).build().unwrap();
    command.configure(settings).unwrap();
    command
}

#[tokio::test(start_paused = true)]
async fn the_excess_waits_unless_max_queued_says_otherwise() {
    for key in [None, Some(1)] {
        for (max_queued, waiters) in [(None, 20), (Some(5), 5), (Some(0), 0)] {
            let _isolation = isolate();
            let command = limited(Settings::new());
            let limit = overload(&command, key).await;
            if let Some(most) = max_queued {
                command.configure(Settings::new().max_queued(most)).unwrap();
            }
            let calls = start(&command, key, limit + 20, 10).await;
            let metrics = command.metrics();
            assert_eq!(
                (metrics.in_flight, metrics.queued),
                (limit as u64, waiters as u64),
                "{key:?}"
            );
            assert!(answers(calls).await >= limit + waiters.min(limit), "{key:?} {max_queued:?}");
            assert_eq!((command.metrics().in_flight, command.metrics().queued), (0, 0));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn waiters_that_leave_or_are_set_free_leave_nothing_behind() {
    for key in [None, Some(1)] {
        let _isolation = isolate();
        let command = limited(Settings::new());
        let limit = overload(&command, key).await;
        let running = start(&command, key, limit, 50).await;
        start(&command, key, 10, 10).await.iter().for_each(JoinHandle::abort);
        let waiting = start(&command, key, 10, 10).await;
        assert_eq!(command.metrics().queued, 10);

        command.configure(Settings::new().max_concurrent(Off)).unwrap();
        settle().await;
        assert_eq!(command.metrics().queued, 0, "with no further call");
        assert_eq!(answers(start(&command, key, 1, 10).await).await, 1);
        assert_eq!((answers(waiting).await, answers(running).await), (10, limit));
        assert_eq!((command.metrics().queued, command.metrics().max_concurrent), (0, None));
    }
}

#[tokio::test(start_paused = true)]
async fn a_waiter_with_no_timeout_does_not_wait_for_good_behind_bodies_that_never_end() {
    let _isolation = isolate();
    let command = limited(Settings::new().timeout_ms(Off));
    let limit = overload(&command, None).await;
    let (_stuck, began) = (start(&command, None, limit, 3_600_000).await, Instant::now());
    assert_eq!(call(&command, None, async || ()).await, Ok(()));
    assert!((1000..5000).contains(&began.elapsed().as_millis()), "{:?}", began.elapsed());
}

#[tokio::test(start_paused = true)]
async fn calls_that_call_their_own_command_are_not_refused() {
    let _isolation = isolate();
    let command = limited(Settings::new());
    let limit = overload(&command, None).await;
    let outer = async || {
        sleep(5).await;
        assert_eq!(call(&command, None, async || sleep(5).await).await, Ok(()));
    };
    let endings = join_all((0..limit).map(|_| call(&command, None, outer))).await;
    assert_eq!(endings, vec![Ok(()); limit]);
}

#[tokio::test(start_paused = true)]
async fn a_stream_holds_no_permit_after_its_first_item() {
    #[circuit_breaker(group = "waiting", stream)]
    async fn events() -> Result<impl Stream<Item = Result<u8, Fault>>, Fault> {
        Ok(stream::iter([Ok(1)]).chain(stream::once(pending())))
    }
    let (_isolation, pool) = (isolate(), registry().pool("waiting").unwrap());
    pool.configure(Settings::new().max_concurrent("auto")).unwrap();
    let mut events = pin!(events().await.unwrap());
    assert_eq!(events.next().await, Some(Ok(1)));
    assert_eq!((pool.metrics().running, command("events").metrics().in_flight), (0, 1));
}

#[tokio::test(start_paused = true)]
async fn an_overloaded_key_does_not_limit_a_healthy_one() {
    let _isolation = isolate();
    let command = limited(Settings::new());
    let limit = overload(&command, Some(1)).await;
    let _busy = start(&command, Some(1), limit + 50, 500).await;
    let healthy = start(&command, Some(2), 200, 10).await;
    assert_eq!(command.metrics().queued, 50);
    assert_eq!(answers(healthy).await, 200);
}

#[tokio::test(start_paused = true)]
async fn the_circuit_stays_closed_while_the_backend_still_answers() {
    for (settings, state) in [
        (Settings::new(), State::Closed),
        (Settings::new().consecutive_failures(4), State::Open),
        (Settings::new().max_concurrent(Off), State::Open),
    ] {
        let (_isolation, backend) = (isolate(), Backend::new(&"S1 F1 F1 F1 F1 ".repeat(100)));
        let command = limited(settings);
        for _ in 0..500 {
            let _ = command.call(|| backend.run()).run().await;
        }
        assert_eq!(command.state(), state);
    }
}

#[tokio::test(start_paused = true)]
async fn a_quiet_caller_pauses_between_calls_to_a_silent_backend_and_is_soon_served_again() {
    let (_isolation, command) = (isolate(), limited(Settings::new().min_calls(1000)));
    for _ in 0..10 {
        call(&command, None, async || sleep(10).await).await.unwrap();
        sleep(2000).await;
    }
    let sent = std::cell::Cell::new(0);
    let hang = async || {
        sent.set(sent.get() + 1);
        pending().await
    };
    for _ in 0..30 {
        call(&command, None, hang).await.unwrap_err();
    }
    assert!((5..15).contains(&sent.get()), "{}", sent.get());
    assert_eq!(command.metrics().max_concurrent, Some(1));

    let began = Instant::now();
    while call(&command, None, async || sleep(10).await).await.is_err() {}
    assert!(began.elapsed() < ms(3200), "{:?}", began.elapsed());
    assert_eq!(answers(start(&command, None, 10, 10).await).await, 10);
}

#[tokio::test(start_paused = true)]
async fn calls_that_queue_inside_set_no_limit_for_those_that_do_not() {
    let (_isolation, outer, workers) =
        (isolate_runtime(), &limited(Settings::new()), Workers::new());
    let inner = Command::builder("waiting", "inner").max_concurrent(5).max_queued(100_000);
    let inner = inner.build().unwrap();
    let queues = |_| {
        let (outer, inner, workers) = (outer.clone(), inner.clone(), workers.clone());
        async move { outer.call(|| inner.call(|| workers.work()).run()).run().await.is_ok() }
    };
    let other = |_| takes(outer, 20);
    tokio::join!(send(50, 10, other), send(50, 10, queues));
    let (other, queued) = tokio::join!(send(50, 20, other), send(600, 20, queues));
    let (other, queued) = (other.percent().await, queued.percent().await);
    assert!(other == 100 && queued >= 32, "{other} {queued}");
}

#[tokio::test(start_paused = true)]
async fn a_limit_goes_though_most_answers_are_errors() {
    for (is_ignored, one_in) in [(true, 10), (true, 100), (false, 5)] {
        let (_isolation, command) =
            (isolate_runtime(), &limited(Settings::new().min_calls(100_000)));
        let call = |millis| {
            move |number| {
                let (command, script) = (
                    command.clone(),
                    if fastrand::Rng::with_seed(number).u64(..one_in) == 0 { "S" } else { "F" },
                );
                async move {
                    let backend = Backend::new(&format!("{script}{millis}"));
                    let call = command.call(|| backend.run()).ignore(move |_| is_ignored);
                    !matches!(call.run().await, Err(breaker::Failure::Breaker(_)))
                }
            }
        };
        send(200, 10, call(50)).await;
        send(200, 3, call(5000)).await;
        send(200, 10, call(50)).await;
        let percent = send(200, 30, call(50)).await.percent().await;
        assert_eq!(percent, 100, "{is_ignored}, one in {one_in} succeeds");
    }
}

#[tokio::test(start_paused = true)]
async fn under_wait_ms_each_key_has_its_own_max_queued() {
    let (_isolation, command) = (isolate(), limited(Settings::new()));
    let first = overload(&command, Some(1)).await;
    let second = overload(&command, Some(2)).await - first;
    command.configure(Settings::new().wait_ms(60_000).max_queued(5)).unwrap();
    let flood = start(&command, Some(1), first + 20, 10).await;
    let other = start(&command, Some(2), second + 5, 10).await;
    assert_eq!((answers(flood).await, answers(other).await), (first + 5, second + 5));
}

#[tokio::test(start_paused = true)]
async fn under_wait_ms_a_total_timeout_leaves_the_bodies_their_time() {
    let settings = Settings::new().wait_ms(3000).total_timeout_ms(1500);
    let ((_isolation, command), workers) = ((isolate_runtime(), limited(settings)), Workers::new());
    send(100, 5, |_| workers.through(&command)).await;
    let percent = send(400, 20, |_| workers.through(&command)).await.percent().await;
    assert!(percent >= 48, "{percent}");
}

#[tokio::test(start_paused = true)]
async fn a_blocking_call_does_not_wait_for_the_async_calls_whose_thread_it_blocks() {
    let (_isolation, command) = (isolate(), limited(Settings::new()));
    let limit = overload(&command, None).await;
    let calls = start(&command, None, limit + 5, 10).await;
    assert!(command.call_blocking(|| Ok::<_, Fault>(())).run().is_ok());
    assert_eq!(command.metrics().max_concurrent, Some(limit as u32));
    assert_eq!((command.metrics().queued, answers(calls).await), (5, limit + 5));
}

#[tokio::test(start_paused = true)]
async fn a_blocking_call_on_a_thread_of_its_own_keeps_to_the_limit() {
    let (_isolation, command) = (isolate(), limited(Settings::new()));
    let limit = overload(&command, None).await;
    command.configure(Settings::new().max_queued(0)).unwrap();
    let _running = start(&command, None, limit, 500).await;
    let call = move || command.call_blocking(|| Ok::<_, Fault>(())).run();
    let refusal = tokio::task::spawn_blocking(call).await.unwrap().unwrap_err();
    assert_eq!(refusal.kind(), Some(ErrorKind::Full));
}

#[tokio::test(start_paused = true)]
async fn the_waiters_of_a_key_keep_to_a_number_that_replaces_auto() {
    let (_isolation, command) = (isolate(), limited(Settings::new()));
    let limit = overload(&command, Some(1)).await;
    let _calls = start(&command, Some(1), limit + 50, 100).await;
    command.configure(Settings::new().max_concurrent(6)).unwrap();
    settle().await;
    assert_eq!(command.metrics().in_flight, limit as u64 + 6);
}

#[tokio::test(start_paused = true)]
async fn the_log_tells_of_a_limit_that_a_change_of_settings_ends() {
    let new = Settings::new;
    for key in [None, Some(1)] {
        for (change, ends) in [
            (new().max_concurrent(Off), true),
            (new().max_concurrent(9), true),
            (new().enforce(false), true),
            (new().max_queued(9), false),
        ] {
            let (_isolation, command, (logs, _guard)) =
                (isolate(), limited(new()), Logs::capture());
            overload(&command, key).await;
            assert_eq!((logs.count("seems overloaded"), logs.count("no longer limiting")), (1, 0));
            command.configure(change).unwrap();
            command.configure(new().probes(2)).unwrap();
            assert_eq!(logs.count("no longer limiting"), usize::from(ends));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_log_tells_of_a_pools_limit_that_a_change_of_settings_ends() {
    let (_isolation, workers, (logs, _guard)) =
        (isolate_runtime(), Workers::new(), Logs::capture());
    let command = Command::builder("ends", "pooled").build().unwrap();
    let pool = registry().pool("ends").unwrap();
    pool.configure(Settings::new().max_concurrent("auto")).unwrap();
    send(100, 10, |_| workers.through(&command)).await;
    send(400, 2, |_| workers.through(&command)).await;
    pool.configure(Settings::new().max_concurrent(Off)).unwrap();
    assert_eq!((logs.count("seems overloaded"), logs.count("no longer limiting")), (1, 1));
}

#[tokio::test(start_paused = true)]
async fn a_waiter_counts_once_when_auto_gives_way_to_a_number() {
    let (_isolation, command) = (isolate(), limited(Settings::new()));
    let limit = overload(&command, None).await;
    let _calls = start(&command, None, limit + 20, 50).await;
    command.configure(Settings::new().max_concurrent(1)).unwrap();
    assert_eq!(command.metrics().queued, 20);
}

#[tokio::test(start_paused = true)]
async fn the_wait_shrinks_to_that_of_a_few_calls_however_long_the_timeout_is() {
    let _isolation = isolate_runtime();
    let (command, workers) = (limited(Settings::new().timeout_ms(120_000)), Workers::new());
    let call = |_| workers.through(&command);
    send(50, 130, call).await;
    send(400, 800, call).await;
    let (percent, longest) = send(400, 5, call).await.answered().await;
    assert!(percent >= 48 && longest < ms(90), "{percent}% in {longest:?}");
}

#[tokio::test(start_paused = true)]
async fn a_rare_call_that_queues_inside_lifts_no_limit() {
    let (_isolation, outer, workers) =
        (isolate_runtime(), &limited(Settings::new()), Workers::new());
    let inner =
        &Command::builder("waiting", "inner").max_concurrent(1).max_queued(10).build().unwrap();
    let queues = |_| {
        let (outer, inner, first) = (outer.clone(), inner.clone(), takes(inner, 500));
        async move {
            let second = || takes(&inner, 20).map(Ok::<_, Fault>);
            tokio::join!(first, with_priority(Priority::Critical, outer.call(second).run())).0
        }
    };
    let other = |_| workers.through(outer);
    send(50, 10, other).await;
    let percent = tokio::join!(send(600, 20, other), send(1, 20, queues)).0.percent().await;
    assert!(percent >= 31, "{percent}");
}

/// A share of the calls, in percent, end in an ignored error after `error` milliseconds, and the others take `millis`.
fn or_ignored(
    command: &Command,
    number: u64,
    (percent, error): (u64, u64),
    millis: u64,
) -> impl Future<Output = bool> + use<> {
    let is_error = fastrand::Rng::with_seed(number).u64(..100) < percent;
    let script = if is_error { format!("F{error}") } else { format!("S{millis}") };
    let (command, backend) = (command.clone(), Backend::new(&script));
    async move {
        let call = command.call(|| backend.run()).ignore(|_| true);
        !matches!(call.run().await, Err(breaker::Failure::Breaker(_)))
    }
}

#[tokio::test(start_paused = true)]
async fn slow_ignored_errors_set_no_limit() {
    let (_isolation, command) = (isolate_runtime(), &limited(Settings::new()));
    send(100, 20, |_| takes(command, 20)).await;
    let calls = send(200, 30, |number| or_ignored(command, number, (10, 800), 20)).await;
    assert_eq!(calls.percent().await, 100);
}

#[tokio::test(start_paused = true)]
async fn quick_ignored_errors_do_not_keep_the_circuit_of_a_hung_backend_closed() {
    let opens_after = async |settings| {
        let (_isolation, command) = (isolate_runtime(), &limited(settings));
        send(50, 20, |number| or_ignored(command, number, (30, 2), 20)).await;
        let (began, hangs) = (Instant::now(), |number| or_ignored(command, number, (30, 2), 5000));
        let opens = async {
            while command.state() == State::Closed {
                sleep(50).await;
            }
            began.elapsed()
        };
        tokio::join!(send(50, 20, hangs), opens).1
    };
    let plain = opens_after(Settings::new().max_concurrent(Off)).await;
    assert!(opens_after(Settings::new()).await <= plain);
}
