use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use crate::base::lane::Lane;
use crate::base::priority::Priority;
use crate::base::time::Time;
use crate::base::window::{Shape, Window};
use crate::budget::Budget;
use crate::bulkhead::{Arrival, Bulkhead, Permit};
use crate::{explore, race};

const ARRIVAL: Arrival = Arrival {
    is_patient: false,
    at: Time(0),
    deadline: Time::NEVER,
    latest_start: Time(0),
    priority: Priority::Normal,
};

struct Walled {
    bulkhead: Bulkhead,
    inside: AtomicU32,
    most_inside: AtomicU32,
}

impl Walled {
    fn new(limit: u32) -> Arc<Self> {
        let bulkhead = Bulkhead::new();
        bulkhead.set_limit(Some(limit));
        bulkhead.set_max_queued(Some(2), 0);
        Arc::new(Self { bulkhead, inside: 0.into(), most_inside: 0.into() })
    }

    /// loom reports a deadlock if the wake-up is lost.
    fn pass(&self, _: Lane) {
        let mut place = self.bulkhead.enter(ARRIVAL);
        loom::future::block_on(std::future::poll_fn(|cx| {
            self.bulkhead.poll_permit(&mut place, cx)
        }));
        assert_eq!(place, Permit::HELD);
        self.most_inside.fetch_max(self.inside.fetch_add(1, SeqCst) + 1, SeqCst);
        // A step at which loom can switch threads.
        self.bulkhead.running();
        self.inside.fetch_sub(1, SeqCst);
        self.bulkhead.leave(&mut place);
    }

    fn give_up(&self, _: Lane) {
        self.bulkhead.leave(&mut self.bulkhead.enter(ARRIVAL));
    }

    fn ends_empty_within(&self, limit: u32) {
        assert!(self.most_inside.load(SeqCst) <= limit);
        assert_eq!(
            (self.bulkhead.running(), self.bulkhead.queued(), self.bulkhead.try_enter()),
            (0, 0, true)
        );
    }
}

#[test]
fn every_waiter_is_served_and_never_two_at_once() {
    explore(2, || {
        let walled = Walled::new(1);
        race(&walled, [Walled::pass; 3]);
        walled.ends_empty_within(1);
    });
}

#[test]
fn a_waiter_that_gives_up_loses_no_place() {
    explore(2, || {
        let walled = Walled::new(1);
        race(&walled, [Walled::pass, Walled::give_up, Walled::pass]);
        walled.ends_empty_within(1);
    });
}

#[test]
fn a_waiter_that_a_higher_priority_refuses_is_woken_and_loses_no_place() {
    fn pass_or_be_refused(walled: &Walled, priority: Priority) -> bool {
        let bulkhead = &walled.bulkhead;
        let mut place = bulkhead.enter(Arrival { priority, ..ARRIVAL });
        loom::future::block_on(std::future::poll_fn(|cx| bulkhead.poll_permit(&mut place, cx)));
        let is_served = place == Permit::HELD;
        bulkhead.refuse_overtaken(priority, Time(1));
        bulkhead.leave(&mut place);
        is_served
    }
    explore(2, || {
        let walled = Walled::new(1);
        walled.bulkhead.set_max_queued(Some(1), 0);
        let served = race(
            &walled,
            [
                |walled, _| pass_or_be_refused(walled, Priority::Low),
                |walled, lane| (walled.give_up(lane), true).1,
                |walled, _| pass_or_be_refused(walled, Priority::Critical),
            ],
        );
        assert!(served[2]);
        walled.ends_empty_within(1);
    });
}

#[test]
fn resizing_under_callers_loses_no_place() {
    explore(2, || {
        let walled = Walled::new(2);
        let shrink = |walled: &Walled, _| {
            walled.bulkhead.set_limit(Some(1));
            walled.bulkhead.serve_waiters();
        };
        race(&walled, [Walled::pass, shrink, Walled::pass]);
        walled.ends_empty_within(2);
    });
}

#[test]
fn the_last_retry_of_a_budget_is_spent_once() {
    explore(2, || {
        let budget = Arc::new(Budget::new(2, Time(0)));
        (0..10).for_each(|_| assert!(budget.spend(Time(0), 100, Lane::SOLE)));
        budget.earn(Time(0), Lane::SOLE);
        let spent = race(&budget, [|budget: &Budget, lane| budget.spend(Time(0), 100, lane); 2]);
        assert!(spent[0] != spent[1]);
    });
}

#[test]
fn no_count_is_lost_as_a_shared_cell_turns_to_a_new_bucket() {
    fn add(window: &Window<1>, at: u64) {
        window.add(Lane::SOLE, window.tick(Time(at), 0), 0);
    }
    explore(3, || {
        let window = Arc::new(Window::<1>::new(Shape { length: 20, buckets: 2 }, 1, Time(0)));
        add(&window, 0);
        race(
            &window,
            [|window, _| add(window, 20), |window, _| add(window, 21), |window, _| add(window, 1)],
        );
        assert_eq!(window.sum(window.tick(Time(22), 0)), [2]);
    });
}
