use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use breaker::testing::isolate;
use breaker::{ErrorKind, Settings, circuit_breaker, collapse, registry, request_scope};
use futures_util::future::join_all;
use support::*;
use tracing::{Instrument, Subscriber, info_span, span};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::registry::LookupSpan;

use crate::*;

/// The largest key is the time that it takes.
async fn look_up<E>(keys: Vec<u64>) -> Result<HashMap<u64, usize>, E> {
    sleep(*keys.iter().max().unwrap()).await;
    Ok(keys.into_iter().map(|key| (key, 1)).collect())
}

const HANG: u64 = 60_000;

#[circuit_breaker(fallback = zeroes, group = "nested")]
async fn spared_all(keys: Vec<u64>) -> Result<HashMap<u64, usize>, Failure<Fault>> {
    look_up(keys).await
}

fn zeroes(keys: Vec<u64>) -> HashMap<u64, usize> {
    keys.into_iter().map(|key| (key, 0)).collect()
}

#[collapse(batch = spared_all)]
async fn spared_one(key: u64) -> Answer;

#[tokio::test(start_paused = true)]
async fn a_hung_batch_falls_back_in_time_for_all_its_callers() {
    let (_isolation, inner) = set_up("spared_all", Settings::new().consecutive_failures(1));
    let outer = touchy("outer").timeout_ms(100).build().unwrap();
    let answers = join_all([0, 4, 9].map(async |at| {
        sleep(at).await;
        around(&outer, async || spared_one(HANG + at).await).await.ok()
    }));
    assert_eq!((answers.await, opened([&outer, &inner])), (vec![Some(0); 3], [false, true]));
}

#[tokio::test(start_paused = true)]
async fn a_caller_with_little_time_does_not_cut_the_batch_short() {
    let (_isolation, inner) = set_up("spared_all", Settings::new().consecutive_failures(1));
    let [hasty, patient] =
        [100, 1000].map(|ms| touchy(&ms.to_string()).timeout_ms(ms).build().unwrap());
    let call = async |outer| around(outer, async || spared_one(800).await).await.ok();
    assert_eq!(tokio::join!(call(&hasty), call(&patient)), (None, Some(1)));
    hasty.reset().unwrap();
    let (_, with_no_deadline) = tokio::join!(call(&hasty), spared_one(800));
    assert_eq!((with_no_deadline.ok(), inner.state()), (Some(1), State::Closed));
}

#[tokio::test(start_paused = true)]
async fn the_timeout_or_refusal_of_a_batch_is_no_failure_of_its_callers() {
    #[circuit_breaker(consecutive_failures = 1)]
    async fn any_all(keys: Vec<u64>) -> anyhow::Result<HashMap<u64, usize>> {
        look_up(keys).await
    }
    #[collapse(batch = any_all)]
    async fn any_one(key: u64) -> anyhow::Result<usize>;
    #[circuit_breaker(consecutive_failures = 1)]
    async fn any_caller(as_text: bool) -> anyhow::Result<usize> {
        any_one(HANG)
            .await
            .map_err(|error| if as_text { anyhow::anyhow!("{error}") } else { error })
    }
    let (_isolation, outer) = set_up("any_caller", Settings::new());
    let _ = tokio::join!(any_caller(false), any_caller(true));
    assert_contains!(any_caller(false).await.unwrap_err(), "circuit is open");
    assert_eq!(
        (opened([&outer, &command("any_all")]), outer.metrics().totals.ignored),
        ([false, true], 3)
    );
}

#[tokio::test(start_paused = true)]
async fn a_batch_does_not_queue_for_a_place_that_a_caller_holds() {
    #[circuit_breaker(group = "nested", timeout_ms = off)]
    async fn pooled_all(keys: Vec<u64>) -> Result<HashMap<u64, usize>, Failure<Fault>> {
        assert_eq!(breaker::attempt().unwrap().time_left(), None);
        look_up(keys).await
    }
    #[collapse(batch = pooled_all)]
    async fn pooled_one(key: u64) -> Answer;
    let _isolation = isolate();
    let outer = touchy("outer").timeout_ms(breaker::settings::Value::Off).build().unwrap();
    registry()
        .pool("nested")
        .unwrap()
        .configure(Settings::new().max_concurrent(1).max_queued(9))
        .unwrap();
    let (_, answer) =
        tokio::join!(biased; pooled_one(1), around(&outer, async || pooled_one(2).await));
    assert_eq!(answer.unwrap_err().kind(), Some(ErrorKind::Full));
    assert_eq!(pooled_one(1).await.unwrap(), 1);
}

#[derive(Clone, Default)]
struct Links(Arc<Mutex<Vec<String>>>);

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Links {
    fn on_follows_from(&self, id: &span::Id, cause: &span::Id, spans: Context<'_, S>) {
        let [name, cause] = [id, cause].map(|id| spans.span(id).unwrap().name());
        self.0.lock().unwrap().push(format!("{name} follows {cause}"));
    }

    fn on_event(&self, event: &tracing::Event<'_>, spans: Context<'_, S>) {
        let names: Vec<_> =
            spans.event_scope(event).into_iter().flatten().map(|span| span.name()).collect();
        self.0.lock().unwrap().push(format!("in {}", names.join(" in ")));
    }
}

#[tokio::test(start_paused = true)]
async fn a_batch_runs_in_a_span_that_is_linked_to_its_callers() {
    async fn logged(keys: Vec<u64>) -> Result<HashMap<u64, usize>, Failure<Fault>> {
        tracing::info!("batch");
        look_up(keys).await
    }
    #[collapse(batch = logged)]
    async fn global(key: u64) -> Answer;
    #[collapse(batch = logged, scope = "request")]
    async fn of_request(key: u64) -> Answer;

    let (_isolation, _second_subscriber, links) = (isolate(), Logs::capture(), Links::default());
    let _subscriber =
        tracing::subscriber::set_default(tracing_subscriber::registry().with(links.clone()));
    let _ = tokio::join!(biased; global(1).instrument(info_span!("a")), global(2).instrument(info_span!("b")));
    request_scope(join_all([1, 2].map(of_request))).instrument(info_span!("request")).await;
    assert_eq!(
        *links.0.lock().unwrap(),
        [
            "batch follows a",
            "batch follows b",
            "in batch",
            "batch follows request",
            "in batch in request"
        ]
    );
}
