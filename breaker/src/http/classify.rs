//! The rules for reqwest's responses and errors, as functions for `classify`.

use std::any::Any;
use std::error::Error as StdError;
use std::io;
use std::sync::atomic::AtomicBool;

use http::HeaderMap;

use super::blame;
use crate::call::{Outcome, WriteOutcome};
use crate::error::ErrorChain;
use crate::error::chain::{find, links, warn_of_another_version};

/// For a call that is safe to repeat, such as a GET.
///
/// ```
/// #[breaker::circuit_breaker(classify = breaker::http::idempotent, retry(delay_ms = 50))]
/// async fn user_name(client: &reqwest::Client, id: u64) -> anyhow::Result<String> {
///     let response = client.get(format!("http://users.internal/{id}/name")).send().await?;
///     Ok(response.error_for_status()?.text().await?)
/// }
/// ```
///
/// | The result | What it counts as |
/// |---|---|
/// | a `Response`, or the error of `error_for_status` | what [`status`](super::status) says |
/// | any other `Ok` | healthy |
/// | a connection that failed or broke | a failure |
/// | reqwest's own timeout | a failure, which the circuit counts if the backend had the time that it usually takes |
/// | a request whose own body broke | [`excused`](Outcome::excused), and not retried |
/// | a request that cannot be built, too many redirects, or a body that does not parse | ignored |
/// | an error that holds none of reqwest's | a failure |
///
/// It knows the types of reqwest 0.13, and no other version's. reqwest's error may be
/// inside anyhow's, a box, a [`Failure`](crate::Failure), or an error whose source it is. One that is
/// `#[error(transparent)]` hides it. Only a `Response` still has its `Retry-After`.
pub fn idempotent<T: 'static, E: ErrorChain<Form> + 'static, Form>(
    result: &Result<T, E>,
) -> Outcome {
    static WARNED: AtomicBool = AtomicBool::new(false);
    let text = "`breaker::http` reads the statuses of reqwest 0.13 only";
    warn_of_another_version::<T, reqwest::Response>(&WARNED, text);
    warn_of_another_version::<E, reqwest::Error>(&WARNED, text);
    match result {
        Ok(value) => match (value as &dyn Any).downcast_ref::<reqwest::Response>() {
            Some(response) => blame::status(response.status(), response.headers()),
            None => Outcome::healthy(),
        },
        Err(error) => of_reqwest(error.outermost()).map_or(Outcome::failed(), outcome),
    }
}

/// For a call that must not run twice, such as a POST.
///
/// It counts results as [`idempotent`] does, but allows a retry only if no connection was made. There is
/// none after a timeout, since the server may have done the work.
pub fn write<T: 'static, E: ErrorChain<Form> + 'static, Form>(
    result: &Result<T, E>,
) -> WriteOutcome {
    let unsent = result.as_ref().is_err_and(|error| never_connected(error.outermost()));
    idempotent(result).retry(unsent).into()
}

pub(super) fn never_connected(error: &(dyn StdError + 'static)) -> bool {
    of_reqwest(error).is_some_and(reqwest::Error::is_connect)
}

fn of_reqwest<'a>(error: &'a (dyn StdError + 'static)) -> Option<&'a reqwest::Error> {
    // The middleware's error is transparent, so what it holds is not among its sources.
    find(error).or_else(|| match find(error)? {
        reqwest_middleware::Error::Reqwest(error) => Some(error),
        reqwest_middleware::Error::Middleware(_) => None,
    })
}

fn outcome(error: &reqwest::Error) -> Outcome {
    if let Some(status) = error.status() {
        return blame::status(status, &HeaderMap::new());
    }
    // reqwest reports a body that was cut as one that it could not decode.
    let was_cut = links(error).any(|cause| {
        cause.is::<io::Error>() || cause.downcast_ref().is_some_and(reqwest::Error::is_body)
    });
    let is_ours = error.is_builder() || error.is_redirect() || error.is_decode() && !was_cut;
    if is_ours { Outcome::ignored() } else { blame::error(error) }
}
