//! What the code of a command says about it.

use std::pin::Pin;
use std::sync::Arc;

use crate::base::name::Name;
use crate::settings::{Features, Kind, Setting, Settings, Target, Value};

/// A running health check: whether the backend is well.
pub(crate) type CheckFuture = Pin<Box<dyn Future<Output = bool> + Send>>;

pub(crate) type HealthCheck = Arc<dyn Fn() -> CheckFuture + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Declaration {
    pub(crate) features: Features,
    pub(crate) settings: Settings,
    pub(crate) health_check: Option<HealthCheck>,
    pub(crate) conflicts: Vec<String>,
}

impl Declaration {
    pub(crate) fn target<'a>(&'a self, name: &'a Name) -> Target<'a> {
        Target { kind: Kind::Command, name, features: self.features, declared: &self.settings }
    }

    /// The first thing in which this is not what `wanted` asks for.
    pub(crate) fn lacks(&self, wanted: &Self, group: &str) -> Option<&'static str> {
        let differs = |(setting, value): &(Setting, &Value)| {
            self.settings.or_default(*setting, group, self.features) != **value
        };
        // Either way round, as a call must never be retried unless its author says so.
        let differs_in = |feature| wanted.features.has(feature) != self.features.has(feature);
        let parts = [
            ("circuit", differs_in(Features::CIRCUIT)),
            ("retry", differs_in(Features::RETRY)),
            ("hedge", differs_in(Features::HEDGE)),
            ("catch_panic", differs_in(Features::CATCH_PANIC)),
            ("health_check", wanted.health_check.is_some() && self.health_check.is_none()),
        ];
        let part = parts.into_iter().find(|(_, missing)| *missing).map(|(name, _)| name);
        part.or_else(|| wanted.settings.iter().find(differs).map(|(setting, _)| setting.name()))
    }
}
