use std::error::Error;
use std::io;
use std::sync::Arc;

use anyhow::Context;
use breaker::testing::isolate;
use breaker::{ErrorKind, Retry, Settings, circuit_breaker};
use support::*;
use tokio::time::Instant;

use crate::*;

#[circuit_breaker]
async fn refusing() -> Result<(), breaker::Error> {
    Ok(())
}

#[derive(Debug, thiserror::Error)]
enum Derived {
    #[error(transparent)]
    Transparent(#[from] breaker::Error),
    #[error("the store failed")]
    Source(#[source] io::Error),
    #[error("ours")]
    Own,
}

#[derive(Debug)]
#[allow(dead_code)]
struct OnlyDebug(breaker::Error);

struct Opaque;

/// Whether a command with this error type, which wraps a refusal so, is charged with it.
macro_rules! charged {
    ($error:ty, $call:expr, $wrap:expr) => {{
        #[circuit_breaker(default_fallback = || ())]
        async fn outer() -> Result<(), $error> {
            $call.map_err($wrap)
        }
        let (_isolation, inner) = set_up("refusing", Settings::new());
        inner.force_open().unwrap();
        assert!(outer().await.is_ok());
        let commands = breaker::registry().commands();
        let totals = commands.iter().map(|command| command.metrics().totals);
        let outer = totals.into_iter().find(|totals| totals.fallback_successes == 1).unwrap();
        assert_eq!(outer.failures + outer.ignored, 1);
        outer.failures == 1
    }};
    ($error:ty, $wrap:expr) => {
        charged!($error, refusing().await, $wrap)
    };
}

#[tokio::test(start_paused = true)]
async fn a_returned_refusal_is_no_failure_as_far_as_its_type_shows() {
    let shown = [
        charged!(breaker::Error, |error| error),
        charged!(Failure<Opaque>, Failure::Breaker),
        charged!(Failure<anyhow::Error>, |error| Failure::Inner(error.into())),
        charged!(Failure<anyhow::Error>, refusing().await.context("no stock"), Failure::Inner),
        charged!(Arc<anyhow::Error>, refusing().await.context("no stock"), Arc::new),
        charged!(io::Error, io::Error::from),
        charged!(Box<dyn Error>, Into::into),
        charged!(anyhow::Error, refusing().await.context("no stock"), |error| error),
        charged!(Derived, Derived::from),
        charged!(Derived, |error| Derived::Source(error.into())),
        charged!(OnlyDebug, OnlyDebug),
        charged!(Derived, tokio::spawn(refusing()).await.unwrap(), Derived::from),
        charged!(String, String::from),
        charged!(anyhow::Error, |error| anyhow::anyhow!("no stock: {error}")),
    ];
    assert_eq!(shown, [false; 14]);
    let hidden = [
        charged!(String, |_| "no stock".to_owned()),
        charged!(Opaque, |_| Opaque),
        charged!(Derived, |error| (error.to_string(), Derived::Own).1),
    ];
    assert_eq!(hidden, [true; 3]);
}

#[tokio::test(start_paused = true)]
async fn every_kind_of_refusal_passes_through_closures() {
    let _isolation = isolate();
    let [outer, middle, open] =
        ["outer", "middle", "open"].map(|name| touchy(name).build().unwrap());
    let full = touchy("full").max_concurrent(1).build().unwrap();
    let paced = touchy("paced").rate_per_sec(0.1).build().unwrap();
    let brief = touchy("brief").timeout_ms(10).build().unwrap();
    let _ = tokio::join!(leaf(&open, "F"), leaf(&paced, "S"), leaf(&full, "S900"), async {
        sleep(1).await;
        for (inner, kind) in [
            (&open, ErrorKind::Open),
            (&full, ErrorKind::Full),
            (&paced, ErrorKind::RateLimited),
            (&brief, ErrorKind::Timeout),
        ] {
            let answer =
                around(&outer, async || around(&middle, async || leaf(inner, "H").await).await);
            assert_eq!(answer.await.unwrap_err().kind(), Some(kind));
        }
    });
    let in_context = || async { leaf(&open, "S").await.context("no stock") };
    outer.call(in_context).run().await.unwrap_err();
    assert_eq!((opened([&outer, &middle]), outer.metrics().totals.ignored), ([false; 2], 5));
}

#[tokio::test(start_paused = true)]
async fn an_outer_retry_gives_up_unless_it_can_outwait_the_refusal() {
    for (open_ms, outer, waited, served) in [
        (60_000, touchy("outer").retry(Retry::new()), 0, false),
        (2001, touchy("outer").retry(Retry::new()), 0, false),
        (2000, touchy("outer").retry(Retry::new()), 2000, true),
        (3000, touchy("outer").retry(Retry::new().multiplier(2.0)), 3000, true),
        (2000, touchy("outer").retry(Retry::new()).total_timeout_ms(1500), 0, false),
        (5000, touchy("outer").retry(Retry::new().max_attempts(1000).delay_ms(10)), 5000, true),
    ] {
        let (_isolation, began) = (isolate(), Instant::now());
        let (outer, inner) =
            (outer.build().unwrap(), touchy("inner").open_ms(open_ms).build().unwrap());
        leaf(&inner, "F").await.unwrap_err();
        let answer = around(&outer, async || leaf(&inner, "S").await).await;
        assert_eq!((began.elapsed(), answer.is_ok()), (ms(waited), served), "{open_ms}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_lone_retry_can_take_its_wait_from_the_refusal() {
    #[breaker::retry(max_attempts = 2, delay_ms = 1, delay_from = breaker::Error::retry_after)]
    async fn insisting() -> Result<(), breaker::Error> {
        refusing().await
    }
    let ((_isolation, _), began) =
        (set_up("refusing", Settings::new().rate_per_sec(0.5)), Instant::now());
    assert!(insisting().await.is_ok() && insisting().await.is_ok());
    assert_eq!(began.elapsed(), ms(2000));
}

#[tokio::test(start_paused = true)]
async fn a_refusal_is_found_in_every_kind_of_box() {
    let _isolation = isolate();
    command("refusing").force_open().unwrap();
    let refusal = refusing().await.unwrap_err();
    let found = [
        breaker::Error::find(&(Arc::new(refusal.clone()) as Arc<dyn Error + Send + Sync>)),
        breaker::Error::find(&(Box::new(refusal.clone()) as Box<dyn Error + Send>)),
        breaker::Error::find(&Failure::<Box<dyn Error>>::Inner(refusal.clone().into())),
    ];
    assert_eq!(found.map(|found| found.map(|error| error.kind())), [Some(refusal.kind()); 3]);
}
