//! Where timers and background tasks run when the caller has no tokio runtime.

use once_cell::sync::OnceCell;
use tokio::runtime::{Builder, Handle};

/// A runtime on one thread of its own, started on first need. `None` if the system refuses it.
pub(crate) fn helper() -> Option<&'static Handle> {
    static HELPER: OnceCell<Handle> = OnceCell::new();
    let start = || {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let handle = runtime.handle().clone();
        std::thread::Builder::new()
            .name("breaker-helper".into())
            .spawn(move || runtime.block_on(std::future::pending::<()>()))?;
        std::io::Result::Ok(handle)
    };
    HELPER.get_or_try_init(start).ok()
}

pub(crate) fn current_or_helper() -> Option<Handle> {
    Handle::try_current().ok().or_else(|| helper().cloned())
}
