//! What `breaker::testing` gives to users' tests.

use breaker::testing::{self, isolate};
use breaker::{Command, ErrorKind, State};
use support::*;

#[test]
fn a_mocks_error_is_taken_for_a_real_one() {
    use ErrorKind::*;
    for kind in
        [Open, Timeout, Full, RateLimited, BadResult, Panicked, MissingKey, BatchFailed, Injected]
    {
        assert_eq!(testing::error(kind).kind(), kind);
    }
    let (_isolation, command) = (isolate(), Command::builder("mock", "outer").build().unwrap());
    command.call_blocking(|| Err::<(), _>(testing::error(Open))).run().unwrap_err();
    assert_eq!((command.metrics().totals.inner_refusals, testing::error(Open).attempts()), (1, 0));
}
