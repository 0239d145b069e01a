use breaker::testing::isolate;
use breaker::{Command, ErrorKind, Failure, Retry, SettingsError, State};
use support::*;

fn flat<T>(result: Result<T, Failure<Fault>>) -> Result<T, Fault> {
    result.map_err(Failure::into_error)
}

#[tokio::test(start_paused = true)]
async fn futures_get_retries_rules_and_a_fallback() {
    let _isolation = isolate();
    let built = Command::builder("b", "async")
        .timeout_ms(50)
        .retry(Retry::new().delay_ms(10))
        .build()
        .unwrap();
    let run = |script: &str| {
        let (built, backend) = (built.clone(), Backend::new(script));
        tokio::spawn(async move {
            let call = built
                .call(|| backend.run())
                .ignore(|fault| *fault == Fault::NotFound)
                .fail_on(|run| *run == 1)
                .retry_except(|fault| *fault == Fault::Busy(0))
                .retry_delay_from(|fault| matches!(fault, Fault::Busy(_)).then_some(ms(77)));
            (flat(call.run_with_fallback(async |_| Ok(0)).await), backend.gaps())
        })
    };
    assert_eq!(run("H B1 S").await.unwrap(), (Ok(3), vec![60, 77]));
    assert_eq!(run("S S").await.unwrap(), (Ok(2), vec![10]));
    assert_eq!(run("B0").await.unwrap(), (Ok(0), vec![]));
    assert_eq!(run("I").await.unwrap(), (Err(Fault::NotFound), vec![]));
    let backend = Backend::new("F H");
    assert_eq!(flat(built.call(|| backend.run()).retry_on(|_| true).run().await), TIMEOUT);
    assert_eq!(backend.runs(), 2);
}

#[test]
fn closures_run_with_no_runtime() {
    let _isolation = isolate();
    let built = Command::builder("b", "sync")
        .consecutive_failures(2)
        .retry(Retry::new().delay_ms(1))
        .build()
        .unwrap();
    let mut runs = 0;
    let failing = || {
        runs += 1;
        Err(Fault::Down(runs))
    };
    assert_eq!(flat(built.call_blocking(failing).run()), Err::<usize, _>(Fault::Down(2)));
    assert_eq!(built.state(), State::Open);
    let cause =
        built.call_blocking(|| Ok::<_, Fault>(None)).run_with_fallback(|cause| Ok(cause.kind()));
    assert_eq!(flat(cause), Ok(Some(ErrorKind::Open)));
}

#[test]
fn a_name_is_built_once() {
    let _isolation = isolate();
    let builder = || Command::builder("b", "once");
    builder().timeout_ms(5).build().unwrap().force_open().unwrap();
    assert_eq!(builder().timeout_ms(5).build().unwrap().state(), State::ForcedOpen);
    assert_eq!(breaker::registry().get("b", "once").unwrap().state(), State::ForcedOpen);
    assert!(matches!(
        builder().timeout_ms(6).build(),
        Err(SettingsError::Conflict { setting: "timeout_ms", .. })
    ));
    assert!(matches!(
        builder().retry(Retry::new()).build(),
        Err(SettingsError::Conflict { setting: "retry", .. })
    ));
    Command::builder("b", "retried").retry(Retry::new()).build().unwrap();
    assert_contains!(Command::builder("b", "retried").build().unwrap_err(), "a different `retry`");
    assert!(matches!(builder().probes(0).build(), Err(SettingsError::OutOfRange { .. })));
    assert!(matches!(Command::builder("", "x").build(), Err(SettingsError::InvalidName)));
}

#[test]
fn a_setting_without_its_partner_is_logged_once() {
    let (_isolation, (logs, _guard)) = (isolate(), Logs::capture());
    for _ in 0..2 {
        Command::builder("b", "alone").slow_percent(50).build().unwrap();
        Command::builder("b", "paired").slow_percent(50).slow_ms(9).build().unwrap();
    }
    assert_eq!(logs.count("`slow_percent` has no effect without `slow_ms`"), 1);
}
