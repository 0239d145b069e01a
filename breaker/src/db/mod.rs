//! Ready rules for SQL databases.
//!
//! | For | Use | Feature |
//! |---|---|---|
//! | a function that calls sqlx | `classify = sql_idempotent` or `classify = sql_write` | `sqlx` |
//! | any other driver that gives a SQLSTATE | [`sqlstate`] or [`sqlstate_write`] in your own `classify` | |
//!
//! | The error | The circuit | Retried if idempotent | A write is retried |
//! |---|---|---|---|
//! | no row, a constraint, bad data, bad SQL, a raised exception | a success | no | no |
//! | a value that does not encode or decode, an unknown column of a row | not counted | no | no |
//! | a serialization failure, a deadlock, a lock that is held, a busy database | not counted, but the call failed | yes | yes |
//! | no connection was made | a failure | yes | yes |
//! | a lost connection, a shutdown, a statement timeout, a read-only server, a full disk | a failure | yes | no |
//!
//! The errors of the first two rows go to the caller as they are, with no fallback.
//!
//! # What the rules for writes assume
//!
//! The body is **one statement, or one transaction that the body itself begins and commits**. Then nothing is
//! stored when it fails in a conflict or gets no connection, and it is safe to run again.
//!
//! - A body with two statements outside a transaction would repeat the first when the second fails. So would
//!   a `CALL` of a procedure with two, or a write to a table that has no transactions, such as MyISAM's.
//! - A body that gets its caller's transaction must have no `retry`. A deadlock rolls back all of that transaction.

mod codes;
#[cfg(feature = "sqlx")]
mod sqlx;

#[cfg(feature = "sqlx")]
pub use self::sqlx::{sql_idempotent, sql_write};
use crate::call::{Outcome, WriteOutcome};

/// What an error with this SQLSTATE means, for a call that is safe to repeat.
///
/// ```
/// use breaker::db::sqlstate;
///
/// assert!(sqlstate("22001").is_healthy()); // A value is too long.
/// assert!(sqlstate("57P01").is_failed()); // The server shuts down.
/// ```
///
/// It knows the standard's codes and PostgreSQL's. Any other code is a healthy answer, since a procedure can raise its own.
pub fn sqlstate(code: &str) -> Outcome {
    codes::of_sqlstate(code).outcome()
}

/// The same for a call that [must not run twice](self#what-the-rules-for-writes-assume).
pub fn sqlstate_write(code: &str) -> WriteOutcome {
    codes::of_sqlstate(code).write_outcome()
}

/// What an error says of the database, and of the call's work.
#[derive(Clone, Copy)]
enum Meaning {
    /// The database works, and has said no.
    Answer,
    /// The driver could not use what the program gave it or asked of it.
    Misuse,
    /// The call has failed and would again, but that says nothing of other calls.
    Hopeless,
    /// Another call was in its way, and it has been rolled back.
    Conflict,
    NotConnected,
    /// The database is ill, and may have done the work.
    Broken,
}

impl Meaning {
    fn outcome(self) -> Outcome {
        match self {
            Self::Answer => Outcome::healthy(),
            Self::Misuse => Outcome::ignored(),
            Self::Hopeless => Outcome::excused().retry(false),
            Self::Conflict => Outcome::excused(),
            Self::NotConnected | Self::Broken => Outcome::failed(),
        }
    }

    fn write_outcome(self) -> WriteOutcome {
        self.outcome().retry(matches!(self, Self::Conflict | Self::NotConnected)).into()
    }
}
