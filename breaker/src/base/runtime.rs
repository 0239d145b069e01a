//! Where timers and background tasks run when the caller has no tokio runtime.

use std::net::{SocketAddr, ToSocketAddrs};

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

/// Runs `work` on a thread of the helper, because hung calls may have filled the caller's blocking pool.
pub(crate) async fn unblock<R: Send + 'static>(
    work: impl FnOnce() -> R + Send + 'static,
) -> std::io::Result<R> {
    let helper = helper().ok_or_else(|| std::io::Error::other("there is no thread to run on"))?;
    // For the caller's clock.
    let callers = Handle::try_current().ok();
    let work = move || {
        let _entered = callers.as_ref().map(Handle::enter);
        work()
    };
    Ok(helper.spawn_blocking(work).await?)
}

/// Looks a host up in the same way. tokio's own lookup needs the blocking pool.
pub(crate) async fn lookup(
    host: String,
    port: u16,
) -> std::io::Result<std::vec::IntoIter<SocketAddr>> {
    unblock(move || (host, port).to_socket_addrs()).await?
}
