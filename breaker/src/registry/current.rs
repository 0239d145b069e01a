//! Which registry this thread uses.

use once_cell::sync::OnceCell;

use super::Registry;
use crate::base::future::within;

pub(super) fn global() -> &'static Registry {
    static GLOBAL: OnceCell<Registry> = OnceCell::new();
    let mut fresh = false;
    let registry = GLOBAL.get_or_init(|| {
        fresh = true;
        Registry::new()
    });
    // After the cell is set, because the log's subscriber may itself call a command.
    for command in if fresh { registry.commands() } else { Vec::new() } {
        for conflict in &command.state.declared.conflicts {
            tracing::warn!(target: "breaker", group = command.group(), command = command.name(), "{conflict}");
        }
    }
    registry
}

/// Lets `future` see this thread's isolated registry, if it has one, wherever it runs.
pub(crate) fn carry<F: Future>(future: F) -> impl Future<Output = F::Output> {
    let registry = isolated();
    within(move || registry.clone().map(Entered::new), future)
}

#[cfg(not(feature = "test-util"))]
#[inline]
pub(crate) fn isolated() -> Option<Registry> {
    None
}

#[cfg(not(feature = "test-util"))]
struct Entered;

#[cfg(not(feature = "test-util"))]
impl Entered {
    fn new(_: Registry) -> Self {
        Self
    }
}

#[cfg(feature = "test-util")]
pub(crate) use isolation::{Entered, isolated};

#[cfg(feature = "test-util")]
mod isolation {
    use std::cell::RefCell;
    use std::marker::PhantomData;
    use std::sync::Arc;

    use super::Registry;

    thread_local!(static STACK: RefCell<Vec<Registry>> = const { RefCell::new(Vec::new()) });

    #[inline]
    pub(crate) fn isolated() -> Option<Registry> {
        STACK.try_with(|stack| stack.borrow().last().cloned()).ok().flatten()
    }

    /// Keeps a registry in force on this thread. Guards may be dropped in any order.
    #[derive(Debug)]
    pub(crate) struct Entered {
        pub(crate) registry: Registry,
        bound_to_thread: PhantomData<*const ()>,
    }

    impl Entered {
        pub(crate) fn new(registry: Registry) -> Self {
            let _ = STACK.try_with(|stack| stack.borrow_mut().push(registry.clone()));
            Self { registry, bound_to_thread: PhantomData }
        }
    }

    impl Drop for Entered {
        fn drop(&mut self) {
            let _ = STACK.try_with(|stack| {
                let mut stack = stack.borrow_mut();
                let ours = stack.iter().rposition(|other| Arc::ptr_eq(&other.0, &self.registry.0));
                ours.map(|at| stack.remove(at))
            });
        }
    }
}
