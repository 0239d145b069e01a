//! What a caller can tell of a call that has ended.

use std::error::Error;

use breaker::testing::isolate;
use breaker::{Chaos, Command, ErrorKind, Failure, Retry, Settings, circuit_breaker};
use futures_util::future::join_all;
use support::*;

#[circuit_breaker(retry(delay_ms = 100))]
async fn charge(backend: &Backend) -> Result<usize, Box<dyn Error>> {
    Ok(backend.run().await?)
}

#[tokio::test(start_paused = true)]
async fn a_refusal_of_a_retry_does_not_pass_for_a_call_that_never_ran() {
    let (_isolation, backend) = (isolate(), Backend::new("F"));
    let ends = join_all((0..21).map(|_| charge(&backend))).await;
    let ours = ends.iter().filter_map(|end| breaker::Error::find(end.as_ref().unwrap_err()));
    let (never_ran, ran): (Vec<_>, Vec<_>) = ours.partition(|error| error.attempts() == 0);
    assert_eq!((backend.runs(), never_ran.len(), ran.len()), (20, 1, 19));
    assert_contains!(ran[0], "circuit is open, after 1 attempt had run", "down in run 1");

    for (error, status, code) in
        [(&never_ran[0], 503, tonic::Code::Unavailable), (&ran[0], 502, tonic::Code::Unknown)]
    {
        let response = breaker::tower::Statuses::new().response::<String>(error);
        assert_eq!(
            (response.status().as_u16(), tonic::Status::from(error.clone()).code()),
            (status, code)
        );
        assert_eq!(response.headers().contains_key("retry-after"), status == 503);
    }
}

#[tokio::test(start_paused = true)]
async fn to_an_outer_command_it_is_a_failure() {
    #[circuit_breaker]
    async fn order(backend: &Backend, keeps_text_only: bool) -> Result<usize, Box<dyn Error>> {
        charge(backend)
            .await
            .map_err(|error| if keeps_text_only { error.to_string().into() } else { error })
    }
    for keeps_text_only in [false, true] {
        let (_isolation, backend) = (isolate(), Backend::new("F"));
        join_all((0..21).map(|_| order(&backend, keeps_text_only))).await;
        let totals = command("order").metrics().totals;
        assert_eq!((totals.failures, totals.inner_refusals), (20, 1));
    }
}

#[tokio::test(start_paused = true)]
async fn an_error_counts_only_the_attempts_whose_body_began() {
    let (new, chaos) = (Settings::new, Chaos::new);
    for (settings, kind, attempts) in [
        (new(), ErrorKind::Timeout, 3),
        (new().consecutive_failures(2), ErrorKind::Timeout, 2),
        (new().force(breaker::settings::Force::Open), ErrorKind::Open, 0),
        (new().chaos(chaos().error_percent(100)), ErrorKind::Injected, 0),
        (new().chaos(chaos().delay_percent(100).delay_ms(5000)), ErrorKind::Timeout, 0),
    ] {
        let (_isolation, backend) = (isolate(), Backend::new("H"));
        let command = Command::builder("happened", "count").retry(Retry::new()).build().unwrap();
        command.configure(settings).unwrap();
        let Err(Failure::Breaker(error)) = command.call(|| backend.run()).run().await else {
            panic!()
        };
        assert_eq!(
            (error.kind(), error.attempts(), backend.runs()),
            (kind, attempts, attempts as usize)
        );
    }
}

#[circuit_breaker(timeout_ms = 100, retry(max_attempts = 2, delay_ms = 10), stale(key = 0, for_ms = 5000), fallback = spare)]
async fn price(backend: &Backend) -> Result<usize, Fault> {
    backend.run().await
}

#[circuit_breaker(retry(delay_ms = 1))]
async fn spare(backend: &Backend) -> Result<usize, Fault> {
    backend.run().await
}

async fn told<T>(call: impl Future<Output = T>) -> (u32, u32, bool, Option<u128>) {
    let (_, report) = breaker::report(call).await;
    (
        report.attempts(),
        report.timeouts(),
        report.fell_back(),
        report.stale_age().map(|age| age.as_millis()),
    )
}

#[tokio::test(start_paused = true)]
async fn a_report_tells_of_timeouts_stale_values_and_the_fallback() {
    let (_isolation, backend) = (isolate(), Backend::new("F F F F S H S F F S"));
    assert_eq!(told(price(&backend)).await, (2, 0, true, None));
    assert_eq!(told(price(&backend)).await, (2, 1, false, None));
    sleep(700).await;
    assert_eq!(told(price(&backend)).await, (2, 0, false, Some(710)));
    command("price").configure(Settings::new().enabled(false)).unwrap();
    assert_eq!(told(price(&backend)).await, (1, 0, false, None));
}

#[tokio::test(start_paused = true)]
async fn a_report_is_of_the_outermost_calls_inside_it_and_of_no_others() {
    #[circuit_breaker(cache, cache_key = 0)]
    async fn page(backend: &Backend) -> Result<(u32, u32, bool, Option<u128>), Fault> {
        Ok(told(spare(backend)).await)
    }
    let (_isolation, backend) = (isolate(), Backend::new("F F S10"));
    let (inner, outer) = breaker::report(page(&backend)).await;
    assert_eq!((inner.unwrap().0, outer.attempts()), (3, 1));
    // No scope has come with it, so nothing is cached.
    assert_eq!(told(async { tokio::join!(page(&backend), told(page(&backend))) }).await.0, 2);
    assert_eq!(tokio::join!(told(sleep(50)), spare(&backend)).0.0, 0);
    assert_eq!(told(tokio::time::timeout(ms(5), spare(&backend))).await.0, 1);
    let cached = breaker::request_scope(async {
        [told(page(&backend)).await.0, told(page(&backend)).await.0]
    });
    assert_eq!(cached.await, [1, 0]);
}

#[test]
fn a_plain_function_has_a_report_too() {
    #[breaker::retry(delay_ms = 0, default_fallback = || 7)]
    fn read() -> Result<u8, Fault> {
        Err(Fault::NotFound)
    }
    let (_isolation, (value, report)) = (isolate(), breaker::report_blocking(read));
    assert_eq!((value, report.attempts(), report.fell_back()), (Ok(7), 3, true));
}

#[tokio::test(start_paused = true)]
async fn each_rule_sees_the_attempt_that_it_judges() {
    fn number() -> u32 {
        breaker::attempt().unwrap().number()
    }
    #[breaker::retry]
    fn own_number() -> Result<u32, Fault> {
        Ok(number())
    }
    #[breaker::retry(
        max_attempts = 9,
        classify = |_| breaker::Outcome::failed().retry(number() + breaker::attempt().unwrap().remaining() == 9),
        on = |_| own_number() == Ok(1),
        except = |_| number() == 4,
        delay_from = |_| Some(ms(100) * number().pow(2))
    )]
    async fn inner(backend: &Backend) -> Result<usize, Fault> {
        backend.run().await
    }
    #[breaker::retry(max_attempts = 1)]
    async fn outer(backend: &Backend) -> Result<u32, Fault> {
        inner(backend).await.unwrap_err();
        Ok(number())
    }
    let (_isolation, backend) = (isolate(), Backend::new("F"));
    assert_eq!((outer(&backend).await, backend.gaps()), (Ok(1), vec![100, 400, 900]));
    assert!(breaker::attempt().is_none());
}

#[tokio::test(start_paused = true)]
async fn on_retry_sees_each_failure_that_a_wait_follows() {
    type Seen = std::sync::Mutex<Vec<String>>;
    fn note(seen: &Seen, cause: &Failure<Fault>, wait: std::time::Duration) {
        let what = cause.kind().map_or_else(|| cause.to_string(), |kind| format!("{kind:?}"));
        seen.lock()
            .unwrap()
            .push(format!("{} {what} {wait:?}", breaker::attempt().unwrap().number()));
    }
    #[circuit_breaker(fail_on = 3, retry(max_attempts = 4, delay_ms = 10, multiplier = 2.0, on_retry = |cause, wait| note(seen, cause, wait)))]
    async fn typed(backend: &Backend, seen: &Seen) -> Result<usize, Fault> {
        backend.run().await
    }
    #[circuit_breaker(fail_on = 3, retry(max_attempts = 4, delay_ms = 10, multiplier = 2.0, on_retry = |cause, wait| note(seen, cause, wait)))]
    async fn wrapped(backend: &Backend, seen: &Seen) -> Result<usize, Failure<Fault>> {
        Ok(backend.run().await?)
    }
    let (_isolation, seen, backend) = (isolate(), Seen::default(), || Backend::new("F H S F"));
    assert_eq!(typed(&backend(), &seen).await, Err(Fault::Down(4)));
    wrapped(&backend(), &seen).await.unwrap_err();
    let retry = Retry::new().max_attempts(4).delay_ms(10).multiplier(2.0);
    let (command, backend) =
        (Command::builder("happened", "hook").retry(retry).build().unwrap(), backend());
    let call = command.call(|| backend.run()).fail_on(|run| *run == 3);
    call.on_retry(|cause, wait| note(&seen, cause, wait)).run().await.unwrap_err();
    assert_eq!(
        *seen.lock().unwrap(),
        ["1 down in run 1 10ms", "2 Timeout 20ms", "3 BadResult 40ms"].repeat(3)
    );
}

#[tokio::test(start_paused = true)]
async fn an_inner_refusal_does_not_hide_what_the_calls_around_it_have_done() {
    #[circuit_breaker(timeout_ms = 100, consecutive_failures = 1)]
    async fn gateway(backend: &Backend) -> anyhow::Result<usize> {
        Ok(backend.run().await?)
    }
    #[breaker::retry(max_attempts = 2, delay_ms = 10)]
    async fn pays_twice(backend: &Backend) -> anyhow::Result<usize> {
        gateway(backend).await
    }
    #[circuit_breaker(timeout_ms = 100, fallback = gateway)]
    async fn primary(backend: &Backend) -> anyhow::Result<usize> {
        Ok(backend.run().await?)
    }
    let (_isolation, backend) = (isolate(), Backend::new("H"));
    let told = |end: anyhow::Result<usize>| {
        let error = breaker::Error::find(&end.unwrap_err()).unwrap();
        let response = breaker::tower::Statuses::new().response::<String>(&error);
        assert_eq!(error.kind(), ErrorKind::Open);
        (error.attempts(), response.status().as_u16())
    };
    assert_eq!(told(pays_twice(&backend).await), (2, 502));
    assert_eq!(told(primary(&backend).await), (1, 502));
    // Its body began, but has met nothing except refusals.
    assert_eq!(told(pays_twice(&backend).await), (1, 503));
    assert_eq!(told(gateway(&backend).await), (0, 503));
    assert_eq!(backend.runs(), 2);
}

#[test]
fn a_report_leaves_out_the_commands_that_a_hook_calls() {
    #[circuit_breaker]
    fn audit() -> Result<(), String> {
        Ok(())
    }
    #[breaker::retry(delay_ms = 0, on_retry = |_, _| audit().unwrap())]
    fn fails() -> Result<(), u8> {
        Err(1)
    }
    let _isolation = isolate();
    assert_eq!(breaker::report_blocking(fails).1.attempts(), 3);
}

#[tokio::test(start_paused = true)]
async fn an_inner_refusal_has_the_attempts_of_the_body_that_returns_it_in_any_type() {
    #[derive(Debug, Clone)]
    struct Opaque(breaker::Error);
    impl From<breaker::Error> for Opaque {
        fn from(error: breaker::Error) -> Self {
            Self(error)
        }
    }
    #[circuit_breaker]
    async fn record() -> Result<(), breaker::Error> {
        Ok(())
    }
    #[circuit_breaker]
    async fn opaque() -> Result<(), Opaque> {
        let refusal = record().await.unwrap_err();
        assert_eq!(refusal.attempts(), 0, "the body must still see that nothing was recorded");
        Err(refusal.into())
    }
    #[circuit_breaker]
    async fn spawns() -> anyhow::Result<()> {
        Ok(tokio::spawn(record()).await??)
    }
    #[circuit_breaker(succeed_on = Opaque(_))]
    async fn answers() -> Result<(), Opaque> {
        Ok(record().await?)
    }
    #[breaker::collapse(batch = "batch")]
    async fn one(id: u8) -> Result<(), breaker::Error>;
    async fn batch(_: Vec<u8>) -> Result<std::collections::HashMap<u8, ()>, breaker::Error> {
        record().await.map(|()| Default::default())
    }
    let _isolation = isolate();
    command("record").force_open().unwrap();
    let found = |end: anyhow::Result<()>| breaker::Error::find(&end.unwrap_err()).unwrap();
    let mut errors = vec![opaque().await.unwrap_err().0, answers().await.unwrap_err().0];
    errors.extend([found(spawns().await), one(1).await.unwrap_err()]);
    command("spawns").configure(Settings::new().enabled(false)).unwrap();
    errors.push(found(spawns().await));
    assert_eq!(errors.iter().map(breaker::Error::attempts).collect::<Vec<_>>(), [1; 5]);
}
