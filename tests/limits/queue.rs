//! Who is blamed when our own limits stand between callers and a backend.

use std::cell::Cell;

use breaker::testing::isolate;
use breaker::{Builder, Command, Retry, State};
use futures_util::stream::{FuturesUnordered, StreamExt};
use support::*;
use tokio::time::Instant;

fn limited(max_concurrent: u32, max_queued: u32) -> Builder {
    Command::builder("queue", format!("{max_concurrent} and {max_queued}"))
        .max_concurrent(max_concurrent)
        .max_queued(max_queued)
}

/// Makes a call each `gap` for a minute, and tells how many were served and when the circuit first opened.
async fn load(command: &Command, gap: u64, word: impl Fn(u64) -> String) -> (usize, Option<u64>) {
    let (began, opened) = (Instant::now(), Cell::new(None));
    let now = || began.elapsed().as_millis() as u64;
    let call = async |number| {
        sleep(number * gap).await;
        if command.state() != State::Closed && opened.get().is_none() {
            opened.set(Some(now()));
        }
        command.call(|| async { Backend::new(&word(now())).run().await }).run().await.is_ok()
    };
    let results: Vec<_> =
        (0..60_000 / gap).map(call).collect::<FuturesUnordered<_>>().collect().await;
    (results.into_iter().filter(|served| *served).count(), opened.get())
}

#[tokio::test(start_paused = true)]
async fn a_queue_costs_a_healthy_backend_no_answers() {
    for (service, gap) in [(99, 8), (99, 3), (300, 10), (600, 20), (850, 20)] {
        let _isolation = isolate();
        let served = async |queue| {
            load(&limited(10, queue).build().unwrap(), gap, |_| format!("S{service}")).await
        };
        let (without, with) = (served(0).await, served(200).await);
        assert!(
            with.1.is_none() && with.0 * 100 >= without.0 * 97,
            "{service} ms: {without:?}, {with:?}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_dead_backend_opens_behind_any_limit_and_queue() {
    for (limit, queue) in [(1, 0), (1, 1), (1, 2), (1, 200), (2, 5), (10, 0), (10, 200), (50, 5000)]
    {
        for (dies, service, gap) in
            [(0, 50, 10), (20_000, 50, 10), (20_000, 700, 10), (20_000, 50, 170)]
        {
            let _isolation = isolate();
            let word = |now| if now < dies { format!("S{service}") } else { "H".to_owned() };
            let (_, opened) = load(&limited(limit, queue).build().unwrap(), gap, word).await;
            let in_time = opened.is_some_and(|opened| (dies..dies + 14_000).contains(&opened));
            assert!(in_time, "{:?} opened at {opened:?}", (limit, queue, dies, service, gap));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_dead_backend_opens_behind_a_low_rate() {
    let _isolation = isolate();
    let command = Command::builder("queue", "rate").rate_per_sec(1.0).build().unwrap();
    assert_eq!(load(&command, 100, |_| "F".to_owned()).await, (0, Some(3800)));
}

#[tokio::test(start_paused = true)]
async fn refusals_do_not_open_the_circuit_of_a_backend_that_sometimes_answers() {
    let (_isolation, runs) = (isolate(), Cell::new(0));
    let word = |_| if runs.replace(runs.get() + 1) % 16 < 11 { "S100" } else { "F100" }.to_owned();
    assert_eq!(load(&limited(1, 0).build().unwrap(), 5, word).await.1, None);
}

#[tokio::test(start_paused = true)]
async fn a_timeout_counts_only_if_the_body_had_half_of_the_time() {
    for (ahead, state) in [("S500", State::Open), ("S501", State::Closed)] {
        let _isolation = isolate();
        let command = limited(1, 1).consecutive_failures(1).build().unwrap();
        let call =
            async |word| command.call(|| async { Backend::new(word).run().await }).run().await;
        let _ = tokio::join!(call(ahead), call("H"));
        assert_eq!((command.state(), command.metrics().totals.timeouts), (state, 1));
    }
}

#[tokio::test(start_paused = true)]
async fn a_retry_that_times_out_in_the_queue_gives_the_real_error() {
    let _isolation = isolate();
    let builder = limited(1, 1).timeout_ms([5000, 100]).retry(Retry::new().delay_ms(10));
    let command = builder.build().unwrap();
    let call = async |word| command.call(|| async { Backend::new(word).run().await }).run().await;
    let (first, _) = tokio::join!(call("F10"), call("S4000"));
    assert_eq!(first.unwrap_err().into_error(), Fault::Down(1));
    assert_eq!(command.metrics().totals.timeouts, 2);
}
