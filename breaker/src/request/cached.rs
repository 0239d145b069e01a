//! One call's use of the request cache, and the removal of an entry.

use std::any::TypeId;
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::thread;

use once_cell::sync::OnceCell;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::ScopeCore;
use super::cache::{CallSite, Entry, Stored};
use crate::base::key::Key;
use crate::base::name::Name;
use crate::base::park;
use crate::base::sync::Mutex;
use crate::base::timer::timeout_at;
use crate::call::Call;
use crate::handle::Command;
use crate::registry::site::Site;
use crate::settings::Features;
use crate::state::CommandState;

/// A caller waits out at most this many failures of others. Then it runs beside the rest, so that
/// equal calls to a dead backend do not take their timeouts one after another.
const FAILURES_WAITED_OUT: u32 = 2;

/// One call's business with the cache.
pub struct Cached<T>(Option<(Box<Lookup>, Copier<T>)>);

impl<T> UnwindSafe for Cached<T> {}
impl<T> RefUnwindSafe for Cached<T> {}

/// Carries the bounds of a cached type to code that serves uncached ones too.
struct Copier<T> {
    read: fn(&Stored) -> Option<T>,
    write: fn(&T) -> Box<Stored>,
}

struct Lookup {
    entry: Arc<Entry>,
    turn: Option<OwnedSemaphorePermit>,
}

impl<T: Clone + Send + Sync + 'static> Cached<T> {
    /// `key` is only made inside a request scope.
    pub(crate) fn of_site(
        site: &'static Site,
        origin: CallSite,
        key: impl FnOnce() -> Key,
    ) -> Self {
        Self::new(&site.bind().0, origin, key)
    }

    pub(crate) fn new(
        command: &Arc<CommandState>,
        origin: CallSite,
        key: impl FnOnce() -> Key,
    ) -> Self {
        let visit = ScopeCore::current().and_then(|scope| {
            Some(command.config()).filter(|config| config.values.enabled && config.values.cache)?;
            let entry = scope.cache.entry(Entry {
                key: key(),
                command: command.name.clone(),
                origin,
                value_type: TypeId::of::<T>(),
                value: OnceCell::new(),
                turn: Arc::new(Semaphore::new(1)),
                failures: AtomicU32::new(0),
                blocked_thread: Mutex::default(),
            })?;
            Some(Box::new(Lookup { entry, turn: None }))
        });
        let copier = Copier {
            read: |stored| stored.downcast_ref().cloned(),
            write: |value: &T| Box::new(value.clone()),
        };
        Self(visit.map(|visit| (visit, copier)))
    }
}

impl<T> Cached<T> {
    pub(crate) fn unused() -> Self {
        Self(None)
    }

    /// The cached value, after waiting for an equal call that is under way.
    pub async fn get(&mut self, call: &mut Call<'_>) -> Option<T> {
        let (visit, copier) = self.0.as_mut()?;
        if visit.entry.value.get().is_none() {
            let deadline = call.deadline_in_cache(FAILURES_WAITED_OUT);
            call.prepare_to_wait();
            Box::pin(timeout_at(deadline, visit.take_turn())).await;
        }
        visit.look(copier, call)
    }

    /// As `get`, for a plain `fn`.
    pub fn get_blocking(&mut self, call: &mut Call<'_>) -> Option<T> {
        let (visit, copier) = self.0.as_mut()?;
        let this_thread = Some(thread::current().id());
        let recursing = *visit.entry.blocked_thread.lock() == this_thread;
        if visit.entry.value.get().is_none() && !recursing {
            park::block_until(call.deadline_in_cache(FAILURES_WAITED_OUT), visit.take_turn());
            if visit.turn.is_some() {
                *visit.entry.blocked_thread.lock() = this_thread;
            }
        }
        visit.look(copier, call)
    }

    /// Keeps the result if it is a success of the body, and lets the next caller in.
    pub fn finish<E>(&mut self, call: &Call<'_>, result: Result<T, E>) -> Result<T, E> {
        match (&self.0, &result) {
            (Some((visit, copier)), Ok(value)) if call.succeeded() => {
                let _ = visit.entry.value.set((copier.write)(value));
                self.0 = None;
            }
            _ => self.fail(),
        }
        result
    }

    /// Lets the next caller in, after a failure.
    pub fn fail(&mut self) {
        if let Some((visit, _)) = self.0.take() {
            visit.entry.failures.fetch_add(1, Ordering::Relaxed);
        }
    }
}

impl Lookup {
    async fn take_turn(&mut self) {
        let failures = || self.entry.failures.load(Ordering::Relaxed);
        let before = failures();
        let turn = Arc::clone(&self.entry.turn).acquire_owned().await.ok();
        self.turn = turn.filter(|_| failures().wrapping_sub(before) < FAILURES_WAITED_OUT);
    }

    fn look<T>(&self, copier: &Copier<T>, call: &mut Call<'_>) -> Option<T> {
        let value = self.entry.value.get().and_then(|stored| (copier.read)(&**stored));
        if value.is_some() {
            call.hit_cache()
        } else {
            call.missed_cache()
        }
        value
    }
}

impl Drop for Lookup {
    fn drop(&mut self) {
        if self.turn.is_some() {
            *self.entry.blocked_thread.lock() = None;
        }
    }
}

/// A pending `#[cache_remove]`. Its key is made before the function may change its arguments.
pub struct Removal(Option<(Arc<ScopeCore>, Key)>);

impl UnwindSafe for Removal {}
impl RefUnwindSafe for Removal {}

impl Removal {
    /// `key` is only made inside a request scope.
    pub fn new(key: impl FnOnce() -> Key) -> Self {
        Self(ScopeCore::current().map(|scope| (scope, key())))
    }

    /// Drops the entry from every command of this name, or from the one in `group`.
    pub fn apply(self, group: Option<&str>, command: &str, checked: &AtomicBool) {
        let Some((scope, key)) = self.0 else { return };
        // A default name may have been qualified, as in `Users::get`.
        let is_target = |name: &Name| {
            let unqualified = name.name.strip_suffix(command);
            unqualified.is_some_and(|owner| owner.is_empty() || owner.ends_with("::"))
                && group.is_none_or(|group| *name.group == *group)
        };
        scope.cache.remove(is_target, &key);

        let caches = |other: &Command| {
            is_target(&other.state.name) && other.state.declared.features.has(Features::CACHE)
        };
        if !checked.swap(true, Ordering::Relaxed)
            && !crate::registry().commands().iter().any(caches)
        {
            tracing::warn!(target: "breaker", group, command, "`cache_remove` names no command that has a cache");
        }
    }
}

impl Command {
    /// Drops this command's entry for `key` from the cache of the current request scope.
    ///
    /// It is to [`Invocation::cache_key`](crate::Invocation::cache_key) what
    /// [`cache_remove`](crate::cache_remove) is to the attribute's `cache`.
    pub fn cache_remove<K: Hash + Eq + Send + Sync + 'static>(&self, key: K) {
        if let Some(scope) = ScopeCore::current() {
            scope.cache.remove(|name| *name == self.state.name, &Key::new(key));
        }
    }
}
