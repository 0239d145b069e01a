//! The rules for sqlx's errors, as functions for `classify`.

use std::error::Error as StdError;
use std::io;
use std::sync::atomic::AtomicBool;

use sqlx::Error;
use sqlx::error::DatabaseError;

use super::{Meaning, codes};
use crate::call::{Outcome, WriteOutcome};
use crate::error::ErrorChain;
use crate::error::chain::{find, links, warn_of_another_version};

const SQLSTATE_LENGTH: usize = 5;

/// Parameters that do not fit their query are reported as a fault of the protocol, by sqlx or by PostgreSQL.
const WRONG_PARAMETERS: [&str; 4] = [
    "too many arguments for query",
    "prepared statement expected",
    "bind message supplies",
    "insufficient data left in message",
];

/// How the texts of the variants begin that `of_sqlx` takes for a misuse.
const MISUSE: [&str; 7] = [
    "error in Any driver mapping",
    "attempted to call begin_with",
    "error occurred while decoding",
    "error occurred while encoding",
    "no column found for name",
    "column index out of bounds",
    "type named ",
];

/// For a query that is safe to repeat, such as a SELECT. [The module](super) has the rules.
///
/// ```
/// #[breaker::circuit_breaker(classify = breaker::db::sql_idempotent, retry(delay_ms = 20))]
/// async fn email(user: i64) -> sqlx::Result<String> {
///     Err(sqlx::Error::RowNotFound) // An answer, which is not retried and opens no circuit.
/// }
/// ```
///
/// It knows the errors of sqlx 0.9 for PostgreSQL, MySQL, MariaDB and SQLite. sqlx's error may be inside anyhow's, a
/// box, a [`Failure`](crate::Failure), or an error whose source it is. An error that holds none of sqlx's is a failure.
pub fn sql_idempotent<T, E: ErrorChain<Form> + 'static, Form>(result: &Result<T, E>) -> Outcome {
    meaning(result).outcome()
}

/// For a statement or a transaction that must not run twice, such as an INSERT.
///
/// It counts results as [`sql_idempotent`] does, but allows a retry only after a conflict, or if no connection was made.
/// There is none after a timeout or a lost connection, since the database may have committed.
///
/// The body must be [one statement, or one transaction](super#what-the-rules-for-writes-assume) that it begins and commits.
pub fn sql_write<T, E: ErrorChain<Form> + 'static, Form>(result: &Result<T, E>) -> WriteOutcome {
    meaning(result).write_outcome()
}

fn meaning<T, E: ErrorChain<Form> + 'static, Form>(result: &Result<T, E>) -> Meaning {
    static WARNED: AtomicBool = AtomicBool::new(false);
    warn_of_another_version::<E, Error>(&WARNED, "`breaker::db` reads the errors of sqlx 0.9 only");
    result.as_ref().map_or_else(|error| of_chain(error.outermost()), |_| Meaning::Answer)
}

fn of_chain(error: &(dyn StdError + 'static)) -> Meaning {
    if let Some(error) = find(error) {
        return of_sqlx(error);
    }
    // `#[error(transparent)]` hides sqlx's error, but not its source or its text.
    if let Some(error) = find::<Box<dyn DatabaseError>>(error) {
        return of_database(&**error);
    }
    let says = |start: &str| links(error).any(|link| link.to_string().starts_with(start));
    if says(&Error::RowNotFound.to_string()) {
        Meaning::Answer
    } else if MISUSE.into_iter().any(says)
        || links(error).any(|link| has_wrong_parameters(&link.to_string()))
    {
        Meaning::Misuse
    } else if says(&Error::PoolClosed.to_string()) || says("error with configuration") {
        Meaning::Hopeless
    } else if says(&Error::PoolTimedOut.to_string())
        || says("error occurred while attempting to establish a TLS connection")
        || says("error communicating with database") && find(error).is_some_and(never_connected)
    {
        Meaning::NotConnected
    } else {
        Meaning::Broken
    }
}

fn of_sqlx(error: &Error) -> Meaning {
    match error {
        Error::Database(error) => of_database(&**error),
        Error::RowNotFound => Meaning::Answer,
        Error::Protocol(text) if has_wrong_parameters(text) => Meaning::Misuse,
        Error::InvalidArgument(_)
        | Error::TypeNotFound { .. }
        | Error::ColumnIndexOutOfBounds { .. }
        | Error::ColumnNotFound(_)
        | Error::ColumnDecode { .. }
        | Error::Encode(_)
        | Error::Decode(_)
        | Error::AnyDriverError(_)
        | Error::InvalidSavePointStatement => Meaning::Misuse,
        Error::Configuration(_) | Error::PoolClosed => Meaning::Hopeless,
        Error::PoolTimedOut | Error::Tls(_) => Meaning::NotConnected,
        Error::Io(error) if never_connected(error) => Meaning::NotConnected,
        _ => Meaning::Broken,
    }
}

/// An unreachable host is not among these, because a connection that was made can end so too. Nor is a missing Unix
/// socket, which looks the same as a file that the body has missed after its commit.
fn never_connected(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::ConnectionRefused
        || error.to_string().starts_with("failed to lookup address information")
}

fn of_database(error: &dyn DatabaseError) -> Meaning {
    let code = error.code().unwrap_or_default();
    match (mysql_number(error).and_then(codes::of_mysql), code.parse()) {
        (Some(meaning), _) => meaning,
        (None, Ok(number)) if code.len() < SQLSTATE_LENGTH => codes::of_sqlite(number),
        _ if code == "08P01" && has_wrong_parameters(error.message()) => Meaning::Answer,
        _ => match codes::of_sqlstate(&code) {
            // Such as a database that takes no connections, or none of this user's.
            Meaning::Answer if has_severity(error, "Fatal") => Meaning::Broken,
            // A function may raise these for a password or the name of a database that it is given.
            _ if (code.starts_with("28") || code == "3D000") && has_severity(error, "Error") => {
                Meaning::Answer
            }
            meaning => meaning,
        },
    }
}

/// PostgreSQL ends the connection with a fatal error. Here too a downcast would need the driver.
fn has_severity(error: &dyn DatabaseError, severity: &str) -> bool {
    format!("{error:?}").starts_with(&format!("PgDatabaseError {{ severity: {severity},"))
}

/// It stands before the message, as in `1205 (HY000): `. A downcast would need the driver.
fn mysql_number(error: &dyn DatabaseError) -> Option<u16> {
    let text = error.to_string();
    text.strip_suffix(error.message())?.strip_suffix(": ")?.split(' ').next()?.parse().ok()
}

fn has_wrong_parameters(text: &str) -> bool {
    WRONG_PARAMETERS.iter().any(|sign| text.contains(sign))
}
