//! A bulkhead, and threads, that several commands share.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::time::Duration;

use once_cell::sync::OnceCell;

use crate::base::clock;
use crate::base::name::Name;
use crate::base::sync::Mutex;
use crate::base::time::Time;
use crate::base::window::TEN_SECONDS;
use crate::limit::auto::{AutoLimit, LimitSettings};
use crate::limit::{Bulkhead, Job, Threads};
use crate::metrics::{Meter, Peak};
use crate::settings::{
    DEFAULT_THREADS, Features, Kind, MOST_AUTO_THREADS, MaxConcurrent, Settings, Target,
};

/// A watched command is held to no limit, but threads need one. It is the size of tokio's blocking pool.
const MOST_WATCHED_THREADS: usize = 512;

pub(crate) enum PoolCounter {
    Admitted,
    Rejected,
}

#[derive(Default)]
struct PoolSettings {
    max_concurrent: MaxConcurrent,
    max_queued: Option<u32>,
    idle: Duration,
    threads: Option<Arc<Threads>>,
}

pub(crate) struct PoolState {
    pub(crate) name: Name,
    pub(crate) bulkhead: Bulkhead,
    pub(crate) auto: AutoLimit,
    pub(crate) most_running: Peak,
    is_auto: AtomicBool,
    /// The attempts of watched commands that would hold a place.
    watched: AtomicI64,
    /// Without a limit, only bodies that need a thread take a place.
    limited: AtomicBool,
    /// Its lock keeps a change of settings and the first need of threads in order.
    limits: Mutex<PoolSettings>,
    threads: OnceCell<Arc<Threads>>,
    meter: OnceCell<Box<Meter<2>>>,
}

impl PoolState {
    pub(crate) fn new(name: &str) -> Self {
        Self {
            name: Name::new("", name),
            bulkhead: Bulkhead::new(),
            auto: AutoLimit::default(),
            most_running: Peak::default(),
            is_auto: AtomicBool::new(false),
            watched: AtomicI64::new(0),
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

    pub(crate) fn apply(&self, given: &Settings) {
        let (values, mut limits) = (self.target().values(given), self.limits.lock());
        limits.max_concurrent = values.max_concurrent;
        limits.max_queued = values.max_queued.0;
        limits.idle = Duration::from_nanos(values.idle);
        self.enforce(&limits);
    }

    fn enforce(&self, limits: &PoolSettings) {
        let (setting, has_threads) = (limits.max_concurrent, limits.threads.is_some());
        let limit = if has_threads && setting == MaxConcurrent::Off {
            MaxConcurrent::Fixed(DEFAULT_THREADS)
        } else {
            setting
        };
        let most = has_threads.then_some(MOST_AUTO_THREADS);
        let settings = LimitSettings { max_concurrent: limit, max_queued: limits.max_queued, most };
        self.auto.configure(&self.bulkhead, settings, clock::now());
        self.limited.store(setting != MaxConcurrent::Off, Ordering::Relaxed);
        self.is_auto.store(setting == MaxConcurrent::Auto, Ordering::Relaxed);
        if let Some(threads) = &limits.threads {
            threads.keep_idle_for(limits.idle);
        }
    }

    #[inline]
    pub(crate) fn is_limited(&self) -> bool {
        self.limited.load(Ordering::Relaxed)
    }

    #[inline]
    pub(crate) fn is_auto(&self) -> bool {
        self.is_auto.load(Ordering::Relaxed)
    }

    pub(crate) fn is_in_use(&self) -> bool {
        self.is_limited() || self.threads.get().is_some()
    }

    pub(super) fn add_watched(&self, change: i64) {
        self.watched.fetch_add(change, Ordering::Relaxed);
    }

    /// How many would be running if watched attempts counted, the fixed limit that an attempt meets, and `max_queued`.
    pub(crate) fn fixed_limits(&self, needs_thread: bool) -> (u32, Option<u32>, Option<u32>) {
        if !(needs_thread || self.is_limited()) {
            return (0, None, None);
        }
        let running =
            self.bulkhead.running().saturating_add_signed(self.watched.load(Ordering::Relaxed));
        let limits = self.limits.lock();
        let limit = if limits.max_concurrent == MaxConcurrent::Off {
            Some(DEFAULT_THREADS)
        } else {
            limits.max_concurrent.fixed()
        };
        (running as u32, limit, limits.max_queued)
    }

    pub(crate) fn has_thread_for_watched(&self) -> bool {
        self.busy_threads() < MOST_WATCHED_THREADS
    }

    pub(crate) fn busy_threads(&self) -> usize {
        self.threads.get().map_or(0, |threads| threads.busy())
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

    /// How many threads there are, and the most that there have been.
    pub(crate) fn thread_counts(&self) -> (u64, u64) {
        self.threads.get().map_or((0, 0), |threads| threads.count())
    }

    pub(crate) fn meter(&self, now: Time) -> &Meter<2> {
        self.meter.get_or_init(|| Box::new(Meter::new(TEN_SECONDS, now)))
    }
}
