//! Describes a command without an attribute.

use std::fmt;
use std::sync::Arc;

use crate::handle::Command;
use crate::settings::export::{Hedge, Retry, Stale};
use crate::settings::{
    Features, Kind, LONGEST_NAME, Setting, Settings, SettingsError, Value, builder_setters,
};
use crate::state::{Declaration, HealthCheck};

/// Describes a command for closures and futures, with the attribute's names and defaults.
///
/// [`Command::call`] shows how to use the result.
#[must_use]
pub struct Builder {
    group: String,
    command: String,
    features: Features,
    settings: Settings,
    health_check: Option<HealthCheck>,
}

impl Command {
    /// Starts to describe a command for closures and futures.
    pub fn builder(group: impl Into<String>, command: impl Into<String>) -> Builder {
        Builder::new(group.into(), command.into())
    }
}

impl Builder {
    fn new(group: String, command: String) -> Self {
        // Each call chooses whether it has a key, is cached, or has a stale value or a fallback.
        let features = [
            Features::ASYNC,
            Features::KEYS,
            Features::CACHE,
            Features::STALE,
            Features::FALLBACK_LIMIT,
        ]
        .into_iter()
        .fold(Features::CIRCUIT, Features::with);
        Self { group, command, features, settings: Settings::new(), health_check: None }
    }

    builder_setters!();

    /// Declares that failed attempts are safe to repeat.
    pub fn retry(mut self, retry: Retry) -> Self {
        self.features = self.features.with(Features::RETRY).with(Features::STATEFUL);
        self.settings = self.settings.retry(retry);
        self
    }

    /// Declares that two attempts are safe to run at once. Blocking calls never hedge.
    pub fn hedge(mut self, hedge: Hedge) -> Self {
        self.features = self.features.with(Features::HEDGE);
        self.settings = self.settings.hedge(hedge);
        self
    }

    /// Sets how long and how many values are kept for calls with a [`stale_key`](crate::Invocation::stale_key).
    pub fn stale(mut self, stale: Stale) -> Self {
        self.settings = self.settings.stale(stale);
        self
    }

    /// Turns a panic of the body into an error of kind [`Panicked`](crate::ErrorKind::Panicked).
    pub fn catch_panic(mut self) -> Self {
        self.features = self.features.with(Features::CATCH_PANIC);
        self
    }

    /// While the circuit is open, runs `check` each `open_ms` in place of probing with users' calls.
    ///
    /// The circuits of keys do not use it.
    pub fn health_check<F, T, E>(mut self, check: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<T, E>> + Send + 'static,
    {
        self.health_check = Some(Arc::new(move || {
            let checking = check();
            Box::pin(async move { checking.await.is_ok() })
        }));
        self
    }

    /// Registers the command, or returns the one that has this name and these settings already.
    ///
    /// # Errors
    /// If a value or a name is out of range, the name is taken by a command with other settings,
    /// or the registry is full.
    pub fn build(self) -> Result<Command, SettingsError> {
        if ![&self.group, &self.command].iter().all(|name| (1..=LONGEST_NAME).contains(&name.len()))
        {
            return Err(SettingsError::InvalidName);
        }
        self.settings.check(Kind::Command)?;
        let declared = Declaration {
            features: self.settings.implied_features(self.features),
            settings: self.settings.shrunk(),
            health_check: self.health_check,
            conflicts: Vec::new(),
        };
        let registry = crate::registry();
        let command = registry.get_or_add(&self.group, &self.command, declared)?;
        #[cfg(feature = "test-util")]
        let command = command.built_in(&registry);
        Ok(command)
    }

    fn put(&mut self, setting: Setting, value: Value) {
        self.settings.put(setting, value);
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("group", &self.group)
            .field("command", &self.command)
            .field("settings", &self.settings)
            .finish_non_exhaustive()
    }
}
