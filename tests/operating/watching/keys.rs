//! The shadow keeps and forgets keys as the real table does.

use breaker::settings::Force;
use breaker::testing::isolate;
use breaker::{Builder, Command, ErrorKind};
use support::*;

use crate::{arrivals, report, stopped};

fn watched() -> Builder {
    Command::builder("keys", "watched").enforce(false)
}

#[tokio::test(start_paused = true)]
async fn a_key_that_is_evicted_with_calls_under_way_fails_none() {
    let _isolation = isolate();
    let command = watched().max_concurrent("auto").max_keys(3).build().unwrap();
    let call = |mut random: fastrand::Rng| {
        let (command, key, took) = (command.clone(), random.u8(..40), random.u64(1..300));
        let body = move || async move {
            sleep(took).await;
            Ok::<_, Fault>(())
        };
        async move { command.call(body).key(key).run().await.is_ok() }
    };
    assert!(arrivals(1, 2000, 5.0, call).await.into_iter().all(|is_ok| is_ok));
    assert_eq!((report(&command).succeeded, report(&command).unfinished), (2000, 0));
}

#[tokio::test(start_paused = true)]
async fn an_open_key_outlasts_the_closed_ones() {
    for max_keys in [1, 2, 10] {
        let (_isolation, mut refused) = (isolate(), 0);
        let enforced = Command::builder("keys", "enforced").max_keys(max_keys).build().unwrap();
        let watched = watched().max_keys(max_keys).build().unwrap();
        for call in 0..1000 {
            let key = if call < 30 || call % 20 == 0 { 0 } else { call };
            let body = async || if call < 30 { Err(Fault::Down(0)) } else { Ok(()) };
            let _ = watched.call(body).key(key).run().await;
            let kind = enforced.call(body).key(key).run().await.err().and_then(|it| it.kind());
            refused += u64::from(call >= 30 && kind == Some(ErrorKind::Open));
            sleep(10).await;
        }
        assert_eq!(stopped(&watched), [("circuit", refused, 10)], "{max_keys} keys");
    }
}

#[tokio::test(start_paused = true)]
async fn a_key_that_is_forced_closed_is_so_in_shadow_too() {
    let _isolation = isolate();
    let command = watched().consecutive_failures(1).build().unwrap();
    command.force_key("forced", Force::Closed).unwrap();
    for (key, backend) in [("forced", Backend::new("F S")), ("other", Backend::new("F S"))] {
        for _ in 0..4 {
            let _ = command.call(|| backend.run()).key(key).run().await;
        }
    }
    assert_eq!(stopped(&command), [("circuit", 3, 0)]);
}
