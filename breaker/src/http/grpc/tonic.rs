//! The same rules for a function whose error is tonic's `Status`.

use std::sync::Arc;

use tonic::{Code, ConnectError, Status, TimeoutExpired};

use super::status::{code_of_error, outcome};
use crate::call::{Outcome, WriteOutcome};
use crate::error::chain::{find, links};
use crate::error::{Error, ErrorChain};
use crate::http::blame;
use crate::tower::note_in_response;

/// For a function that makes a gRPC call which is safe to repeat.
///
/// A `Status` counts as [`grpc_status`](super::grpc_status) says, also inside anyhow's error, a box or a [`Failure`](crate::Failure). Any other
/// error is a failure.
pub fn grpc_idempotent<T, E: ErrorChain<Form>, Form>(result: &Result<T, E>) -> Outcome {
    let Err(error) = result else { return Outcome::healthy() };
    find::<Status>(error.outermost()).map_or(Outcome::failed(), |status| {
        // tonic reports the end of a request's own timeout as if its caller had left.
        let has_expired =
            status.code() == Code::Cancelled && status.message() == TimeoutExpired(()).to_string();
        match has_expired {
            true => blame::TIMED_OUT,
            false => outcome(status.code() as u8, status.message(), status.metadata().as_ref()),
        }
    })
}

/// For a function that makes a gRPC call which must not run twice, such as a payment.
///
/// It counts results as [`grpc_idempotent`] does, but allows a retry only if no connection was made. There is none
/// after a timeout or an `UNAVAILABLE` from the server, since the server may have done the work.
pub fn grpc_write<T, E: ErrorChain<Form>, Form>(result: &Result<T, E>) -> WriteOutcome {
    let never_connected = |error: &E| {
        let status = find::<Status>(error.outermost());
        status.is_some_and(|status| links(status).any(|cause| cause.is::<ConnectError>()))
    };
    grpc_idempotent(result).retry(result.as_ref().is_err_and(never_connected)).into()
}

/// The message names no command, as a handler may send it to a client. [`Error::find`] finds the rest.
impl From<Error> for Status {
    fn from(error: Error) -> Self {
        note_in_response(&error);
        let code = Code::from_i32(code_of_error(&error).into());
        let mut status = Self::new(code, error.reason().to_string());
        status.set_source(Arc::new(error));
        status
    }
}
