//! Waiting for a future on a plain thread, with no runtime.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use super::time::{FOREVER, Nanos};

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// Blocks on `future` for at most `limit` of real time: a blocked thread cannot move a paused clock.
pub(crate) fn block_on<F: Future>(limit: Nanos, future: F) -> Option<F::Output> {
    let deadline = (limit != FOREVER).then(|| Instant::now() + Duration::from_nanos(limit));
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    // Inside a tokio task, a spent budget would defer our wake-up to the thread that we block.
    let mut future = pin!(tokio::task::coop::unconstrained(future));
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return Some(output);
        }
        match deadline {
            Some(deadline) => {
                thread::park_timeout(deadline.checked_duration_since(Instant::now())?)
            }
            None => thread::park(),
        }
    }
}
