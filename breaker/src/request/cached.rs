//! One call's use of the request cache.

use std::any::TypeId;
use std::future::poll_fn;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::thread;

use once_cell::sync::OnceCell;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::ScopeCore;
use super::cache::{CallSite, Entry, Stored};
use crate::base::future::unless;
use crate::base::key::Key;
use crate::base::park;
use crate::base::sync::Mutex;
use crate::base::timer::timeout_at;
use crate::call::Call;
use crate::context;
use crate::limit::{Resource, Wait};
use crate::registry::site::Site;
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
    permit: Option<OwnedSemaphorePermit>,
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
        let lookup = ScopeCore::current().and_then(|scope| {
            Some(command.config()).filter(|config| config.values.enabled && config.values.cache)?;
            let entry = scope.cache.entry(Entry {
                key: key(),
                command: command.name.clone(),
                origin,
                value_type: TypeId::of::<T>(),
                value: OnceCell::new(),
                filler: Arc::new(Semaphore::new(1)),
                is_stand_in: AtomicBool::new(false),
                failures: AtomicU32::new(0),
                filled_on: Mutex::default(),
            })?;
            Some(Box::new(Lookup { entry, permit: None }))
        });
        let copier = Copier {
            read: |stored| stored.downcast_ref().cloned(),
            write: |value: &T| Box::new(value.clone()),
        };
        Self(lookup.map(|lookup| (lookup, copier)))
    }
}

impl<T> Cached<T> {
    pub(crate) fn unused() -> Self {
        Self(None)
    }

    /// The cached value, after waiting for an equal call that is under way.
    pub async fn get(&mut self, call: &mut Call<'_>) -> Option<T> {
        let (lookup, copier) = self.0.as_mut()?;
        if lookup.must_wait() {
            let deadline = call.deadline_in_cache(FAILURES_WAITED_OUT);
            call.prepare_to_wait();
            Box::pin(timeout_at(deadline, lookup.wait())).await;
        }
        lookup.look(copier, call)
    }

    /// As `get`, for a plain `fn`.
    pub fn get_blocking(&mut self, call: &mut Call<'_>) -> Option<T> {
        let (lookup, copier) = self.0.as_mut()?;
        // A call that is on this thread cannot go on while it blocks.
        if lookup.must_wait() && *lookup.entry.filled_on.lock() != Some(thread::current().id()) {
            park::block_until(call.deadline_in_cache(FAILURES_WAITED_OUT), lookup.wait());
        }
        lookup.look(copier, call)
    }

    /// Keeps the result if it is a success of the body, and lets the next caller in.
    pub fn finish<E>(&mut self, call: &Call<'_>, result: Result<T, E>) -> Result<T, E> {
        match (&self.0, &result) {
            (Some((lookup, copier)), Ok(value)) if call.succeeded() => {
                lookup.entry.is_stand_in.fetch_or(call.used_a_stand_in(), Ordering::Relaxed);
                let _ = lookup.entry.value.set((copier.write)(value));
                self.0 = None;
            }
            _ => self.fail(),
        }
        result
    }

    /// Lets the next caller in, after a failure.
    pub fn fail(&mut self) {
        if let Some((lookup, _)) = self.0.take() {
            lookup.entry.failures.fetch_add(1, Ordering::Relaxed);
        }
    }
}

impl Lookup {
    /// False if the entry has a value, or if this call may fill it.
    fn must_wait(&mut self) -> bool {
        if self.entry.value.get().is_some() {
            return false;
        }
        self.hold(Arc::clone(&self.entry.filler).try_acquire_owned().ok());
        self.permit.is_none()
    }

    /// Waits for the equal calls before it, unless they may be waiting for this one.
    async fn wait(&mut self) {
        let Ok(wait) = Wait::begin(context::held([]), Resource::optional(&*self.entry)) else {
            return;
        };
        let failures = || self.entry.failures.load(Ordering::Relaxed);
        let (before, acquiring) = (failures(), Arc::clone(&self.entry.filler).acquire_owned());
        let permit =
            unless(poll_fn(|cx| wait.poll_circle(cx)), acquiring).await.and_then(Result::ok);
        self.hold(permit.filter(|_| failures().wrapping_sub(before) < FAILURES_WAITED_OUT));
    }

    fn hold(&mut self, permit: Option<OwnedSemaphorePermit>) {
        if permit.is_some() {
            *self.entry.filled_on.lock() = Some(thread::current().id());
        }
        self.permit = permit;
    }

    fn look<T>(&self, copier: &Copier<T>, call: &mut Call<'_>) -> Option<T> {
        let value = self.entry.value.get().and_then(|stored| (copier.read)(&**stored));
        match value {
            Some(_) => call.hit_cache(self.entry.is_stand_in.load(Ordering::Relaxed)),
            None => {
                call.missed_cache(self.permit.is_some().then(|| Resource::optional(&*self.entry)))
            }
        }
        value
    }
}

impl Drop for Lookup {
    fn drop(&mut self) {
        if self.permit.is_some() {
            *self.entry.filled_on.lock() = None;
        }
    }
}
