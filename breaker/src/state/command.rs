//! One command: its identity, the settings that it was last given, and what its calls work on.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use arc_swap::{ArcSwap, Guard};
use once_cell::sync::OnceCell;

use super::callers::Callers;
use super::declaration::Declaration;
use super::in_force::{Given, InForce};
use crate::base::clock;
use crate::base::name::Name;
use crate::base::sync::Mutex;
use crate::circuit::State;
use crate::events::Listeners;
use crate::settings::{Setting, Settings, Target};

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
    given: Mutex<Given>,
    /// Made at the first call, so that a command costs little until then.
    in_force: OnceCell<ArcSwap<InForce>>,
}

impl CommandState {
    pub(crate) fn new(
        name: Name,
        declared: Declaration,
        given: Given,
        shared_listeners: Arc<Listeners>,
    ) -> Self {
        static NEXT_ID: AtomicU32 = AtomicU32::new(1);
        let given = Mutex::new(given);
        Self {
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            callers: Callers::default(),
            name,
            declared,
            listeners: Listeners::default(),
            shared_listeners,
            given,
            in_force: OnceCell::new(),
        }
    }

    pub(crate) fn target(&self) -> Target<'_> {
        self.declared.target(&self.name)
    }

    /// The winning value of each setting that any layer gives.
    pub(crate) fn given_settings(&self) -> Settings {
        self.given.lock().settings.clone()
    }

    pub(crate) fn has_fleet_rate(&self) -> bool {
        self.given
            .lock()
            .settings
            .get(Setting::FleetRatePerSec)
            .is_some_and(|rate| rate.as_number().is_some())
    }

    pub(crate) fn is_injecting_faults(&self) -> bool {
        self.given.lock().faults.any(clock::now())
    }

    /// The settings of this moment, which a call keeps to its end.
    #[inline]
    pub(crate) fn in_force(&self) -> Guard<Arc<InForce>> {
        match self.in_force.get() {
            Some(in_force) => in_force.load(),
            None => self.start_for_first_call().load(),
        }
    }

    pub(crate) fn in_force_if_called(&self) -> Option<Arc<InForce>> {
        self.in_force.get().map(ArcSwap::load_full)
    }

    pub(crate) fn circuit_state(&self) -> State {
        match self.in_force_if_called() {
            Some(in_force) => in_force.circuit.state(),
            None => State::Closed.under(self.given.lock().settings.forced()),
        }
    }

    /// How many keys have a circuit, and how many of those are not closed.
    pub(crate) fn key_counts(&self) -> (u64, u64) {
        self.in_force_if_called().map_or((0, 0), |in_force| in_force.keys.count())
    }

    /// Puts new settings in force. It runs nobody else's code, so it may be called under a lock.
    pub(crate) fn apply(&self, new: Given) {
        let mut given = self.given.lock();
        if given.settings.forced() != new.settings.forced() {
            // Forcing is a change of state, which only a started circuit can announce.
            self.start(&given);
        }
        *given = new;
        if let Some(in_force) = self.in_force.get() {
            in_force.store(Arc::new(self.next_in_force(&given, Some(&in_force.load()))));
        }
    }

    #[cold]
    fn start_for_first_call(&self) -> &ArcSwap<InForce> {
        self.start(&self.given.lock())
    }

    fn start(&self, given: &Given) -> &ArcSwap<InForce> {
        self.in_force.get_or_init(|| {
            let in_force = self.next_in_force(given, None);
            // A force that it starts with is no change: `circuit_state` has read so all along.
            in_force.circuit.announce(|_| {});
            ArcSwap::from_pointee(in_force)
        })
    }

    fn next_in_force(&self, given: &Given, old: Option<&InForce>) -> InForce {
        let in_force = InForce::new(self.target().values(&given.settings), given, old);
        if self.declared.health_check.is_some() {
            in_force.circuit.set_health_lease(in_force.health_lease(in_force.values.open));
        }
        in_force
    }
}
