//! What a scene is made of. It is plain data, so its `Debug` text identifies it.

use std::ops::Range;

use crate::curve::{Curve, ONSET, Spread};

/// The share of the capacity that a healthy backend is asked for.
pub(crate) const HEALTHY_LOAD: f64 = 0.7;

#[derive(Clone, Debug)]
pub(crate) struct Scene {
    pub(crate) name: String,
    /// Requests that begin in this time count.
    pub(crate) scored: Range<f64>,
    /// Requests a second that come whatever became of earlier ones.
    pub(crate) rate: Curve,
    /// They come by the clock, not at random.
    pub(crate) regular: bool,
    /// The calls that a request makes at once. It needs all of them.
    pub(crate) fan_out: usize,
    pub(crate) job: Option<Job>,
    pub(crate) classes: Vec<Class>,
    pub(crate) backends: Vec<Backend>,
    pub(crate) layout: Layout,
    pub(crate) retries: bool,
    /// The most requests a second that could be answered. Goodput is a share of it.
    pub(crate) ceiling: Curve,
    /// The candidates for the best fixed limit.
    pub(crate) limits: Vec<u32>,
    /// The overload lasts, so the bars for latency apply.
    pub(crate) standing: bool,
    pub(crate) longest_p99: Option<f64>,
}

/// A closed loop that starts at the onset. An item whose call fails is lost.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Job {
    pub(crate) workers: usize,
    pub(crate) items: usize,
    /// The workers join one by one in this time.
    pub(crate) ramp: f64,
}

/// Calls of one sort.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Class {
    pub(crate) share: f64,
    pub(crate) timeout: f64,
    /// The mean time that a call takes if it does not wait.
    pub(crate) service: Curve,
    pub(crate) spread: Spread,
    /// The backend whose worker it needs. With none, it never queues.
    pub(crate) backend: Option<usize>,
    pub(crate) exception: Option<(Curve, Exception)>,
}

/// What a share of a class's calls meets in place of the usual work.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Exception {
    Cheap {
        queues: bool,
    },
    Hang,
    Error,
    /// Its caller drops the call after this time. The backend does the usual work, unless it `hangs`.
    Leaves {
        after: f64,
        hangs: bool,
    },
}

/// The time that a cheap call takes.
pub(crate) const CHEAP: f64 = 0.001;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Backend {
    pub(crate) workers: Curve,
    /// Zero in a pause, and otherwise one.
    pub(crate) speed: Curve,
    pub(crate) discipline: Discipline,
    /// A request that finds this many waiting is shed.
    pub(crate) queue: usize,
    pub(crate) quota: Option<Quota>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Discipline {
    Fifo,
    Lifo,
    /// First come first served, but no work is done for a caller that has left.
    Skipping,
    /// All requests run at once and share the workers. Each one too many adds `thrash` to the cost of all.
    Sharing {
        thrash: f64,
    },
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Quota {
    pub(crate) rate: f64,
    pub(crate) burst: f64,
}

/// How calls map to commands.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Layout {
    /// Each call goes to one of so many independent commands.
    Replicas(usize),
    CommandPerClass,
    /// A command for each class, and the limit on a pool of them all.
    Pool,
    /// A command for each class, within one for all.
    Nested,
    /// One command, with `per_class` keys for each class. `key_auto` asks for `key_max_concurrent = auto`.
    Keys {
        per_class: usize,
        key_auto: bool,
    },
    /// One command, whose streams go on for this long after their first item.
    Streams {
        open_for: f64,
    },
}

impl Scene {
    /// One command and one healthy backend, which all other scenes vary.
    pub(crate) fn healthy(workers: f64, service: f64, timeout: f64) -> Self {
        let capacity = workers / service;
        Self {
            name: String::new(),
            scored: ONSET..ONSET + 60.0,
            rate: Curve::flat(HEALTHY_LOAD * capacity),
            regular: false,
            fan_out: 1,
            job: None,
            classes: vec![Class {
                share: 1.0,
                timeout,
                service: Curve::flat(service),
                spread: Spread::LogNormal(0.5),
                backend: Some(0),
                exception: None,
            }],
            backends: vec![Backend {
                workers: Curve::flat(workers),
                speed: Curve::flat(1.0),
                discipline: Discipline::Fifo,
                queue: usize::MAX,
                quota: None,
            }],
            layout: Layout::Replicas(1),
            retries: false,
            ceiling: Curve::flat(capacity),
            limits: Vec::new(),
            standing: false,
            longest_p99: None,
        }
    }

    pub(crate) fn workers(&self) -> f64 {
        self.backends[0].workers.at(0.0)
    }

    pub(crate) fn service(&self) -> f64 {
        self.classes[0].service.at(0.0)
    }

    /// The first backend's answers a second, before any trouble.
    pub(crate) fn capacity(&self) -> f64 {
        self.workers() / self.service()
    }

    pub(crate) fn longest_timeout(&self) -> f64 {
        self.classes.iter().map(|class| class.timeout).fold(0.0, f64::max)
    }

    /// About how many calls it makes.
    pub(crate) fn calls(&self) -> f64 {
        const SAMPLES: u32 = 1000;
        let slice = self.scored.end / f64::from(SAMPLES);
        let requests: f64 = (0..SAMPLES).map(|n| slice * self.rate.at(slice * f64::from(n))).sum();
        requests * self.fan_out as f64 + self.job.map_or(0, |job| job.items) as f64
    }
}
