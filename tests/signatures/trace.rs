//! Values that record what happens to them.

use std::sync::{Arc, Mutex};

#[derive(Clone, Debug, PartialEq)]
pub enum Event {
    Note(&'static str),
    Dropped { name: &'static str, done: bool, is_clone: bool },
}

/// How the body is to end.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    Succeeds,
    Fails,
    Panics,
    /// The caller leaves while the body waits.
    Cancelled,
    NeverPolled,
}

#[derive(Clone)]
pub struct Trace {
    events: Arc<Mutex<Vec<Event>>>,
    ending: Ending,
}

impl Trace {
    pub fn new(ending: Ending) -> Self {
        Self { events: Arc::default(), ending }
    }

    pub fn guard(&self, name: &'static str) -> Guard {
        Guard { trace: self.clone(), name, done: false, is_clone: false }
    }

    pub fn unique(&self, name: &'static str) -> Unique {
        Unique(self.guard(name))
    }

    pub fn events(&self) -> Vec<Event> {
        self.events.lock().unwrap().clone()
    }
}

pub struct Guard {
    trace: Trace,
    pub name: &'static str,
    pub done: bool,
    is_clone: bool,
}

/// Not `Clone`.
pub struct Unique(#[allow(dead_code)] Guard);

impl Guard {
    pub fn note(&self, text: &'static str) {
        self.trace.events.lock().unwrap().push(Event::Note(text));
    }

    /// A guard of the body's own.
    pub fn local(&self, name: &'static str) -> Local {
        Local(self.trace.clone(), name)
    }

    pub fn end(&self) -> Result<String, String> {
        match self.trace.ending {
            Ending::Fails => Err(format!("{} failed", self.name)),
            Ending::Panics => std::panic::resume_unwind(Box::new(())),
            _ => Ok(format!("{} {}", self.name, self.done)),
        }
    }
}

impl Clone for Guard {
    fn clone(&self) -> Self {
        Self { trace: self.trace.clone(), is_clone: true, ..*self }
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        let Self { name, done, is_clone, .. } = *self;
        self.trace.events.lock().unwrap().push(Event::Dropped { name, done, is_clone });
    }
}

pub struct Local(Trace, &'static str);

impl Local {
    pub fn pass<T>(&self, value: T) -> T {
        value
    }
}

impl Drop for Local {
    fn drop(&mut self) {
        self.0.events.lock().unwrap().push(Event::Note(self.1));
    }
}
