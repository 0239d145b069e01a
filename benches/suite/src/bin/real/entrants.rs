//! Each protection that is put in front of a server.

use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use breaker::Command;
use tokio::time::{Instant, timeout};

use crate::backend::Backend;

/// A command's default, which no protection gets too.
pub const TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
pub enum Entrant {
    Unprotected,
    Defaults,
    Auto,
    /// A limit of this many calls for each of the backend's workers, and the length of its queue.
    Fixed {
        per_worker: u32,
        queued: u32,
    },
}

/// The fixed limits are those that someone who knows the backend would try. The last has room for a
/// whole batch job, which loses an item with each refusal.
pub const ENTRANTS: [Entrant; 7] = [
    Entrant::Unprotected,
    Entrant::Defaults,
    Entrant::Auto,
    Entrant::Fixed { per_worker: 1, queued: 0 },
    Entrant::Fixed { per_worker: 2, queued: 0 },
    Entrant::Fixed { per_worker: 4, queued: 0 },
    Entrant::Fixed { per_worker: 1, queued: crate::load::BATCH_WORKERS },
];

impl Entrant {
    pub fn protect<B: Backend>(self, backend: B) -> Protected<B> {
        // Commands of one name would share their state.
        static NEXT: AtomicU32 = AtomicU32::new(0);
        let builder = Command::builder("real", NEXT.fetch_add(1, Ordering::Relaxed).to_string());
        let builder = match self {
            Self::Unprotected => None,
            Self::Defaults => Some(builder),
            Self::Auto => Some(builder.max_concurrent("auto")),
            Self::Fixed { per_worker, queued } => {
                Some(builder.max_concurrent(per_worker * B::WORKERS).max_queued(queued))
            }
        };
        Protected { command: builder.map(|builder| builder.build().expect("a command")), backend }
    }
}

#[derive(Clone)]
pub struct Protected<B> {
    command: Option<Command>,
    backend: B,
}

impl<B: Backend> Protected<B> {
    /// The latency, if the call was answered within the timeout, any wait in a queue included.
    pub async fn call(&self, size: f64) -> Option<Duration> {
        let (began, call) = (Instant::now(), || self.backend.call(size));
        let is_answered = match &self.command {
            Some(command) => command.call(call).run().await.is_ok(),
            None => matches!(timeout(TIMEOUT, call()).await, Ok(Ok(()))),
        };
        Some(began.elapsed()).filter(|latency| is_answered && *latency <= TIMEOUT)
    }
}
