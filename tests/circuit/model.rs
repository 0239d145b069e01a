//! Random sequences of calls, drops, waits and changes, against a plain model of the rules.

use std::pin::Pin;

use breaker::settings::{Force, Value};
use breaker::{Command, Settings, State, circuit_breaker};
use futures_util::FutureExt;
use proptest::prelude::*;
use support::*;
use tokio::sync::oneshot;

const BUCKET: u64 = 100;
const BUCKETS: u64 = 10;

type Answer = Result<usize, Fault>;
type Call = Pin<Box<dyn Future<Output = Answer>>>;

#[circuit_breaker(timeout_ms = off, window_ms = BUCKET * BUCKETS, ignore = Fault::NotFound)]
async fn modelled(answer: oneshot::Receiver<Answer>) -> Answer {
    answer.await.unwrap()
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum End {
    Success,
    Failure,
    Ignored,
    Dropped,
}

#[derive(Clone, Copy, Debug)]
struct Rules {
    min_calls: u32,
    min_failures: u32,
    failure_percent: u32,
    in_a_row: u32,
    slow_ms: u64,
    slow_percent: u32,
    open_ms: u64,
    open_multiplier: u32,
    max_open_ms: u64,
    probes: u32,
    probe_failures: u32,
    max_concurrent: usize,
    window_calls: Option<usize>,
}

impl Rules {
    fn open_wait(self, steps: u32) -> u64 {
        (self.open_ms * u64::from(self.open_multiplier).pow(steps))
            .min(self.max_open_ms)
            .max(self.open_ms)
    }

    fn capped(self) -> Self {
        let most = self.window_calls.map_or(u32::MAX, |calls| calls as u32);
        Self {
            min_calls: self.min_calls.min(most),
            min_failures: self.min_failures.min(most),
            probe_failures: self.probe_failures.min(self.probes - 1),
            ..self
        }
    }
}

/// When it was made, and the time of each call and whether it failed and was slow.
#[derive(Default)]
struct Window(u64, Vec<(u64, bool, bool)>);

impl Window {
    fn recent(&self, now: u64) -> Vec<(u64, bool, bool)> {
        let bucket = |at| (at - self.0) / BUCKET;
        self.1.iter().copied().filter(|call| bucket(call.0) + BUCKETS > bucket(now)).collect()
    }
}

#[derive(Clone, Debug)]
enum Step {
    Start,
    Finish(prop::sample::Index, End),
    Whole(End),
    Wait(u64),
    Force(Force),
    Reset,
    Configure(Rules),
}

#[derive(Clone, Copy)]
struct Running {
    id: usize,
    rules: Rules,
    started: u64,
    window: usize,
    /// `None` if it was admitted under force.
    spell: Option<u32>,
}

struct Model {
    rules: Rules,
    now: u64,
    state: State,
    force: Force,
    /// Counts changes of state.
    spell: u32,
    /// When it entered its state.
    since: u64,
    /// How often the open wait has been multiplied.
    steps: u32,
    /// A new `window_calls` starts another. A call reports to the one that it began with.
    windows: Vec<Window>,
    row: u32,
    /// Refused by the bulkhead while the backend seems dead.
    limited: u32,
    probes: Vec<Running>,
    proven: u32,
    failed_probes: u32,
    running: usize,
}

impl Model {
    fn state(&self) -> State {
        match self.force {
            Force::Open => State::ForcedOpen,
            Force::Closed => State::ForcedClosed,
            _ => self.state,
        }
    }

    fn new_spell(&mut self) {
        (self.spell, self.row, self.limited) = (self.spell + 1, 0, 0);
        self.windows.iter_mut().for_each(|window| window.1.clear());
        self.probes.clear();
    }

    fn enter(&mut self, state: State) {
        if self.state == State::Closed {
            self.steps =
                self.steps.saturating_sub(((self.now - self.since) / (BUCKET * BUCKETS)) as u32);
        }
        (self.state, self.since, self.proven, self.failed_probes) = (state, self.now, 0, 0);
        self.new_spell();
    }

    fn force(&mut self, force: Force) {
        if std::mem::replace(&mut self.force, force) != force {
            self.new_spell();
        }
    }

    fn start(&mut self, id: usize) -> Result<Running, Answer> {
        if self.state() == State::Open && self.now >= self.since + self.rules.open_wait(self.steps)
        {
            self.enter(State::HalfOpen);
        }
        if self.state() == State::HalfOpen {
            self.judge_probes(self.rules);
        }
        self.probes.retain(|probe| self.now < probe.started + probe.rules.open_ms);
        match self.state() {
            State::Open | State::ForcedOpen => return Err(OPEN),
            State::HalfOpen
                if self.probes.len() as u32 + self.proven + self.failed_probes
                    >= self.rules.probes =>
            {
                return Err(OPEN);
            }
            _ if self.running >= self.rules.max_concurrent => {
                self.limit();
                return Err(FULL);
            }
            _ => self.running += 1,
        }
        let call = Running {
            id,
            rules: self.rules,
            started: self.now,
            window: self.windows.len() - 1,
            spell: (self.force == Force::Off).then_some(self.spell),
        };
        self.probes.extend((self.state() == State::HalfOpen).then_some(call));
        Ok(call)
    }

    fn judge_probes(&mut self, rules: Rules) {
        if self.failed_probes > rules.probe_failures {
            self.steps += u32::from(rules.open_wait(self.steps + 1) > rules.open_wait(self.steps));
            self.enter(State::Open);
        } else if self.proven >= rules.probes - rules.probe_failures {
            self.enter(State::Closed);
        }
    }

    fn limit(&mut self) {
        if self.state() != State::Closed || self.row < 3 {
            return;
        }
        let window = self.windows.last().unwrap().recent(self.now);
        let dead = !window.is_empty() && window.iter().all(|call| call.1);
        self.limited = if dead { self.limited + 1 } else { 0 };
        if dead
            && window.len() as u32 + self.limited
                >= self.rules.min_calls.max(self.rules.min_failures)
        {
            self.enter(State::Open);
        }
    }

    fn finish(&mut self, call: Running, end: End) {
        self.running -= 1;
        self.probes.retain(|probe| probe.id != call.id);
        let (rules, failed) = (call.rules, end == End::Failure);
        let slow = self.now - call.started >= rules.slow_ms;
        if call.spell != Some(self.spell) || end == End::Ignored || (end == End::Dropped && !slow) {
            return;
        }
        if self.state == State::HalfOpen {
            *if failed || slow { &mut self.failed_probes } else { &mut self.proven } += 1;
            return self.judge_probes(rules);
        }
        self.row = if end == End::Success { 0 } else { self.row + u32::from(failed) };
        if end == End::Success {
            self.limited = 0;
        }
        let all = &mut self.windows[call.window];
        all.1.push((self.now, failed, slow));
        let window = match rules.window_calls {
            Some(size) => all.1[all.1.len().saturating_sub(size)..].to_vec(),
            None => all.recent(self.now),
        };
        let calls = window.len() as u32;
        let failures = window.iter().filter(|call| call.1).count() as u32;
        let slows = window.iter().filter(|call| call.2).count() as u32;
        let bad = (failures >= rules.min_failures
            && failures * 100 >= rules.failure_percent * calls)
            || slows * 100 >= rules.slow_percent * calls;
        let checked = failed || slow || calls == rules.min_calls;
        if (checked && calls >= rules.min_calls && bad) || (failed && self.row >= rules.in_a_row) {
            self.enter(State::Open);
        }
    }
}

struct Pair {
    model: Model,
    command: Command,
    calls: Vec<(Running, oneshot::Sender<Answer>, Call)>,
    started: usize,
}

impl Pair {
    fn start(&mut self) -> bool {
        self.started += 1;
        let (sender, answer) = oneshot::channel();
        let mut call = Box::pin(tokio::task::unconstrained(modelled(answer)));
        let expected = self.model.start(self.started);
        assert_eq!((&mut call).now_or_never(), expected.clone().err());
        expected.map(|running| self.calls.push((running, sender, call))).is_ok()
    }

    fn finish(&mut self, at: usize, end: End) {
        let (running, sender, call) = self.calls.remove(at);
        self.model.finish(running, end);
        let answer = match end {
            End::Success => Ok(1),
            End::Failure => Err(Fault::Down(1)),
            End::Ignored => Err(Fault::NotFound),
            End::Dropped => return,
        };
        sender.send(answer.clone()).unwrap();
        assert_eq!(call.now_or_never(), Some(answer));
    }

    async fn take(&mut self, step: Step) {
        match step {
            Step::Start => _ = self.start(),
            Step::Finish(which, end) if !self.calls.is_empty() => {
                self.finish(which.index(self.calls.len()), end)
            }
            Step::Whole(end) if self.start() => self.finish(self.calls.len() - 1, end),
            Step::Finish(..) | Step::Whole(_) => {}
            Step::Wait(millis) => {
                self.model.now += millis;
                tokio::time::advance(ms(millis)).await;
            }
            Step::Force(force) => {
                self.model.force(force);
                self.command.configure(Settings::new().force(force)).unwrap();
            }
            Step::Reset => {
                self.model.enter(State::Closed);
                self.model.steps = 0;
                self.model.force(Force::Off);
                self.command.reset().unwrap();
            }
            Step::Configure(rules) => {
                if rules.window_calls != self.model.rules.window_calls {
                    self.model.windows.push(Window(self.model.now, Vec::new()));
                }
                self.model.rules = rules.capped();
                self.command.configure(settings(rules)).unwrap();
            }
        }
        assert_eq!(
            (self.command.state(), self.command.metrics().in_flight),
            (self.model.state(), self.calls.len() as u64)
        );
    }
}

fn settings(rules: Rules) -> Settings {
    Settings::new()
        .min_calls(rules.min_calls)
        .min_failures(rules.min_failures)
        .failure_percent(rules.failure_percent)
        .consecutive_failures(rules.in_a_row)
        .slow_ms(rules.slow_ms)
        .slow_percent(rules.slow_percent)
        .open_ms(rules.open_ms)
        .open_multiplier(rules.open_multiplier.into())
        .max_open_ms(rules.max_open_ms)
        .probes(rules.probes)
        .probe_failures(rules.probe_failures)
        .max_concurrent(rules.max_concurrent)
        .window_calls(rules.window_calls.map_or(Value::Off, Value::from))
}

prop_compose! {
    fn rules()(
        (min_calls, min_failures, failure_percent) in (1..8_u32, 1..4_u32, 0..=100_u32),
        (in_a_row, slow_ms, slow_percent) in (1..12_u32, 50..2000_u64, 1..=100_u32),
        (open_ms, probes, max_concurrent) in (50..600_u64, 1..5_u32, 1..9_usize),
        (open_multiplier, max_open_ms) in (1..4_u32, 50..1000_u64),
        probe_failures in prop::sample::select(&[0, 0, 1, 2][..]),
        window_calls in prop::option::weighted(0.4, 1..10_usize),
    ) -> Rules {
        Rules {
            min_calls,
            min_failures,
            failure_percent,
            in_a_row,
            slow_ms,
            slow_percent,
            open_ms,
            open_multiplier,
 max_open_ms,
           probes,
            probe_failures,
            max_concurrent,
            window_calls,
        }
    }
}

fn step() -> impl Strategy<Value = Step> {
    let end = || {
        prop::sample::select(
            &[
                End::Success,
                End::Success,
                End::Success,
                End::Failure,
                End::Failure,
                End::Ignored,
                End::Dropped,
            ][..],
        )
    };
    prop_oneof![
        10 => Just(Step::Start),
        12 => (any::<prop::sample::Index>(), end()).prop_map(|(which, end)| Step::Finish(which, end)),
        25 => end().prop_map(Step::Whole),
        14 => (1..500_u64).prop_map(Step::Wait),
        2 => prop::sample::select(&[Force::Open, Force::Closed, Force::Off, Force::Off, Force::Off][..]).prop_map(Step::Force),
        1 => Just(Step::Reset),
        2 => rules().prop_map(Step::Configure),
    ]
}

#[tokio::main(flavor = "current_thread", start_paused = true)]
async fn run(rules: Rules, steps: Vec<Step>) {
    let (_isolation, command) = set_up("modelled", settings(rules));
    let (state, force) = (State::Closed, Force::Off);
    let model = Model {
        rules: rules.capped(),
        now: 0,
        state,
        force,
        spell: 0,
        since: 0,
        steps: 0,
        windows: vec![Window::default()],
        row: 0,
        limited: 0,
        probes: vec![],
        proven: 0,
        failed_probes: 0,
        running: 0,
    };
    let mut pair = Pair { model, command, calls: Vec::new(), started: 0 };
    // The first call starts the window's buckets.
    for step in [Step::Whole(End::Ignored)].into_iter().chain(steps) {
        pair.take(step).await;
    }

    // Whatever still runs hangs for good. The backend is healthy from here on.
    let rules = Rules { max_concurrent: 100, ..pair.model.rules };
    for step in [Step::Force(Force::Off), Step::Configure(rules), Step::Wait(BUCKET * BUCKETS)] {
        pair.take(step).await;
    }
    // Old failures, in the last calls or among the probes, may still open it once.
    let had_failed_probes = pair.model.failed_probes > 0;
    for _ in 0..rules.window_calls.unwrap_or(0).max(rules.probes as usize) {
        pair.take(Step::Whole(End::Success)).await;
    }
    if rules.window_calls.is_some() || had_failed_probes {
        pair.take(Step::Wait(BUCKET * BUCKETS)).await;
        for _ in 0..rules.probes {
            pair.take(Step::Whole(End::Success)).await;
        }
    }
    assert_eq!(pair.command.state(), State::Closed);
    pair.calls.clear();
    assert_eq!(pair.command.metrics().totals.attempts(), pair.started as u64);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn it_follows_the_model_and_a_healthy_backend_closes_it(rules in rules(), steps in prop::collection::vec(step(), 0..200)) {
        run(rules, steps);
    }
}
