//! The public handle of a command.

use std::fmt;
use std::sync::Arc;

use arc_swap::{ArcSwap, Guard};
use once_cell::sync::OnceCell;

use super::builder::Builder;
use super::edit::Edit;
use super::health::HealthCheck;
use super::hub::{Board, Hub, Member};
use super::live::Live;
use crate::base::clock;
use crate::base::name::Name;
use crate::circuit::State;
use crate::events::{Event, Listeners, Subscription};
use crate::metrics::{Counts, Latency, Metrics};
use crate::settings::{EffectiveSettings, Features, Force, Kind, Settings, SettingsError, Target};

/// What the code of a command says about it.
pub(crate) struct Declaration {
    pub(crate) features: Features,
    pub(crate) settings: Settings,
    pub(crate) health_check: Option<HealthCheck>,
    pub(crate) conflicts: Vec<String>,
}

pub(super) struct Core {
    pub(super) name: Name,
    pub(super) declared: Declaration,
    pub(super) hub: Arc<Hub>,
    pub(super) listeners: Listeners,
    /// Made at the first call, so that a command costs little until then.
    pub(super) live: OnceCell<ArcSwap<Live>>,
}

/// A cheap handle to a command: one circuit, one set of limits and one set of metrics.
///
/// Get one from the [`registry`](crate::registry()) for an annotated function, or make one with
/// [`Command::builder`] to run closures.
#[derive(Clone)]
pub struct Command(pub(super) Arc<Core>);

impl Command {
    /// Starts to describe a command for closures and futures.
    pub fn builder(group: impl Into<String>, command: impl Into<String>) -> Builder {
        Builder::new(group.into(), command.into())
    }

    pub(crate) fn new(name: Name, declared: Declaration, hub: &Arc<Hub>) -> Self {
        let (hub, listeners) = (Arc::clone(hub), Listeners::default());
        Self(Arc::new(Core { name, declared, hub, listeners, live: OnceCell::new() }))
    }

    /// The first half of the command's key in the registry.
    pub fn group(&self) -> &str {
        &self.0.name.group
    }

    /// The second half of the command's key in the registry.
    pub fn name(&self) -> &str {
        &self.0.name.name
    }

    /// The state of its circuit.
    ///
    /// A command with a circuit for each key reads closed unless it is forced; see [`keys`](Self::keys).
    pub fn state(&self) -> State {
        match self.live_if_called() {
            Some(live) => live.circuit.state(),
            None => State::Closed.under(Live::force(&self.given_settings())),
        }
    }

    /// Each key that has a circuit now, as text, with its state. Tripped ones come first.
    pub fn keys(&self) -> Vec<(String, State)> {
        self.live_if_called().map_or_else(Vec::new, |live| live.kept.keys.states(live.values.force))
    }

    /// How many keys have a circuit, and how many of those are not closed.
    pub(crate) fn key_counts(&self) -> (u64, u64) {
        self.live_if_called().map_or((0, 0), |live| live.kept.keys.count())
    }

    /// What the command has done so far.
    pub fn metrics(&self) -> Metrics {
        let Some(live) = self.live_if_called() else { return Metrics::default() };
        let now = clock::now();
        Metrics {
            window: Counts::from_array(live.meter.recent(now)),
            totals: Counts::from_array(live.meter.totals()),
            in_flight: live.meter.in_flight(),
            queued: live.kept.bulkhead.queued(),
            latency: Latency::of(live.meter.recent_durations(now)),
        }
    }

    /// Each setting in force, and where its value comes from.
    pub fn settings(&self) -> EffectiveSettings {
        self.0.hub.explain(self.target(), &self.0.declared.conflicts)
    }

    /// Changes settings, from the next call on. These values beat every other layer.
    ///
    /// The state, the totals and the calls in flight are kept.
    ///
    /// # Errors
    /// If a value is out of range, or tunes something that the command's code does not declare.
    /// Nothing is changed then.
    pub fn configure(&self, settings: Settings) -> Result<(), SettingsError> {
        self.0.hub.configure(Member::Command(self.clone()), settings)
    }

    /// Removes the value that [`configure`](Self::configure) gave to one setting, which brings
    /// back the weaker layers' value.
    ///
    /// # Errors
    /// If there is no such setting.
    pub fn clear_setting(&self, name: &str) -> Result<(), SettingsError> {
        self.0.hub.clear(Member::Command(self.clone()), name)
    }

    /// Refuses every call until [`reset`](Self::reset).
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

    /// Closes the circuit, and every key's, with an empty window, and ends `force_open` or
    /// `force_closed`. A `force` in a file or another source stays. The metrics are kept.
    ///
    /// # Errors
    /// On a lone `#[retry]`, which has no circuit.
    pub fn reset(&self) -> Result<(), SettingsError> {
        self.0.hub.apply(Member::Command(self.clone()), &Edit::reset())
    }

    /// The change of settings that follows announces the command's own circuit.
    pub(super) fn close_circuits(&self) {
        if let Some(live) = self.live_if_called() {
            live.circuit.reset();
            for key in live.kept.keys.all() {
                key.circuit.reset();
                self.announce(&live, Some(&key));
            }
        }
    }

    /// Calls `listener` for each of this command's events.
    ///
    /// It runs on the thread of the call, under no lock, so it should be quick. It may use the
    /// registry, and a panic in it harms no call.
    pub fn subscribe(&self, listener: impl Fn(&Event) + Send + Sync + 'static) -> Subscription {
        self.0.listeners.add(Arc::new(listener))
    }

    #[inline]
    pub(crate) fn full_name(&self) -> &Name {
        &self.0.name
    }

    pub(crate) fn declared(&self) -> &Declaration {
        &self.0.declared
    }

    pub(crate) fn target(&self) -> Target<'_> {
        let Declaration { features, settings, .. } = &self.0.declared;
        Target { kind: Kind::Command, name: &self.0.name, features: *features, declared: settings }
    }

    pub(crate) fn given_settings(&self) -> Settings {
        self.0.hub.board.lock().layers.resolve(self.target())
    }

    /// The settings of this moment, which a call keeps to its end.
    #[inline]
    pub(crate) fn live(&self) -> Guard<Arc<Live>> {
        match self.0.live.get() {
            Some(live) => live.load(),
            None => self.start_for_first_call().load(),
        }
    }

    pub(crate) fn live_if_called(&self) -> Option<Arc<Live>> {
        self.0.live.get().map(ArcSwap::load_full)
    }

    #[cold]
    fn start_for_first_call(&self) -> &ArcSwap<Live> {
        let board = self.0.hub.board.lock();
        self.start(&board.layers.resolve(self.target()), &board)
    }

    /// Runs under the board's lock, so that no change of settings can slip in between.
    pub(super) fn start(&self, given: &Settings, board: &Board) -> &ArcSwap<Live> {
        self.0.live.get_or_init(|| {
            let live = Live::new(self, given, board, None);
            // A force that it starts with is no change: `state` has read so all along.
            live.circuit.announce(|_| {});
            ArcSwap::from_pointee(live)
        })
    }
}

impl fmt::Debug for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Command").field(&self.0.name).finish()
    }
}
