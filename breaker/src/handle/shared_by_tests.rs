//! A handle that several tests share, as one in a `static` is. It follows each into its own registry.

use std::borrow::Cow;
use std::sync::Arc;
use std::thread::{self, ThreadId};

use super::Command;
use crate::context::registries;
use crate::registry::{Registry, WeakRegistry, current};

/// Where a builder made a handle.
pub(crate) struct Built {
    thread: ThreadId,
    registry: WeakRegistry,
    serial: u64,
    is_global: bool,
}

impl Command {
    pub(crate) fn built_in(self, registry: &Registry) -> Self {
        let built = Built {
            thread: thread::current().id(),
            registry: registry.downgrade(),
            serial: registry.serial(),
            is_global: current::isolated().is_none(),
        };
        Self { built: Some(Arc::new(built)), ..self }
    }

    /// The command that this handle stands for in the test that is running.
    ///
    /// A test may well keep a handle of one registry while it enters another. So only a handle moves on that another
    /// thread has built, or whose registry has ended, and only if this test has built no command of its name.
    pub(crate) fn in_this_test(&self) -> Cow<'_, Self> {
        let moved = || {
            let (built, isolated) = (self.built.as_deref()?, current::isolated());
            if isolated.is_none() && built.is_global {
                registries::note_global_use();
            }
            let registry = isolated?;
            let has_ended =
                || built.serial < registry.serial() && built.registry.upgrade().is_none();
            let is_anothers = built.serial != registry.serial()
                && (built.thread != thread::current().id() || has_ended());
            is_anothers.then(|| registry.adopt(&self.state))?
        };
        moved().map_or(Cow::Borrowed(self), Cow::Owned)
    }
}
