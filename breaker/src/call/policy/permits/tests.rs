use std::task::{Context, Waker};

use super::*;
use crate::Settings;
use crate::base::timer::Timer;

fn poll(permits: &mut Permits, execution: &Execution<'_>) -> Poll<Result<(), Stop>> {
    let (mut timer, mut cx) = (Timer::default(), Context::from_waker(Waker::noop()));
    permits.poll_acquire(
        execution,
        &Deadline::UNLIMITED,
        &Reservation::default(),
        &mut (),
        &mut Waiter::Task(&mut timer, &mut cx),
    )
}

#[test]
fn the_excess_queues_or_is_refused_and_a_released_permit_goes_to_the_waiter() {
    let execution =
        Execution::for_test(Settings::new().max_concurrent(1).max_queued(1), Features::NONE);
    let [mut first, mut second, mut third] = [(); 3].map(|()| Permits::default());
    assert_eq!(poll(&mut first, &execution), Poll::Ready(Ok(())));
    assert_eq!(poll(&mut second, &execution), Poll::Pending);
    assert_eq!(poll(&mut third, &execution), Poll::Ready(Err(Reason::BulkheadFull.into())));

    first.release(&execution);
    assert_eq!(poll(&mut second, &execution), Poll::Ready(Ok(())));
    assert_eq!([first.has_waited(), second.has_waited()], [false, true]);
}

#[test]
fn more_permits_are_taken_all_or_none_and_those_handed_over_outlast_the_attempt() {
    let execution = Execution::for_test(Settings::new().max_concurrent(5), Features::NONE);
    let config = execution.config();
    config.pool.apply(&Settings::new().max_concurrent(2));
    let running = || [config.limits.bulkhead.running(), config.pool.bulkhead.running()];
    let mut permits = Permits::default();
    assert_eq!(poll(&mut permits, &execution), Poll::Ready(Ok(())));

    let mut more = permits.try_acquire_more(&execution).unwrap();
    assert!(permits.try_acquire_more(&execution).is_none());
    assert_eq!(running(), [2, 2]);

    let owned = permits.hand_over(&execution);
    permits.release(&execution);
    more.release(&execution);
    assert_eq!(running(), [1, 1]);
    drop(owned);
    assert_eq!(running(), [0, 0]);
}
