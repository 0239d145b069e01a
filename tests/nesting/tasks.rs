//! Code inside a scope or an attempt may drive other tasks, which must not see its context.

use std::future::pending;
use std::sync::Arc;

use breaker::request::Scope;
use breaker::testing::isolate;
use breaker::{Command, attempt};
use futures_util::{FutureExt, StreamExt, stream};
use support::*;
use tokio::sync::Notify;
use tokio::task::{LocalSet, block_in_place, yield_now};

fn built(name: &str, timeout_ms: u32) -> Command {
    Command::builder("tasks", name).timeout_ms(timeout_ms).build().unwrap()
}

#[tokio::test(start_paused = true)]
async fn a_local_task_keeps_its_own_deadline_and_leaves_its_driver_the_same() {
    let (_isolation, tasks) = (isolate(), LocalSet::new());
    let (quick, patient) = (built("quick", 100), built("patient", 5000));
    let time_left = || attempt().unwrap().time_left().unwrap();
    let other = tasks.spawn_local(async move {
        let body = async || {
            sleep(300).await;
            Ok::<_, Fault>(time_left())
        };
        patient.call(body).run().await.ok()
    });
    let body = async || {
        tasks.run_until(sleep(50)).await;
        assert_eq!(time_left(), ms(50));
        tasks.run_until(pending::<Result<(), Fault>>()).await
    };
    assert_contains!(quick.call(body).run().await.unwrap_err(), "timed out after 100ms");
    assert_eq!(tasks.run_until(other).await.unwrap(), Some(ms(4700)));
}

#[test]
fn a_task_of_one_request_does_not_read_the_cache_of_the_next() {
    for has_scope in [false, true] {
        let (_isolation, runtime, tasks) = (isolate(), paused_runtime(), LocalSet::new());
        let (profile, go) = (built("profile", 1000), Arc::new(Notify::new()));
        let me = async move |user| {
            profile.call(async || Ok::<_, Fault>(user)).cache_key("me").run().await.unwrap()
        };
        let (later, me_too) = (go.clone(), me.clone());
        let alice = async move {
            later.notified().await;
            me_too("alice").await
        };
        let alice = tasks.spawn_local(if has_scope {
            Scope::new().carry(alice).boxed_local()
        } else {
            alice.boxed_local()
        });
        let seen = Scope::new().run(|| {
            tasks.block_on(&runtime, async {
                me("bob").await;
                go.notify_one();
                [alice.await.unwrap(), me("bob again").await]
            })
        });
        assert_eq!(seen, ["alice", "bob"]);
    }
}

#[test]
fn what_a_body_blocks_on_is_inside_it_and_a_spawned_task_is_not() {
    let (_isolation, runtime) = (isolate(), paused_runtime());
    let look = async || (Scope::current().is_some(), attempt().is_some());
    let body = || {
        Ok::<_, Fault>(
            runtime.block_on(async { (runtime.spawn(look()).await.unwrap(), look().await) }),
        )
    };
    let seen = Scope::new().run(|| built("blocking", 1000).call_blocking(body).run());
    assert_eq!(seen.unwrap(), ((false, false), (true, true)));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_body_that_blocks_in_place_keeps_its_attempt() {
    let (_isolation, command) = (isolate(), built("in place", 60_000));
    let body = async || Ok::<_, Fault>(block_in_place(|| attempt().is_some()));
    assert!(tokio::spawn(async move { command.call(body).run().await }).await.unwrap().unwrap());
}

#[test]
fn a_timeout_fires_after_its_call_has_left_an_idle_or_stopped_runtime() {
    #[breaker::circuit_breaker(stream, timeout_ms = 100)]
    fn items() -> impl futures_util::Stream<Item = Result<(), Fault>> {
        stream::iter([1, 2]).then(|_| yield_now().map(Ok)).chain(stream::pending())
    }
    for stops in [false, true] {
        let (_isolation, first, second) = (isolate(), paused_runtime(), paused_runtime());
        let hanging = built("hanging", 100);
        let (mut stream, mut call) =
            (Box::pin(items()), Box::pin(hanging.call(pending::<Result<(), Fault>>).run()));
        first.block_on(async {
            (stream.next().await, stream.next().await, (&mut call).now_or_never())
        });
        let _idle = (!stops).then_some(first);
        let both = async { tokio::join!(stream.next(), call) };
        let (item, result) =
            second.block_on(async { tokio::time::timeout(ms(60_000), both).await }).unwrap();
        assert_eq!(item, Some(TIMEOUT.map(drop)));
        assert_contains!(result.unwrap_err(), "timed out");
    }
}
