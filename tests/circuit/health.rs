use breaker::testing::isolate;
use breaker::{Command, Failure, State, circuit_breaker};
use support::*;

fn checked_by(check: &Backend) -> Command {
    let check = check.clone();
    let builder = Command::builder("h", "checked").min_calls(1).open_ms(1000).timeout_ms(100);
    let command = builder.health_check(move || {
        let check = check.clone();
        async move { check.run().await }
    });
    command.build().unwrap()
}

async fn call(command: &Command, word: &str) -> Result<usize, Fault> {
    let backend = Backend::new(word);
    command.call(|| backend.run()).run().await.map_err(Failure::into_error)
}

#[tokio::test(start_paused = true)]
async fn the_check_probes_in_place_of_users() {
    let (_isolation, check) = (isolate(), Backend::new("F H P F F F F F F F S"));
    let command = checked_by(&check);
    call(&command, "F").await.unwrap_err();
    for _ in 0..110 {
        sleep(100).await;
        assert_eq!(call(&command, "S").await, OPEN);
    }
    sleep(101).await;
    assert_eq!((command.state(), check.runs()), (State::Closed, 11));
    assert_eq!(check.gaps()[..3], [1000, 1100, 1000]);
    sleep(60_000).await;
    assert_eq!(check.runs(), 11);
}

#[tokio::test(start_paused = true)]
async fn a_check_that_always_hangs_or_panics_gives_way_to_a_call() {
    for word in ["H", "P"] {
        let _isolation = isolate();
        let command = checked_by(&Backend::new(word));
        call(&command, "F").await.unwrap_err();
        sleep(3301).await;
        assert_eq!((call(&command, "S").await, command.state()), (Ok(1), State::Closed));
    }
}

#[test]
fn a_check_that_loses_its_runtime_gives_way_to_a_call() {
    for (dropped, wait) in [(true, 1100), (false, 3400)] {
        let _isolation = isolate();
        let (command, first) = (checked_by(&Backend::new("F")), paused_runtime());
        first.block_on(call(&command, "F")).unwrap_err();
        let _stalled = (!dropped).then_some(first);
        paused_runtime().block_on(async {
            sleep(wait).await;
            assert_eq!(call(&command, "S").await, Ok(1));
        });
    }
}

#[tokio::test(start_paused = true)]
async fn a_reset_ends_the_checking() {
    let (_isolation, check) = (isolate(), Backend::new("F"));
    let command = checked_by(&check);
    call(&command, "F").await.unwrap_err();
    sleep(1500).await;
    command.reset().unwrap();
    sleep(60_000).await;
    assert_eq!(check.runs(), 1);
}

#[test]
fn the_attribute_takes_a_check_also_on_a_plain_fn_with_no_runtime() {
    async fn ping() -> Result<(), std::convert::Infallible> {
        Ok(())
    }
    #[circuit_breaker(min_calls = 1, open_ms = 5, probes = 2, health_check = "ping")]
    fn watched() -> Result<(), Fault> {
        Err(Fault::NotFound)
    }
    let (_isolation, (sender, changes)) = (isolate(), std::sync::mpsc::channel());
    let _subscription = command("watched").subscribe(move |event| {
        if let breaker::events::EventKind::StateChanged { to, .. } = event.kind() {
            sender.send(*to).unwrap();
        }
    });
    watched().unwrap_err();
    assert_eq!(
        [(); 2].map(|()| changes.recv_timeout(ms(20_000)).unwrap()),
        [State::Open, State::Closed]
    );
}

#[tokio::test(start_paused = true)]
async fn a_keys_circuit_does_not_wait_for_the_check() {
    let _isolation = isolate();
    let (command, backend) = (checked_by(&Backend::new("F")), Backend::new("F S"));
    command.call(|| backend.run()).key(1).run().await.unwrap_err();
    sleep(1000).await;
    assert_eq!(command.call(|| backend.run()).key(1).run().await.unwrap(), 2);
}
