//! Listening to what commands do.
//!
//! ```
//! use breaker::events::EventKind;
//!
//! let subscription = breaker::registry().subscribe(|event| {
//!     if let EventKind::StateChanged { to, .. } = event.kind() {
//!         eprintln!("{}/{} is now {to}", event.group(), event.command());
//!     }
//! });
//! subscription.detach();
//! ```

use std::cell::Cell;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use arc_swap::ArcSwap;
use once_cell::sync::OnceCell;

use crate::base::name::Name;
use crate::circuit::State;
use crate::error::{Error, ErrorKind};
use crate::settings::Value;

/// Something that happened to a command. A success is not an event.
#[derive(Clone, Debug)]
pub struct Event {
    pub(crate) name: Name,
    pub(crate) key: Option<String>,
    pub(crate) kind: EventKind,
}

/// What happened.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum EventKind {
    /// A circuit changed its state. Each circuit's changes arrive in order, once each.
    #[non_exhaustive]
    StateChanged {
        /// The state before.
        from: State,
        /// The state now.
        to: State,
        /// For a circuit that has tripped, the rule and its numbers, such as `14 of 20 failed in 10 s`.
        reason: Option<String>,
        /// If failures tripped it, the last error with its causes, cut to 400 bytes.
        error: Option<String>,
    },
    /// An attempt failed, timed out, panicked or gave a `fail_on` result.
    #[non_exhaustive]
    AttemptFailed {
        /// Its number, from 1.
        attempt: u32,
        /// `None` for an error of the body's own.
        kind: Option<ErrorKind>,
        /// The error's text, if its type has `Display` or `Debug`.
        error: Option<String>,
    },
    /// Another attempt will follow.
    #[non_exhaustive]
    Retrying {
        /// The number of the attempt that follows.
        attempt: u32,
        /// The wait before it.
        wait: Duration,
    },
    /// The circuit or a limit refused an attempt.
    #[non_exhaustive]
    Refused {
        /// The refusal.
        error: Error,
    },
    /// The fallback is about to run.
    #[non_exhaustive]
    Fallback {
        /// The text of its cause, if that has one.
        cause: Option<String>,
    },
    /// The caller gets a stale value in place of a failure.
    #[non_exhaustive]
    Stale {
        /// The time since the call that gave it.
        age: Duration,
        /// The text of the failure, if that has one.
        cause: Option<String>,
    },
    /// The value in force of one setting changed.
    #[non_exhaustive]
    SettingChanged {
        /// The setting's name.
        setting: &'static str,
        /// The value before.
        from: Value,
        /// The value now.
        to: Value,
    },
}

impl Event {
    /// The command's group.
    pub fn group(&self) -> &str {
        &self.name.group
    }

    /// The command's name.
    pub fn command(&self) -> &str {
        &self.name.name
    }

    /// The key as text, on a command with a circuit for each key.
    pub fn key(&self) -> Option<&str> {
        self.key.as_deref()
    }

    /// What happened.
    pub fn kind(&self) -> &EventKind {
        &self.kind
    }
}

type Listener = dyn Fn(&Event) + Send + Sync;

#[derive(Default)]
struct ListenerList {
    count: AtomicUsize,
    listeners: ArcSwap<Vec<Arc<Listener>>>,
}

/// Keeps a listener subscribed until it is dropped.
#[must_use = "the listener is removed when this is dropped; call `detach` to keep it for good"]
pub struct Subscription {
    list: Weak<ListenerList>,
    listener: Weak<Listener>,
}

impl Subscription {
    /// Keeps the listener for good.
    pub fn detach(mut self) {
        self.list = Weak::new();
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        let Some(list) = self.list.upgrade() else { return };
        let other = |listener: &&Arc<Listener>| !Arc::downgrade(listener).ptr_eq(&self.listener);
        list.listeners.rcu(|listeners| listeners.iter().filter(other).cloned().collect::<Vec<_>>());
        list.count.fetch_sub(1, Ordering::Relaxed);
    }
}

impl fmt::Debug for Subscription {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription").finish_non_exhaustive()
    }
}

/// A listener that causes the event that it hears is cut off at this depth.
const DEEPEST: u8 = 8;
/// Depth alone is no bound, as each event may cause several. So of the events that stem from one, only this
/// many are told that a listener caused in answer to a listener. Changes of state do not count.
const MOST_INDIRECT: u8 = 16;

#[derive(Default)]
pub(crate) struct Listeners(OnceCell<Arc<ListenerList>>);

impl Listeners {
    pub(crate) fn add(&self, listener: Arc<Listener>) -> Subscription {
        let list = self.0.get_or_init(Arc::default);
        list.listeners
            .rcu(|listeners| listeners.iter().chain([&listener]).cloned().collect::<Vec<_>>());
        list.count.fetch_add(1, Ordering::Relaxed);
        Subscription { list: Arc::downgrade(list), listener: Arc::downgrade(&listener) }
    }

    #[inline]
    pub(crate) fn any(&self) -> bool {
        self.0.get().is_some_and(|list| list.count.load(Ordering::Relaxed) > 0)
    }

    pub(crate) fn tell(&self, event: &Event) {
        thread_local! {
            static DEPTH: Cell<u8> = const { Cell::new(0) };
            static INDIRECT: Cell<u8> = const { Cell::new(0) };
        }
        let depth = DEPTH.get();
        let Some(list) = self.0.get().filter(|_| depth < DEEPEST && self.any()) else { return };
        match depth {
            0 => INDIRECT.set(0),
            1 => {}
            _ if matches!(event.kind, EventKind::StateChanged { .. }) => {}
            _ if INDIRECT.get() == MOST_INDIRECT => return,
            _ => INDIRECT.set(INDIRECT.get() + 1),
        }
        DEPTH.set(depth + 1);
        for listener in list.listeners.load().iter() {
            // The panic hook has already reported it.
            let _ = catch_unwind(AssertUnwindSafe(|| listener(event)));
        }
        DEPTH.set(depth);
    }
}
