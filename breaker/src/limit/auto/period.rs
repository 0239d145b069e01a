//! What a run of answers shows of the backend. Latencies are nanoseconds.

use crate::base::time::{Nanos, Time};

#[derive(Clone, Copy, Debug)]
pub(super) struct Period {
    pub(super) began: Time,
    pub(super) answers: f64,
    pub(super) fastest: f64,
    latencies: f64,
    squares: f64,
    concurrencies: f64,
}

impl Period {
    pub(super) fn new(began: Time) -> Self {
        Self {
            began,
            answers: 0.0,
            fastest: f64::INFINITY,
            latencies: 0.0,
            squares: 0.0,
            concurrencies: 0.0,
        }
    }

    pub(super) fn add(&mut self, took: Nanos, concurrency: u32) {
        let took = took.max(1) as f64;
        self.answers += 1.0;
        self.fastest = self.fastest.min(took);
        self.latencies += took;
        self.squares += took * took;
        self.concurrencies += f64::from(concurrency);
    }

    pub(super) fn age(&self, now: Time) -> f64 {
        now.since(self.began) as f64
    }

    /// The mean, or 1 with no answers.
    pub(super) fn latency(&self) -> f64 {
        (self.latencies / self.answers.max(1.0)).max(1.0)
    }

    /// The mean number of places in use when the answered bodies started.
    pub(super) fn concurrency(&self) -> f64 {
        (self.concurrencies / self.answers.max(1.0)).max(1.0)
    }

    /// Answers a nanosecond, by Little's law.
    pub(super) fn throughput(&self) -> f64 {
        self.concurrency() / self.latency()
    }

    /// Whether the mean latency is known to within about a tenth.
    pub(super) fn is_precise(&self) -> bool {
        let relative_variance = self.squares / self.answers.max(1.0) / self.latency().powi(2) - 1.0;
        self.answers >= (relative_variance * 100.0).clamp(16.0, 200.0)
    }
}
