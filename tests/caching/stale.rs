use std::sync::{Arc, Mutex};

use breaker::events::EventKind;
use breaker::request::Scope;
use breaker::testing::isolate;
use breaker::{Command, Hedge, Settings, Stale, State, circuit_breaker};
use support::*;

#[circuit_breaker(stale(for_ms = 5000, key = id), ignore = Fault::Busy(_), succeed_on = Fault::NotFound)]
async fn remembered(id: u32, backend: &Backend) -> Result<usize, Fault> {
    backend.run().await
}

#[tokio::test(start_paused = true)]
async fn a_failed_or_refused_call_gets_its_keys_last_good_value_while_that_is_young() {
    let (_isolation, command) = set_up("remembered", Settings::new());
    let ((logs, _guard), ages) = (Logs::capture(), Arc::new(Mutex::new(Vec::new())));
    let heard = Arc::clone(&ages);
    let _subscription = command.subscribe(move |event| {
        if let EventKind::Stale { age, cause, .. } = event.kind() {
            heard.lock().unwrap().push((age.as_millis(), cause.is_some()));
        }
    });
    let backend = Backend::new("S S F F H");
    for (id, result) in [(1, Ok(1)), (1, Ok(2)), (1, Ok(2)), (2, Err(Fault::Down(4))), (1, Ok(2))] {
        assert_eq!(remembered(id, &backend).await, result);
    }
    command.force_open().unwrap();
    sleep(4000).await;
    assert_eq!(remembered(1, &backend).await, Ok(2));
    sleep(1).await;
    assert_eq!(remembered(1, &backend).await, OPEN);

    let totals = command.metrics().totals;
    assert_eq!((totals.stale_answers, totals.successes, totals.failures), (3, 2, 2));
    assert_eq!(*ages.lock().unwrap(), [(0, true), (1000, true), (5000, true)]);
    assert_contains!(logs.text(), "using a stale value", "down in run 3");
}

#[tokio::test(start_paused = true)]
async fn errors_that_are_no_failures_pass_and_the_backends_own_answer_outdates_the_value() {
    let (_isolation, backend) = (isolate(), Backend::new("S B F I F"));
    for result in [Ok(1), Err(Fault::Busy(0)), Ok(1), Err(Fault::NotFound), Err(Fault::Down(5))] {
        assert_eq!(remembered(1, &backend).await, result);
    }
}

#[tokio::test(start_paused = true)]
async fn it_comes_after_the_retries_and_before_the_fallback_and_is_not_cached() {
    #[circuit_breaker(stale(key = id), cache_key = id, retry(max_attempts = 2), default_fallback = || 0)]
    async fn layered(id: u32, backend: &Backend) -> Result<usize, Fault> {
        backend.run().await
    }
    let (_isolation, backend, scope) = (isolate(), Backend::new("S F F F F F S"), Scope::new());
    assert_eq!(layered(1, &backend).await, Ok(1));
    for (id, value) in [(1, 1), (2, 0), (1, 7)] {
        assert_eq!(scope.carry(layered(id, &backend)).await, Ok(value));
    }
    assert_contains!(scope.log(), "layered[FAILURE, RETRY, FAILURE, STALE]");
}

#[test]
fn a_bad_value_is_replaced_and_never_kept_also_on_a_thread() {
    #[circuit_breaker(stale(key = ()), fail_on = 500.., isolation = "thread")]
    fn status(code: u32) -> Result<u32, Fault> {
        Ok(code)
    }
    let _isolation = isolate();
    assert_eq!([503, 502, 200, 504].map(status), [503, 502, 200, 200].map(Ok));
}

#[tokio::test(start_paused = true)]
async fn arguments_types_and_receivers_are_told_apart() {
    #[circuit_breaker(stale)]
    async fn by_all<T>(name: &str, (a, b): (u8, u8)) -> Result<String, Fault> {
        Ok(format!("{name}{a}{b}{}", size_of::<T>()))
    }
    struct Client(&'static str);
    #[breaker::defaults(stale(key = (self.0, id)))]
    impl Client {
        #[circuit_breaker]
        fn of_tenant(&self, id: u8) -> impl Future<Output = Result<String, Fault>> {
            std::future::ready(Ok(format!("{}{id}", self.0)))
        }

        #[circuit_breaker(stale = off)]
        async fn never_stale(&self) -> Result<(), Fault> {
            Ok(())
        }
    }
    let _isolation = isolate();
    let _ = tokio::join!(
        by_all::<u8>("x", (1, 2)),
        Client("a").of_tenant(1),
        Client("a").never_stale()
    );
    for name in ["by_all", "of_tenant", "never_stale"] {
        command(name).force_open().unwrap();
    }
    assert_eq!(by_all::<u8>("x", (1, 2)).await.unwrap(), "x121");
    assert!(by_all::<u8>("y", (1, 2)).await.is_err() && by_all::<u8>("x", (1, 3)).await.is_err());
    assert!(by_all::<u16>("x", (1, 2)).await.is_err());
    assert_eq!(Client("a").of_tenant(1).await.unwrap(), "a1");
    assert!(Client("b").of_tenant(1).await.is_err() && Client("a").never_stale().await.is_err());
}

#[tokio::test(start_paused = true)]
async fn inside_another_command_it_answers_in_time() {
    #[circuit_breaker]
    async fn stale_page(backend: &Backend) -> Result<usize, Fault> {
        let value = remembered(1, backend).await?;
        sleep(20).await;
        Ok(value)
    }
    let _set_up = set_up("remembered", Settings::new().consecutive_failures(2));
    let backend = Backend::new("S H");
    for _ in 0..5 {
        assert_eq!(stale_page(&backend).await, Ok(1));
    }
    assert_eq!(
        [command("remembered").state(), command("stale_page").state()],
        [State::Open, State::Closed]
    );
}

#[tokio::test(start_paused = true)]
async fn memory_is_bounded_in_entries_and_in_time() {
    let _isolation = isolate();
    let builder = Command::builder("stale", "bounded").hedge(Hedge::new());
    let (command, value) =
        (builder.stale(Stale::new().max_entries(5)).build().unwrap(), Arc::new(()));
    let call = async |key: u32, result: Result<Arc<()>, Fault>| {
        command.call(|| async { result.clone() }).stale_key(key).run().await.is_ok()
    };
    for key in (1..100).flat_map(|key| [key, 0]) {
        call(key, Ok(Arc::clone(&value))).await;
    }
    assert_eq!(Arc::strong_count(&value) - 1, 5);
    for (key, is_kept) in [(0, true), (96, true), (95, false)] {
        assert_eq!(call(key, Err(Fault::NotFound)).await, is_kept);
    }
    command.configure(Settings::new().stale(Stale::new().max_entries(3))).unwrap();
    assert_eq!(Arc::strong_count(&value) - 1, 3);
    sleep(60_001).await;
    call(7, Ok(Arc::new(()))).await;
    assert_eq!(Arc::strong_count(&value), 1);

    command.configure(Settings::new().stale(Stale::new().for_ms(0))).unwrap();
    assert!(!call(7, Err(Fault::NotFound)).await);
}

#[test]
fn a_value_may_call_its_command_as_it_is_dropped() {
    #[derive(Clone)]
    struct Reentrant(bool);
    impl Drop for Reentrant {
        fn drop(&mut self) {
            if self.0 {
                drop(reentrant(9, false));
            }
        }
    }
    #[circuit_breaker(stale(key = id, max_entries = 1))]
    fn reentrant(id: u8, calls: bool) -> Result<Reentrant, Fault> {
        Ok(Reentrant(calls))
    }
    let _isolation = isolate();
    for (id, calls) in [(1, true), (1, true), (2, true), (2, false)] {
        let _kept = reentrant(id, calls);
    }
    assert_eq!(command("reentrant").metrics().totals.successes, 10);
}

#[tokio::test(start_paused = true)]
async fn a_slow_answer_to_an_earlier_call_does_not_replace_a_later_one() {
    let _isolation = isolate();
    for (later, expected) in [("I", Err(Fault::Down(4))), ("S", Ok(3))] {
        let backend = Backend::new(&format!("S S500 {later} F"));
        remembered(1, &backend).await.unwrap();
        let _ = tokio::join!(remembered(1, &backend), async {
            sleep(100).await;
            remembered(1, &backend).await
        });
        assert_eq!(remembered(1, &backend).await, expected);
    }
}
