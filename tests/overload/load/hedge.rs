use std::error::Error;
use std::sync::Arc;

use breaker::request::Scope;
use breaker::testing::isolate;
use breaker::{Failure, Hedge, Retry, Settings, State, circuit_breaker};
use futures_util::future::join_all;
use support::scenes::{Phase, STEADY, Service};
use support::*;
use tokio::time::Instant;

use crate::*;

#[circuit_breaker(hedge(after_ms = 50, budget_percent = 100), ignore = Fault::NotFound, catch_panic)]
async fn hedged(backend: &Backend) -> Result<usize, Fault> {
    backend.run().await
}

/// The result, the time that it took and the number of attempts.
async fn play(script: &str) -> (Result<usize, Fault>, u128, usize) {
    let (backend, began) = (Backend::new(script), Instant::now());
    (hedged(&backend).await, began.elapsed().as_millis(), backend.runs())
}

#[tokio::test(start_paused = true)]
async fn the_first_good_answer_wins() {
    for (script, expected) in [
        ("S50", (Ok(1), 50, 1)),
        ("F10", (Err(Fault::Down(1)), 10, 1)),
        ("H S10", (Ok(2), 60, 2)),
        ("S60 S10", (Ok(1), 60, 2)),
        ("S70 H", (Ok(1), 70, 2)),
        ("S200 F", (Ok(1), 200, 2)),
        ("S200 P", (Ok(1), 200, 2)),
        ("F60 S100", (Ok(2), 150, 2)),
        ("F60 F100", (Err(Fault::Down(2)), 150, 2)),
        ("H I10", (Err(Fault::NotFound), 60, 2)),
        ("H", (TIMEOUT, 1000, 2)),
    ] {
        let (_isolation, command) = set_up("hedged", Settings::new().max_concurrent(2));
        assert_eq!(play(script).await, expected, "{script}");
        let metrics = command.metrics();
        assert_eq!((metrics.in_flight, metrics.totals.attempts()), (0, 1 + metrics.totals.hedges));
        assert_eq!(metrics.latency.count, expected.2 as u64, "losers count in the latency");
        assert_eq!(play("H S").await.0, Ok(2), "both places are free again");
    }
}

#[tokio::test(start_paused = true)]
async fn a_hedge_that_cannot_start_fails_nothing_and_counts_as_nothing() {
    for settings in [
        Settings::new().max_concurrent(1).max_queued(5),
        Settings::new().rate_per_sec(0.1),
        Settings::new().hedge(Hedge::new().budget_percent(0)),
        Settings::new().enabled(false),
    ] {
        let (_isolation, command) = set_up("hedged", settings);
        assert_eq!(play("S200").await, (Ok(1), 200, 1));
        assert_eq!((command.metrics().totals.rejected, command.metrics().totals.hedges), (0, 0));
    }
    let (_isolation, command) = set_up("hedged", Settings::new().consecutive_failures(1));
    let (slow, _) = tokio::join!(play("S200"), play("F10"));
    sleep(5000).await;
    assert_eq!([slow, play("S200").await], [(Ok(1), 200, 1), (Ok(1), 200, 1)], "open, and a probe");
    registry_pool_of(&command).configure(Settings::new().max_concurrent(1)).unwrap();
    assert_eq!(play("S200").await, (Ok(1), 200, 1));
}

fn registry_pool_of(command: &Command) -> breaker::Pool {
    breaker::registry().pool(command.group()).unwrap()
}

#[tokio::test(start_paused = true)]
async fn the_budget_holds_when_every_call_is_slow() {
    let (_isolation, command) =
        set_up("hedged", Settings::new().hedge(Hedge::new().budget_percent(10)));
    join_all((0..6000).map(async |number| (sleep(number * 10).await, play("S200").await))).await;
    assert_eq!(command.metrics().totals.hedges, 600);
}

#[tokio::test(start_paused = true)]
async fn each_key_has_a_percentile_and_a_budget_of_its_own() {
    // One call in 25 goes to the slow key, so the command's budget would do for all of those.
    for (hedge, expected) in [(Hedge::new(), 1..=3), (Hedge::new().after_ms(100), 18..=25)] {
        let _isolation = isolate();
        let command = Command::builder("hedge", "keyed").hedge(hedge).build().unwrap();
        let (slow, fast) = (Backend::new("S300"), Backend::new("S20"));
        let call = async |number: u64| {
            sleep(number * 10).await;
            let is_slow = number.is_multiple_of(25);
            let backend = if is_slow { &slow } else { &fast };
            command.call(|| backend.run()).key(is_slow).run().await.unwrap();
        };
        join_all((0..5000).map(call)).await;
        assert!(expected.contains(&(slow.runs() - 200)), "{} runs for 200 calls", slow.runs());
    }
}

#[tokio::test(start_paused = true)]
async fn a_backend_that_always_loses_is_found_out() {
    let _isolation = isolate();
    let primary = Command::builder("hedge", "primary").build().unwrap();
    let both =
        Command::builder("hedge", "both").hedge(Hedge::new().after_ms(10).budget_percent(100));
    let both = both.build().unwrap();
    let call = async |number: u64, word| {
        sleep(number * 20).await;
        let body = || async {
            match breaker::attempt().unwrap().number() {
                1 => primary.call(|| async { Backend::new(word).run().await }).run().await,
                _ => Ok(2),
            }
        };
        both.call(body).run().await.is_ok()
    };
    assert!(join_all((0..500).map(|number| call(number, "S30"))).await.into_iter().all(|ok| ok));
    assert!(both.metrics().totals.hedge_wins > 400, "one that is only slower stays hedged");
    join_all((0..200).map(|number| call(number, "H"))).await;
    assert_eq!(primary.state(), State::Open);
}

#[tokio::test(start_paused = true)]
async fn it_uses_up_no_retry_and_hides_no_error() {
    let _isolation = isolate();
    let builder =
        Command::builder("hedge", "retried").hedge(Hedge::new().after_ms(50).budget_percent(100));
    let command =
        builder.retry(Retry::new().max_attempts(2).delay_ms(10).on_timeout(false)).build().unwrap();
    let (backend, numbers, scope) =
        (Backend::new("F60 F20 S"), std::sync::Mutex::new(Vec::new()), Scope::new());
    let body =
        || (numbers.lock().unwrap().push(breaker::attempt().unwrap().number()), backend.run()).1;
    assert_eq!(scope.carry(command.call(body).run()).await.unwrap(), 3);
    assert_eq!((backend.gaps(), numbers.into_inner().unwrap()), (vec![50, 30], vec![1, 2, 3]));
    assert_eq!(scope.log().to_string(), "retried[HEDGE, FAILURE, FAILURE, RETRY, SUCCESS][80ms]");

    let backend = Backend::new("F60 H");
    let error = command.call(|| backend.run()).run().await.unwrap_err();
    assert_contains!(error, "timed out after 1s", ": the other attempt failed: down in run 1");
}

#[tokio::test(start_paused = true)]
async fn a_caller_that_leaves_or_an_outer_deadline_ends_both_attempts() {
    let (_isolation, command) = set_up("hedged", Settings::new().max_concurrent(2));
    tokio::time::timeout(ms(100), play("H")).await.unwrap_err();
    let outer = Command::builder("hedge", "outer").timeout_ms(200).build().unwrap();
    let inside = outer.call(|| async { Ok::<_, Fault>(play("H").await) }).run().await;
    assert_eq!(inside.unwrap(), (TIMEOUT, 200, 2));
    let metrics = command.metrics();
    assert_eq!((metrics.in_flight, metrics.totals.cancelled, metrics.totals.timeouts), (0, 2, 2));
    assert_eq!(play("H S").await.0, Ok(2));
}

#[derive(Clone)]
struct Client(Backend);

#[breaker::defaults(hedge(after_ms = 50, budget_percent = 100))]
impl Client {
    #[circuit_breaker(fallback = spare, key = name, cache)]
    async fn borrowed(
        &self,
        mut name: String,
        (left, _): (Vec<u8>, u8),
    ) -> Result<String, Box<dyn Error>> {
        name.push('!');
        let run = self.0.run().await?;
        Ok(format!("{name} {left:?} {run}"))
    }

    fn spare(&self, name: String, _: (Vec<u8>, u8)) -> String {
        name
    }

    #[circuit_breaker]
    async fn owned(self) -> Result<usize, Fault> {
        self.0.run().await
    }

    #[circuit_breaker]
    fn returned(&self) -> impl Future<Output = Result<usize, Fault>> + Send + use<> {
        let backend = self.0.clone();
        async move { backend.run().await }
    }

    #[circuit_breaker]
    async fn mutable(&mut self) -> Result<usize, Fault> {
        self.0.run().await
    }

    #[circuit_breaker]
    fn plain(&self) -> Result<usize, Fault> {
        Ok(1)
    }
}

#[tokio::test(start_paused = true)]
async fn each_attempt_has_arguments_of_its_own() {
    let (_isolation, client) = (isolate(), |script| Client(Backend::new(script)));
    let borrowed =
        async move |script| client(script).borrowed("a".into(), (vec![7], 0)).await.unwrap();
    assert_eq!(
        tokio::spawn(async move { [borrowed("H S").await, borrowed("H").await] }).await.unwrap(),
        ["a! [7] 2", "a"]
    );
    assert_eq!(tokio::spawn(client("H S").owned()).await.unwrap(), Ok(2));
    assert_eq!(tokio::spawn(client("H S").returned()).await.unwrap(), Ok(2));
    assert_eq!((client("S99").mutable().await, client("").plain()), (Ok(1), Ok(1)));
    assert_contains!(
        command("mutable").configure(Settings::new().hedge(Hedge::new().after_ms(1))).unwrap_err(),
        "does not declare `hedge(...)`"
    );
}

#[tokio::test]
async fn a_hedge_gets_a_thread_of_its_own() {
    fn block_the_first(gate: &std::sync::Mutex<()>) -> Result<u32, Failure<Fault>> {
        let number = breaker::attempt().unwrap().number();
        drop((number == 1).then(|| gate.lock()));
        Ok(number)
    }
    #[circuit_breaker(isolation = "thread", timeout_ms = 20_000, hedge(after_ms = 1))]
    async fn threaded(gate: Arc<std::sync::Mutex<()>>) -> Result<u32, Failure<Fault>> {
        block_the_first(&gate)
    }
    let (_isolation, gate) = (isolate(), Arc::new(std::sync::Mutex::new(())));
    let (release, released) = std::sync::mpsc::channel::<()>();
    let (holder, (locked, is_locked)) = (Arc::clone(&gate), tokio::sync::oneshot::channel());
    std::thread::spawn(move || (holder.lock(), locked.send(()), released.recv()).2);
    is_locked.await.unwrap();

    assert_eq!(threaded(Arc::clone(&gate)).await.unwrap(), 2);
    let built =
        Command::builder("hedge", "built").timeout_ms(20_000).hedge(Hedge::new().after_ms(1));
    let body = move || {
        let gate = Arc::clone(&gate);
        async move { block_the_first(&gate) }
    };
    assert_eq!(built.build().unwrap().call(body).on_thread().run().await.unwrap(), 2);
    drop(release);
}

#[test]
fn a_slow_tail_goes_for_a_tenth_more_load() {
    let steady = Phase { workers: None, service: Service::Steady(0.1), ..STEADY };
    for seed in seeds(1) {
        let score = protected(&Scene::slow_tail(), seed, |builder| builder.hedge(Hedge::new()));
        let load = score.requests as f64 / score.calls.len() as f64;
        assert!(
            score.latency(99.9) < 0.06 && load <= 1.1 && score.share() == 1.0,
            "{} {load}",
            score.latency(99.9)
        );

        let score = protected(&Scene::new("steady", steady, steady), seed, |builder| {
            builder.hedge(Hedge::new())
        });
        assert!(score.requests as f64 <= 1.06 * score.calls.len() as f64);
    }
}

#[test]
fn it_does_not_make_a_brownout_worse() {
    for seed in seeds(1) {
        let share =
            protected(&Scene::overloads()[0], seed, |builder| auto(builder).hedge(Hedge::new()))
                .share();
        assert!(share >= 0.9, "{share}");
    }
}

#[test]
fn nor_a_backend_that_sheds_load() {
    for seed in seeds(1) {
        let share =
            protected(&Scene::overloads()[3], seed, |builder| auto(builder).hedge(Hedge::new()))
                .share();
        assert!(share >= 0.98, "{share}");
    }
}
