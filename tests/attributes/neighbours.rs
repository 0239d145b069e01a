use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::StatusCode;
use breaker::circuit_breaker;
use breaker::testing::isolate;
use support::{Fault, Logs, assert_contains, serve};

use crate::{FALL_BACK, RETRY, until};

#[circuit_breaker(fallback = unavailable, key = attempt, retry(delay_ms = 0))]
#[tracing::instrument(skip(name))]
async fn handler(
    State(name): State<Arc<str>>,
    Path(attempt): Path<u32>,
) -> Result<String, StatusCode> {
    until(attempt).map_err(|_| StatusCode::BAD_GATEWAY)?;
    Ok(name.to_string())
}

fn unavailable(_: State<Arc<str>>, Path(attempt): Path<u32>) -> String {
    format!("spare {attempt}")
}

#[circuit_breaker(default_fallback = String::new, cache, retry(delay_ms = 0))]
async fn with_path(Path((attempt, mut word)): Path<(u32, String)>) -> Result<String, StatusCode> {
    word.push('k');
    until(attempt).map(|()| word).map_err(|_| StatusCode::BAD_GATEWAY)
}

#[tokio::test]
async fn axum_handlers_keep_their_extractors() {
    let _isolation = isolate();
    let router = axum::Router::new().route("/{attempt}", axum::routing::get(handler));
    let url = serve(
        router.route("/{attempt}/{word}", axum::routing::get(with_path)).with_state("shop".into()),
    )
    .await;
    for (path, expected) in [("2", "shop"), ("9", "spare 9"), ("2/o", "ok"), ("9/o", "")] {
        assert_eq!(
            reqwest::get(format!("{url}/{path}")).await.unwrap().text().await.unwrap(),
            expected
        );
    }
}

#[derive(Debug)]
struct Traced(u32);

impl Traced {
    #[tracing::instrument(err)]
    #[circuit_breaker(default_fallback = count, retry())]
    async fn inside(&mut self, attempt: u32) -> Result<u32, Fault> {
        self.0 += 1;
        tracing::info!(?self, self.count = self.0, "in the body");
        until(attempt).map(|()| 0)
    }

    #[circuit_breaker(default_fallback = count, retry())]
    #[tracing::instrument]
    async fn outside(&mut self, attempt: u32) -> Result<u32, Fault> {
        self.0 += 1;
        tracing::info!("in the body");
        until(attempt).map(|()| 0)
    }

    fn count(&self) -> u32 {
        self.0
    }
}

#[tokio::test(start_paused = true)]
async fn instrument_stacks_in_either_order() {
    let (_isolation, (logs, _guard)) = (isolate(), Logs::capture());
    assert_eq!((Traced(0).inside(RETRY).await, Traced(0).inside(FALL_BACK).await), (Ok(0), Ok(3)));
    assert_eq!(
        (Traced(0).outside(RETRY).await, Traced(0).outside(FALL_BACK).await),
        (Ok(0), Ok(3))
    );
    assert_eq!(logs.count("in the body"), 10);
    assert_contains!(
        logs.text(),
        "inside{self=Traced(1) attempt=2}",
        "body self=Traced(2) self.count=2",
        "outside{self=Traced(0) attempt=9}"
    );
}
