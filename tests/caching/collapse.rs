use std::cell::RefCell;
use std::collections::HashMap;

use breaker::request::Scope;
use breaker::testing::{Isolation, isolate};
use breaker::{ErrorKind, Settings, circuit_breaker, collapse, request_scope};
use futures_util::future::join_all;
use support::*;

thread_local!(static BATCHES: RefCell<Vec<Vec<u32>>> = const { RefCell::new(Vec::new()) });

const MISSING: u32 = 404;
const FAILING: u32 = 500;
const PANICKING: u32 = 666;
const HANGING: u32 = 777;

#[circuit_breaker(timeout_ms = off)]
async fn doubles(ids: Vec<u32>) -> Result<HashMap<u32, u32>, Fault> {
    BATCHES.with_borrow_mut(|batches| batches.push(ids.clone()));
    assert!(!ids.contains(&PANICKING), "a bad batch");
    if ids.contains(&HANGING) {
        std::future::pending::<()>().await;
    }
    if ids.contains(&FAILING) {
        return Err(Fault::Down(ids.len()));
    }
    Ok(ids.into_iter().filter(|id| *id != MISSING).map(|id| (id, id * 2)).collect())
}

#[collapse(batch = "doubles")]
async fn double(id: u32) -> Result<u32, Fault>;

fn collapser(name: &str) -> breaker::Collapser {
    breaker::registry().collapsers().into_iter().find(|each| each.name() == name).unwrap()
}

fn fresh() -> Isolation {
    BATCHES.take();
    isolate()
}

#[tokio::test(start_paused = true)]
async fn calls_within_the_delay_become_one_batch() {
    let _isolation = fresh();
    let answers = join_all([0, 5, 13, 19, 27].map(async |at| {
        sleep(at.into()).await;
        double(at).await.unwrap()
    }));
    assert_eq!(answers.await, [0, 10, 26, 38, 54]);
    assert_eq!(BATCHES.take(), [vec![0, 5], vec![13, 19], vec![27]]);
}

#[tokio::test(start_paused = true)]
async fn a_full_batch_leaves_at_once() {
    let (_isolation, began) = (fresh(), tokio::time::Instant::now());
    collapser("double").configure(Settings::new().max_batch(2)).unwrap();
    let times =
        join_all([1, 2, 3].map(async |id| double(id).await.map(|_| began.elapsed()).unwrap()))
            .await;
    assert_eq!((times, BATCHES.take()), (vec![ms(0), ms(0), ms(10)], vec![vec![1, 2], vec![3]]));
}

#[tokio::test(start_paused = true)]
async fn a_duplicate_is_sent_once_and_a_missing_key_fails_alone() {
    let _isolation = fresh();
    let missing = Err(Fault::Breaker(ErrorKind::MissingKey));
    assert_eq!(join_all([1, MISSING, 1, 2].map(double)).await, [Ok(2), missing, Ok(2), Ok(4)]);
    assert_eq!(BATCHES.take(), [[1, MISSING, 2]]);
    let totals = collapser("double").metrics().totals;
    assert_eq!(
        [totals.calls, totals.duplicates, totals.batches, totals.failed_batches],
        [4, 1, 1, 0]
    );
}

#[tokio::test(start_paused = true)]
async fn a_failed_refused_or_panicking_batch_reaches_every_caller() {
    let _isolation = fresh();
    assert_eq!(join_all([1, FAILING].map(double)).await, vec![Err(Fault::Down(2)); 2]);
    assert_eq!(
        join_all([1, PANICKING].map(double)).await,
        vec![Err(Fault::Breaker(ErrorKind::Panicked)); 2]
    );
    command("doubles").force_open().unwrap();
    assert_eq!(join_all([1, 2].map(double)).await, vec![Err(Fault::Breaker(ErrorKind::Open)); 2]);
    assert_eq!(collapser("double").metrics().totals.failed_batches, 3);
}

#[tokio::test(start_paused = true)]
async fn an_error_that_is_not_clone_reaches_every_caller() {
    async fn with_anyhow(_: Vec<String>) -> anyhow::Result<HashMap<String, u8>> {
        Err(anyhow::anyhow!("disk on fire").context("loading"))
    }
    #[collapse(batch = with_anyhow)]
    async fn one(name: String) -> anyhow::Result<u8>;
    async fn with_io(_: Vec<u8>) -> std::io::Result<HashMap<u8, u8>> {
        Err(std::io::ErrorKind::ConnectionReset.into())
    }
    #[collapse(batch = with_io)]
    async fn typed(id: u8) -> Result<u8, breaker::Error>;
    async fn with_box(_: Vec<u8>) -> Result<HashMap<u8, u8>, Box<dyn std::error::Error>> {
        Err("not even Send".into())
    }
    #[collapse(batch = with_box)]
    async fn boxed(id: u8) -> Result<u8, Box<dyn std::error::Error>>;

    let _isolation = fresh();
    for result in join_all(["a", "b"].map(|name| one(name.into()))).await {
        assert_contains!(format!("{:#}", result.unwrap_err()), "loading", "disk on fire");
    }
    for result in join_all([1, 2].map(typed)).await {
        let error = result.unwrap_err();
        let source =
            std::error::Error::source(&error).unwrap().downcast_ref::<std::io::Error>().unwrap();
        assert_eq!(
            (error.kind(), source.kind()),
            (ErrorKind::BatchFailed, std::io::ErrorKind::ConnectionReset)
        );
    }
    assert_contains!(boxed(1).await.unwrap_err(), "not even Send");
}

#[tokio::test(start_paused = true)]
async fn a_caller_that_leaves_strands_nobody_and_an_abandoned_batch_stops() {
    let _isolation = fresh();
    let (opener, other) = tokio::join!(biased; tokio::time::timeout(ms(5), double(1)), double(2));
    assert_eq!((opener.is_err(), other, BATCHES.take()), (true, Ok(4), vec![vec![2]]));

    tokio::time::timeout(ms(50), double(HANGING)).await.unwrap_err();
    settle().await;
    assert_eq!(
        (command("doubles").metrics().in_flight, command("doubles").metrics().totals.cancelled),
        (0, 1)
    );
}

#[test]
fn a_runtime_that_stops_strands_nobody() {
    let _isolation = fresh();
    let (stalled, mut orphan) = (paused_runtime(), Box::pin(double(1)));
    stalled
        .block_on(async { assert!(futures_util::FutureExt::now_or_never(&mut orphan).is_none()) });
    assert_eq!(paused_runtime().block_on(double(2)), Ok(4));
    drop(stalled);
    assert_eq!(paused_runtime().block_on(orphan), Err(Fault::Breaker(ErrorKind::BatchFailed)));
}

#[tokio::test(start_paused = true)]
async fn request_scope_batches_within_one_request_and_the_batch_may_fall_back() {
    #[circuit_breaker(fallback = doubles)]
    async fn failing(_ids: Vec<u32>) -> Result<HashMap<u32, u32>, Fault> {
        Err(Fault::NotFound)
    }
    #[collapse(batch = failing, scope = "request", delay_ms = 200)]
    async fn scoped(id: u32) -> Result<u32, Fault>;

    let _isolation = fresh();
    let request = |ids: [u32; 2]| {
        request_scope(async move {
            (join_all(ids.map(scoped)).await, Scope::current().unwrap().log().to_string())
        })
    };
    let (first, second, unscoped) =
        tokio::join!(biased; request([1, 2]), request([3, 4]), scoped(5));
    assert_eq!((first.0, second.0, unscoped), (vec![Ok(2), Ok(4)], vec![Ok(6), Ok(8)], Ok(10)));
    assert_eq!(
        first.1,
        "doubles[SUCCESS][0ms], failing[FAILURE, FALLBACK_SUCCESS][0ms], scoped[COLLAPSED, SUCCESS][400ms]x2"
    );
    let mut batches = BATCHES.take();
    batches.sort();
    assert_eq!(batches, [vec![1, 2], vec![3, 4], vec![5]]);
}
