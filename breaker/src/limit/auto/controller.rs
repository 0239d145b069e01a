//! Decides whether there is a limit, and which. It is handed the time.

use super::backend::{Backend, Sample};
use super::steer::Steering;
use super::watch::{Cause, Watch};
use crate::base::time::Time;

pub(crate) struct Controller {
    backend: Backend,
    watch: Watch,
    steering: Option<(Cause, Steering)>,
}

impl Controller {
    pub(crate) fn new(now: Time) -> Self {
        Self { backend: Backend::new(now), watch: Watch::new(now), steering: None }
    }

    pub(crate) fn limit(&self) -> Option<u32> {
        self.steering.as_ref().map(|(_, steering)| steering.limit(&self.backend))
    }

    /// Why there is a limit.
    pub(crate) fn cause(&self) -> Option<Cause> {
        self.steering.as_ref().map(|(cause, _)| *cause)
    }

    /// Whether timeouts are to be expected, because the backend is working off a queue.
    pub(crate) fn is_draining(&self, now: Time) -> bool {
        self.steering.as_ref().is_some_and(|(_, steering)| now < steering.draining_until)
    }

    /// Whether a call that the limit refuses would have failed anyway.
    pub(crate) fn shields_a_dead_backend(&self, now: Time) -> bool {
        self.steering.is_some() && !self.is_draining(now) && self.backend.seems_dead(now)
    }

    /// Whether it has a limit that has long not been needed.
    pub(crate) fn is_calm(&self, now: Time) -> bool {
        self.steering
            .as_ref()
            .is_some_and(|(_, steering)| now.since(steering.last_needed) > self.backend.calm())
    }

    fn drop_limit(&mut self, now: Time) {
        if self.steering.take().is_some() {
            self.watch.resume(now);
        }
    }

    /// A caller has found no free place.
    pub(crate) fn full(&mut self, now: Time) {
        // Bodies with no timeout could hold all places for good.
        let stuck = now.since(self.backend.last_sample) as f64 > 2.0 * self.backend.timeout;
        if self.is_calm(now) || stuck && !self.is_draining(now) {
            self.drop_limit(now);
        }
        if let Some((_, steering)) = &mut self.steering {
            steering.full(now);
        }
    }

    /// An open circuit says nothing of the load, so the limit outlasts it.
    pub(crate) fn probe_succeeded(&mut self, now: Time) {
        self.backend.answered(now);
        self.watch.circuit_closed(now);
        if let Some((_, steering)) = &mut self.steering {
            steering.circuit_closed(now);
        }
    }

    pub(crate) fn add(&mut self, sample: &Sample, running: u32, now: Time) {
        if !self.backend.is_told_by(sample) {
            return;
        }
        if self.is_calm(now) {
            self.drop_limit(now);
        }
        let (backend, running) = (&mut self.backend, f64::from(running));
        if now.since(backend.last_sample) > backend.calm() {
            self.watch.resume(now);
        }
        backend.add(sample, now);
        match &mut self.steering {
            None => {
                let Some(overload) = self.watch.add(sample, backend, running, now) else { return };
                if overload.cause == Cause::Timeouts {
                    backend.timeout = backend.timeout.min(sample.took as f64);
                }
                self.steering =
                    Some((overload.cause, Steering::begin(&overload, backend, running, now)));
            }
            Some((_, steering)) => {
                backend.timeout = backend.timeout.min(steering.timeout);
                if steering.add(sample, backend, running, now).is_err() {
                    self.watch.was_wrong(steering.concurrency_before, now);
                    self.drop_limit(now);
                }
            }
        }
    }
}
