//! A simulated backend and its traffic, for the tests of load and for the arena benchmark.
//!
//! The backend has a first-come queue, and also works on requests whose callers have left. Times are seconds.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use fastrand::Rng;
use tokio::time::{Instant, sleep_until, timeout};

/// The time that a worker takes for a request.
#[derive(Clone, Copy, Debug)]
pub enum Service {
    Exponential(f64),
    /// Within 5% of this.
    Steady(f64),
    /// With a standard deviation of about half of this mean.
    LogNormal(f64),
    /// About the first time, but the second for this share of requests.
    Mixed(f64, f64, f64),
}

impl Service {
    pub fn mean(self) -> f64 {
        match self {
            Self::Exponential(mean) | Self::Steady(mean) | Self::LogNormal(mean) => mean,
            Self::Mixed(usual, rare, share) => usual + (rare - usual) * share,
        }
    }

    fn draw(self, rng: &mut Rng) -> f64 {
        let (uniform, exponential) = (rng.f64(), -(1.0 - rng.f64()).ln());
        let normal = (2.0 * exponential).sqrt() * (std::f64::consts::TAU * uniform).cos();
        match self {
            Self::Exponential(mean) => mean * exponential,
            Self::Steady(mean) => mean * (0.95 + uniform / 10.0),
            Self::LogNormal(mean) => mean * (normal / 2.0 - 0.125).exp(),
            Self::Mixed(_, rare, share) if rng.f64() < share => rare,
            Self::Mixed(usual, ..) => usual * (0.5 + uniform),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Phase {
    /// Calls a second. They come at random, or evenly in bursts.
    pub rate: f64,
    pub burst: u32,
    /// With none, nothing queues.
    pub workers: Option<usize>,
    pub service: Service,
    /// It fails at once a request that would queue for longer.
    pub sheds_after: f64,
    /// The shares of requests that fail or hang, whatever the load.
    pub errors: f64,
    pub hangs: f64,
}

pub const STEADY: Phase = Phase {
    rate: 300.0,
    burst: 1,
    workers: Some(8),
    service: Service::Exponential(0.02),
    sheds_after: f64::INFINITY,
    errors: 0.0,
    hangs: 0.0,
};
pub const BROWNOUT: Phase = Phase { service: Service::Exponential(0.06), ..STEADY };
pub const SURGE: Phase = Phase { rate: 1000.0, ..STEADY };

impl Phase {
    /// The answers a second that it could give, if that is fewer than are asked of it.
    pub fn capacity(&self) -> Option<f64> {
        let requests =
            Some(self.workers? as f64 / self.service.mean()).filter(|most| *most < self.rate)?;
        Some(requests * (1.0 - self.errors))
    }
}

#[derive(Clone, Debug)]
pub struct Scene {
    pub name: &'static str,
    /// Each with the time at which it begins.
    pub phases: Vec<(f64, Phase)>,
    /// The calls that begin in this time count, and the traffic ends with it.
    pub scored: Range<f64>,
    /// The traffic is spread over this many commands, which know nothing of each other.
    pub replicas: usize,
    /// How long a caller waits.
    pub patience: f64,
}

impl Scene {
    /// Half a minute of `before`, and then a scored minute of `after`.
    pub fn new(name: &'static str, before: Phase, after: Phase) -> Self {
        Self {
            name,
            phases: vec![(0.0, before), (30.0, after)],
            scored: 30.0..90.0,
            replicas: 1,
            patience: 1.5,
        }
    }

    pub fn overloads() -> [Self; 4] {
        let shedding = |phase| Phase { sheds_after: 0.05, ..phase };
        [
            Self::new("brownout", STEADY, BROWNOUT),
            Self::new("surge", STEADY, SURGE),
            Self { replicas: 10, ..Self::new("ten replicas", STEADY, BROWNOUT) },
            Self::new("sheds", shedding(STEADY), shedding(SURGE)),
        ]
    }

    pub fn healthy() -> [Self; 5] {
        let unqueued = |service| Phase { workers: None, service, ..STEADY };
        let bursts = Phase { burst: 150, ..unqueued(Service::Mixed(0.002, 0.15, 0.2)) };
        [
            Self::new("steady", STEADY, STEADY),
            Self::new(
                "further away",
                unqueued(Service::Steady(0.02)),
                unqueued(Service::Steady(0.3)),
            ),
            Self::new("bursts", bursts, bursts),
            Self::new("flaky", STEADY, Phase { errors: 0.3, ..STEADY }),
            Self::new("after brownout", STEADY, BROWNOUT).then(60.0, STEADY, 65.0..95.0),
        ]
    }

    /// The backend hangs for twenty seconds.
    pub fn outage() -> Self {
        Self::new("outage", STEADY, Phase { hangs: 1.0, ..STEADY }).then(50.0, STEADY, 30.0..90.0)
    }

    pub fn slow_tail() -> Self {
        let phase = Phase { workers: None, service: Service::Mixed(0.01, 0.8, 0.01), ..STEADY };
        Self::new("slow tail", phase, phase)
    }

    pub fn then(mut self, from: f64, phase: Phase, scored: Range<f64>) -> Self {
        self.phases.push((from, phase));
        Self { scored, ..self }
    }

    fn phase_at(&self, time: f64) -> Phase {
        self.phases.iter().rfind(|(from, _)| *from <= time).expect("a first phase").1
    }

    /// Makes each call through `protect`, which gets the replica's number and says whether it was answered.
    pub async fn play<F>(&self, seed: u64, protect: impl Fn(usize, Request) -> F) -> Score
    where
        F: Future<Output = bool> + Send + 'static,
    {
        let server = Arc::new(Server {
            scene: self.clone(),
            began: Instant::now(),
            state: Mutex::default(),
        });
        let (mut rng, mut time, mut calls) = (Rng::with_seed(seed), 0.0, Vec::new());
        loop {
            let Phase { rate, burst, .. } = self.phase_at(time);
            let gap = if burst > 1 { f64::from(burst) } else { -(1.0 - rng.f64()).ln() } / rate;
            // A long gap must not skip the next phase.
            let next_phase = self.phases.iter().map(|phase| phase.0).find(|from| *from > time);
            time = (time + gap).min(next_phase.unwrap_or(f64::INFINITY));
            if time >= self.scored.end {
                break;
            }
            sleep_until(server.at(time)).await;
            for _ in 0..burst {
                let request =
                    Request { server: Arc::clone(&server), rng: Arc::new(Mutex::new(rng.fork())) };
                let (began, call) = (Instant::now(), protect(rng.usize(..self.replicas), request));
                let call = timeout(Duration::from_secs_f64(self.patience), call);
                calls.push((
                    time,
                    tokio::spawn(async move { (call.await == Ok(true)).then(|| began.elapsed()) }),
                ));
            }
        }
        let mut score =
            Score { capacity: self.phase_at(self.scored.start).capacity(), ..Score::default() };
        score.capacity = score.capacity.map(|rate| rate * (self.scored.end - self.scored.start));
        for (time, call) in calls {
            let latency = call.await.expect("a call that does not panic");
            if self.scored.contains(&time) {
                score.calls.push((time, latency.map(|latency| latency.as_secs_f64())));
            }
        }
        score.requests = server.state.lock().expect("no panic").requests;
        score
    }
}

struct Server {
    scene: Scene,
    began: Instant,
    state: Mutex<ServerState>,
}

#[derive(Default)]
struct ServerState {
    /// When each worker is next free.
    workers: BinaryHeap<Reverse<Instant>>,
    requests: usize,
}

impl Server {
    fn at(&self, time: f64) -> Instant {
        self.began + Duration::from_secs_f64(time)
    }
}

/// One caller's request. Its luck is the same under every protection.
#[derive(Clone)]
pub struct Request {
    server: Arc<Server>,
    rng: Arc<Mutex<Rng>>,
}

impl Request {
    pub async fn send(&self) -> Result<(), &'static str> {
        let Some((done, result)) = self.schedule() else { return std::future::pending().await };
        sleep_until(done).await;
        result
    }

    fn schedule(&self) -> Option<(Instant, Result<(), &'static str>)> {
        let (now, server) = (Instant::now(), &*self.server);
        let time = (now - server.began).as_secs_f64();
        let (phase, mut rng) = (server.scene.phase_at(time), self.rng.lock().expect("no panic"));
        let mut state = server.state.lock().expect("no panic");
        state.requests += usize::from(time >= server.scene.scored.start);
        let work = Duration::from_secs_f64(phase.service.draw(&mut rng));
        let result = if rng.f64() < phase.errors { Err("failed") } else { Ok(()) };
        if rng.f64() < phase.hangs {
            return None;
        }
        let Some(workers) = phase.workers else { return Some((now + work, result)) };
        let all_known = state.workers.len() >= workers;
        let start = state.workers.peek().filter(|_| all_known).map_or(now, |free| free.0.max(now));
        if (start - now).as_secs_f64() > phase.sheds_after {
            return Some((now, Err("shed")));
        }
        if all_known {
            state.workers.pop();
        }
        state.workers.push(Reverse(start + work));
        Some((start + work, result))
    }
}

#[derive(Default)]
pub struct Score {
    /// When each scored call began, and its latency if it was answered.
    pub calls: Vec<(f64, Option<f64>)>,
    /// What reached the backend in the scored time.
    pub requests: usize,
    capacity: Option<f64>,
}

impl Score {
    pub fn answers(&self) -> f64 {
        self.calls.iter().filter(|call| call.1.is_some()).count() as f64
    }

    /// Of what an overloaded backend could answer, or else of all calls.
    pub fn share(&self) -> f64 {
        self.answers() / self.capacity.unwrap_or(self.calls.len() as f64)
    }

    /// Of the calls that were answered.
    pub fn latency(&self, percentile: f64) -> f64 {
        let mut latencies: Vec<_> = self.calls.iter().filter_map(|call| call.1).collect();
        latencies.sort_by(f64::total_cmp);
        latencies
            .get((latencies.len() as f64 * percentile / 100.0) as usize)
            .copied()
            .unwrap_or(f64::NAN)
    }
}
