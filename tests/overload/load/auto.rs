//! `auto` as a setting, and what an operator sees of it.

use breaker::settings::Value;
use breaker::testing::{isolate, isolate_runtime};
use breaker::{Command, Settings, circuit_breaker, registry};
use futures_util::future::join_all;
use support::scenes::{BROWNOUT, Request, STEADY, Scene};
use support::*;

use crate::traffic::{HANGS, keyed, send};

#[circuit_breaker(group = "auto", max_concurrent = auto, default_fallback = || false)]
async fn limited(request: Request) -> Result<bool, &'static str> {
    request.send().await.map(|()| true)
}

async fn brown_out() {
    let scene = Scene {
        phases: vec![(0.0, STEADY), (2.0, BROWNOUT)],
        scored: 2.0..10.0,
        ..Scene::new("", STEADY, STEADY)
    };
    scene.play(0, |_, request| async { limited(request).await == Ok(true) }).await;
}

#[tokio::test(start_paused = true)]
async fn the_limit_shows_in_the_metrics_and_the_log_while_it_is_in_force() {
    let ((_isolation, command), (logs, _guard)) =
        (set_up("limited", Settings::new()), Logs::capture());
    assert_eq!(
        (&command.settings()["max_concurrent"].value, command.metrics().max_concurrent),
        (&Value::from("auto"), None)
    );
    brown_out().await;
    let limit = command.metrics().max_concurrent.unwrap();
    assert!((9..40).contains(&limit), "{limit}");
    assert_eq!(logs.count("seems overloaded"), 1);
    assert_contains!(logs.text(), "latency grows with the calls under way");

    command.configure(Settings::new().open_ms(4000)).unwrap();
    assert_eq!(command.metrics().max_concurrent, Some(limit), "another setting leaves it alone");
    sleep(5001).await;
    assert_eq!(command.metrics().max_concurrent, None);
    brown_out().await;
    assert_eq!((logs.count("no longer limiting"), logs.count("seems overloaded")), (1, 2));

    for (setting, limit) in [(Value::from(77), Some(77)), ("auto".into(), None), (Value::Off, None)]
    {
        command.configure(Settings::new().max_concurrent(setting)).unwrap();
        assert_eq!(command.metrics().max_concurrent, limit);
    }
    let error = command.configure(Settings::new().max_concurrent("automatic")).unwrap_err();
    assert_contains!(error, "a whole number from 1 to 1000000, or auto, or off");
}

#[tokio::test(start_paused = true)]
async fn bodies_that_never_end_do_not_hold_all_places_for_good() {
    let (_isolation, _) = set_up("limited", Settings::new().timeout_ms(Value::Off));
    let scene = Scene::new("stuck", STEADY, BROWNOUT).then(
        40.0,
        scenes::Phase { hangs: 1.0, ..STEADY },
        0.0..0.0,
    );
    let scene = Scene { patience: 1000.0, ..scene.then(41.0, STEADY, 50.0..60.0) };
    let score = scene.play(0, |_, request| async { limited(request).await == Ok(true) }).await;
    assert!(score.share() > 0.99, "{}", score.share());
}

#[test]
fn the_threads_of_a_pool_stay_bounded() {
    #[circuit_breaker(group = "auto threads", isolation = "thread")]
    fn on_thread() -> Result<(), Fault> {
        Ok(())
    }
    let _isolation = isolate();
    let pool = registry().pool("auto threads").unwrap();
    pool.configure(Settings::new().max_concurrent("auto")).unwrap();
    assert_eq!((on_thread(), pool.metrics().max_concurrent), (Ok(()), Some(256)));
}

#[tokio::test(start_paused = true)]
async fn each_key_finds_its_own_limit() {
    #[circuit_breaker(key = host, key_max_concurrent = auto, default_fallback = || false)]
    async fn keyed(host: &str, request: Request) -> Result<bool, &'static str> {
        request.send().await.map(|()| true)
    }
    let (_isolation, (logs, _guard)) = (isolate(), Logs::capture());
    let play = async |host: &'static str, scene: &Scene| {
        scene.play(0, |_, request| async move { keyed(host, request).await == Ok(true) }).await
    };
    let ([overload, ..], [_, far, ..]) = (Scene::overloads(), Scene::healthy());
    let (overloaded, far) = tokio::join!(play("overloaded", &overload), play("far", &far));
    assert!(overloaded.share() >= 0.9 && overloaded.latency(50.0) < 0.5 && far.share() >= 0.99);
    assert_contains!(logs.text(), "key=\"overloaded\"");
    assert!(command("keyed").metrics().max_concurrent.is_some_and(|limit| limit < 100));
}

#[tokio::test(start_paused = true)]
async fn the_number_that_idle_keys_once_had_is_no_limit_of_auto() {
    let _isolation = isolate();
    let command = Command::builder("auto", "keys").key_max_concurrent(7).build().unwrap();
    assert!(keyed(&command, 1, 20).await);
    command.configure(Settings::new().key_max_concurrent("auto")).unwrap();
    assert_eq!(command.metrics().max_concurrent, None);
}

#[tokio::test(start_paused = true)]
async fn the_lines_of_limits_leave_room_for_those_of_circuits_and_of_their_own_ends() {
    let (_isolation, (logs, _guard)) = (isolate_runtime(), Logs::capture());
    let command = &crate::auto(Command::builder("auto", "hosts")).build().unwrap();
    let hosts = |millis| move |number| keyed(command, number % 20, millis);
    send(600, 10, hosts(20)).await;
    send(600, 9, hosts(HANGS)).await;
    assert_eq!(logs.count("from=closed to=open"), 20);
    send(600, 40, hosts(20)).await;
    assert_eq!(logs.count("no longer limiting"), logs.count("seems overloaded"));
}

#[test]
fn the_settings_show_how_many_calls_may_wait() {
    for (settings, most) in [
        (Settings::new(), 100_000),
        (Settings::new().max_queued(7), 7),
        (Settings::new().max_concurrent(5), 0),
        (Settings::new().max_concurrent(5).wait_ms(1000), 100_000),
    ] {
        let (_isolation, command) = set_up("limited", settings);
        assert_eq!(command.settings()["max_queued"].value, Value::from(most));
    }
}

#[tokio::test]
async fn a_burst_beyond_those_threads_waits_for_them() {
    let _isolation = breaker::testing::isolate_runtime();
    let gate = crate::traffic::Gate::new(60_000);
    let calls = join_all((0..300).map(|_| gate.call()));
    let (ends, ()) = tokio::join!(calls, async {
        eventually("44 calls wait", async || gate.pool.metrics().queued == 44).await;
        gate.open();
    });
    assert!(ends.iter().all(Result::is_ok));
}
