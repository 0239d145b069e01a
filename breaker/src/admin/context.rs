//! What the routes share. The one place that chooses between this process and its fleet.

use std::sync::Arc;

use axum::extract::State;
use serde_json::Value as Json;
use tokio::sync::Semaphore;

use super::Admin;
use super::problem::Problem;
use crate::control::{Edit, SettingsOwner};
use crate::registry::Registry;
use crate::snapshot::Snapshot;
use crate::snapshot::trend::{Round, Trends};

pub(super) type Shared = State<Arc<Context>>;

pub(super) struct Context {
    pub(super) admin: Admin,
    pub(super) streams: Arc<Semaphore>,
    trends: Arc<Trends>,
}

pub(super) struct View {
    pub(super) snapshot: Arc<Snapshot>,
    /// Null without a fleet.
    pub(super) fleet: Json,
}

impl Context {
    pub(super) fn new(admin: Admin) -> Self {
        #[cfg(feature = "redis-no-provider")]
        admin.fleet.iter().for_each(crate::fleet::Fleet::keep_trends);
        let streams = Arc::new(Semaphore::new(admin.max_streams));
        Self { trends: Trends::start(admin.registry.clone()), streams, admin }
    }

    pub(super) fn registry(&self) -> &Registry {
        &self.admin.registry
    }

    pub(super) async fn local_view(&self) -> View {
        View { snapshot: Arc::new(Snapshot::capture(self.registry()).await), fleet: Json::Null }
    }

    pub(super) async fn view(&self) -> View {
        #[cfg(feature = "redis-no-provider")]
        if let Some(fleet) = &self.admin.fleet {
            let view = fleet.view().await;
            return View { fleet: super::json::fleet(fleet, &view), snapshot: view.snapshot };
        }
        self.local_view().await
    }

    /// The rounds of trends after `since`, the oldest first.
    pub(super) async fn rounds(&self, since: u64) -> Vec<Arc<Round>> {
        let mut rounds = self.trends.rounds();
        #[cfg(feature = "redis-no-provider")]
        if let Some(fleet) = &self.admin.fleet {
            use crate::snapshot::trend::{PERIOD, ROUNDS};

            let now = crate::base::text::epoch_millis(std::time::SystemTime::now());
            let due = u128::from(now.saturating_sub(since)) * 2 / PERIOD.as_millis() + 2;
            rounds = fleet.rounds(due.min(ROUNDS as u128) as usize).await.unwrap_or(rounds);
        }
        rounds.retain(|round| round.at > since);
        rounds
    }

    pub(super) async fn write(&self, owner: SettingsOwner, edit: Edit) -> Result<(), Problem> {
        let (kind, name) = (owner.target().kind.noun(), owner.target().name.to_string());
        let written = self.write_unlogged(owner, &edit).await;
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

    async fn write_unlogged(&self, owner: SettingsOwner, edit: &Edit) -> Result<(), Problem> {
        edit.check(&owner)?;
        #[cfg(feature = "redis-no-provider")]
        if let Some(fleet) = &self.admin.fleet {
            let unavailable =
                |error| Problem::new(axum::http::StatusCode::SERVICE_UNAVAILABLE, error);
            return fleet.write(&owner, edit).await.map_err(unavailable);
        }
        Ok(self.registry().store().apply(owner, edit)?)
    }
}
