//! Plays a scene on the paused clock. With one seed, all entrants meet the same requests.

use std::cell::{Cell, RefCell};
use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

use breaker::testing::isolate;
use breaker::{Command, Failure, circuit_breaker};
use fastrand::Rng;
use futures_util::{Stream, StreamExt, stream};
use tokio::task::{LocalSet, spawn_local};
use tokio::time::{Instant, sleep, sleep_until, timeout};

use crate::backend::Server;
use crate::curve::{ONSET, Spread};
use crate::entrant::{ATTEMPTS, Entrant, RETRY_DELAY_MS};
use crate::scene::{CHEAP, Exception, Layout, Scene};
use crate::score::{Ending, Loss, Record, Score};

/// The time that an error takes to come back.
const ERROR_TIME: f64 = 0.002;
/// The time that a job's worker needs between two calls.
const NEXT_ITEM_TIME: f64 = 0.01;
/// The longest gap between a stream's items, in timeouts.
const ITEM_GAP: f64 = 0.8;
/// The timeouts that the last requests get to end in: enough for every attempt.
const DRAIN: f64 = ATTEMPTS as f64 + 0.5;
const TRACED_COMMANDS: usize = 4;

struct Stage {
    scene: Scene,
    start: Instant,
    servers: Vec<Server>,
    commands: Vec<Command>,
    records: RefCell<Vec<Record>>,
    /// What the backends and commands looked like at the end of each second, if traced.
    states: RefCell<Vec<String>>,
}

pub(crate) fn play(scene: &Scene, entrant: Entrant, seed: u64) -> Score {
    run(scene, entrant, seed, false).0
}

/// A line for each second under `auto`. It counts requests by when they began.
pub(crate) fn trace(scene: &Scene, seed: u64) -> Vec<String> {
    run(scene, Entrant::Auto, seed, true).1
}

fn run(scene: &Scene, entrant: Entrant, seed: u64, traced: bool) -> (Score, Vec<String>) {
    let _isolation = isolate();
    // The jitter of retries draws from the thread's generator.
    fastrand::seed(seed);
    // With no I/O driver, a step of the clock needs no system call.
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = builder.enable_time().start_paused(true).build().unwrap();
    LocalSet::new().block_on(&runtime, async {
        let start = Instant::now();
        let stage = Rc::new(Stage {
            scene: scene.clone(),
            start,
            servers: scene.backends.iter().map(|&backend| Server::new(backend, start)).collect(),
            commands: entrant.commands(scene),
            records: RefCell::default(),
            states: RefCell::default(),
        });
        for index in 0..stage.servers.len() {
            let stage = stage.clone();
            spawn_local(async move { stage.servers[index].serve().await });
        }
        if traced {
            spawn_local(stage.clone().watch());
        }
        let mut rng = Rng::with_seed(seed);
        stage.start_job(rng.fork());
        stage.send_traffic(rng).await;
        let open_for = if let Layout::Streams { open_for } = scene.layout { open_for } else { 0.0 };
        pause(DRAIN * scene.longest_timeout() + 2.0 * open_for).await;
        (Score::of(scene, &stage.records.borrow()), stage.trace_lines())
    })
}

async fn pause(seconds: f64) {
    sleep(Duration::from_secs_f64(seconds)).await;
}

#[circuit_breaker(stream)]
async fn guarded_stream(
    stage: Rc<Stage>,
    seed: u64,
    open_for: f64,
) -> Result<impl Stream<Item = Ending>, Loss> {
    let gaps = (open_for / (ITEM_GAP * stage.scene.classes[0].timeout)).ceil();
    Ok(stream::iter(0..=gaps as u32).then(move |item| {
        let stage = stage.clone();
        async move {
            if item == 0 {
                return stage.attempt(Rng::with_seed(seed).fork(), 0).await;
            }
            pause(open_for / gaps).await;
            Ok(())
        }
    }))
}

impl Stage {
    fn now(&self) -> f64 {
        self.start.elapsed().as_secs_f64()
    }

    async fn send_traffic(self: &Rc<Self>, mut rng: Rng) {
        let mut due = 0.0;
        while due < self.scene.scored.end {
            let gap = if self.scene.regular { 1.0 } else { Spread::Exponential.draw(&mut rng) };
            due += gap / self.scene.rate.at(due);
            sleep_until(self.start + Duration::from_secs_f64(due)).await;
            spawn_local(self.clone().request(rng.fork()));
        }
    }

    fn start_job(self: &Rc<Self>, mut rng: Rng) {
        let Some(job) = self.scene.job else { return };
        let (first_seed, taken) = (u64::from(rng.u32(..)), Rc::new(Cell::new(0)));
        for worker in 0..job.workers {
            let (stage, taken) = (self.clone(), taken.clone());
            spawn_local(async move {
                pause(ONSET + job.ramp * worker as f64 / job.workers as f64).await;
                while taken.get() < job.items {
                    // An item costs the same whichever worker takes it.
                    let seed = first_seed + taken.replace(taken.get() + 1) as u64;
                    pause(NEXT_ITEM_TIME).await;
                    stage.clone().request(Rng::with_seed(seed).fork()).await;
                }
            });
        }
    }

    async fn request(self: Rc<Self>, mut rng: Rng) {
        let (began, class) = (self.now(), self.draw_class(&mut rng));
        // It is recorded now, so that a request that never ends counts as lost.
        let index = self.records.borrow().len();
        let unfinished = Record { began, class, latency: Err(Loss::Timeout) };
        self.records.borrow_mut().push(unfinished);
        let answered = if self.scene.fan_out == 1 {
            match self.patience(&rng, class) {
                None => self.call(rng, class).await,
                Some(patience) => {
                    let call = Box::pin(self.call(rng, class));
                    timeout(patience, call).await.unwrap_or(Err(Loss::Timeout))
                }
            }
        } else {
            let mut calls = Vec::new();
            for _ in 0..self.scene.fan_out {
                let (stage, rng) = (self.clone(), rng.fork());
                calls.push(spawn_local(async move { stage.call(rng, class).await }));
            }
            let mut all = Ok(began);
            for call in calls {
                let one = call.await.unwrap();
                all = all.and_then(|latest| Ok(one?.max(latest)));
            }
            all
        };
        self.records.borrow_mut()[index].latency = answered.map(|time| time - began);
    }

    /// It draws the lot that the call's first attempt will draw.
    fn patience(&self, rng: &Rng, class: usize) -> Option<Duration> {
        let (share, Exception::Leaves { after, .. }) = self.scene.classes[class].exception? else {
            return None;
        };
        let lot = Rng::with_seed(draw_call(&mut rng.clone()).1).fork().f64();
        (lot < share.at(self.now())).then(|| Duration::from_secs_f64(after))
    }

    fn draw_class(&self, rng: &mut Rng) -> usize {
        let (lot, mut covered) = (rng.f64(), 0.0);
        let drawn = self.scene.classes.iter().position(|class| {
            covered += class.share;
            lot < covered
        });
        drawn.unwrap_or(0)
    }

    /// Gives the time of the answer. For a stream, which must reach its end, that is its first item.
    async fn call(self: &Rc<Self>, mut rng: Rng, class: usize) -> Result<f64, Loss> {
        let (lot, seed) = draw_call(&mut rng);
        let mut rng = Rng::with_seed(seed);
        let through = |index: usize, mut rng: Rng| {
            self.commands[index].call(move || self.attempt(rng.fork(), class))
        };
        match self.scene.layout {
            _ if self.commands.is_empty() => self.unprotected(rng, class).await?,
            Layout::Replicas(count) => through(lot % count, rng).run().await?,
            Layout::CommandPerClass | Layout::Pool => through(class, rng).run().await?,
            Layout::Keys { per_class, .. } => {
                through(0, rng).key(class * per_class + lot % per_class).run().await?;
            }
            Layout::Nested => {
                let outer = &self.commands[self.scene.classes.len()];
                let inner = || {
                    // Not a fork: the first attempt must meet the work that it would meet unprotected.
                    let same = rng.clone();
                    rng.u64(..);
                    through(class, same).run()
                };
                // Boxed, or every call's task would have the size of two.
                Box::pin(outer.call(inner).run()).await?;
            }
            Layout::Streams { open_for } => return Box::pin(self.read(seed, open_for)).await,
        }
        Ok(self.now())
    }

    async fn read(self: &Rc<Self>, seed: u64, open_for: f64) -> Result<f64, Loss> {
        let mut items = pin!(guarded_stream(self.clone(), seed, open_for).await?);
        let mut first = None;
        while let Some(item) = items.next().await {
            item?;
            first.get_or_insert_with(|| self.now());
        }
        first.ok_or(Loss::Error)
    }

    async fn unprotected(&self, mut rng: Rng, class: usize) -> Ending {
        let allowed = Duration::from_secs_f64(self.scene.classes[class].timeout);
        let mut retries = if self.scene.retries { ATTEMPTS - 1 } else { 0 };
        loop {
            let attempt = timeout(allowed, self.attempt(rng.fork(), class));
            let ending = attempt.await.unwrap_or(Err(Loss::Timeout));
            if ending.is_ok() || retries == 0 {
                return ending;
            }
            retries -= 1;
            support::sleep(RETRY_DELAY_MS).await;
        }
    }

    async fn attempt(&self, mut rng: Rng, class: usize) -> Ending {
        let (class, now) = (&self.scene.classes[class], self.now());
        let exception = class.exception.filter(|(share, _)| rng.f64() < share.at(now));
        let (work, backend) = match exception.map(|(_, exception)| exception) {
            None | Some(Exception::Leaves { hangs: false, .. }) => {
                (class.service.at(now) * class.spread.draw(&mut rng), class.backend)
            }
            Some(Exception::Cheap { queues }) => (CHEAP, class.backend.filter(|_| queues)),
            Some(Exception::Hang | Exception::Leaves { .. }) => std::future::pending().await,
            Some(Exception::Error) => return error().await,
        };
        match backend.map(|index| self.servers[index].submit(work)) {
            None => pause(work).await,
            Some(Some(answer)) => answer.await.map_err(|_| Loss::Error)?,
            Some(None) => return error().await,
        }
        Ok(())
    }

    async fn watch(self: Rc<Self>) {
        while self.now() < self.scene.scored.end {
            pause(1.0).await;
            let requests: Vec<_> = self.servers.iter().map(Server::requests).collect();
            let mut state = format!("backend {requests:4?}");
            let limit = |limit: Option<u32>| limit.map_or("none".into(), |limit| limit.to_string());
            for command in self.commands.iter().take(TRACED_COMMANDS) {
                state +=
                    &format!(" {}/{:?}", limit(command.metrics().max_concurrent), command.state());
            }
            if self.scene.layout == Layout::Pool {
                for pool in breaker::registry().pools() {
                    state += &format!(" pool {}", limit(pool.metrics().max_concurrent));
                }
            }
            self.states.borrow_mut().push(state);
        }
    }

    fn trace_lines(&self) -> Vec<String> {
        let records = self.records.borrow();
        let line = |(second, state): (usize, &String)| {
            let before = |time: usize| records.partition_point(|each| each.began < time as f64);
            let records = &records[before(second)..before(second + 1)];
            let answers = records.iter().filter_map(|each| each.latency.ok());
            let ok = answers.clone().count();
            let mean = 1e3 * answers.sum::<f64>() / ok as f64;
            let [full, open, late, error] = [Loss::Full, Loss::Open, Loss::Timeout, Loss::Error]
                .map(|loss| records.iter().filter(|each| each.latency == Err(loss)).count());
            format!(
                "{second:4} s  ok {ok:4} full {full:4} open {open:4} timeout {late:4} \
                 error {error:4} mean {mean:5.0} ms  {state}"
            )
        };
        self.states.borrow().iter().enumerate().map(line).collect()
    }
}

/// A lot for its replica or key, and the seed of its attempts.
fn draw_call(rng: &mut Rng) -> (usize, u64) {
    (rng.u32(..) as usize, rng.u64(..))
}

async fn error() -> Ending {
    pause(ERROR_TIME).await;
    Err(Loss::Error)
}

impl<E: Into<Loss>> From<Failure<E>> for Loss {
    fn from(failure: Failure<E>) -> Self {
        match failure {
            Failure::Inner(inner) => inner.into(),
            Failure::Breaker(error) => error.into(),
        }
    }
}
