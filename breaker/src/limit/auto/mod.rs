//! `max_concurrent = auto`: no limit until the backend is overloaded, and then one that keeps it busy.

mod backend;
mod controller;
mod period;
mod steer;
mod watch;

pub(crate) use self::backend::{End, Sample};
use self::controller::Controller;
pub(crate) use self::watch::Cause;
use super::Bulkhead;
use crate::base::sync::Mutex;
use crate::base::time::Time;
use crate::settings::MaxConcurrent;

/// What is worth a line in the log.
pub(crate) enum Change {
    Began(Cause, u32),
    Ended,
}

struct Active {
    controller: Controller,
    /// The limit while the controller wants none.
    most: Option<u32>,
}

impl Active {
    fn limit(&self) -> Option<u32> {
        self.controller.limit().into_iter().chain(self.most).min()
    }
}

/// Sets the limit of one bulkhead. Its lock keeps a change of settings and the controller in order.
#[derive(Default)]
pub(crate) struct AutoLimit(Mutex<Option<Box<Active>>>);

impl AutoLimit {
    /// What the controller has learnt outlasts a change of other settings.
    pub(crate) fn configure(
        &self,
        bulkhead: &Bulkhead,
        setting: MaxConcurrent,
        most: Option<u32>,
        now: Time,
    ) {
        let mut active = self.0.lock();
        if setting != MaxConcurrent::Auto {
            *active = None;
            return bulkhead.set_limit(setting.fixed());
        }
        let active = active
            .get_or_insert_with(|| Box::new(Active { controller: Controller::new(now), most }));
        active.most = most;
        bulkhead.set_limit(active.limit());
    }

    /// The bulkhead's limit, as a call would find it.
    pub(crate) fn limit(&self, bulkhead: &Bulkhead, now: Time) -> Option<u32> {
        match &*self.0.lock() {
            Some(active) if active.controller.is_calm(now) => active.most,
            _ => bulkhead.limit(),
        }
    }

    pub(crate) fn ask(&self, question: impl FnOnce(&Controller) -> bool) -> bool {
        self.0.lock().as_ref().is_some_and(|active| question(&active.controller))
    }

    /// `update` gets the controller and the number of places in use.
    pub(crate) fn tell(
        &self,
        bulkhead: &Bulkhead,
        update: impl FnOnce(&mut Controller, u32),
    ) -> Option<Change> {
        let mut guard = self.0.lock();
        let active = guard.as_mut()?;
        let (limit, cause) = (active.limit(), active.controller.cause());
        update(&mut active.controller, bulkhead.running() as u32);
        let change = match (cause, active.controller.cause().zip(active.limit())) {
            (None, Some((cause, limit))) => Some(Change::Began(cause, limit)),
            (Some(_), None) => Some(Change::Ended),
            _ => None,
        };
        if active.limit() != limit {
            bulkhead.set_limit(active.limit());
            drop(guard);
            bulkhead.serve_waiters();
        }
        change
    }
}
