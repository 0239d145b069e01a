//! Our own JSON API.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::SystemTime;

use axum::body::Bytes;
use axum::extract::rejection::BytesRejection;
use axum::extract::{FromRequestParts, Path, Query, State};
use axum::http::request::Parts as RequestParts;
use axum::response::{IntoResponse, Response};
use axum::routing::{delete, get, patch, post};
use axum::{Json, Router};
use serde_json::{Map, Value, json};

use super::context::{Context, Shared};
use super::json::{self, Commands};
use super::overrides::{self, OVERRIDES_IN_OVERVIEW};
use super::problem::Problem;
use super::reader::Reader;
use super::{detail, keys};
use crate::base::name::Parts;
use crate::base::text::epoch_millis;
use crate::control::{Edit, FORCE_OF_KEY, Subject};
use crate::settings::{Force, Kind, PREFIXES, Setting};
use crate::snapshot::{ReplicaName, Snapshot};

type Answer = Result<Json<Value>, Problem>;

pub(super) fn routes() -> Router<Arc<Context>> {
    let list = |listing: fn(&Snapshot, Reader) -> Value| {
        get(async move |State(context): Shared, reader: Reader| {
            Json(listing(&context.view().await.snapshot, reader))
        })
    };
    let act = |edit: Edit| {
        post(async move |context: Shared, named: Named| write(context, named, edit.clone()).await)
    };
    let act_on_key = |edit: fn(&str) -> Edit| {
        post(async move |context: Shared, named: Named| {
            let edit = edit(named.key.as_deref().unwrap_or_default());
            write(context, named, edit).await
        })
    };
    let mut router = Router::new()
        .route("/health", get(health))
        .route("/api/overview", get(overview))
        .route(
            "/api/overrides",
            get(async |State(context): Shared| Json(context.overrides().await)),
        )
        .route("/api/trends", get(trends))
        .route("/api/keys", get(find_keys))
        .route(
            "/api/suggestions",
            get(async |State(context): Shared| detail::suggested_toml(&context).await),
        )
        .route("/api/commands/{group}/{command}/force-open", act(Edit::force(Force::Open)))
        .route("/api/commands/{group}/{command}/force-closed", act(Edit::force(Force::Closed)))
        .route("/api/commands/{group}/{command}/reset", act(Edit::reset()))
        .route(
            "/api/commands/{group}/{command}/keys/{key}/force-open",
            act_on_key(|key| Edit::force_key(key, Force::Open)),
        )
        .route(
            "/api/commands/{group}/{command}/keys/{key}/force-closed",
            act_on_key(|key| Edit::force_key(key, Force::Closed)),
        )
        .route("/api/commands/{group}/{command}/keys/{key}/reset", act_on_key(Edit::reset_key));
    for (kind, name, list) in [
        ("commands", "{group}/{command}", list(|all, reader| Commands::new(all, reader).list())),
        ("pools", "{pool}", list(|all, _| json::pools(all))),
        ("collapsers", "{group}/{collapser}", list(|all, _| json::collapsers(all))),
    ] {
        router = router
            .route(&format!("/api/{kind}"), list)
            .route(&format!("/api/{kind}/{name}"), get(detail))
            .route(
                &format!("/api/{kind}/{name}/settings"),
                patch(change_settings).delete(clear_settings),
            )
            .route(&format!("/api/{kind}/{name}/settings/{{setting}}"), delete(clear_settings));
    }
    router
}

/// The command, pool or collapser that a path names, and the setting or the key if it names one.
struct Named {
    subject: Subject,
    setting: Option<String>,
    key: Option<String>,
}

impl FromRequestParts<Arc<Context>> for Named {
    type Rejection = Problem;

    async fn from_request_parts(
        request: &mut RequestParts,
        context: &Arc<Context>,
    ) -> Result<Self, Problem> {
        let path = Path::<HashMap<String, String>>::from_request_parts(request, context).await;
        let Path(mut path) =
            path.map_err(|rejection| Problem::bad_request(rejection.body_text()))?;
        let named = Kind::ALL.into_iter().find_map(|kind| {
            let group = path.get("group").filter(|_| kind != Kind::Pool).map_or("", String::as_str);
            Some((kind, Parts::new(group, path.get(kind.noun())?)))
        });
        let (kind, name) = named.ok_or_else(|| Problem::not_found("such route"))?;
        Ok(Self {
            subject: context.subject(kind, name).await?,
            setting: path.remove("setting"),
            key: path.remove("key"),
        })
    }
}

/// Always 200: if a backend's outage failed this check, every replica would be restarted at once.
async fn health(State(context): Shared) -> Json<Value> {
    let mut open = Vec::new();
    for command in context.registry().commands() {
        if command.state().refuses() {
            open.push(command.state.name.to_string());
        } else {
            let keys = keys::refusing(&command).into_iter();
            open.extend(keys.map(|key| format!("{}[{key}]", command.state.name)));
        }
    }
    Json(json!({ "status": if open.is_empty() { "ok" } else { "degraded" }, "open": open }))
}

async fn overview(State(context): Shared, reader: Reader) -> Json<Value> {
    let view = context.view().await;
    let snapshot = &view.snapshot;
    let config_errors: Vec<_> =
        context.registry().config_errors().lock().values().cloned().collect();
    let overrides =
        if view.fleet.is_null() { overrides::local(context.registry()) } else { Vec::new() };
    Json(json!({
        "served_by": json::replica(&ReplicaName::own()),
        "overrides": overrides[..overrides.len().min(OVERRIDES_IN_OVERVIEW)],
        "override_count": overrides.len(),
        "changes_uncounted_until": snapshot.changes_uncounted_until,
        "writable": context.options.token.is_some(),
        "now": epoch_millis(SystemTime::now()),
        "shows_errors": reader.sees_errors,
        "changes": snapshot.changes,
        "fleet": view.fleet,
        "config_errors": config_errors,
        "commands": Commands::new(snapshot, reader).list(),
        "pools": json::pools(snapshot),
        "collapsers": json::collapsers(snapshot),
    }))
}

async fn find_keys(State(context): Shared, Query(query): Query<HashMap<String, String>>) -> Answer {
    let wanted = query
        .get("find")
        .ok_or_else(|| Problem::bad_request("`find` must give a part of a key"))?;
    Ok(Json(keys::find(&context, wanted).await))
}

async fn trends(
    State(context): Shared,
    Query(query): Query<HashMap<String, String>>,
) -> Result<Response, Problem> {
    let since = query.get("since").map_or(Ok(0), |since| since.parse());
    let since =
        since.map_err(|_| Problem::bad_request("`since` must be milliseconds since 1970"))?;
    Ok(Json(json::trends(&context.rounds(since).await)).into_response())
}

async fn detail(State(context): Shared, reader: Reader, named: Named) -> Json<Value> {
    Json(match &named.subject.owner {
        Some(owner) => detail::detail(owner, &context, reader).await,
        None => context.foreign_detail(&named.subject, reader).await,
    })
}

async fn write(State(context): Shared, named: Named, edit: Edit) -> Answer {
    context.write(&named.subject, edit).await?;
    // A writer has the token.
    Ok(detail(State(context), Reader { sees_errors: true }, named).await)
}

async fn clear_settings(context: Shared, named: Named) -> Answer {
    let mut edit = Edit { clears_all: named.setting.is_none(), ..Edit::default() };
    if let Some(name) = &named.setting {
        read_setting(&mut edit, &context, &named.subject, name, Value::Null)?;
    }
    write(context, named, edit).await
}

async fn change_settings(
    context: Shared,
    named: Named,
    body: Result<Bytes, BytesRejection>,
) -> Answer {
    let values: Map<_, _> = serde_json::from_slice(&body?).map_err(|error| {
        Problem::bad_request(format!("the body must be a JSON object of settings: {error}"))
    })?;
    let mut edit = Edit::default();
    for (name, value) in values {
        read_setting(&mut edit, &context, &named.subject, &name, value)?;
    }
    if edit.as_text().next().is_none() {
        return Err(Problem::bad_request("the body names no setting"));
    }
    write(context, named, edit).await
}

/// A null clears the setting.
fn read_setting(
    edit: &mut Edit,
    context: &Context,
    subject: &Subject,
    name: &str,
    value: Value,
) -> Result<(), Problem> {
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    if let (Value::Object(nested), true) = (&value, PREFIXES.contains(&name)) {
        return nested.iter().try_for_each(|(rest, value)| {
            read_setting(edit, context, subject, &format!("{name}.{rest}"), value.clone())
        });
    }
    if let (Some(key), Kind::Command) = (name.strip_prefix(FORCE_OF_KEY), subject.kind) {
        let given = (!value.is_null()).then(|| Setting::Force.parse(&text(&value))).transpose();
        let force = given.map_err(Problem::bad_request)?.as_ref().and_then(Force::of);
        edit.forced_keys.append(&mut Edit::force_key(key, force.unwrap_or_default()).forced_keys);
        return Ok(());
    }
    let setting = match Setting::named(name, subject.kind) {
        // Another build has stored it, so it is no slip. That build checks the value.
        Err(_) if context.has_override(subject, name) => {
            edit.foreign.push((name.to_owned(), Some(text(&value)).filter(|_| !value.is_null())));
            return Ok(());
        }
        known => known?,
    };
    let parsed = match &value {
        Value::Null => {
            edit.clear.push(setting);
            return Ok(());
        }
        Value::Array(items) => setting
            .parse_list(items.iter().map(text).collect::<Vec<_>>().iter().map(String::as_str)),
        Value::Object(_) => Err(format!("{}, not an object", setting.spec().rule)),
        scalar => setting.parse(&text(scalar)),
    };
    let value = parsed.map_err(Problem::bad_request)?;
    let is_undeclared = subject.owner.as_ref().is_some_and(|owner| !owner.target().has(setting));
    if is_undeclared && context.has_override(subject, name) {
        edit.foreign.push((name.to_owned(), Some(value.to_string())));
    } else {
        edit.set.put(setting, value);
    }
    Ok(())
}
