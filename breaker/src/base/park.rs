//! Waiting for a future on a plain thread, with no runtime.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use super::time::{FOREVER, Nanos};

/// The flag survives a body that parks the thread for reasons of its own, and so eats the unpark.
struct Signal {
    thread: Thread,
    woken: AtomicBool,
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.woken.store(true, Ordering::Release);
        self.thread.unpark();
    }
}

/// Blocks on `future` for at most `limit` of real time: a blocked thread cannot move a paused clock.
pub(crate) fn block_on<F: Future>(limit: Nanos, future: F) -> Option<F::Output> {
    let deadline =
        Instant::now().checked_add(Duration::from_nanos(limit)).filter(|_| limit != FOREVER);
    let signal = Arc::new(Signal { thread: thread::current(), woken: AtomicBool::new(false) });
    let waker = Waker::from(Arc::clone(&signal));
    // Inside a tokio task, a spent budget would defer our wake-up to the thread that we block.
    let mut future = pin!(tokio::task::coop::unconstrained(future));
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return Some(output);
        }
        while !signal.woken.swap(false, Ordering::Acquire) {
            match deadline {
                Some(deadline) => {
                    thread::park_timeout(deadline.checked_duration_since(Instant::now())?)
                }
                None => thread::park(),
            }
        }
    }
}
