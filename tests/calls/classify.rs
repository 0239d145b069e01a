use std::time::Duration;

use breaker::testing::isolate;
use breaker::{Command, ErrorKind, Failure, Outcome, Retry, Settings, State, circuit_breaker};
use futures_util::future::join_all;
use support::*;
use tokio::time::Instant;

#[tokio::test(start_paused = true)]
async fn an_error_that_is_an_answer_counts_as_a_success() {
    #[circuit_breaker(succeed_on = Fault::NotFound, default_fallback = || 0, retry(delay_ms = 0))]
    async fn answered(backend: &Backend) -> Result<usize, Fault> {
        backend.run().await
    }
    let (_isolation, command) = set_up("answered", Settings::new());
    for round in 0..3000 {
        let backend = Backend::new(if round % 100 == 0 { "F I" } else { "I" });
        assert_eq!(answered(&backend).await, Err(Fault::NotFound));
    }
    let totals = command.metrics().totals;
    assert_eq!((totals.successes, totals.failures, command.state()), (3000, 30, State::Closed));

    command.configure(Settings::new().consecutive_failures(1)).unwrap();
    assert_eq!((answered(&Backend::new("F")).await, command.state()), (Ok(0), State::Open));
    sleep(5000).await;
    let probe = answered(&Backend::new("I")).await;
    assert_eq!((probe, command.state()), (Err(Fault::NotFound), State::Closed));
}

/// Each attempt returns its number, and the outcome that it is to have.
type Told = Result<(u32, Outcome), Fault>;

fn as_told(result: &Told) -> Outcome {
    result.as_ref().map_or(Outcome::failed(), |told| told.1)
}

fn tell(outcomes: &[Outcome]) -> Told {
    let number = breaker::attempt().unwrap().number();
    Ok((number, outcomes[(number as usize).min(outcomes.len()) - 1]))
}

#[circuit_breaker(classify = as_told, key = host, retry())]
async fn told(host: &str, outcomes: &[Outcome]) -> Told {
    tell(outcomes)
}

#[tokio::test(start_paused = true)]
async fn an_outcome_decides_the_count_the_retry_and_the_wait() {
    let (healthy, ignored, failed) = (Outcome::healthy(), Outcome::ignored(), Outcome::failed());
    for (outcome, counts, waited) in [
        (healthy, (1, 0, 0), 0),
        (ignored, (0, 1, 0), 0),
        (failed, (0, 0, 3), 2000),
        (failed.retry(false), (0, 0, 1), 0),
        (failed.retry_after(ms(70)), (0, 0, 3), 140),
        (failed.retry_after(Duration::MAX), (0, 0, 1), 0),
        (healthy.retry(true), (3, 0, 0), 2000),
        (ignored.retry(true).retry_after(Some(ms(5))), (0, 3, 0), 10),
        (ignored.retry_after(ms(5)), (0, 1, 0), 0),
    ] {
        let ((_isolation, command), began) = (set_up("told", Settings::new()), Instant::now());
        let attempts = told("a", &[outcome]).await.unwrap().0;
        let totals = command.metrics().totals;
        assert_eq!((totals.successes, totals.ignored, totals.failures), counts, "{outcome:?}");
        assert_eq!((u64::from(attempts), began.elapsed()), (totals.attempts(), ms(waited)));
    }
}

#[tokio::test(start_paused = true)]
async fn only_a_failure_goes_to_the_fallback_also_after_a_refused_retry() {
    #[circuit_breaker(classify = "as_told", default_fallback = why, retry())]
    async fn spared(outcome: Outcome) -> Told {
        tell(&[outcome])
    }
    fn why(cause: Failure<Fault>) -> Told {
        Err(cause.into_error())
    }
    let again = Outcome::ignored().retry(true);
    for (settings, attempts) in [(Settings::new(), 3), (Settings::new().rate_per_sec(0.1), 1)] {
        let (_isolation, _) = set_up("spared", settings);
        assert_eq!(spared(again).await, Ok((attempts, again)));
        sleep(10_000).await;
        assert_eq!(spared(Outcome::failed()).await, Err(Fault::Breaker(ErrorKind::BadResult)));
    }
}

#[tokio::test(start_paused = true)]
async fn a_wait_for_all_callers_refuses_the_calls_of_its_key() {
    let (_isolation, command) = set_up("told", Settings::new());
    let fine = [Outcome::healthy()];
    let hold = |wait| [Outcome::healthy().retry_after(wait).hold_back_all_callers()];
    let refused = Err(Fault::Breaker(ErrorKind::RateLimited));

    assert!(told("a", &hold(ms(2000))).await.is_ok());
    sleep(1999).await;
    assert_eq!((told("a", &fine).await, told("b", &fine).await.is_ok()), (refused.clone(), true));
    sleep(1).await;
    assert!(told("a", &hold(Duration::MAX)).await.is_ok());
    sleep(299_999).await;
    assert_eq!(told("a", &fine).await, refused);
    sleep(1).await;
    assert!(told("a", &hold(Duration::MAX)).await.is_ok());
    command.reset().unwrap();
    assert!(told("a", &fine).await.is_ok());
    assert_eq!(command.metrics().totals.rate_limited, 2);
}

#[tokio::test(start_paused = true)]
async fn retries_wait_for_the_end_of_a_wait_for_all_callers() {
    #[circuit_breaker(classify = as_told, retry())]
    async fn late(after: u64, first: Outcome) -> Told {
        if breaker::attempt().unwrap().number() == 1 {
            sleep(after).await;
        }
        tell(&[first, Outcome::healthy()])
    }
    let (_isolation, began) = (isolate(), Instant::now());
    let throttled = Outcome::ignored().retry(true).retry_after(ms(4000)).hold_back_all_callers();
    let ended = async |(after, first)| (late(after, first).await.unwrap().0, began.elapsed());
    let calls = [(5, Outcome::failed()), (10, throttled), (20, Outcome::failed()), (30, throttled)];
    assert_eq!(join_all(calls.map(ended)).await, [(2, ms(4030)); 4]);
}

#[tokio::test(start_paused = true)]
async fn patterns_overrule_the_function() {
    struct Client(u64);
    #[breaker::defaults(succeed_on = Fault::NotFound, ignore = Fault::NotFound | Fault::Busy(0))]
    impl Client {
        #[breaker::retry(classify = |_| Outcome::failed().retry_after(ms(self.0)), except = Fault::Busy(_))]
        async fn overruled(&self, backend: &Backend) -> Result<usize, Fault> {
            backend.run().await
        }
    }
    let (_isolation, command) = set_up("overruled", Settings::new());
    for (script, gaps) in [("I", vec![]), ("B0", vec![]), ("B1", vec![]), ("S F", vec![7, 7])] {
        let backend = Backend::new(script);
        Client(7).overruled(&backend).await.unwrap_err();
        assert_eq!(backend.gaps(), gaps);
    }
    let totals = command.metrics().totals;
    assert_eq!((totals.successes, totals.ignored, totals.failures), (1, 1, 4));
}

#[tokio::test(start_paused = true)]
async fn a_closure_takes_both_rules() {
    let _isolation = isolate();
    let command = Command::builder("classify", "built").retry(Retry::new()).build().unwrap();
    let backend = Backend::new("I B3000");
    let call = || {
        command.call(|| backend.run()).succeed_on(|fault| *fault == Fault::NotFound).classify(
            |result| match result {
                Err(Fault::Busy(wait)) => {
                    Outcome::failed().retry(false).retry_after(ms(*wait)).hold_back_all_callers()
                }
                _ => Outcome::failed(),
            },
        )
    };
    assert!(matches!(call().run().await, Err(Failure::Inner(Fault::NotFound))));
    assert!(matches!(call().run().await, Err(Failure::Inner(Fault::Busy(_)))));
    let Err(Failure::Breaker(error)) = call().run().await else { panic!("it was not refused") };
    assert_eq!(error.to_string(), "classify/built: the server asked all callers to wait");
    assert_eq!((error.retry_after(), command.metrics().totals.successes), (Some(ms(3000)), 1));
    command.force_closed().unwrap();
    assert!(matches!(call().run().await, Err(Failure::Inner(_))));
}

#[tokio::test(start_paused = true)]
async fn a_function_or_a_variant_in_lower_case_can_stand_for_a_pattern() {
    #[derive(Debug, PartialEq)]
    #[allow(non_camel_case_types)]
    enum Code {
        busy,
        gone,
        wrong,
    }
    impl Code {
        fn is_transient(&self) -> bool {
            *self != Self::wrong
        }
    }
    #[breaker::retry(on = Code::is_transient, except = Code::gone)]
    async fn fail(code: fn() -> Code) -> Result<(), Code> {
        Err(code())
    }
    let _isolation = breaker::testing::isolate();
    for (code, attempts) in
        [((|| Code::busy) as fn() -> Code, 3), (|| Code::gone, 1), (|| Code::wrong, 1)]
    {
        assert_eq!(breaker::report(fail(code)).await.1.attempts(), attempts);
    }
}

#[tokio::test(start_paused = true)]
async fn a_pattern_of_variants_is_matched_against_the_causes_of_a_boxed_error() {
    #[breaker::retry(succeed_on = Fault::NotFound | Fault::Busy(0), on = Fault::Down(run) if *run > 1)]
    async fn any(fault: &Fault) -> anyhow::Result<()> {
        Err(anyhow::Error::new(fault.clone()).context("in a context"))
    }
    #[breaker::retry(succeed_on = Fault::NotFound, on = Fault::Down(2))]
    async fn in_a_box(fault: &Fault) -> Result<(), Box<dyn std::error::Error>> {
        Err(std::io::Error::other(fault.clone()).into())
    }
    for (fault, wanted) in
        [(Fault::NotFound, (1, 0)), (Fault::Down(1), (0, 1)), (Fault::Down(2), (0, 3))]
    {
        let _isolation = breaker::testing::isolate();
        let _ = (any(&fault).await, in_a_box(&fault).await);
        let counts = ["any", "in_a_box"].map(|name| command(name).metrics().totals);
        assert_eq!(counts.map(|it| (it.successes, it.failures)), [wanted; 2]);
    }
}

#[test]
fn a_constant_in_lower_case_matches_only_its_value() {
    #[expect(non_upper_case_globals)]
    mod codes {
        pub const busy: u32 = 503;
    }
    #[breaker::circuit_breaker(fail_on = codes::busy, default_fallback = || 0)]
    fn status(code: u32) -> Result<u32, String> {
        Ok(code)
    }
    let _isolation = breaker::testing::isolate();
    assert_eq!([200, 503].map(status), [Ok(200), Ok(0)]);
}
