//! One command: its identity, the settings that it was last given, and what its calls work on.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use arc_swap::{ArcSwap, Guard};
use once_cell::sync::OnceCell;

use super::active_config::{ActiveConfig, ResolvedSettings};
use super::callers::Callers;
use super::declaration::Declaration;
use crate::base::clock;
use crate::base::name::Name;
use crate::base::sync::Mutex;
use crate::circuit::State;
use crate::events::Listeners;
use crate::settings::{Force, ForcedKeys, PerCall, Setting, Settings, Target};

pub(crate) struct CommandState {
    /// From 1. Inner calls read it from their context, where a name would cost a reference count.
    pub(crate) id: u32,
    pub(crate) name: Name,
    pub(crate) callers: Callers,
    pub(crate) declared: Declaration,
    pub(crate) listeners: Listeners,
    /// Those who listen to every command.
    pub(super) shared_listeners: Arc<Listeners>,
    /// Its lock keeps a change of settings and the first call in order.
    resolved: Mutex<ResolvedSettings>,
    /// Made at the first call, so that a command costs little until then.
    config: OnceCell<ArcSwap<ActiveConfig>>,
}

impl CommandState {
    pub(crate) fn new(
        name: Name,
        declared: Declaration,
        resolved: ResolvedSettings,
        shared_listeners: Arc<Listeners>,
    ) -> Self {
        static NEXT_ID: AtomicU32 = AtomicU32::new(1);
        let resolved = Mutex::new(resolved);
        Self {
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            callers: Callers::default(),
            name,
            declared,
            listeners: Listeners::default(),
            shared_listeners,
            resolved,
            config: OnceCell::new(),
        }
    }

    pub(crate) fn target(&self) -> Target<'_> {
        self.declared.target(&self.name)
    }

    /// The winning value of each setting that any layer gives.
    pub(crate) fn given_settings(&self) -> Settings {
        self.resolved.lock().settings.clone()
    }

    pub(crate) fn overruled(&self) -> PerCall {
        self.resolved.lock().overruled
    }

    pub(crate) fn forced_keys(&self) -> ForcedKeys {
        self.resolved.lock().forced_keys.clone()
    }

    /// The settings whose values in force are the calls' own, at least for some calls.
    pub(crate) fn set_by_calls(&self) -> PerCall {
        self.config_if_called().map_or_else(PerCall::default, |config| config.set_by_calls())
    }

    pub(crate) fn has_fleet_rate(&self) -> bool {
        self.resolved
            .lock()
            .settings
            .get(Setting::FleetRatePerSec)
            .is_some_and(|rate| rate.as_number().is_some())
    }

    pub(crate) fn is_injecting_faults(&self) -> bool {
        self.resolved.lock().faults.any(clock::now())
    }

    /// The settings of this moment, which a call keeps to its end.
    #[inline]
    pub(crate) fn config(&self) -> Guard<Arc<ActiveConfig>> {
        match self.config.get() {
            Some(config) => config.load(),
            None => self.start_for_first_call().load(),
        }
    }

    pub(crate) fn config_if_called(&self) -> Option<Arc<ActiveConfig>> {
        self.config.get().map(ArcSwap::load_full)
    }

    pub(crate) fn circuit_state(&self) -> State {
        match self.config_if_called() {
            // The circuit keeps its state for later, but no call goes through it.
            Some(config) if !config.values.enabled => State::Closed,
            Some(config) => config.circuit.state(),
            None => State::Closed.under(self.resolved.lock().settings.forced()),
        }
    }

    /// How many keys have a circuit, and how many of those are not closed.
    pub(crate) fn key_counts(&self) -> (u64, u64) {
        let Some(config) = self.config_if_called() else { return (0, 0) };
        let (keys, tripped) = config.keys.count();
        (keys, if config.values.enabled { tripped } else { 0 })
    }

    /// Puts new settings in force. It runs nobody else's code, so it may be called under a lock.
    pub(crate) fn apply(&self, new: ResolvedSettings) {
        let mut resolved = self.resolved.lock();
        if resolved.settings.forced() != new.settings.forced() {
            // Forcing is a change of state, which only a started circuit can announce.
            self.start(&resolved);
        }
        let are_same = resolved.settings == new.settings;
        *resolved = new;
        if let Some(config) = self.config.get() {
            let old = config.load();
            config.store(Arc::new(
                self.next_config(&resolved, Some(&old)).with_shadow(Some(&old), are_same),
            ));
        }
    }

    #[cold]
    fn start_for_first_call(&self) -> &ArcSwap<ActiveConfig> {
        self.start(&self.resolved.lock())
    }

    fn start(&self, resolved: &ResolvedSettings) -> &ArcSwap<ActiveConfig> {
        self.config.get_or_init(|| {
            let config = self.next_config(resolved, None).with_shadow(None, false);
            // A force that it starts with is no change: `circuit_state` has read so all along.
            config.circuit.publish_transitions(|_| {});
            ArcSwap::from_pointee(config)
        })
    }

    fn next_config(&self, resolved: &ResolvedSettings, old: Option<&ActiveConfig>) -> ActiveConfig {
        let mut values = self.target().values(&resolved.settings);
        if !values.enabled {
            values.force = Force::Off;
        }
        let config = ActiveConfig::new(values, resolved, old);
        if self.declared.health_check.is_some() {
            config.circuit.set_health_lease(config.health_lease(config.values.open));
        }
        config
    }
}
