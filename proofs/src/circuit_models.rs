use std::sync::{Arc, Mutex};

use crate::base::lane::Lane;
use crate::base::time::Time;
use crate::base::window::Shape;
use crate::circuit::State::{self, Closed, ForcedOpen, HalfOpen, Open};
use crate::circuit::{Circuit, Ticket, Verdict};
use crate::settings::{Force, Values};
use crate::{explore, race};

const START: Time = Time(0);
const PROBE_DUE: Time = Time(100);
const FIRST_CALLS: Ticket = Ticket::Closed { generation: 0 };

struct Rig {
    circuit: Circuit,
    values: Values,
    /// The states that were announced, from the first.
    heard: Mutex<Vec<State>>,
}

impl Rig {
    fn new(min_calls: u32, probes: u32) -> Arc<Self> {
        let values = Values { min_calls, open: 100, probes, ..Values::default() };
        let circuit = Circuit::new(Shape { length: 1000, buckets: 1 }, 3, START);
        Arc::new(Self { circuit, values, heard: Mutex::new(vec![Closed]) })
    }

    fn tripped(probes: u32) -> Arc<Self> {
        let rig = Self::new(1, probes);
        rig.end(FIRST_CALLS, Verdict::Failure, START, Lane::SOLE);
        rig
    }

    fn publish_transitions(&self) {
        if self.circuit.has_unpublished() {
            self.circuit.publish_transitions(|change| {
                loom::thread::yield_now();
                let mut heard = self.heard.lock().unwrap();
                assert_eq!(
                    heard.last(),
                    Some(&change.from),
                    "a change is missing, repeated or out of order"
                );
                heard.push(change.to);
            });
        }
    }

    fn admit(&self) -> Option<Ticket> {
        let ticket = self.circuit.admit(PROBE_DUE, &self.values, || 0).ok();
        self.publish_transitions();
        ticket
    }

    fn end(&self, ticket: Ticket, verdict: Verdict, now: Time, lane: Lane) {
        self.circuit.record(ticket, verdict, 0, now, &self.values, lane);
        self.publish_transitions();
    }

    fn heard(&self) -> Vec<State> {
        let heard = self.heard.lock().unwrap().clone();
        assert_eq!(heard.last(), Some(&self.circuit.state()));
        heard
    }
}

#[test]
fn exactly_the_probes_are_admitted() {
    explore(2, || {
        let rig = Rig::tripped(2);
        let admitted = race(&rig, [|rig: &Rig, _| rig.admit(); 3]);
        assert_eq!(
            (admitted.iter().flatten().count(), rig.heard()),
            (2, vec![Closed, Open, HalfOpen])
        );
    });
}

#[test]
fn a_dropped_probes_place_is_neither_lost_nor_doubled() {
    explore(3, || {
        let rig = Rig::tripped(1);
        let give_up = |rig: &Rig, lane| {
            rig.admit().inspect(|probe| rig.end(*probe, Verdict::Dropped, PROBE_DUE, lane));
            None
        };
        let [_, racing] = race(&rig, [give_up, |rig, _| rig.admit()]);
        assert_eq!([racing, rig.admit(), rig.admit()].iter().flatten().count(), 1);
    });
}

#[test]
fn racing_failures_open_it_once() {
    explore(3, || {
        let rig = Rig::new(1, 1);
        race(&rig, [|rig: &Rig, lane| rig.end(FIRST_CALLS, Verdict::Failure, START, lane); 2]);
        assert_eq!(rig.heard(), [Closed, Open]);
    });
}

#[test]
fn a_failure_and_a_success_that_fill_the_window_together_open_it() {
    explore(4, || {
        let rig = Rig::new(2, 1);
        let fail = |rig: &Rig, lane| rig.end(FIRST_CALLS, Verdict::Failure, START, lane);
        race(&rig, [fail, |rig, lane| rig.end(FIRST_CALLS, Verdict::Success, START, lane)]);
        assert_eq!(rig.heard(), [Closed, Open]);
    });
}

#[test]
fn a_straggler_cannot_undo_the_probe_that_it_races() {
    explore(3, || {
        let rig = Rig::tripped(1);
        let probe =
            |rig: &Rig, lane| rig.end(rig.admit().unwrap(), Verdict::Success, PROBE_DUE, lane);
        race(&rig, [probe, |rig, lane| rig.end(FIRST_CALLS, Verdict::Failure, PROBE_DUE, lane)]);
        assert_eq!(rig.heard(), [Closed, Open, HalfOpen, Closed]);
    });
}

#[test]
fn each_change_is_announced_once_and_in_order_while_an_operator_races_a_probe() {
    explore(3, || {
        let rig = Rig::tripped(1);
        let probe = |rig: &Rig, lane| {
            rig.admit().inspect(|probe| rig.end(*probe, Verdict::Failure, PROBE_DUE, lane));
        };
        let force = |rig: &Rig, _| {
            rig.circuit.set_force(Force::Open);
            rig.publish_transitions();
        };
        race(&rig, [probe, force]);
        assert_eq!(rig.heard().last(), Some(&ForcedOpen));
    });
}
