//! The public handle of a command.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crate::base::clock;
use crate::circuit::State;
use crate::control::{Edit, SettingsOwner, SettingsStore};
use crate::events::{Event, Subscription};
use crate::metrics::{Counts, Durations, Latency, Metrics};
use crate::settings::{EffectiveSettings, Force, Settings, SettingsError};
use crate::state::CommandState;

/// A cheap handle to a command: one circuit, one set of limits and one set of metrics.
///
/// Get one from the [`registry`](crate::registry()) for an annotated function, or make one with
/// [`Command::builder`] to run closures.
#[derive(Clone)]
pub struct Command {
    pub(crate) state: Arc<CommandState>,
    pub(crate) store: Arc<SettingsStore>,
    #[cfg(feature = "test-util")]
    pub(super) built: Option<Arc<super::shared_by_tests::Built>>,
}

impl Command {
    pub(crate) fn new(state: Arc<CommandState>, store: Arc<SettingsStore>) -> Self {
        Self {
            state,
            store,
            #[cfg(feature = "test-util")]
            built: None,
        }
    }

    #[cfg(not(feature = "test-util"))]
    #[inline(always)]
    pub(crate) fn in_this_test(&self) -> Cow<'_, Self> {
        Cow::Borrowed(self)
    }

    /// What its calls work on.
    #[inline]
    pub(crate) fn state_for_call(&self) -> Cow<'_, Arc<CommandState>> {
        match self.in_this_test() {
            Cow::Borrowed(command) => Cow::Borrowed(&command.state),
            Cow::Owned(command) => Cow::Owned(command.state),
        }
    }

    /// The first half of the command's key in the registry.
    pub fn group(&self) -> &str {
        &self.state.name.group
    }

    /// The second half of the command's key in the registry.
    pub fn name(&self) -> &str {
        &self.state.name.name
    }

    /// The state of its circuit.
    ///
    /// A command with a circuit for each key reads closed unless it is forced; see [`keys`](Self::keys).
    pub fn state(&self) -> State {
        self.in_this_test().state.circuit_state()
    }

    /// Each key that has a circuit now, as text, with its state. Tripped ones come first.
    pub fn keys(&self) -> Vec<(String, State)> {
        self.in_this_test()
            .state
            .config_if_called()
            .map_or_else(Vec::new, |config| config.keys.states(&config.values))
    }

    /// What the command has done so far.
    pub fn metrics(&self) -> Metrics {
        let state = &self.in_this_test().state;
        let Some(config) = state.config_if_called() else {
            let values = state.target().values(&state.given_settings());
            let (max_concurrent, open_wait) =
                (values.max_concurrent.fixed(), Duration::from_nanos(values.open));
            let (max_concurrent, watch) = (
                max_concurrent.filter(|_| values.enforce),
                (!values.enforce).then(Default::default),
            );
            return Metrics { max_concurrent, open_wait, watch, ..Metrics::default() };
        };
        let now = clock::now();
        Metrics {
            window: Counts::from_array(config.meter.recent(now)),
            totals: Counts::from_array(config.meter.totals()),
            in_flight: config.meter.in_flight(),
            queued: config.queued(),
            max_concurrent: config.max_concurrent(now),
            open_wait: Duration::from_nanos(config.circuit.open_wait(now, &config.values)),
            latency: Latency::of(config.meter.recent_durations(now)),
            latency_histogram: config.meter.histogram(),
            watch: config.watch_report(now),
        }
    }

    /// Each setting in force, and where its value comes from.
    pub fn settings(&self) -> EffectiveSettings {
        self.in_this_test().store.explain(&self.owner())
    }

    /// Changes settings, from the next call on. These values beat every other layer.
    ///
    /// The state, the totals and the calls in flight are kept.
    ///
    /// # Errors
    /// If a value is out of range, or tunes something that the command's code does not declare.
    /// Nothing is changed then.
    pub fn configure(&self, settings: Settings) -> Result<(), SettingsError> {
        self.in_this_test().store.configure(self.owner(), settings)
    }

    /// Removes the value that [`configure`](Self::configure) gave to one setting, which brings
    /// back the weaker layers' value.
    ///
    /// # Errors
    /// If there is no such setting.
    pub fn clear_setting(&self, name: &str) -> Result<(), SettingsError> {
        self.in_this_test().store.clear(self.owner(), name)
    }

    /// Refuses every call until [`reset`](Self::reset). While the command has `enabled = false` no forcing has any
    /// effect, and the log says so.
    ///
    /// # Errors
    /// On a lone `#[retry]`, which has no circuit.
    pub fn force_open(&self) -> Result<(), SettingsError> {
        self.configure(Settings::new().force(Force::Open))
    }

    /// Admits every call, and does not trip, until [`reset`](Self::reset). Limits still apply.
    ///
    /// # Errors
    /// On a lone `#[retry]`, which has no circuit.
    pub fn force_closed(&self) -> Result<(), SettingsError> {
        self.configure(Settings::new().force(Force::Closed))
    }

    /// Forces the circuit of one key, which is named as [`keys`](Self::keys) shows it. `Force::Off` ends that.
    ///
    /// The key need not have been called yet.
    ///
    /// # Errors
    /// If the command has no `key`, or has 1000 forced keys already.
    pub fn force_key(&self, key: &str, force: Force) -> Result<(), SettingsError> {
        self.in_this_test().store.apply(self.owner(), &Edit::force_key(key, force))
    }

    /// Closes the circuit of one key, and ends its forcing.
    ///
    /// # Errors
    /// If the command has no `key`.
    pub fn reset_key(&self, key: &str) -> Result<(), SettingsError> {
        self.in_this_test().store.apply(self.owner(), &Edit::reset_key(key))
    }

    /// Closes the circuit, and every key's, with an empty window, and ends their
    /// forcing. A `force` in a file or another source stays. The metrics are kept.
    ///
    /// # Errors
    /// On a lone `#[retry]`, which has no circuit.
    pub fn reset(&self) -> Result<(), SettingsError> {
        self.in_this_test().store.apply(self.owner(), &Edit::reset())
    }

    /// Calls `listener` for each of this command's events.
    ///
    /// It runs on the thread of the call, under no lock, so it should be quick. It may use the
    /// registry, and a panic in it harms no call.
    pub fn subscribe(&self, listener: impl Fn(&Event) + Send + Sync + 'static) -> Subscription {
        self.in_this_test().state.listeners.add(Arc::new(listener))
    }

    pub(crate) fn owner(&self) -> SettingsOwner {
        SettingsOwner::Command(Arc::clone(&self.in_this_test().state))
    }
}

impl fmt::Debug for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Command").field(&self.state.name).finish()
    }
}
