//! Scenes that nobody chose, so that a controller cannot be fitted to them.

use fastrand::Rng;

use crate::curve::{Curve, ONSET, Spread};
use crate::scene::{Discipline, Exception, HEALTHY_LOAD, Layout, Scene};

pub(crate) const MOST_CALLS: f64 = 40_000.0;
/// With fewer requests, chance would decide a bar of two points.
const FEWEST_REQUESTS: f64 = 100.0;
/// A scene is long enough for the backlog of one timeout to count for little.
const FEWEST_TIMEOUTS: f64 = 15.0;

// The kinds whose healthy scene has ranges of its own.
const LOW_TRAFFIC: &str = "low traffic";
const GENEROUS: &str = "30 s timeout";

/// It varies a healthy scene.
pub(crate) type Kind = fn(Scene, &mut Dice) -> Scene;

/// Seeds take the kinds in turn, so that any run of them covers the kinds evenly.
const KINDS: &[(&str, Kind)] = &[
    ("healthy", |scene, dice| scene.load(Curve::flat(dice.real("load", 0.4, 0.95)))),
    ("surge", |scene, dice| scene.surge(dice.real("load", 1.3, 6.0))),
    ("flood", |scene, dice| scene.surge(dice.real("load", 6.0, 50.0))),
    ("cold start", |scene, dice| {
        let lasts = span(&scene);
        scene.load(Curve::flat(dice.real("load", 1.5, 8.0))).scored(0.0, lasts).standing()
    }),
    ("ramp", |scene, dice| {
        let load = Curve::ramp(HEALTHY_LOAD, dice.real("load", 1.3, 4.0), span(&scene));
        scene.load(load)
    }),
    ("job", job),
    ("spikes", spikes),
    ("on and off", |scene, dice| {
        let (load, on) = (dice.real("load", 1.5, 6.0), dice.real("on", 2.0, 10.0));
        scene.load(Curve::pulses(0.5, load, on, on * dice.real("period/on", 2.0, 4.0)))
    }),
    ("bursts", bursts),
    ("pauses", |scene, dice| {
        let lasts = timeout(&scene) * dice.real("pause/timeout", 0.2, 3.0);
        scene.speed(Curve::pulses(1.0, 0.0, lasts, lasts * dice.real("period/pause", 6.0, 20.0)))
    }),
    ("stall", |scene, dice| {
        let (lasts, end) = (dice.real("stall", 5.0, 30.0), scene.scored.end);
        scene.speed(Curve::once(1.0, 0.0, lasts)).scored(ONSET + lasts, end + lasts)
    }),
    ("heavy tail", |scene, dice| {
        maybe_overloaded(scene.spread(Spread::LogNormal(dice.real("sigma", 1.0, 1.7))), dice)
    }),
    ("cheap calls", |scene, dice| {
        let hits = dice.real("hits", 0.05, 0.9);
        let scene = maybe_overloaded(scene, dice);
        let rate = scene.rate.map(|misses| misses / (1.0 - hits));
        scene.rate(rate).hits(Curve::flat(hits), dice.flag("hits queue"))
    }),
    ("hits fall", |scene, dice| {
        let (misses, load) = (dice.real("misses", 0.05, 0.25), dice.real("load", 1.3, 2.7));
        let hits = Curve::step(1.0 - misses, 1.0 - misses * load / HEALTHY_LOAD);
        let scene = scene.load(Curve::flat(HEALTHY_LOAD / misses));
        scene.hits(hits, dice.flag("hits queue")).standing()
    }),
    ("shared cores", |scene, dice| {
        overloaded(scene, dice).discipline(Discipline::Sharing { thrash: 0.0 })
    }),
    ("thrashing", |scene, dice| {
        let thrash = dice.real("thrash", 0.05, 0.7) / scene.workers();
        overloaded(scene, dice).discipline(Discipline::Sharing { thrash })
    }),
    ("lifo", |scene, dice| overloaded(scene, dice).discipline(Discipline::Lifo)),
    ("skipping", |scene, dice| overloaded(scene, dice).discipline(Discipline::Skipping)),
    ("shedding", |scene, dice| {
        let queue = scene.capacity() * timeout(&scene) * dice.real("queue/timeout", 0.03, 0.8);
        overloaded(scene, dice).sheds_beyond(queue.ceil() as usize)
    }),
    ("quota", quota),
    ("bad host", |scene, dice| {
        let fault = if dice.flag("hangs") { Exception::Hang } else { Exception::Error };
        let scene = maybe_overloaded(scene, dice);
        let bad = dice.real("bad", 0.05, 0.4);
        // The good hosts bear the load that was drawn.
        let (rate, most) = (scene.rate.map(|rate| rate / (1.0 - bad)), backlog(&scene));
        let limits = ladder(2.0 * scene.workers(), 2.0 * most);
        let rate = if scene.standing { rate } else { scene.rate };
        scene.rate(rate).bad_host(bad, fault).limits(&limits)
    }),
    ("only slower", |scene, dice| {
        let slowest = timeout(&scene) * dice.real("latency/timeout", 0.25, 0.7);
        scene.drifts(slowest, dice.real("over", 0.5, 30.0))
    }),
    ("autoscaling", |scene, dice| {
        let at = ONSET + span(&scene) / 2.0;
        overloaded(scene, dice).scales(dice.real("growth", 1.5, 4.0), at)
    }),
    ("replicas", |scene, dice| {
        let count = dice.whole("replicas", 2, 100);
        divided(overloaded(scene, dice), count).layout(Layout::Replicas(count))
    }),
    (LOW_TRAFFIC, maybe_overloaded),
    (GENEROUS, overloaded),
    ("retries", |scene, dice| Scene { retries: true, ..overloaded(scene, dice) }),
    ("commands", |scene, dice| {
        let scene = commands(scene, dice);
        let count = scene.classes.len();
        divided(scene, count)
    }),
    ("pool", |scene, dice| commands(scene, dice).layout(Layout::Pool)),
    ("keys to two hosts", |scene, dice| {
        two_hosts(scene, dice)
            .layout(Layout::Keys { per_class: 1, key_auto: dice.flag("key auto") })
    }),
    ("keys to a dead host", |scene, dice| two_hosts(scene, dice).first_host_dies()),
    ("keys to one backend", |scene, dice| {
        let count = dice.whole("keys", 2, 200);
        overloaded(scene, dice).keys(count)
    }),
    ("streams", |scene, dice| maybe_overloaded(scene, dice).streams(dice.real("open", 2.0, 20.0))),
    ("nested", |scene, dice| {
        let scene =
            if dice.flag("two hosts") { two_hosts(scene, dice) } else { overloaded(scene, dice) };
        scene.layout(Layout::Nested)
    }),
];

pub(crate) fn random(seed: u64) -> Scene {
    let (kind, vary) = KINDS[seed as usize % KINDS.len()];
    draw(seed, kind, vary)
}

pub(crate) fn draw(seed: u64, kind: &str, vary: impl Fn(Scene, &mut Dice) -> Scene) -> Scene {
    let mut rng = Rng::with_seed(seed).fork();
    let trouble = rng.fork();
    // Only the backend and the length are drawn again, so that severe trouble is as likely as mild.
    loop {
        let mut dice = Dice { rng: rng.fork(), drawn: Vec::new() };
        let healthy = healthy(kind, &mut dice);
        dice.rng = trouble.clone();
        let scene = vary(healthy, &mut dice);
        let calls = scene.calls();
        if calls <= MOST_CALLS && calls / scene.fan_out as f64 >= FEWEST_REQUESTS {
            return Scene { name: format!("#{seed} {kind}: {}", dice.drawn.join(", ")), ..scene };
        }
    }
}

/// Draws on a logarithmic scale, and notes what it drew for the scene's description.
pub(crate) struct Dice {
    rng: Rng,
    drawn: Vec<String>,
}

impl Dice {
    fn draw(&mut self, low: f64, high: f64) -> f64 {
        low * (high / low).powf(self.rng.f64())
    }

    /// It keeps three digits, so that the description is exact.
    pub(crate) fn real(&mut self, name: &str, low: f64, high: f64) -> f64 {
        let value = format!("{:.2e}", self.draw(low, high)).parse().unwrap();
        self.drawn.push(format!("{name} {value}"));
        value
    }

    pub(crate) fn whole(&mut self, name: &str, low: u32, high: u32) -> usize {
        let value = self.draw(low.into(), f64::from(high + 1)) as usize;
        self.drawn.push(format!("{name} {value}"));
        value
    }

    pub(crate) fn flag(&mut self, name: &str) -> bool {
        let set = self.rng.bool();
        self.drawn.extend(set.then(|| name.to_owned()));
        set
    }
}

fn healthy(kind: &str, dice: &mut Dice) -> Scene {
    let (most_workers, fastest, slowest) = match kind {
        LOW_TRAFFIC => (4, 0.3, 2.0),
        GENEROUS => (16, 0.01, 0.3),
        _ => (64, 0.005, 0.5),
    };
    let workers = dice.whole("workers", 2, most_workers) as f64;
    let service = dice.real("service", fastest, slowest);
    let timeout = match kind {
        GENEROUS => 30.0,
        _ => dice.real("timeout", (5.0 * service).max(0.1), (100.0 * service).min(20.0)),
    };
    let shortest = (FEWEST_TIMEOUTS * timeout).max(if kind == LOW_TRAFFIC { 400.0 } else { 40.0 });
    let lasts = dice.real("for", shortest, 2.0 * shortest);
    let scene = Scene::healthy(workers, service, timeout).scored(ONSET, ONSET + lasts);
    let limits = ladder(1.2 * workers, 0.75 * backlog(&scene));
    scene.limits(&limits)
}

pub(crate) fn timeout(scene: &Scene) -> f64 {
    scene.classes[0].timeout
}

pub(crate) fn span(scene: &Scene) -> f64 {
    scene.scored.end - scene.scored.start
}

/// The calls that the backend can answer within one timeout.
fn backlog(scene: &Scene) -> f64 {
    scene.capacity() * timeout(scene)
}

/// Four limits from `low` to `high` in equal ratios, and one far beyond.
fn ladder(low: f64, high: f64) -> Vec<u32> {
    let rungs = [0.0, 1.0, 2.0, 3.0].map(|rung| low * (high / low).powf(rung / 3.0));
    let mut limits: Vec<_> =
        rungs.iter().chain([&(6.0 * high)]).map(|each| each.ceil() as u32).collect();
    limits.dedup();
    limits
}

/// So many commands share the backend, and each needs only its part of the limit.
pub(crate) fn divided(mut scene: Scene, parts: usize) -> Scene {
    scene.limits.iter_mut().for_each(|limit| *limit = limit.div_ceil(parts as u32));
    scene.limits.dedup();
    scene
}

pub(crate) fn overloaded(scene: Scene, dice: &mut Dice) -> Scene {
    scene.surge(dice.real("load", 1.5, 5.0))
}

fn maybe_overloaded(scene: Scene, dice: &mut Dice) -> Scene {
    if dice.rng.bool() { overloaded(scene, dice) } else { scene }
}

/// From a job that only fills the workers to one whose queue outlasts the timeout.
pub(crate) fn job(scene: Scene, dice: &mut Dice) -> Scene {
    let workers = (backlog(&scene) * dice.real("wait/timeout", 0.1, 1.5)).ceil() as usize;
    dice.drawn.push(format!("callers {workers}"));
    let items = 0.85 * scene.capacity() * span(&scene);
    scene.job(workers, items as usize)
}

/// Each spike leaves a queue that is shorter than the timeout, and that is gone before the next.
pub(crate) fn spikes(scene: Scene, dice: &mut Dice) -> Scene {
    const CALM: f64 = 0.6;
    let load = dice.real("load", 1.3, 6.0);
    let queue = timeout(&scene) * dice.real("queue/timeout", 0.15, 0.8);
    let (lasts, drains) = (queue / (load - 1.0), queue / (1.0 - CALM));
    let every = (lasts + drains) * dice.real("period/busy", 1.3, 4.0);
    scene.load(Curve::pulses(CALM, load, lasts, every)).absorbable()
}

pub(crate) fn bursts(scene: Scene, dice: &mut Dice) -> Scene {
    let width = (backlog(&scene) * dice.real("burst/timeout", 0.1, 0.7)).ceil().max(2.0);
    let rate = scene.capacity() * dice.real("load", 0.1, 0.6) / width;
    let limits = [1.0, 1.5, 2.0, 3.0, 10.0].map(|bursts| (bursts * width) as u32);
    let end = scene.scored.end.max(ONSET + 1.5 * FEWEST_REQUESTS / rate);
    let scene = scene.bursts(width as usize, rate, dice.flag("regular"));
    scene.scored(ONSET, end).limits(&limits).absorbable()
}

fn quota(scene: Scene, dice: &mut Dice) -> Scene {
    let rate = scene.capacity() * dice.real("quota/capacity", 0.1, 0.8);
    let running = rate * scene.service();
    let limits = [0.8, 1.0, 1.3, 1.8, 8.0].map(|factor| (factor * running).ceil() as u32);
    scene.quota(rate, dice.real("load", 1.5, 8.0)).limits(&limits)
}

fn commands(scene: Scene, dice: &mut Dice) -> Scene {
    let count = dice.whole("commands", 2, 5);
    let growth = if dice.rng.bool() { dice.real("last timeout/first", 1.5, 4.0) } else { 1.0 };
    let class = |index: usize| {
        (1.0 / count as f64, timeout(&scene) * growth.powf(index as f64 / (count - 1) as f64))
    };
    let classes: Vec<_> = (0..count).map(class).collect();
    overloaded(scene, dice).commands(&classes)
}

fn two_hosts(scene: Scene, dice: &mut Dice) -> Scene {
    let (share, slower) = (dice.real("share", 0.2, 0.9), dice.real("slower", 2.0, 4.0));
    let other = timeout(&scene) * dice.real("other/timeout", 0.02, 0.3);
    let rate = HEALTHY_LOAD * scene.capacity() / share;
    // The other host is at most a third busy.
    let workers = (3.0 * rate * (1.0 - share) * other).ceil() + 2.0;
    scene.two_hosts(rate, share, slower, other).second_backend(workers)
}
