//! One protected call, built with each library, and a harness that times it.

pub mod stacks;

use std::hint::black_box;
use std::sync::{Arc, Barrier, mpsc};
use std::task::Poll;
use std::time::{Duration, Instant};

use tokio::runtime::Runtime;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Load {
    Ready,
    PendingOnce,
    /// One call in twenty fails, and is not retried.
    SomeFailing,
    /// Every call fails, so the circuit has opened before the clock starts.
    Open,
}

pub struct Case {
    pub name: &'static str,
    pub load: Load,
    pub threads: usize,
}

pub const CASES: [Case; 6] = [
    Case { name: "ready, 1 thread", load: Load::Ready, threads: 1 },
    Case { name: "ready, 2 threads", load: Load::Ready, threads: 2 },
    Case { name: "pending once, 1 thread", load: Load::PendingOnce, threads: 1 },
    Case { name: "pending once, 2 threads", load: Load::PendingOnce, threads: 2 },
    Case { name: "5% failing, 2 threads", load: Load::SomeFailing, threads: 2 },
    Case { name: "open, 2 threads", load: Load::Open, threads: 2 },
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// No stack retries it.
    Down,
    Timeout,
    Refused,
}

pub const FALLBACK: u64 = 0;

pub async fn body(load: Load, number: u64) -> Result<u64, Fault> {
    let mut pending = load == Load::PendingOnce;
    std::future::poll_fn(|cx| {
        if std::mem::take(&mut pending) {
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        Poll::Ready(())
    })
    .await;
    match black_box(load) {
        Load::Open => Err(Fault::Down),
        Load::SomeFailing if number.is_multiple_of(20) => Err(Fault::Down),
        _ => Ok(1),
    }
}

/// A protected call, which gives 1 or else `FALLBACK`. Each thread has a clone.
pub trait Stack: Clone + Send + 'static {
    fn call(&mut self, load: Load, number: u64) -> impl Future<Output = u64> + Send;
}

/// Makes this many calls on each thread of a case, and returns the nanoseconds for each.
pub type Round<'a> = Box<dyn FnMut(u64) -> f64 + 'a>;

pub fn runtime(threads: usize) -> Runtime {
    tokio::runtime::Builder::new_multi_thread()
        .worker_threads(threads)
        .enable_all()
        .build()
        .expect("a runtime")
}

/// Warms `stack` up, and checks in each round that it gives the answers that the case expects.
pub fn rounds<'a>(runtime: &'a Runtime, case: &Case, stack: impl Stack) -> Round<'a> {
    let (load, threads) = (case.load, case.threads);
    let round = move |calls: u64| {
        // Blocking on it puts each task on a thread of its own.
        let start = Arc::new(Barrier::new(threads));
        let spawn = |_| {
            let (mut stack, start) = (stack.clone(), Arc::clone(&start));
            let (running, is_running) = mpsc::channel();
            let task = runtime.spawn(async move {
                running.send(()).expect("a waiting spawner");
                start.wait();
                let (began, mut answers) = (Instant::now(), 0);
                for number in 1..=calls {
                    answers += stack.call(black_box(load), number).await;
                }
                (began.elapsed(), answers)
            });
            // A worker that took two tasks at once would block for good in the first.
            is_running.recv().expect("a started task");
            task
        };
        let tasks: Vec<_> = (0..threads).map(spawn).collect();
        let expected = match load {
            Load::Ready | Load::PendingOnce => calls,
            Load::SomeFailing => calls - calls / 20,
            Load::Open => 0,
        };
        let mut total = Duration::ZERO;
        for task in tasks {
            let (took, answers) = runtime.block_on(task).expect("a round");
            assert_eq!(answers, expected);
            total += took;
        }
        total.as_nanos() as f64 / (calls * threads as u64) as f64
    };
    for _ in 0..5 {
        round(2000);
    }
    Box::new(round)
}

pub fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

/// The median of each, with the rounds interleaved so that a drifting machine affects all alike.
pub fn interleaved(rounds: &mut [Round<'_>], count: usize, calls: u64) -> Vec<f64> {
    let mut samples = vec![Vec::new(); rounds.len()];
    for turn in 0..count {
        for place in 0..rounds.len() {
            let which = (place + turn) % rounds.len();
            samples[which].push(rounds[which](calls));
        }
    }
    samples.into_iter().map(median).collect()
}
