//! No rule stops or delays a call.

use std::sync::{Arc, Barrier};

use breaker::testing::isolate;
use breaker::{Command, Hedge, Outcome, Settings, State, circuit_breaker};
use futures_util::future::join_all;
use futures_util::{Stream, StreamExt, stream};
use support::*;
use tokio::time::{Instant, timeout};

use crate::{arrivals, report, stopped};

#[circuit_breaker(enforce = false, timeout_ms = 100)]
async fn watched(backend: &Backend) -> Result<usize, Fault> {
    backend.run().await
}

async fn bare(mut random: fastrand::Rng) -> Result<u64, Fault> {
    assert!(breaker::attempt().is_none_or(|attempt| attempt.time_left().is_none()));
    sleep(random.u64(..3000)).await;
    if random.bool() { Ok(random.u64(..)) } else { Err(Fault::Busy(random.u64(..5000))) }
}

fn pauses(result: &Result<u64, Fault>) -> Outcome {
    match result {
        Err(Fault::Busy(wait)) => Outcome::failed().retry_after(ms(*wait)).hold_back_all_callers(),
        _ => Outcome::healthy(),
    }
}

#[tokio::test(start_paused = true)]
async fn under_the_harshest_rules_it_answers_as_and_when_the_bare_function_does() {
    #[circuit_breaker(enforce = false, classify = pauses, key = random.clone().u8(..3), pool = "harsh")]
    async fn harsh(random: fastrand::Rng) -> Result<u64, Fault> {
        bare(random).await
    }
    async fn timed(call: impl Future<Output = Result<u64, Fault>>) -> (Result<u64, Fault>, u128) {
        let began = Instant::now();
        (call.await, began.elapsed().as_millis())
    }
    let wanted = arrivals(1, 500, 10.0, |random| timed(bare(random))).await;
    for settings in [
        Settings::new().total_timeout_ms(5).consecutive_failures(1),
        Settings::new().max_concurrent(1).max_queued(9).key_max_concurrent(1),
        Settings::new().max_concurrent("auto").wait_ms(9000),
        Settings::new().rate_per_sec(1).rate_wait_ms(500).key_rate_per_sec(1),
    ] {
        let (_isolation, command) = set_up("harsh", settings);
        breaker::registry()
            .pool("harsh")
            .unwrap()
            .configure(Settings::new().max_concurrent(1))
            .unwrap();
        assert_eq!(arrivals(1, 500, 10.0, |random| timed(harsh(random))).await, wanted);
        assert!(command.keys().iter().all(|(_, state)| *state == State::Closed));
        assert_eq!((report(&command).calls, report(&command).unfinished), (500, 0));
    }
}

#[tokio::test(start_paused = true)]
async fn it_lends_no_deadline_but_passes_on_the_one_around_it() {
    #[circuit_breaker(timeout_ms = 5000)]
    async fn enforced_inside() -> Result<u128, Fault> {
        Ok(breaker::attempt().unwrap().time_left().unwrap().as_millis())
    }
    #[circuit_breaker(enforce = false, timeout_ms = 10)]
    async fn watched_between() -> Result<u128, Fault> {
        enforced_inside().await
    }
    #[circuit_breaker(timeout_ms = 700)]
    async fn enforced_outside() -> Result<u128, Fault> {
        watched_between().await
    }
    let _isolation = isolate();
    assert_eq!((watched_between().await, enforced_outside().await), (Ok(5000), Ok(700)));
}

#[tokio::test(start_paused = true)]
async fn retries_stale_values_and_the_fallback_still_run_and_so_does_a_force() {
    #[circuit_breaker(enforce = false, consecutive_failures = 1, retry(delay_ms = 1), stale(key = 0, for_ms = 10), default_fallback = || 0)]
    async fn covered(backend: &Backend) -> Result<usize, Fault> {
        backend.run().await
    }
    let ((_isolation, command), backend) =
        (set_up("covered", Settings::new()), Backend::new("F F S F F F F20"));
    assert_eq!(
        [covered(&backend).await, covered(&backend).await, covered(&backend).await],
        [Ok(3), Ok(3), Ok(0)]
    );
    assert_eq!((backend.runs(), stopped(&command)), (9, vec![("circuit", 1, 2)]));
    command.force_open().unwrap();
    assert_eq!(
        (covered(&backend).await, backend.runs(), command.state()),
        (Ok(0), 9, State::ForcedOpen)
    );
}

#[tokio::test(start_paused = true)]
async fn it_can_be_switched_while_the_circuit_is_open_and_calls_wait() {
    let settings =
        Settings::new().enforce(true).consecutive_failures(1).open_ms(60_000).wait_ms(30_000);
    let ((_isolation, command), backend) = (set_up("watched", settings), Backend::new("F S S200"));
    watched(&backend).await.unwrap_err();
    let switch = async {
        sleep(100).await;
        command.configure(Settings::new().enforce(false)).unwrap();
        assert_eq!(command.state(), State::Closed);
    };
    assert_eq!(
        (tokio::join!(watched(&backend), switch).0, watched(&backend).await),
        (Ok(2), Ok(3))
    );
    assert_eq!(stopped(&command), [("timeout_ms", 1, 0)]);

    command.configure(Settings::new().enforce(false)).unwrap();
    assert_eq!(report(&command).calls, 1);
    command.configure(Settings::new().timeout_ms(150)).unwrap();
    assert_eq!(report(&command).calls, 0);
    command.configure(Settings::new().enforce(true)).unwrap();
    assert_eq!((watched(&backend).await, command.metrics().watch.is_none()), (TIMEOUT, true));
}

#[tokio::test(start_paused = true)]
async fn a_hang_counts_while_it_lasts_and_is_a_gain_once_its_caller_leaves() {
    let ((_isolation, command), backend) =
        (set_up("watched", Settings::new().consecutive_failures(1)), Backend::new("H"));
    let look = async {
        sleep(200).await;
        assert!(timeout(ms(50), watched(&backend)).await.is_err());
        assert_eq!((report(&command).unfinished, report(&command).openings), (1, 1));
    };
    assert!(tokio::join!(timeout(ms(5000), watched(&backend)), look).0.is_err());
    assert_eq!(stopped(&command), [("timeout_ms", 0, 1), ("circuit", 0, 1)]);
    assert_eq!(
        report(&command).rules.iter().map(|it| it.waiting_saved).collect::<Vec<_>>(),
        [ms(4900), ms(50)]
    );
}

#[tokio::test(start_paused = true)]
async fn each_limit_counts_what_it_would_have_refused() {
    let settings = Settings::new;
    for (settings, wanted) in [
        (settings().max_concurrent(4).max_queued(2), vec![("max_concurrent", 4, 0)]),
        (settings().key_max_concurrent(2), vec![("key_max_concurrent", 6, 0)]),
        (settings().rate_per_sec(3), vec![("rate_per_sec", 7, 0)]),
        (settings().key_rate_per_sec(4), vec![("key_rate_per_sec", 2, 0)]),
        (settings().rate_per_sec(3).wait_ms(1000), vec![("rate_per_sec", 4, 0)]),
        (settings().pool("small"), vec![("pool", 9, 0)]),
        (settings().total_timeout_ms(5), vec![("total_timeout_ms", 10, 0)]),
        (settings().max_concurrent(1).wait_ms(1000), vec![]),
    ] {
        let (_isolation, backend) = (isolate(), Backend::new("S10"));
        let command = Command::builder("watch", "limits").enforce(false).build().unwrap();
        command.configure(settings).unwrap();
        breaker::registry()
            .pool("small")
            .inspect(|pool| pool.configure(Settings::new().max_concurrent(1)).unwrap());
        join_all((0..10).map(|call| command.call(|| backend.run()).key(call % 2).run())).await;
        assert_eq!(stopped(&command), wanted);
        assert_eq!(
            report(&command).to_string().contains("estimates"),
            wanted.first().is_none_or(|it| !it.0.contains("timeout"))
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_timeout_that_would_be_retried_is_neither_harm_nor_gain_and_a_hedge_is_one_attempt() {
    let builder = || Command::builder("watch", "again").enforce(false).timeout_ms(100);
    let retried = || builder().retry(breaker::Retry::new().max_attempts(2).delay_ms(1));
    let late =
        || builder().total_timeout_ms(150).retry(breaker::Retry::new().delay_ms(90).jitter(0.0));
    for (builder, is_write, script, retries, wanted) in [
        (retried(), false, "S200", 1, vec![]),
        (retried(), false, "F S200", 0, vec![("timeout_ms", 1, 0)]),
        (retried(), false, "F200 F", 0, vec![("timeout_ms", 0, 1)]),
        (retried().consecutive_failures(1), false, "S200", 0, vec![("timeout_ms", 1, 0)]),
        (late(), false, "S200", 0, vec![("timeout_ms", 1, 0)]),
        (retried(), true, "S200", 0, vec![("timeout_ms", 1, 0)]),
        (
            builder().hedge(Hedge::new().after_ms(20).budget_percent(100)),
            false,
            "S200 S20",
            0,
            vec![],
        ),
    ] {
        let (_isolation, backend) = (isolate(), Backend::new(script));
        let command = builder.build().unwrap();
        let call = command.call(|| backend.run());
        let _ = if is_write {
            call.classify(|_| breaker::WriteOutcome::from(Outcome::healthy()))
        } else {
            call
        }
        .run()
        .await;
        let report = report(&command);
        assert_eq!(
            (report.calls, report.unfinished, report.retried, stopped(&command)),
            (1, 0, retries, wanted),
            "{script}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_stream_is_judged_by_its_longest_wait_and_not_by_its_readers_pauses() {
    #[circuit_breaker(enforce = false, stream, timeout_ms = 100)]
    fn rows(gaps: Vec<u64>) -> impl Stream<Item = Result<(), Fault>> {
        stream::iter(gaps).then(async |gap| {
            sleep(gap).await;
            Ok(())
        })
    }
    let (_isolation, command) = set_up("rows", Settings::new());
    for (gaps, wanted) in
        [(vec![90, 90, 90], vec![]), (vec![10, 200, 10], vec![("timeout_ms", 1, 0)])]
    {
        assert_eq!(rows(gaps).map(Result::unwrap).then(|()| sleep(500)).count().await, 3);
        assert_eq!(stopped(&command), wanted);
    }
}

#[tokio::test(start_paused = true)]
async fn auto_tells_when_it_would_have_begun() {
    let (_isolation, (logs, _guard)) = (isolate(), Logs::capture());
    let command =
        Command::builder("watch", "auto").enforce(false).max_concurrent("auto").build().unwrap();
    let workers = Arc::new(tokio::sync::Semaphore::new(10));
    let call = |_| {
        let (command, workers) = (command.clone(), workers.clone());
        let work = move || {
            let workers = workers.clone();
            async move {
                let _worker = workers.acquire().await;
                sleep(100).await;
                Ok::<_, Fault>(())
            }
        };
        async move { command.call(work).run().await.unwrap() }
    };
    arrivals(1, 500, 20.0, call).await;
    assert_eq!(report(&command).auto_began, None);
    arrivals(2, 1000, 4.0, call).await;
    assert!(report(&command).auto_began.is_some() && command.metrics().max_concurrent.is_none());
    assert_eq!((logs.count("`auto` would have begun"), logs.count("WARN")), (1, 0));
}

#[test]
fn a_body_gets_a_thread_beyond_its_pools_limit_and_no_timeout() {
    #[circuit_breaker(enforce = false, isolation = "thread", pool = "few", timeout_ms = 60_000)]
    fn on_a_thread(all_run: Arc<Barrier>) -> Result<bool, Fault> {
        all_run.wait();
        Ok(std::thread::current().name() == Some("breaker-few"))
    }
    let all_run = Arc::new(Barrier::new(12));
    let callers = [(); 12]
        .map(|()| all_run.clone())
        .map(|all_run| std::thread::spawn(|| on_a_thread(all_run)));
    assert!(callers.into_iter().all(|caller| caller.join().unwrap() == Ok(true)));
    assert_eq!(stopped(&command("on_a_thread")), [("pool", 2, 0)]);
}

#[tokio::test(start_paused = true)]
async fn a_streams_total_timeout_ends_with_its_first_item() {
    #[circuit_breaker(enforce = false, stream, total_timeout_ms = 100)]
    fn feed() -> impl Stream<Item = Result<(), Fault>> {
        stream::iter([10, 300, 300]).then(async |gap| {
            sleep(gap).await;
            Ok(())
        })
    }
    let (_isolation, command) = set_up("feed", Settings::new().timeout_ms(500));
    assert_eq!((feed().count().await, stopped(&command)), (3, vec![]));
}
