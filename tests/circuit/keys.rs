use std::hash::{Hash, Hasher};

use breaker::testing::isolate;
use breaker::{Command, Settings, State, circuit_breaker};
use support::*;

#[circuit_breaker(key = host, min_calls = 10)]
async fn shard(host: &str, word: &str) -> Result<usize, Fault> {
    Backend::new(word).run().await
}

fn keys(command: &Command) -> Vec<String> {
    let mut keys: Vec<_> =
        command.keys().iter().map(|(key, state)| format!("{key} {state}")).collect();
    keys.sort();
    keys
}

#[tokio::test(start_paused = true)]
async fn a_dead_shard_with_most_of_the_traffic_costs_the_others_nothing() {
    let (_isolation, command) = set_up("shard", Settings::new());
    for _ in 0..100 {
        for _ in 0..3 {
            shard("dead", "F").await.unwrap_err();
        }
        assert_eq!((shard("a", "S").await, shard("b", "S").await), (Ok(1), Ok(1)));
    }
    assert_eq!(keys(&command), ["a closed", "b closed", "dead open"]);
    let totals = command.metrics().totals;
    assert_eq!([totals.successes, totals.failures, totals.short_circuited], [200, 10, 290]);
    command.configure(Settings::new().open_ms(10).window_ms(500)).unwrap();
    sleep(9).await;
    assert_eq!(shard("dead", "S").await, OPEN);
    sleep(1).await;
    assert_eq!(shard("dead", "S").await, Ok(1));
}

#[tokio::test(start_paused = true)]
async fn forcing_and_resetting_reach_every_key() {
    let (_isolation, command) = set_up("shard", Settings::new().min_calls(1));
    let _ = (shard("a", "S").await, shard("dead", "F").await);
    command.force_closed().unwrap();
    assert_eq!(shard("dead", "S").await, Ok(1));
    command.force_open().unwrap();
    assert_eq!((shard("a", "S").await, shard("new", "S").await), (OPEN, OPEN));
    command.reset().unwrap();
    assert_eq!(keys(&command), ["a closed", "dead closed"]);
}

#[tokio::test(start_paused = true)]
async fn idle_closed_keys_leave_first() {
    let (_isolation, command) = set_up("shard", Settings::new().min_calls(1).max_keys(4));
    shard("dead", "F").await.unwrap_err();
    let _busy = tokio::spawn(shard("busy", "H"));
    settle().await;
    for passing in 0..100 {
        shard("regular", "S").await.unwrap();
        shard(&passing.to_string(), "S").await.unwrap();
    }
    assert_eq!(keys(&command), ["99 closed", "busy closed", "dead open", "regular closed"]);
    command.configure(Settings::new().max_keys(1)).unwrap();
    assert_eq!(keys(&command), ["dead open"]);
}

#[tokio::test(start_paused = true)]
async fn when_all_are_open_the_one_called_longest_ago_is_forgotten() {
    let (_isolation, command) = set_up("shard", Settings::new().min_calls(1).max_keys(2));
    for host in ["a", "b", "a", "c"] {
        shard(host, "F").await.unwrap_err();
    }
    assert_eq!(keys(&command), ["a open", "c open"]);
    sleep(60_000).await;
    for host in ["d", "e"] {
        shard(host, "S").await.unwrap();
    }
    assert_eq!(
        keys(&command),
        ["d closed", "e closed"],
        "open keys that nobody calls must not crowd out live ones"
    );
}

#[tokio::test(start_paused = true)]
async fn keys_compare_as_values_and_under_no_lock() {
    #[derive(Clone, Debug, Eq)]
    struct Clashing(u8);
    impl Hash for Clashing {
        fn hash<H: Hasher>(&self, _: &mut H) {}
    }
    impl PartialEq for Clashing {
        fn eq(&self, other: &Self) -> bool {
            command("clashing").keys();
            self.0 == other.0
        }
    }
    #[circuit_breaker(key = (Clashing(id), port), min_calls = 1)]
    fn clashing(id: u8, port: Option<&str>) -> Result<usize, Fault> {
        if id == 0 { Err(Fault::NotFound) } else { Ok(1) }
    }
    let _isolation = isolate();
    assert_eq!(
        [clashing(0, None), clashing(1, None), clashing(0, None)],
        [Err(Fault::NotFound), Ok(1), OPEN]
    );
    assert_eq!(
        keys(&command("clashing")),
        ["(Clashing(0), None) open", "(Clashing(1), None) closed"]
    );
}

#[test]
fn the_builder_takes_a_key_for_each_call() {
    let _isolation = isolate();
    let built = Command::builder("b", "keyed").min_calls(1).max_keys(5).build().unwrap();
    built.call_blocking(|| Err::<(), _>("down")).key(1).run().unwrap_err();
    built.call_blocking(|| Ok::<_, &str>(())).key(2).run().unwrap();
    assert_eq!(
        (keys(&built), built.state()),
        (vec!["1 open".into(), "2 closed".into()], State::Closed)
    );
}

#[tokio::test(start_paused = true)]
async fn a_key_does_not_trip_while_its_command_is_forced() {
    let (_isolation, command) = set_up("shard", Settings::new().min_calls(1));
    let in_flight = tokio::spawn(shard("a", "F10"));
    settle().await;
    command.force_closed().unwrap();
    in_flight.await.unwrap().unwrap_err();
    command.clear_setting("force").unwrap();
    assert_eq!(keys(&command), ["a closed"]);
}
