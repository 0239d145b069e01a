//! Whose fault a result is, for every client, server and function.

use std::error::Error as StdError;
use std::io;
use std::time::{Duration, SystemTime};

use http::header::{DATE, RETRY_AFTER};
use http::{HeaderMap, StatusCode};

use crate::call::{Health, Outcome, Upload, UploadState};
use crate::error::chain::links;

/// What a response means: a failure for 408, 429 and any 5xx but 501, and else a healthy answer.
///
/// A 408 or a 429 is about one caller, so a circuit counts those only while no call succeeds. A failure has the
/// wait of `Retry-After`, be that in seconds or a date.
pub fn status(status: StatusCode, headers: &HeaderMap) -> Outcome {
    let because = match status.as_u16() {
        408 => "408 Request Timeout",
        429 => "429 Too Many Requests",
        500 => "500 Internal Server Error",
        502 => "502 Bad Gateway",
        503 => "503 Service Unavailable",
        504 => "504 Gateway Timeout",
        505..600 => "a status from 505 to 599",
        _ => return Outcome::healthy(),
    };
    let outcome = if status.is_client_error() { THROTTLED } else { Outcome::failed() };
    outcome.because(because).retry_after(retry_after(headers))
}

fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = |name| Some(headers.get(name)?.to_str().ok()?.trim());
    let asked = text(RETRY_AFTER)?;
    if !asked.is_empty() && asked.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(asked.parse().map_or(Duration::MAX, Duration::from_secs));
    }
    // By the server's own clock, if it tells that.
    let now = text(DATE).and_then(|date| httpdate::parse_http_date(date).ok());
    httpdate::parse_http_date(asked).ok()?.duration_since(now.unwrap_or_else(SystemTime::now)).ok()
}

/// The request itself is at fault, and would fail again.
pub(super) const OF_REQUEST: Outcome = Outcome::excused().retry(false);
/// The backend is alive, and has refused this caller.
pub(super) const THROTTLED: Outcome = Outcome::failed().with_health(Health::Throttled);
/// A timeout that is not ours. The call judges it by how long the backend had.
pub(super) const TIMED_OUT: Outcome = Outcome::failed().with_health(Health::TimedOut);

/// What an error of a client means. hyper's and tower's are known by their texts, which spares every user their crates.
pub(super) fn error(error: &(dyn StdError + 'static)) -> Outcome {
    // The system's own timeout is that of a connection, and no caller has chosen it.
    let is_timeout = |cause: &io::Error| {
        cause.kind() == io::ErrorKind::TimedOut && cause.raw_os_error().is_none()
    };
    if says(error, &["error from user's Body stream", "user body write aborted"]) {
        OF_REQUEST
    } else if never_connected(error) {
        Outcome::failed()
    } else if links(error).any(|cause| cause.downcast_ref().is_some_and(is_timeout))
        || says(error, &["operation timed out", "request timed out"])
    {
        TIMED_OUT
    } else {
        Outcome::failed()
    }
}

pub(super) fn never_connected(error: &(dyn StdError + 'static)) -> bool {
    let was_refused = |cause: &io::Error| cause.kind() == io::ErrorKind::ConnectionRefused;
    links(error).any(|cause| cause.downcast_ref().is_some_and(was_refused))
        || says(error, &["client error (Connect)"])
}

fn says(error: &(dyn StdError + 'static), texts: &[&str]) -> bool {
    links(error).any(|cause| texts.contains(&&*cause.to_string()))
}

/// Any failure is the request's own if its body broke. So is a `lost_connection` or a timeout while that body stalled.
pub(super) fn with_upload(outcome: Outcome, upload: &Upload, lost_connection: bool) -> Outcome {
    let gave_up = lost_connection || matches!(outcome.health, Health::TimedOut | Health::GaveUp);
    let is_its_doing = upload.is(UploadState::Broken) || gave_up && upload.is(UploadState::Awaited);
    if outcome.is_failed() && is_its_doing {
        outcome.with_health(Health::Excused).retry(false)
    } else {
        outcome
    }
}
