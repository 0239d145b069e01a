//! The thread's context, and the task that it belongs to.
//!
//! Code inside a scope or an attempt may drive a runtime or a `LocalSet`, whose tasks then run further up
//! the same stack. They must not see its context, and get one of their own when they need it.

use std::cell::RefCell;
use std::mem;

use tokio::task;

use super::{AnyRegistry, Context};
use crate::base::cold::Cold;

pub(super) struct Local {
    /// `None` stands for code that is in no task, such as the future of `block_on`.
    task: Option<task::Id>,
    context: Context,
    /// They cover the whole thread. The last is in force. Without one, the global registry is.
    pub(super) registries: Vec<AnyRegistry>,
}

thread_local! {
    static LOCAL: RefCell<Local> = const { RefCell::new(Local::new(Context::EMPTY, Vec::new())) };
}

/// `None` while the thread is ending. `use_it` must not run, or drop, anything of the user's.
#[inline(always)]
pub(super) fn with_local<R>(use_it: impl FnOnce(&mut Local) -> R) -> Option<R> {
    LOCAL.try_with(|local| use_it(&mut local.borrow_mut())).ok()
}

/// A quick way to tell that there is no attempt, priority or request scope around this code.
#[inline(always)]
pub(crate) fn is_empty() -> bool {
    with_local(|local| local.context.is_empty()).unwrap_or(true)
}

/// Works on this task's context, if it has one.
#[inline]
pub(super) fn with<R>(use_it: impl FnOnce(&mut Context) -> R) -> Option<R> {
    with_local(|local| {
        let is_ours = !local.context.is_empty() && local.task == task::try_id();
        is_ours.then(|| use_it(&mut local.context))
    })?
}

/// Adds to this task's context. Any other task's is put aside until the guard is dropped.
#[inline(always)]
pub(super) fn enter<R>(add: impl FnOnce(&mut Context) -> R) -> (Option<R>, Entered) {
    let (task, mut entered) = (task::try_id(), Entered(Cold::default()));
    let added = with_local(|local| {
        if local.task != task {
            *entered.0 = local.change_task(task);
        }
        add(&mut local.context)
    });
    (added, entered)
}

pub(super) struct Entered(Cold<Box<PutAside>>);

impl Entered {
    #[inline(always)]
    pub(super) fn with<R>(&self, use_it: impl FnOnce(&mut Context) -> R) -> Option<R> {
        with_local(|local| use_it(&mut local.context))
    }
}

/// Another task's context, which is put back when this is dropped.
struct PutAside(Option<task::Id>, Context);

impl Drop for PutAside {
    fn drop(&mut self) {
        with_local(|local| {
            local.task = self.0;
            mem::swap(&mut local.context, &mut self.1);
        });
    }
}

impl Local {
    pub(super) const fn new(context: Context, registries: Vec<AnyRegistry>) -> Self {
        Self { task: None, context, registries }
    }

    #[inline(never)]
    fn change_task(&mut self, task: Option<task::Id>) -> Option<Box<PutAside>> {
        let other = mem::replace(&mut self.task, task);
        (!self.context.is_empty()).then(|| Box::new(PutAside(other, mem::take(&mut self.context))))
    }

    /// Stands in for the thread's own, and belongs to this task, until the guard is dropped.
    pub(super) fn stand_in(&mut self) -> impl Drop {
        struct Swapped<'a>(&'a mut Local);
        impl Drop for Swapped<'_> {
            fn drop(&mut self) {
                with_local(|local| mem::swap(local, self.0));
            }
        }
        self.task = task::try_id();
        with_local(|local| mem::swap(local, self));
        Swapped(self)
    }
}
