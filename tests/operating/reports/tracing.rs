use breaker::{Settings, circuit_breaker};
use support::*;
use tracing::{Instrument, Level, info, info_span};

#[circuit_breaker(group = "t", retry(delay_ms = 5), hedge(after_ms = 20))]
async fn traced(backend: &Backend) -> Result<usize, Fault> {
    info!("in the body");
    backend.run().await
}

#[circuit_breaker(group = "t", attempt_spans, isolation = "thread", timeout_ms = off)]
async fn traced_on_thread() -> Result<(), Fault> {
    info!("on a thread");
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn failures_retries_and_hedges_are_logged_in_the_callers_span() {
    let (_isolation, _) = set_up("traced", Settings::new());
    let (logs, _guard) = Logs::capture_from(Level::DEBUG);
    assert_eq!(traced(&Backend::new("F H S")).instrument(info_span!("request")).await, Ok(3));
    let line = |message, rest| {
        format!(r#"DEBUG request: breaker: {message} group="t" command="traced" {rest}"#)
    };
    assert_contains!(
        logs.text(),
        line("attempt failed", r#"attempt=1 error="down in run 1""#),
        line("retrying", "attempt=2 wait=5ms"),
        line("hedging", "attempt=3"),
    );
    assert_eq!(logs.count("attempt{"), 0);
}

#[tokio::test(start_paused = true)]
async fn each_attempt_can_have_a_span_with_its_outcome() {
    let (_isolation, _) = set_up("traced", Settings::new().attempt_spans(true));
    let (logs, _guard) = Logs::capture_from(Level::DEBUG);
    assert_eq!(traced(&Backend::new("F H S")).instrument(info_span!("request")).await, Ok(3));
    let span = |rest| format!(r#"request:attempt{{group="t" command="traced" {rest}"#);
    assert_contains!(
        logs.text(),
        span("attempt=1}: reports::tracing: in the body"),
        span(r#"attempt=1 outcome="failure"}: breaker: close"#),
        span(r#"attempt=2 outcome="cancelled"}: breaker: close"#),
        span(r#"attempt=3 hedge=true outcome="success"}: breaker: close"#),
    );
    traced_on_thread().await.unwrap();
    assert_contains!(
        logs.text(),
        r#"command="traced_on_thread" attempt=1}: reports::tracing: on a"#
    );
}
