//! A bulkhead, and threads, that several commands share.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use once_cell::sync::OnceCell;

use super::hub::{Hub, Member};
use crate::base::clock;
use crate::base::name::Name;
use crate::base::sync::Mutex;
use crate::base::time::Time;
use crate::base::window::TEN_SECONDS;
use crate::limit::{Bulkhead, Job, Threads};
use crate::metrics::{Latency, Meter, PoolMetrics};
use crate::settings::{
    DEFAULT_THREADS, EffectiveSettings, Features, Kind, Settings, SettingsError, Target,
};

pub(crate) enum PoolCounter {
    Admitted,
    Rejected,
}

#[derive(Default)]
struct Limits {
    max_concurrent: Option<u32>,
    max_queued: u32,
    idle: Duration,
    threads: Option<Arc<Threads>>,
}

pub(crate) struct PoolCore {
    name: Name,
    pub(crate) bulkhead: Bulkhead,
    /// Without a limit, only bodies that need a thread take a place.
    limited: AtomicBool,
    /// Its lock keeps a change of settings and the first need of threads in order.
    limits: Mutex<Limits>,
    threads: OnceCell<Arc<Threads>>,
    meter: OnceCell<Box<Meter<2>>>,
}

impl PoolCore {
    pub(super) fn new(name: &str) -> Self {
        Self {
            name: Name::new("", name),
            bulkhead: Bulkhead::new(),
            limited: AtomicBool::new(false),
            limits: Mutex::default(),
            threads: OnceCell::new(),
            meter: OnceCell::new(),
        }
    }

    pub(crate) fn target(&self) -> Target<'_> {
        static NOTHING: Settings = Settings::new();
        Target {
            kind: Kind::Pool,
            name: &self.name,
            features: Features::CIRCUIT,
            declared: &NOTHING,
        }
    }

    pub(super) fn apply(&self, given: &Settings) {
        let (values, mut limits) = (self.target().values(given), self.limits.lock());
        limits.max_concurrent = values.max_concurrent;
        limits.max_queued = values.max_queued;
        limits.idle = Duration::from_nanos(values.idle);
        self.enforce(&limits);
    }

    fn enforce(&self, limits: &Limits) {
        let unconfigured = limits.threads.is_some().then_some(DEFAULT_THREADS);
        self.bulkhead.set_limits(limits.max_concurrent.or(unconfigured), limits.max_queued);
        self.limited.store(limits.max_concurrent.is_some(), Ordering::Relaxed);
        if let Some(threads) = &limits.threads {
            threads.keep_idle_for(limits.idle);
        }
    }

    #[inline]
    pub(crate) fn is_limited(&self) -> bool {
        self.limited.load(Ordering::Relaxed)
    }

    pub(crate) fn is_in_use(&self) -> bool {
        self.is_limited() || self.threads.get().is_some()
    }

    /// To be called before a body that needs a thread asks for a place.
    pub(crate) fn expect_threads(&self) -> &Arc<Threads> {
        self.threads.get_or_init(|| {
            let mut limits = self.limits.lock();
            let threads = Arc::clone(limits.threads.insert(Arc::default()));
            self.enforce(&limits);
            threads
        })
    }

    pub(crate) fn run(&self, job: Job) -> std::io::Result<()> {
        self.expect_threads().run(&self.name.name, job)
    }

    pub(crate) fn meter(&self, now: Time) -> &Meter<2> {
        self.meter.get_or_init(|| Box::new(Meter::new(TEN_SECONDS, now)))
    }
}

/// A cheap handle to a pool: a bulkhead that commands share, and the threads of those among them
/// that have `isolation = "thread"`.
///
/// A command's pool is its group unless it names another. Until `max_concurrent` is configured, a
/// pool does not limit inline bodies and has ten threads.
#[derive(Clone)]
pub struct Pool {
    pub(crate) core: Arc<PoolCore>,
    pub(crate) hub: Arc<Hub>,
}

impl Pool {
    /// The pool's name.
    pub fn name(&self) -> &str {
        &self.core.name.name
    }

    /// Its `max_concurrent`, `max_queued` and `idle_ms`, and where each value comes from.
    pub fn settings(&self) -> EffectiveSettings {
        self.hub.explain(self.core.target(), &[])
    }

    /// Changes `max_concurrent`, `max_queued` or `idle_ms`. Shrinking stops nothing that runs.
    ///
    /// # Errors
    /// If a value is out of range or is not a pool's. Nothing is changed then.
    pub fn configure(&self, settings: Settings) -> Result<(), SettingsError> {
        self.hub.configure(Member::Pool(Arc::clone(&self.core)), settings)
    }

    /// Removes the value that [`configure`](Self::configure) gave to one setting.
    ///
    /// # Errors
    /// If there is no such setting.
    pub fn clear_setting(&self, name: &str) -> Result<(), SettingsError> {
        self.hub.clear(Member::Pool(Arc::clone(&self.core)), name)
    }

    /// What the pool has done so far.
    pub fn metrics(&self) -> PoolMetrics {
        let (core, now) = (&self.core, clock::now());
        let meter = core.meter(now);
        let [window_admitted, window_rejected] = meter.recent(now);
        let [admitted, rejected] = meter.totals();
        let (threads, most_threads) = core.threads.get().map_or((0, 0), |threads| threads.count());
        PoolMetrics {
            running: core.bulkhead.running(),
            queued: core.bulkhead.queued(),
            threads,
            most_threads,
            admitted,
            rejected,
            window_admitted,
            window_rejected,
            latency: Latency::of(meter.recent_durations(now)),
        }
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Pool").field(&self.name()).finish()
    }
}
