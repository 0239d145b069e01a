use std::sync::{Arc, Mutex};

use breaker::events::{Event, EventKind};
use breaker::{Settings, State, circuit_breaker};
use support::*;

use crate::{call, play};

fn recorder() -> (Arc<Mutex<Vec<String>>>, impl Fn(&Event) + Send + Sync + Clone) {
    let seen = Arc::<Mutex<Vec<String>>>::default();
    let sink = Arc::clone(&seen);
    (seen, move |event: &Event| {
        sink.lock().unwrap().push(match event.kind() {
            EventKind::StateChanged { from, to, .. } => format!("{from} > {to}"),
            EventKind::AttemptFailed { attempt, error, .. } => {
                format!("#{attempt} {}", error.as_deref().unwrap_or("?"))
            }
            EventKind::Retrying { attempt, wait, .. } => format!("#{attempt} in {wait:?}"),
            EventKind::Refused { error, .. } => format!("refused {:?}", error.kind()),
            EventKind::Fallback { cause, .. } => {
                format!("fallback for {}", cause.as_deref().unwrap_or("?"))
            }
            EventKind::SettingChanged { setting, from, to, .. } => {
                format!("{setting} {from} > {to}")
            }
            other => panic!("{other:?}"),
        })
    })
}

#[circuit_breaker(group = "e", default_fallback = usize::default, consecutive_failures = 2, retry(delay_ms = 5))]
async fn observed(backend: &Backend) -> Result<usize, Fault> {
    backend.run().await
}

#[tokio::test(start_paused = true)]
async fn listeners_hear_an_outage_in_order() {
    let (_isolation, command) = set_up("observed", Settings::new());
    let ((own, listener), (all, global)) = (recorder(), recorder());
    let subscription = command.subscribe(listener);
    breaker::registry().subscribe(global).detach();
    let backend = Backend::new("S F H S");
    for _ in 0..3 {
        observed(&backend).await.unwrap();
    }
    command.configure(Settings::new().open_ms(1)).unwrap();
    sleep(1).await;
    observed(&backend).await.unwrap();
    let expected = [
        "#1 down in run 2",
        "#2 in 5ms",
        "#2 timed out after 1s (the default; set `timeout_ms` to change it)",
        "closed > open",
        "fallback for e/observed: timed out after 1s (the default; set `timeout_ms` to change it)",
        "refused Open",
        "fallback for e/observed: circuit is open",
        "open_ms 5000 > 1",
        "open > half_open",
        "half_open > closed",
    ];
    assert_eq!(*own.lock().unwrap(), expected);
    drop(subscription);
    command.force_open().unwrap();
    play("F").await;
    assert_eq!(own.lock().unwrap().len(), expected.len());
    assert_eq!(
        all.lock().unwrap()[expected.len()..],
        ["force off > open", "closed > forced_open", "#1 down in run 1"]
    );
}

#[tokio::test(start_paused = true)]
async fn an_error_has_whatever_text_its_type_has() {
    #[derive(Debug)]
    struct OnlyDebug;
    struct Mute;
    #[breaker::retry(max_attempts = 1)]
    fn debug() -> Result<(), OnlyDebug> {
        Err(OnlyDebug)
    }
    #[breaker::retry(max_attempts = 1)]
    fn mute() -> Result<(), Mute> {
        Err(Mute)
    }
    let (_isolation, (seen, listener)) = (breaker::testing::isolate(), recorder());
    let _subscription = breaker::registry().subscribe(listener);
    assert!(debug().is_err() && mute().is_err());
    assert_eq!(*seen.lock().unwrap(), ["#1 OnlyDebug", "#1 ?"]);
}

#[tokio::test(start_paused = true)]
async fn a_listener_may_steer_the_command_or_panic() {
    let (_isolation, command) = set_up("guarded", Settings::new().min_calls(1));
    let _panicking = command.subscribe(|_| panic!("a listener's bug"));
    let _steering = command.subscribe(|event| {
        if let EventKind::StateChanged { to: State::Open, .. } = event.kind() {
            breaker::registry().get(event.group(), event.command()).unwrap().reset().unwrap();
        }
    });
    let (seen, listener) = recorder();
    let _last = command.subscribe(listener);
    assert_eq!((call("F").await, call("S").await), (Err(Fault::Down(1)), Ok(1)));
    assert_eq!(*seen.lock().unwrap(), ["#1 down in run 1", "closed > open", "open > closed"]);
}

#[test]
fn a_listener_that_causes_its_own_event_is_cut_off() {
    #[breaker::retry(max_attempts = 1)]
    fn alert() -> Result<(), &'static str> {
        Err("the pager is down too")
    }
    let (_isolation, command) = set_up("alert", Settings::new());
    let _subscription = command.subscribe(|_| assert!(alert().is_err()));
    alert().unwrap_err();
    assert_eq!(command.metrics().totals.failures, 9);
}

#[test]
fn a_listener_whose_calls_each_cause_several_events_makes_few_calls() {
    #[breaker::retry(delay_ms = 0)]
    fn audit() -> Result<(), &'static str> {
        Err("down")
    }
    let (_isolation, command) = set_up("audit", Settings::new());
    let _subscription = breaker::registry().subscribe(|_| assert!(audit().is_err()));
    audit().unwrap_err();
    // Each of the five events of the first call makes a call, as do the five of that one and 16 more.
    assert_eq!(command.metrics().totals.attempts(), 3 * (1 + 5 * (1 + 5 + 16)));
}

#[tokio::test(start_paused = true)]
async fn the_log_shows_an_outage_without_flooding() {
    let ((_isolation, _), (logs, _guard)) =
        (set_up("observed", Settings::new().open_ms(100)), Logs::capture());
    let down = Backend::new("F");
    for _ in 0..2500 {
        observed(&down).await.unwrap();
        sleep(10).await;
    }
    sleep(100).await;
    observed(&Backend::new("S")).await.unwrap();
    assert_contains!(
        logs.text(),
        "cause=\"down in run 2\"",
        "from=closed to=open",
        "from=half_open to=closed"
    );
    assert_eq!((logs.count("using the fallback"), logs.text().lines().count()), (3, 5));
}
