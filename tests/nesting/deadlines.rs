use std::future::pending;
use std::sync::{Arc, Mutex};

use breaker::settings::Value::Off;
use breaker::testing::isolate;
use breaker::{ErrorKind, Retry, Settings, State, circuit_breaker, request_scope};
use futures_util::FutureExt;
use futures_util::future::join_all;
use support::*;
use tokio::time::Instant;

use crate::*;

#[circuit_breaker(default_fallback = String::new)]
async fn recommendations() -> Result<String, String> {
    pending().await
}

#[circuit_breaker]
async fn price() -> Result<(), String> {
    sleep(80).await;
    Ok(())
}

#[circuit_breaker(slow_ms = 500, slow_percent = 10)]
async fn page(with_price: bool) -> Result<String, String> {
    sleep(5).await;
    let text = recommendations().await?;
    if with_price {
        price().await?;
    }
    Ok(text)
}

#[tokio::test(start_paused = true)]
async fn a_hung_backend_behind_a_fallback_opens_its_own_circuit_alone() {
    // A part that follows a hang has too little time: 29 pages before the circuit opens, and 9 probes.
    for (with_price, served) in [(false, 600), (true, 562)] {
        let _isolation = isolate();
        let pages = (0..600).map(|number| async move {
            sleep(number * 100).await;
            page(with_price).await
        });
        let pages = join_all(pages).await;
        assert_eq!(pages.iter().flatten().count(), served);
        let refused = ["recommendations", "page", "price"]
            .map(|name| command(name).metrics().totals.short_circuited > 0);
        assert_eq!(refused, [true, false, false]);
    }
}

#[tokio::test(start_paused = true)]
async fn an_inner_attempt_ends_first_and_no_later_than_the_outer() {
    let _isolation = isolate();
    let outer = touchy("outer").timeout_ms(400).build().unwrap();
    let inner = Command::builder("nested", "inner").timeout_ms(5000).build().unwrap();
    let began = Instant::now();
    assert_eq!(around(&outer, async || spared(&inner, "H").await).await.unwrap(), 0);
    assert_eq!(began.elapsed(), ms(380));

    let error = around(&outer, async || leaf(&inner, "H").await).await.unwrap_err();
    assert_eq!(error.to_string(), "nested/inner: timed out after 400ms, at its caller's deadline");
    assert_eq!(began.elapsed(), ms(780));
    assert_eq!(around(&outer, async || leaf(&inner, "S400").await).await.unwrap(), 1);
    assert_eq!((inner.metrics().totals.timeouts, outer.state()), (2, State::Closed));
}

#[tokio::test(start_paused = true)]
async fn one_hang_is_charged_to_one_circuit_whatever_the_error_type() {
    for (before, inner_timeout, charged) in [
        (0, 1000, [false, true]),
        (500, 1000, [false, true]),
        (501, 1000, [true, false]),
        (1000, 1000, [true, false]),
        (0, 600, [false, true]),
    ] {
        for as_text in [false, true] {
            let _isolation = isolate();
            let outer = touchy("outer").build().unwrap();
            let inner = touchy("inner").timeout_ms(inner_timeout).build().unwrap();
            let body = async || {
                sleep(before).await;
                let answer = leaf(&inner, "H").await;
                if as_text { answer.map_err(|_| Fault::NotFound.into()) } else { answer }
            };
            around(&outer, body).await.unwrap_err();
            assert_eq!(opened([&outer, &inner]), charged, "{before} {inner_timeout} {as_text}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_impatient_caller_does_not_open_a_circuit_that_serves_others() {
    let _isolation = isolate();
    let impatient = Command::builder("nested", "impatient").timeout_ms(100).build().unwrap();
    let report = Command::builder("nested", "report").timeout_ms(5000).build().unwrap();
    let both = async |number: u64, word| {
        sleep(number * 20).await;
        tokio::join!(leaf(&report, word), around(&impatient, async || spared(&report, word).await))
            .0
    };
    join_all((0..20).map(|_| leaf(&report, "S300"))).await;
    let served = join_all((0..1000).map(|number| both(number, "S300"))).await;
    assert_eq!((served.iter().flatten().count(), report.state()), (1000, State::Closed));
    join_all((0..400).map(|number| both(number, "H"))).await;
    assert_eq!(opened([&impatient, &report]), [false, true]);
}

#[tokio::test(start_paused = true)]
async fn of_three_levels_one_is_charged() {
    for (waits, middle_timeout, charged) in [
        ([0, 0], 1000.into(), [false, false, true]),
        ([600, 0], 1000.into(), [true, false, false]),
        ([0, 600], 1000.into(), [false, true, false]),
        ([400, 200], 1000.into(), [false, false, true]),
        ([400, 400], 1000.into(), [false, true, false]),
        ([600, 60], 100.into(), [false, true, false]),
        ([0, 0], Off, [false, false, true]),
        ([0, 600], Off, [true, false, false]),
    ] {
        let _isolation = isolate();
        let [outer, inner] = ["outer", "inner"].map(|name| touchy(name).build().unwrap());
        let middle = touchy("middle").timeout_ms(middle_timeout).build().unwrap();
        let middle_body = async || sleep(waits[1]).then(|()| leaf(&inner, "H")).await;
        let body = async || sleep(waits[0]).then(|()| around(&middle, middle_body)).await;
        assert_eq!(around(&outer, body).await.unwrap_err().kind(), Some(ErrorKind::Timeout));
        assert_eq!(opened([&outer, &middle, &inner]), charged, "{waits:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_outer_command_is_still_charged_with_its_own_faults() {
    for (inner_timeout, own, charged) in [(1000, "F", true), (100, "H", true), (1000, "H", false)] {
        let _isolation = isolate();
        let outer = touchy("outer").build().unwrap();
        let inner = touchy("inner").timeout_ms(inner_timeout).build().unwrap();
        let body = async || {
            let _ = tokio::join!(spared(&inner, "H"), spared(&inner, "H"), spared(&inner, "H"));
            Ok(Backend::new(own).run().await?)
        };
        around(&outer, body).await.unwrap_err();
        assert_eq!(opened([&outer, &inner]), [charged, true], "{inner_timeout} {own}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_inner_call_with_no_circuit_or_no_timeout_leaves_the_charge_to_the_outer() {
    #[breaker::retry(timeout_ms = 100, max_attempts = 2, delay_ms = 0)]
    async fn brief() -> Answer {
        pending().await
    }
    #[breaker::retry(timeout_ms = 5000)]
    async fn patient() -> Answer {
        pending().await
    }
    let _isolation = isolate();
    let [a, b, c] = ["a", "b", "c"].map(|name| touchy(name).build().unwrap());
    let untimed = touchy("untimed").timeout_ms(Off).build().unwrap();
    around(&a, brief).await.unwrap_err();
    around(&b, patient).await.unwrap_err();
    around(&c, async || spared(&untimed, "H").await).await.unwrap_err();
    assert_eq!(opened([&a, &b, &c, &untimed]), [true, true, true, false]);
}

#[tokio::test(start_paused = true)]
async fn an_outer_retry_takes_an_inner_timeout_at_its_deadline_for_its_own() {
    for (on_timeout, runs) in [(false, 1), (true, 3)] {
        let (_isolation, backend) = (isolate(), Backend::new("H"));
        let retry = Retry::new().on_timeout(on_timeout);
        let outer = touchy("outer").retry(retry).build().unwrap();
        let inner = Command::builder("nested", "inner").build().unwrap();
        let call = outer.call(|| inner.call(|| backend.run()).run());
        call.retry_on(|_| !on_timeout).run().await.unwrap_err();
        assert_eq!((backend.runs(), outer.state()), (runs, State::Closed));
    }
}

#[tokio::test(start_paused = true)]
async fn an_inner_call_leaves_a_queue_a_backoff_and_the_cache_in_time() {
    let _isolation = isolate();
    let outer = touchy("outer").timeout_ms(200).build().unwrap();
    let queued = touchy("queued").timeout_ms(9000).max_concurrent(1).max_queued(1).build().unwrap();
    let retried =
        Command::builder("nested", "retried").retry(Retry::new().delay_ms(195)).build().unwrap();
    let cached = touchy("cached").timeout_ms(9000).build().unwrap();
    let look_up = async || {
        let call = cached.call(|| async { Backend::new("S5000").run().await }).cache_key(());
        call.run_with_fallback(|_| async { Ok(0) }).await
    };
    let (_, _, a, b, c) = request_scope(async {
        tokio::join!(
            biased;
            leaf(&queued, "S5000"),
            look_up(),
            around(&outer, async || spared(&queued, "S").await),
            around(&outer, async || spared(&retried, "F").await),
            around(&outer, look_up),
        )
    })
    .await;
    assert_eq!([a, b, c].map(Result::unwrap), [0; 3]);
    assert_eq!(opened([&outer, &queued, &cached]), [false; 3]);
}

#[tokio::test(start_paused = true)]
async fn a_future_that_outlives_the_outer_attempt_keeps_its_own_deadline() {
    let _isolation = isolate();
    let outer = touchy("outer").timeout_ms(100).build().unwrap();
    let inner = touchy("inner").build().unwrap();
    let shared = async { leaf(&inner, "S700").await.ok() }.shared();
    around(&outer, async || Ok(shared.clone().now_or_never().map_or(0, |_| 1))).await.unwrap();
    assert_eq!(shared.await, Some(1));
}

#[test]
fn the_rules_hold_across_threads() {
    #[circuit_breaker(isolation = "thread", timeout_ms = 2000, consecutive_failures = 1)]
    fn threaded_page(gate: Arc<Mutex<()>>, hang_too: bool) -> Result<u32, Fault> {
        let part = threaded_part(Arc::clone(&gate));
        if hang_too {
            drop(gate.lock());
        }
        part
    }
    #[circuit_breaker(isolation = "thread", timeout_ms = 60_000, default_fallback = || 0)]
    fn threaded_part(gate: Arc<Mutex<()>>) -> Result<u32, Fault> {
        drop(gate.lock());
        Ok(1)
    }
    let (isolation, part) = set_up("threaded_part", Settings::new().consecutive_failures(2));
    let gate = Arc::new(Mutex::new(()));
    let _closed = gate.lock().unwrap();
    let results = std::thread::scope(|scope| {
        let (gate, handle) = (&gate, isolation.handle());
        [false, true]
            .map(|hang_too| (hang_too, handle.clone()))
            .map(|(hang_too, handle)| {
                scope.spawn(move || {
                    let _isolation = handle.enter();
                    threaded_page(Arc::clone(gate), hang_too)
                })
            })
            .map(|thread| thread.join().unwrap())
    });
    assert_eq!(results, [Ok(0), Err(Fault::Breaker(ErrorKind::Timeout))]);
    assert_eq!(opened([&command("threaded_page"), &part]), [false, true]);
}

#[tokio::test(start_paused = true)]
async fn a_hang_is_found_however_little_time_the_outer_command_leaves() {
    for (before, has_answered) in [(600, true), (600, false), (900, true), (900, false)] {
        let _isolation = isolate();
        let [outer, inner] =
            ["outer", "inner"].map(|name| Command::builder("nested", name).build().unwrap());
        let page = async |number: u64, word| {
            sleep(number * 20).await;
            around(&outer, async || sleep(before).then(|()| spared(&inner, word)).await).await
        };
        join_all((0..u64::from(has_answered) * 500).map(|number| page(number, "S10"))).await;
        join_all((0..600).map(|number| page(number, "H"))).await;
        assert_eq!(opened([&outer, &inner]), [false, true], "{before} {has_answered}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_deadline_below_the_usual_time_opens_no_circuit_though_nobody_else_calls() {
    let _isolation = isolate();
    let impatient = Command::builder("nested", "impatient").timeout_ms(100).build().unwrap();
    let report = touchy("report").build().unwrap();
    leaf(&report, "S300").await.unwrap();
    for _ in 0..500 {
        around(&impatient, async || spared(&report, "S300").await).await.unwrap();
    }
    assert_eq!(report.state(), State::Closed);
}
