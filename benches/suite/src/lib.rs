//! One protected call, built with each library, and a harness that times it.

pub mod stacks;

use std::future::poll_fn;
use std::hint::black_box;
use std::sync::{Arc, Barrier, mpsc};
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

use tokio::runtime::Runtime;
use tokio::task::JoinHandle;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Load {
    Ready,
    PendingOnce,
    /// One call in twenty fails, and is not retried.
    SomeFailing,
    /// Every call fails, so the circuit has opened before the clock starts.
    Open,
}

/// What our stack has beyond the peers'.
#[derive(Clone, Copy)]
pub enum Extra {
    Auto,
    Hedge,
}

pub struct Case {
    pub name: &'static str,
    pub load: Load,
    pub threads: usize,
    pub extra: Option<Extra>,
}

const fn case(name: &'static str, load: Load, threads: usize, extra: Option<Extra>) -> Case {
    Case { name, load, threads, extra }
}

pub const CASES: [Case; 10] = [
    case("ready, 1 thread", Load::Ready, 1, None),
    case("ready, 2 threads", Load::Ready, 2, None),
    case("pending once, 1 thread", Load::PendingOnce, 1, None),
    case("pending once, 2 threads", Load::PendingOnce, 2, None),
    case("5% failing, 2 threads", Load::SomeFailing, 2, None),
    case("open, 2 threads", Load::Open, 2, None),
    case("pending once with `auto`, 1 thread", Load::PendingOnce, 1, Some(Extra::Auto)),
    case("pending once with `auto`, 2 threads", Load::PendingOnce, 2, Some(Extra::Auto)),
    case("pending once with `hedge`, 1 thread", Load::PendingOnce, 1, Some(Extra::Hedge)),
    case("pending once with `hedge`, 2 threads", Load::PendingOnce, 2, Some(Extra::Hedge)),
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
    poll_fn(|cx| {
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
                let waker = poll_fn(|cx| Poll::Ready(cx.waker().clone())).await;
                running.send(waker).expect("a waiting spawner");
                start.wait();
                let (began, mut answers) = (Instant::now(), 0);
                for number in 1..=calls {
                    answers += stack.call(black_box(load), number).await;
                }
                (began.elapsed(), answers)
            });
            // A worker that took two tasks at once would block for good in the first.
            (task, started(runtime, &is_running))
        };
        let tasks: Vec<_> = (0..threads).map(spawn).collect();
        let expected = match load {
            Load::Ready | Load::PendingOnce => calls,
            Load::SomeFailing => calls - calls / 20,
            Load::Open => 0,
        };
        let mut total = Duration::ZERO;
        for (task, waker) in tasks {
            let (took, answers) = runtime.block_on(join(task, waker));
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

/// While one worker is blocked, tokio now and then leaves the other asleep. Another task wakes it.
fn started(runtime: &Runtime, is_running: &mpsc::Receiver<Waker>) -> Waker {
    for _ in 0..100 {
        match is_running.recv_timeout(Duration::from_millis(100)) {
            Ok(waker) => return waker,
            Err(_) => drop(runtime.spawn(async {})),
        }
    }
    panic!("a task did not start within ten seconds");
}

/// tower-resilience's open circuit can lose a wake-up when threads share it, which would hang the run.
async fn join<T>(mut task: JoinHandle<T>, waker: Waker) -> T {
    loop {
        match tokio::time::timeout(Duration::from_millis(500), &mut task).await {
            Ok(joined) => return joined.expect("a round"),
            Err(_) => waker.wake_by_ref(),
        }
    }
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
