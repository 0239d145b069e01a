//! A backend that keeps its own exact time, so that tokio's timer grain delays answers but costs no work.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use tokio::sync::{Notify, oneshot};
use tokio::time::{Instant, timeout_at};

use crate::scene::{Backend, Discipline};

/// Thrashing never takes more of the throughput than leaves this share.
const WORST_EFFICIENCY: f64 = 0.2;
const NANOS: f64 = 1e9;

type Reply = oneshot::Sender<()>;

pub(crate) struct Server {
    start: Instant,
    state: RefCell<State>,
    earlier_event: Notify,
}

struct State {
    backend: Backend,
    now: f64,
    /// All running requests advance alike, so one odometer of work serves them all.
    odometer: f64,
    /// By the odometer's reading at their end, and a ticket that breaks ties.
    running: BTreeMap<(u64, u64), Reply>,
    tickets: u64,
    waiting: VecDeque<(f64, Reply)>,
    /// The part of the quota's burst that is used up.
    spent: f64,
    /// When `serve` means to look next.
    alarm: f64,
}

impl Server {
    pub(crate) fn new(backend: Backend, start: Instant) -> Self {
        let state = State {
            backend,
            now: 0.0,
            odometer: 0.0,
            running: BTreeMap::new(),
            tickets: 0,
            waiting: VecDeque::new(),
            spent: 0.0,
            alarm: f64::INFINITY,
        };
        Self { start, state: RefCell::new(state), earlier_event: Notify::new() }
    }

    pub(crate) fn requests(&self) -> usize {
        let state = self.state.borrow();
        state.running.len() + state.waiting.len()
    }

    /// Gives the answer to wait for, or `None` if the request is shed.
    pub(crate) fn submit(&self, work: f64) -> Option<oneshot::Receiver<()>> {
        let mut state = self.state.borrow_mut();
        state.catch_up(self.start.elapsed().as_secs_f64());
        let over_quota = state.backend.quota.is_some_and(|quota| state.spent > quota.burst);
        if over_quota || state.waiting.len() >= state.backend.queue {
            return None;
        }
        let (reply, answer) = oneshot::channel();
        state.spent += 1.0;
        state.waiting.push_back((work, reply));
        state.start_work();
        if state.next_event() < state.alarm {
            self.earlier_event.notify_one();
        }
        Some(answer)
    }

    pub(crate) async fn serve(&self) {
        loop {
            let alarm = {
                let mut state = self.state.borrow_mut();
                state.catch_up(self.start.elapsed().as_secs_f64());
                state.alarm = state.next_event();
                state.alarm
            };
            let woken = self.earlier_event.notified();
            if alarm.is_finite() {
                // Strictly later than the event, or rounding could make this spin.
                let millis = (alarm * 1e3 + 1e-6) as u64 + 1;
                let _ = timeout_at(self.start + Duration::from_millis(millis), woken).await;
            } else {
                woken.await;
            }
        }
    }
}

impl State {
    /// The work that each running request gets in a second.
    fn pace(&self) -> f64 {
        let speed = self.backend.speed.at(self.now);
        let Discipline::Sharing { thrash } = self.backend.discipline else { return speed };
        let cores = self.backend.workers.at(self.now);
        let excess = (self.running.len() as f64 - cores).max(0.0);
        speed * cores / (cores + excess) * (1.0 + thrash * excess).recip().max(WORST_EFFICIENCY)
    }

    fn next_answer(&self) -> f64 {
        match (self.running.first_key_value(), self.pace()) {
            (Some((&(end, _), _)), pace) if pace > 0.0 => {
                self.now + (end as f64 / NANOS - self.odometer).max(0.0) / pace
            }
            _ => f64::INFINITY,
        }
    }

    fn next_change(&self) -> f64 {
        self.backend.speed.next_jump(self.now).min(self.backend.workers.next_jump(self.now))
    }

    fn next_event(&self) -> f64 {
        self.next_answer().min(self.next_change())
    }

    fn catch_up(&mut self, present: f64) {
        if let Some(quota) = self.backend.quota {
            self.spent = (self.spent - (present - self.now) * quota.rate).max(0.0);
        }
        while self.now < present {
            let answer = self.next_answer();
            let until = answer.min(self.next_change()).min(present);
            self.odometer += (until - self.now) * self.pace();
            self.now = until;
            if answer <= until
                && let Some((_, reply)) = self.running.pop_first()
            {
                let _ = reply.send(());
            }
            self.start_work();
        }
    }

    fn start_work(&mut self) {
        let discipline = self.backend.discipline;
        let places = match discipline {
            Discipline::Sharing { .. } => usize::MAX,
            _ => self.backend.workers.at(self.now) as usize,
        };
        while self.running.len() < places {
            let next = match discipline {
                Discipline::Lifo => self.waiting.pop_back(),
                _ => self.waiting.pop_front(),
            };
            let Some((work, reply)) = next else { break };
            if discipline != Discipline::Skipping || !reply.is_closed() {
                self.tickets += 1;
                self.running.insert((((self.odometer + work) * NANOS) as u64, self.tickets), reply);
            }
        }
    }
}
