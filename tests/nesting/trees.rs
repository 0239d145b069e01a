//! Random trees of commands over one faulty leaf. A seed gives the same tree each time.

use std::cell::Cell;
use std::ops::Range;

use breaker::settings::Value;
use breaker::testing::isolate;
use breaker::{Retry, Settings, registry};
use fastrand::Rng;
use futures_util::FutureExt;
use futures_util::future::{LocalBoxFuture, join_all};
use futures_util::stream::{FuturesUnordered, StreamExt};
use support::*;
use tokio::time::Instant;

use crate::*;

/// The milliseconds in which the faulty leaf is down, and the end of the traffic.
const OUTAGE: Range<u64> = 3000..23_000;
const END: u64 = 40_000;
const GAP: u64 = 50;

#[derive(Debug)]
struct Node {
    command: Command,
    /// Only for the message of a failed test.
    #[allow(dead_code)]
    settings: Settings,
    work: u64,
    /// The word that its backend plays in the outage.
    fault: Option<&'static str>,
    has_fallback: bool,
    keyed: bool,
    side_by_side: bool,
    children: Vec<Node>,
    opened: Cell<bool>,
}

struct Generator {
    rng: Rng,
    nodes: usize,
    /// Commands share small pools and seldom time out. They could deadlock, and some leaves get no calls.
    small_pools: bool,
}

impl Generator {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    fn settings(&mut self, must_time_out: bool) -> Settings {
        let untimed = !must_time_out && self.rng.u8(..10) < if self.small_pools { 9 } else { 2 };
        let timeout =
            if untimed { Value::Off } else { self.pick(&[300, 500, 1000, 1000, 2000]).into() };
        let mut settings = Settings::new().timeout_ms(timeout).window_ms(5000).open_ms(2000);
        if self.rng.bool() {
            settings = settings
                .max_concurrent(self.pick(&[1, 2, 5, 30]))
                .max_queued(self.pick(&[0, 1, 10, 200]));
        }
        if self.rng.u8(..6) == 0 {
            settings = settings.total_timeout_ms(self.pick(&[400, 1500]));
        }
        if self.small_pools {
            settings = settings.pool(self.pick(&["p", "q", "r"]));
        }
        settings
    }

    fn node(&mut self, depth: u32, over_fault: bool) -> Node {
        let count =
            if depth == 0 || depth < 3 && self.rng.u8(..3) > 0 { self.rng.usize(1..4) } else { 0 };
        let faulty_child = self.rng.usize(..count.max(1));
        let children =
            (0..count).map(|at| self.node(depth + 1, over_fault && at == faulty_child)).collect();
        let fault = (over_fault && count == 0).then(|| self.pick(&["H", "H", "F", "F100"]));
        let (settings, keyed) = (self.settings(fault.is_some()), self.rng.u8(..4) == 0);

        self.nodes += 1;
        let mut builder = Command::builder("tree", self.nodes.to_string());
        if self.rng.u8(..3) == 0 {
            builder =
                builder.retry(Retry::new().max_attempts(2).delay_ms(self.pick(&[0, 20, 200])));
        }
        let command = builder.build().unwrap();
        command.configure(settings.clone()).unwrap();
        Node {
            command,
            settings,
            work: self.rng.u64(..3),
            fault,
            // A plain error is a failure of all that pass it on, and they could open before the leaf.
            has_fallback: self.rng.bool() || fault.is_some_and(|word| word != "H"),
            keyed,
            side_by_side: self.rng.bool(),
            children,
            opened: Cell::new(false),
        }
    }
}

impl Node {
    fn all(&self) -> Vec<&Self> {
        self.children.iter().flat_map(Self::all).chain([self]).collect()
    }

    fn is_closed(&self) -> bool {
        let keys = self.command.keys();
        self.command.state() == State::Closed && keys.iter().all(|key| key.1 == State::Closed)
    }

    async fn body(&self, began: Instant, key: u64) -> Answer {
        sleep(self.work).await;
        if let Some(word) =
            self.fault.filter(|_| OUTAGE.contains(&(began.elapsed().as_millis() as u64)))
        {
            Backend::new(word).run().await?;
        }
        let calls = self.children.iter().map(|child| child.call(began, key));
        if self.side_by_side {
            return join_all(calls).await.into_iter().sum();
        }
        for call in calls {
            call.await?;
        }
        Ok(1)
    }

    fn call(&self, began: Instant, key: u64) -> LocalBoxFuture<'_, Answer> {
        async move {
            let call = self.command.call(|| self.body(began, key));
            let call = if self.keyed { call.key(key) } else { call };
            let answer = match self.has_fallback {
                true => call.run_with_fallback(|_| async { Ok(0) }).await,
                false => call.run().await,
            };
            self.opened.set(self.opened.get() || !self.is_closed());
            answer.map_err(flatten)
        }
        .boxed_local()
    }
}

fn run(seed: u64, small_pools: bool) -> Node {
    let _isolation = isolate();
    paused_runtime().block_on(async {
        let mut generator = Generator { rng: Rng::with_seed(seed), nodes: 0, small_pools };
        let (root, began) = (generator.node(0, true), Instant::now());
        for pool in ["p", "q", "r"].into_iter().filter_map(|name| registry().pool(name)) {
            pool.configure(Settings::new().max_concurrent(generator.rng.u32(1..5)).max_queued(20))
                .unwrap();
        }
        let call = async |number| sleep(number * GAP).then(|()| root.call(began, number % 2)).await;
        let calls = (0..END / GAP).map(call).collect::<FuturesUnordered<_>>().count();
        let ended = tokio::time::timeout(ms(1000 * END), calls).await;
        assert!(ended.is_ok(), "seed {seed}: a deadlock in {root:#?}");

        for node in root.all() {
            let (name, metrics) = (node.command.name(), node.command.metrics());
            assert_eq!((metrics.in_flight, metrics.queued), (0, 0), "seed {seed}: {name} leaks");
            let wrongly = node.opened.get() && node.children.is_empty() && node.fault.is_none();
            assert!(!wrongly, "seed {seed}: the healthy leaf {name} opened in {root:#?}");
        }
        root
    })
}

/// `TREES=2000 cargo test` looks further.
fn seeds() -> Range<u64> {
    0..std::env::var("TREES").map_or(60, |count| count.parse().unwrap())
}

#[test]
fn the_faulty_leaf_alone_opens_and_closes_once_it_heals() {
    for seed in seeds() {
        let root = run(seed, false);
        for node in root.all() {
            let name = node.command.name();
            assert_eq!(node.opened.get(), node.fault.is_some(), "seed {seed}: {name} in {root:#?}");
            assert!(node.is_closed(), "seed {seed}: {name} stays open in {root:#?}");
        }
    }
}

#[test]
fn commands_that_share_small_pools_never_deadlock() {
    seeds().for_each(|seed| drop(run(seed, true)));
}
