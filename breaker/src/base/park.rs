//! Waiting for a future on a plain thread, with no runtime.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use super::clock;
use super::time::Time;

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

/// Blocks on `future` until `deadline`, in real time: a blocked thread cannot move a paused clock.
pub(crate) fn block_until<F: Future>(deadline: Time, future: F) -> Option<F::Output> {
    let deadline =
        Some(deadline).filter(|deadline| *deadline != Time::NEVER).and_then(|deadline| {
            Instant::now().checked_add(Duration::from_nanos(deadline.since(clock::now())))
        });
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
