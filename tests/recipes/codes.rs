//! Errors that no test can make a real server give.

use std::io::{self, ErrorKind};

use breaker::Outcome;
use breaker::db::{sql_idempotent, sql_write, sqlstate, sqlstate_write};
use sqlx::Error;

#[test]
fn a_write_is_retried_only_if_nothing_was_stored() {
    let (failed, excused) = (Outcome::failed(), Outcome::excused());
    for (codes, outcome, retries_write) in [
        (
            "22001 22012 23505 25P02 40002 42601 54000 55000 P0001 ZZ999 é",
            Outcome::healthy(),
            false,
        ),
        ("40001 40P01 55P03", excused, true),
        ("XX000", excused.retry(false), false),
        ("08001 08004 28P01 53300 57P03", failed, true),
        ("08006 08007 08P01 25006 40003 53100 57014 57P01 58030 XX001", failed, false),
    ] {
        for code in codes.split(' ') {
            assert_eq!(sqlstate(code), outcome, "{code}");
            assert_eq!(sqlstate_write(code), outcome.retry(retries_write).into(), "{code}");
        }
    }

    let io = |kind| Error::from(io::Error::from(kind));
    for (error, outcome, retries_write) in [
        (Error::PoolTimedOut, failed, true),
        (io(ErrorKind::ConnectionRefused), failed, true),
        (io(ErrorKind::ConnectionReset), failed, false),
        (io(ErrorKind::HostUnreachable), failed, false),
        (io(ErrorKind::NotFound), failed, false),
        (Error::WorkerCrashed, failed, false),
        (Error::PoolClosed, excused.retry(false), false),
        (Error::ColumnNotFound("name".into()), Outcome::ignored(), false),
    ] {
        let result = Err::<(), _>(error);
        assert_eq!(sql_idempotent(&result), outcome, "{result:?}");
        assert_eq!(sql_write(&result), outcome.retry(retries_write).into(), "{result:?}");
    }

    let foreign = Err::<(), _>(anyhow::anyhow!("not the database's"));
    assert_eq!(
        (sql_idempotent(&foreign), sql_write(&foreign)),
        (failed, failed.retry(false).into())
    );
}
