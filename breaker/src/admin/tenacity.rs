//! Tenacity's routes, as Breakerbox calls them.

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::rejection::BytesRejection;
use axum::extract::{Path, State};
use axum::routing::get;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::context::{Context, Shared};
use super::problem::Problem;
use super::{names, stream};
use crate::base::time::MILLISECOND;
use crate::base::window::TEN_SECONDS;
use crate::circuit::State as CircuitState;
use crate::control::Edit;
use crate::handle::Command;
use crate::settings::{DEFAULT_THREADS, Features, Force, Found, Kind, Setting};
use crate::snapshot::ShownSettings;

/// What Java's tools take for no limit.
const UNLIMITED: u32 = i32::MAX as u32;

pub(super) fn routes() -> Router<Arc<Context>> {
    Router::new()
        .route(
            "/propertykeys",
            get(async |State(context): Shared| {
                Json(keyed(&context).map(|(key, _)| key).collect::<Value>())
            }),
        )
        .route("/configuration/{key}", get(configuration))
        .route(
            "/circuitbreakers",
            get(async |State(context): Shared| {
                Json(keyed(&context).map(breaker).collect::<Value>())
            }),
        )
        .route("/circuitbreakers/{key}", get(one_breaker).put(force))
        .route("/metrics.stream", get(stream::stream))
}

/// Each command that has a circuit, under the name that the stream gives it.
fn keyed(context: &Context) -> impl Iterator<Item = (String, Command)> + use<> {
    let commands = context.registry().commands();
    let keys = names::unique(commands.iter().map(|command| (command.group(), command.name())));
    keys.into_iter()
        .zip(commands)
        .filter(|(_, command)| command.state.declared.features.has(Features::CIRCUIT))
}

/// Also finds `fetch_user` by `FETCH_USER`.
fn find(context: &Context, key: &str) -> Result<(String, Command), Problem> {
    let loosely = || {
        let name = match context.registry().store().lock().layers.find(Kind::Command, key) {
            Found::One(name) => name.clone(),
            _ => return None,
        };
        keyed(context).find(|(_, command)| command.state.name == name)
    };
    keyed(context)
        .find(|(known, _)| known == key)
        .or_else(loosely)
        .ok_or_else(|| Problem::not_found(format!("circuit breaker `{key}`")))
}

fn breaker((key, command): (String, Command)) -> Value {
    let state = command.state();
    let name = if state == CircuitState::HalfOpen { CircuitState::Open } else { state }
        .as_str()
        .to_uppercase();
    json!({ "id": key, "state": name, "open": state.refuses() })
}

async fn one_breaker(
    State(context): Shared,
    Path(path): Path<Key>,
) -> Result<Json<Value>, Problem> {
    find(&context, &path.key).map(breaker).map(Json)
}

/// By name, because the prefix that the routes are nested under may have parameters too.
#[derive(serde::Deserialize)]
struct Key {
    key: String,
}

async fn force(
    State(context): Shared,
    Path(path): Path<Key>,
    body: Result<Bytes, BytesRejection>,
) -> Result<Json<Value>, Problem> {
    let found = find(&context, &path.key)?;
    let edit = match &body?.trim_ascii().to_ascii_uppercase()[..] {
        b"FORCED_OPEN" => Edit::force(Force::Open),
        b"FORCED_CLOSED" => Edit::force(Force::Closed),
        b"FORCED_RESET" => Edit::reset(),
        _ => {
            return Err(Problem::bad_request(
                "the body must be FORCED_OPEN, FORCED_CLOSED or FORCED_RESET",
            ));
        }
    };
    context.write(&found.1.owner().into(), edit).await?;
    Ok(Json(breaker(found)))
}

async fn configuration(
    State(context): Shared,
    Path(path): Path<Key>,
) -> Result<Json<Value>, Problem> {
    let (_, command) = find(&context, &path.key)?;
    let (shown, own) = (ShownSettings::of(&command), command.settings());
    let pool = context.registry().pool(&shown.pool).map(|pool| pool.settings());
    let of_pool = |setting| pool.as_ref().and_then(|pool| pool.whole(setting));
    // Tenacity's pool is the command's own, so the command's limit comes first.
    let (size, queue) = match shown.max_concurrent {
        Some(limit) => (limit, own.whole(Setting::MaxQueued)),
        None => {
            let unconfigured = if shown.on_thread { DEFAULT_THREADS } else { UNLIMITED };
            (of_pool(Setting::MaxConcurrent).unwrap_or(unconfigured), of_pool(Setting::MaxQueued))
        }
    };
    Ok(Json(json!({
        "executionIsolationThreadTimeoutInMillis": shown.timeout_ms.unwrap_or(0),
        "executionIsolationStrategy": if shown.on_thread { "THREAD" } else { "SEMAPHORE" },
        "threadpool": {
            "threadPoolCoreSize": size,
            "keepAliveTimeMinutes": of_pool(Setting::IdleMs).unwrap_or(0).div_ceil(60_000),
            "maxQueueSize": queue.filter(|queue| *queue > 0).map_or(-1, i64::from),
            "queueSizeRejectionThreshold": queue.unwrap_or(0),
            "metricsRollingStatisticalWindowInMilliseconds": TEN_SECONDS.length / MILLISECOND,
            "metricsRollingStatisticalWindowBuckets": TEN_SECONDS.buckets,
        },
        "circuitBreaker": {
            "requestVolumeThreshold": shown.min_calls,
            "sleepWindowInMillis": shown.open_ms,
            "errorThresholdPercentage": shown.failure_percent,
            "metricsRollingStatisticalWindowInMilliseconds": shown.window_ms,
            "metricsRollingStatisticalWindowBuckets": own.whole(Setting::WindowBuckets),
        },
        "semaphore": {
            "maxConcurrentRequests": shown.max_concurrent.unwrap_or(UNLIMITED),
            "fallbackMaxConcurrentRequests": shown.fallback_max_concurrent.unwrap_or(UNLIMITED),
        },
    })))
}
