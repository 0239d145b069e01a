//! What the routes share. The one place that chooses between this process and its fleet.

use std::sync::Arc;

use axum::extract::State;
use serde_json::Value as Json;
use tokio::sync::Semaphore;

use super::problem::Problem;
use super::reader::Reader;
use super::stream_end::StreamEnd;
use crate::base::name::Parts;
use crate::control::{Edit, SettingsOwner, Subject};
use crate::registry::Registry;
use crate::settings::Kind;
use crate::snapshot::trend::{Round, Trends};
use crate::snapshot::{CommandSnapshot, Snapshot};

pub(super) type Shared = State<Arc<Context>>;

/// What the program has set through `Admin`.
#[derive(Clone)]
pub(super) struct Options {
    pub(super) registry: Registry,
    pub(super) token: Option<String>,
    pub(super) shows_errors: bool,
    pub(super) max_streams: usize,
    pub(super) stream_end: StreamEnd,
    #[cfg(feature = "redis-no-provider")]
    pub(super) fleet: Option<crate::fleet::Fleet>,
}

pub(super) struct Context {
    pub(super) options: Options,
    pub(super) streams: Arc<Semaphore>,
    trends: Arc<Trends>,
}

pub(super) struct View {
    pub(super) snapshot: Arc<Snapshot>,
    /// Null without a fleet.
    pub(super) fleet: Json,
}

impl Context {
    pub(super) fn new(options: Options) -> Self {
        #[cfg(feature = "redis-no-provider")]
        options.fleet.iter().for_each(crate::fleet::Fleet::keep_trends);
        let streams = Arc::new(Semaphore::new(options.max_streams));
        Self { trends: Trends::start(options.registry.clone()), streams, options }
    }

    pub(super) fn registry(&self) -> &Registry {
        &self.options.registry
    }

    pub(super) async fn local_view(&self) -> View {
        View { snapshot: Arc::new(Snapshot::capture(self.registry()).await), fleet: Json::Null }
    }

    pub(super) async fn view(&self) -> View {
        #[cfg(feature = "redis-no-provider")]
        if let Some(fleet) = &self.options.fleet {
            let view = fleet.view().await;
            return View { fleet: super::fleet::overview(fleet, &view), snapshot: view.snapshot };
        }
        self.local_view().await
    }

    /// The rounds of trends after `since`, the oldest first.
    pub(super) async fn rounds(&self, since: u64) -> Vec<Arc<Round>> {
        let mut rounds = self.trends.rounds();
        #[cfg(feature = "redis-no-provider")]
        if let Some(fleet) = &self.options.fleet {
            use crate::snapshot::trend::{PERIOD, ROUNDS};

            let now = crate::base::text::epoch_millis(std::time::SystemTime::now());
            let due = u128::from(now.saturating_sub(since)) * 2 / PERIOD.as_millis() + 2;
            rounds = fleet.rounds(due.min(ROUNDS as u128) as usize).await.unwrap_or(rounds);
        }
        rounds.retain(|round| round.at > since);
        rounds
    }

    /// Every override that the fleet has stored, or else this process.
    pub(super) async fn overrides(&self) -> Json {
        #[cfg(feature = "redis-no-provider")]
        if let Some(fleet) = &self.options.fleet {
            return super::fleet::overrides(fleet, &fleet.view().await.snapshot, usize::MAX);
        }
        super::overrides::local(self.registry()).into()
    }

    #[cfg_attr(not(feature = "redis-no-provider"), expect(unused_variables))]
    pub(super) fn has_override(&self, subject: &Subject, setting: &str) -> bool {
        #[cfg(feature = "redis-no-provider")]
        if let Some(fleet) = &self.options.fleet {
            return super::fleet::overrides_of(fleet, subject)
                .iter()
                .any(|(name, _)| name == setting);
        }
        false
    }

    /// It must be in this process, in another replica, or in a stored override.
    pub(super) async fn subject(&self, kind: Kind, name: Parts) -> Result<Subject, Problem> {
        let owner = self.registry().owner(&self.registry().store().lock(), kind, &name);
        let subject = Subject { kind, name, owner };
        if subject.owner.is_some() {
            return Ok(subject);
        }
        let missing =
            |place| Problem::not_found(format!("{} `{}` in {place}", kind.noun(), subject.name));
        #[cfg(feature = "redis-no-provider")]
        if let Some(fleet) = &self.options.fleet {
            let (view, reader) = (fleet.view().await, Reader { sees_errors: false });
            let exists = !super::fleet::overrides_of(fleet, &subject).is_empty()
                || super::fleet::figures(&subject, &view.snapshot, reader).is_some();
            return match (exists, view.error) {
                (true, _) => Ok(subject),
                (false, None) => Err(missing("this fleet")),
                (false, Some(_)) => Err(missing("this process, and the fleet is out of reach")),
            };
        }
        Err(missing("this process"))
    }

    #[cfg_attr(not(feature = "redis-no-provider"), expect(unused_variables))]
    pub(super) async fn foreign_detail(&self, subject: &Subject, reader: Reader) -> Json {
        #[cfg(feature = "redis-no-provider")]
        if let Some(fleet) = &self.options.fleet {
            let all = fleet.view().await.snapshot;
            return super::fleet::foreign_detail(fleet, subject, &all, reader);
        }
        Json::Null
    }

    pub(super) async fn write(&self, subject: &Subject, edit: Edit) -> Result<(), Problem> {
        let (kind, name) = (subject.kind.noun(), subject.name.to_string());
        let written = self.write_unlogged(subject, &edit).await;
        match &written {
            Ok(()) => {
                tracing::warn!(target: "breaker", kind, name, change = edit.to_string(), "changed through the admin API")
            }
            Err(problem) => {
                tracing::warn!(target: "breaker", kind, name, error = problem.message, "a change through the admin API failed")
            }
        }
        written
    }

    /// On every replica.
    async fn is_disabled(&self, subject: &Subject) -> bool {
        let all = self.view().await.snapshot;
        let is_it = |each: &&CommandSnapshot| {
            each.group == *subject.name.group && each.name == *subject.name.name
        };
        let is_enabled_here = matches!(&subject.owner, Some(SettingsOwner::Command(own)) if own.given_settings().is_enabled());
        !is_enabled_here
            && all.commands.iter().find(is_it).is_some_and(|it| it.disabled >= it.replicas())
    }

    async fn write_unlogged(&self, subject: &Subject, edit: &Edit) -> Result<(), Problem> {
        subject.check(edit)?;
        if edit.forces() && self.is_disabled(subject).await {
            let why = format!(
                "{subject} has `enabled = false`, so every call passes and no forcing has any effect"
            );
            return Err(Problem::new(axum::http::StatusCode::CONFLICT, why));
        }
        #[cfg(feature = "redis-no-provider")]
        if let Some(fleet) = &self.options.fleet {
            let unavailable =
                |error| Problem::new(axum::http::StatusCode::SERVICE_UNAVAILABLE, error);
            return fleet.write(subject, edit).await.map_err(unavailable);
        }
        let owner = subject.owner.clone().ok_or_else(|| Problem::not_found(subject))?;
        Ok(self.registry().store().apply(owner, edit)?)
    }
}
