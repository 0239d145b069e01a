//! `key_max_concurrent`.

use breaker::settings::Value;
use breaker::testing::isolate;
use breaker::{Command, Hedge, Settings, State, circuit_breaker};
use support::*;

#[circuit_breaker(key = host, key_max_concurrent = 2, max_concurrent = 3, max_queued = 5)]
async fn per_host(host: &'static str, backend: Backend) -> Result<usize, Fault> {
    backend.run().await
}

#[tokio::test(start_paused = true)]
async fn a_hung_key_takes_only_its_own_places_also_when_forced_closed() {
    for forced in [false, true] {
        let (_isolation, command) = set_up("per_host", Settings::new());
        if forced {
            command.force_closed().unwrap();
        }
        let hung = Backend::new("H");
        let calls: Vec<_> = (0..10).map(|_| tokio::spawn(per_host("hung", hung.clone()))).collect();
        settle().await;
        assert_eq!(per_host("well", Backend::new("S")).await, Ok(1));
        let metrics = command.metrics();
        assert_eq!((hung.runs(), metrics.queued, metrics.totals.key_rejected), (2, 0, 8));

        calls[0].abort();
        settle().await;
        assert_eq!(per_host("hung", Backend::new("S")).await, Ok(1));
        for (limit, result) in [(Value::from(1), FULL), (Value::Off, Ok(1)), (1.into(), FULL)] {
            command.configure(Settings::new().key_max_concurrent(limit)).unwrap();
            assert_eq!(per_host("hung", Backend::new("S")).await, result);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_circuit_of_a_dead_key_still_opens() {
    let (_isolation, command) = set_up("per_host", Settings::new().key_max_concurrent(1));
    for _ in 0..100 {
        tokio::spawn(per_host("hung", Backend::new("H")));
        assert_eq!(per_host("well", Backend::new("S50")).await, Ok(1));
    }
    assert_eq!(command.keys(), [("hung".into(), State::Open), ("well".into(), State::Closed)]);
}

#[tokio::test(start_paused = true)]
async fn a_hedge_needs_a_place_of_its_key() {
    let _isolation = isolate();
    for limit in [1, 2] {
        let builder = Command::builder("key limit", limit.to_string()).key_max_concurrent(limit);
        let (command, backend) =
            (builder.hedge(Hedge::new().after_ms(10)).build().unwrap(), Backend::new("S50"));
        command.call(|| backend.run()).key("one").run().await.unwrap();
        assert_eq!(backend.runs(), limit);
    }
}

#[test]
fn a_body_that_blocks_its_thread_keeps_its_place_and_its_key() {
    #[circuit_breaker(isolation = "thread", timeout_ms = 20, key = host, key_max_concurrent = 1, max_keys = 2)]
    fn stuck(host: u32, gate: Option<std::sync::mpsc::Receiver<()>>) -> Result<usize, Fault> {
        Ok(gate.map_or(0, |gate| gate.iter().count()))
    }
    let (_isolation, command) = set_up("stuck", Settings::new().timeout_ms(200));
    let (_opener, gate) = std::sync::mpsc::channel();
    assert_eq!(stuck(0, Some(gate)), TIMEOUT);
    command.configure(Settings::new().timeout_ms(60_000)).unwrap();
    assert!((1..10).all(|host| stuck(host, None).is_ok()));
    assert_eq!(stuck(0, None), FULL);
}
