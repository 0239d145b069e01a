//! Serves the Hystrix stream to a limited number of clients.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE, PRAGMA};
use axum::response::IntoResponse;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, sleep_until};

use super::context::{Context, Shared};
use super::hystrix;
use super::problem::Problem;
use crate::base::future::unless;

const DEFAULT_DELAY_MS: u64 = 500;
const SHORTEST_DELAY_MS: u64 = 50;
const LONGEST_DELAY_MS: u64 = 3_600_000;

/// Only a write shows that a client has left, and Turbine reconnects after ten silent seconds.
const PING_EVERY: Duration = Duration::from_secs(1);
const PING: &str = "ping: \n\n";

/// One client. Its frames are made only when its connection asks, so a stalled one costs nothing.
struct Client {
    context: Arc<Context>,
    local: bool,
    delay: Duration,
    data_due: Instant,
    _slot: OwnedSemaphorePermit,
}

pub(super) async fn stream(
    State(context): Shared,
    Query(query): Query<HashMap<String, String>>,
) -> Result<impl IntoResponse, Problem> {
    let delay = query.get("delay").map_or(Ok(DEFAULT_DELAY_MS), |delay| delay.parse());
    let delay = delay
        .map_err(|_| Problem::bad_request("`delay` must be a whole number of milliseconds"))?;
    let slot = Arc::clone(&context.streams).try_acquire_owned().map_err(|_| {
        Problem::new(
            StatusCode::SERVICE_UNAVAILABLE,
            format!("the stream has its limit of {} clients", context.options.max_streams),
        )
    })?;
    let client = Client {
        context,
        local: query.get("scope").is_some_and(|scope| scope == "local"),
        delay: Duration::from_millis(delay.clamp(SHORTEST_DELAY_MS, LONGEST_DELAY_MS)),
        data_due: Instant::now(),
        _slot: slot,
    };
    let (began, end) = (Instant::now(), client.context.options.stream_end.clone());
    let frames = futures_util::stream::unfold(Some((client, end)), move |state| async move {
        let (mut client, mut end) = state?;
        let frame = unless(end.reached(began), client.frame()).await;
        let (frame, rest) = match frame {
            Some(frame) => (frame, Some((client, end))),
            None => (client.last_frame(), None),
        };
        Some((Ok::<_, Infallible>(frame), rest))
    });
    let headers = [
        (CONTENT_TYPE, "text/event-stream;charset=UTF-8"),
        (CACHE_CONTROL, "no-cache, no-store, max-age=0, must-revalidate"),
        (PRAGMA, "no-cache"),
    ];
    Ok((headers, Body::from_stream(frames)))
}

impl Client {
    /// Tells a browser to reconnect when its next data is due.
    fn last_frame(&self) -> String {
        let wait = self.data_due.saturating_duration_since(Instant::now()).as_millis();
        format!("retry: {}\n\n", wait.max(SHORTEST_DELAY_MS.into()))
    }

    async fn frame(&mut self) -> String {
        sleep_until(self.data_due.min(Instant::now() + PING_EVERY)).await;
        if Instant::now() < self.data_due {
            return PING.to_owned();
        }
        self.data_due = Instant::now() + self.delay;
        let view =
            if self.local { self.context.local_view().await } else { self.context.view().await };
        let events = hystrix::events(&view.snapshot).map(|event| format!("data: {event}\n\n"));
        [PING.to_owned()].into_iter().chain(events).collect()
    }
}
