//! Callers whose calls fail whatever the load, beside callers whose calls need not.

use breaker::testing::isolate_runtime;
use breaker::{Builder, Command};
use support::*;
use tokio::time::timeout;

use crate::auto;
use crate::traffic::*;

fn limited(build: impl FnOnce(Builder) -> Builder) -> Command {
    auto(build(Command::builder("callers", "limited"))).build().unwrap()
}

async fn within(millis: u64, call: impl Future<Output = bool>) -> bool {
    timeout(ms(millis), call).await == Ok(true)
}

#[tokio::test(start_paused = true)]
async fn an_impatient_caller_sets_no_limit_for_the_others() {
    for (patient, impatient) in [(50, 37), (50, 100), (50, 1000), (2, 100), (2, 1000)] {
        let (_isolation, command) = (isolate_runtime(), &limited(|it| it));
        let good = |number| takes(command, if number % 10 == 9 { 200 } else { 20 });
        send(patient, 30, good).await;
        let leaves = |_| within(100, takes(command, 200));
        let (good, _) = tokio::join!(send(patient, 30, good), send(impatient, 30, leaves));
        assert_eq!(good.answered().await, (100, ms(200)), "{patient} beside {impatient}");
    }
}

#[tokio::test(start_paused = true)]
async fn nor_does_it_keep_the_limit_of_an_overload() {
    let (_isolation, command, workers) = (isolate_runtime(), &limited(|it| it), Workers::new());
    let good = |_| workers.through(command);
    send(50, 10, good).await;
    let good = async {
        send(600, 5, good).await;
        send(50, 10, good).await;
        send(50, 30, good).await
    };
    let (good, _) = tokio::join!(good, send(100, 45, |_| within(100, takes(command, 200))));
    assert_eq!(good.answered().await, (100, ms(20)));
}

#[tokio::test(start_paused = true)]
async fn callers_that_leave_a_queue_set_a_limit_long_before_the_timeout() {
    let _isolation = isolate_runtime();
    let (command, workers) = (&limited(|it| it.timeout_ms(30_000)), Workers::new());
    let call = |_| within(500, workers.through(command));
    send(190, 10, call).await;
    send(230, 10, call).await;
    let percent = send(230, 10, call).await.percent().await;
    assert!(percent >= 83, "{percent}");
}

#[tokio::test(start_paused = true)]
async fn calls_that_hang_do_not_starve_those_that_are_answered() {
    for (millis, hanging) in [(20, 30), (100, 100), (100, 1000), (400, 500), (700, 100)] {
        let (_isolation, command) = (isolate_runtime(), &limited(|it| it));
        let good = |_| takes(command, millis);
        send(50, 20, good).await;
        let hangs = |_| takes(command, HANGS);
        let (good, _) = tokio::join!(send(50, 20, good), send(hanging, 20, hangs));
        assert_eq!(good.percent().await, 100, "{millis} ms beside {hanging}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_wait_shrinks_below_the_patience_of_callers_with_no_timeout() {
    let (_isolation, workers) = (isolate_runtime(), Workers::new());
    let command = &limited(|it| it.timeout_ms(breaker::settings::Value::Off));
    let call = |_| within(10_000, workers.through(command));
    send(50, 20, call).await;
    // The first callers leave after 15 s, and the wait then shrinks for five times their patience.
    send(600, 65, call).await;
    let percent = send(600, 10, call).await.percent().await;
    assert!(percent >= 32, "{percent}");
}
