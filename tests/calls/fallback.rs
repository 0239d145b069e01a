use breaker::testing::isolate;
use breaker::{ErrorKind, Failure, Settings, State, circuit_breaker};
use support::*;

#[circuit_breaker(fallback = "zero", ignore = Fault::NotFound, timeout_ms = 50)]
async fn covered(backend: &Backend) -> Result<usize, Fault> {
    backend.run().await
}

fn zero(_: &Backend) -> usize {
    0
}

#[tokio::test(start_paused = true)]
async fn it_answers_for_failures_timeouts_and_refusals_but_not_for_ignored_errors() {
    let (_isolation, command) = set_up("covered", Settings::new());
    assert_eq!(covered(&Backend::new("F")).await, Ok(0));
    assert_eq!(covered(&Backend::new("S200")).await, Ok(0));
    assert_eq!(covered(&Backend::new("I")).await, Err(Fault::NotFound));
    command.force_open().unwrap();
    assert_eq!(
        (covered(&Backend::new("S")).await, covered(&Backend::new("S")).await),
        (Ok(0), Ok(0))
    );
    let metrics = command.metrics();
    let counts = metrics.totals;
    assert_eq!(
        [counts.failures, counts.timeouts, counts.ignored, counts.short_circuited],
        [1, 1, 1, 2]
    );
    assert_eq!((counts.fallback_successes, metrics.in_flight), (4, 0));
}

macro_rules! form {
    ($test:ident, $kind:ident, $expected:expr, $($fallback:tt)*) => {
        #[tokio::test(start_paused = true)]
        async fn $test() {
            #[circuit_breaker($kind = spare)]
            async fn failing(id: usize) -> Result<usize, Fault> {
                Err(Fault::Down(id))
            }
            $($fallback)*
            let _isolation = isolate();
            assert_eq!(failing(7).await, $expected);
        }
    };
}

form!(
    sync_value,
    fallback,
    Ok(8),
    fn spare(id: usize) -> usize {
        id + 1
    }
);
form!(
    sync_result,
    fallback,
    Err(Fault::Busy(7)),
    fn spare(id: usize) -> Result<usize, Fault> {
        Err(Fault::Busy(id as u64))
    }
);
form!(
    async_value,
    fallback,
    Ok(8),
    async fn spare(id: usize) -> usize {
        sleep(90_000).await;
        id + 1
    }
);
form!(
    async_result,
    fallback,
    Ok(7),
    async fn spare(id: usize) -> Result<usize, Fault> {
        Ok(id)
    }
);
form!(
    sync_with_cause,
    fallback,
    Ok(20),
    fn spare(id: usize, cause: Failure<Fault>) -> usize {
        id + cause.to_string().len()
    }
);
form!(
    async_with_cause,
    fallback,
    Err(Fault::Down(7)),
    async fn spare(_: usize, cause: Failure<Fault>) -> Result<usize, Fault> {
        Err(cause.into_error())
    }
);
form!(
    generic,
    fallback,
    Ok(7),
    fn spare<T, E>(id: T, _: Failure<E>) -> T {
        id
    }
);
form!(
    default_value,
    default_fallback,
    Ok(1),
    fn spare() -> usize {
        1
    }
);
form!(
    default_async_with_cause,
    default_fallback,
    Err(Fault::Down(7)),
    async fn spare(cause: Failure<Fault>) -> Result<usize, Fault> {
        Err(cause.into_error())
    }
);

#[tokio::test(start_paused = true)]
async fn a_panic_is_a_failure_that_unwinds_on_unless_it_is_caught() {
    #[circuit_breaker(catch_panic, default_fallback = text, retry())]
    async fn catching(backend: &Backend) -> Result<String, Fault> {
        backend.run().await.map(|run| run.to_string())
    }
    fn text(cause: Failure<Fault>) -> String {
        assert_eq!(cause.kind(), Some(ErrorKind::Panicked));
        cause.to_string()
    }
    let (_isolation, command) = set_up("covered", Settings::new().min_calls(1).max_concurrent(1));
    let panic =
        tokio::spawn(async { covered(&Backend::new("P5")).await }).await.unwrap_err().into_panic();
    assert_eq!(panic.downcast_ref(), Some(&"the backend panics"));
    let metrics = command.metrics();
    assert_eq!(
        (command.state(), metrics.in_flight, metrics.totals.fallback_successes),
        (State::Open, 0, 0)
    );
    command.reset().unwrap();
    assert_eq!(covered(&Backend::new("S")).await, Ok(1));

    let backend = Backend::new("P S");
    assert_contains!(catching(&backend).await.unwrap(), "panicked: the backend panics");
    assert_eq!(backend.runs(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_chain_of_commands_gives_the_last_fallbacks_error() {
    #[circuit_breaker(fallback = second)]
    async fn first(backend: &Backend) -> Result<usize, Failure<Fault>> {
        Ok(backend.run().await?)
    }
    #[circuit_breaker]
    async fn second(backend: &Backend, cause: Failure<Fault>) -> Result<usize, Failure<Fault>> {
        assert!(matches!(cause, Failure::Inner(Fault::Down(1))));
        Ok(backend.run().await?)
    }
    let _isolation = isolate();
    assert_eq!(first(&Backend::new("F S")).await.unwrap(), 2);
    assert!(matches!(first(&Backend::new("F")).await, Err(Failure::Inner(Fault::Down(2)))));
    let (first, second) = (command("first").metrics().totals, command("second").metrics().totals);
    assert_eq!(
        [first.fallback_successes, first.fallback_failures, second.successes, second.failures],
        [1; 4]
    );
}

#[tokio::test(start_paused = true)]
async fn common_error_types_carry_a_refusal() {
    macro_rules! timed_out {
        ($error:ty) => {{
            #[circuit_breaker]
            async fn hanging() -> Result<(), $error> {
                std::future::pending().await
            }
            let error = hanging().await.unwrap_err();
            assert_contains!(error, "timed out after 1s");
            error
        }};
    }
    let _isolation = isolate();
    timed_out!(String);
    timed_out!(anyhow::Error);
    timed_out!(Box<dyn std::error::Error + Send + Sync>);
    timed_out!(breaker::Error);
    timed_out!(Failure<reqwest::Error>);
    assert_eq!(timed_out!(std::io::Error).kind(), std::io::ErrorKind::TimedOut);
}
