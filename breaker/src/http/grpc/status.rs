//! gRPC's statuses and timeouts, as they stand in headers and trailers.

use std::time::Duration;

use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderValue, StatusCode};

use crate::base::time::{MILLISECOND, nanos};
use crate::call::{Health, Outcome};
use crate::error::{Error, ErrorKind};
use crate::http::blame;

const STATUS: &str = "grpc-status";
const MESSAGE: &str = "grpc-message";
const PUSHBACK: &str = "grpc-retry-pushback-ms";
const TIMEOUT: &str = "grpc-timeout";
const CANCELLED: u8 = 1;
pub(super) const UNKNOWN: u8 = 2;
const DEADLINE_EXCEEDED: u8 = 4;
const RESOURCE_EXHAUSTED: u8 = 8;
const INTERNAL: u8 = 13;
const UNAVAILABLE: u8 = 14;
const DATA_LOSS: u8 = 15;

/// How the servers of Go, C, Java, .NET and tonic say that a message is too large, with `RESOURCE_EXHAUSTED`.
const TOO_LARGE: [&str; 4] = [
    "larger than max",
    "exceeds maximum size",
    "exceeds the maximum configured message size",
    "exceeded while decompressing",
];
/// How those of tonic, Go, Java and Python say that it does not parse, with `INTERNAL`.
const UNPARSABLE: [&str; 4] = [
    "failed to decode Protobuf message",
    "error unmarshalling request",
    "Invalid protobuf byte sequence",
    "Exception deserializing request",
];

/// How tonic says that a request has ended inside a message, or before one.
const CUT: [&str; 2] = ["Unexpected EOF decoding stream", "Missing request message"];

/// What a gRPC status code means.
///
/// `UNKNOWN`, `DEADLINE_EXCEEDED`, `RESOURCE_EXHAUSTED`, `INTERNAL`, `UNAVAILABLE` and `DATA_LOSS` speak of the
/// server's health, and are failures. Any other, such as `NOT_FOUND`, is a healthy answer. A failure has the wait
/// of `grpc-retry-pushback-ms`, and is not retried if that is negative or no number.
///
/// A circuit does not count a message that is too large or does not parse. It counts any other
/// `RESOURCE_EXHAUSTED` only while no call succeeds.
pub fn grpc_status(code: u8, metadata: &HeaderMap) -> Outcome {
    outcome(code, &message(metadata), metadata)
}

pub(super) fn outcome(code: u8, message: &str, metadata: &HeaderMap) -> Outcome {
    let pushback = metadata.get(PUSHBACK);
    let wait =
        pushback.and_then(|wait| wait.to_str().ok()?.parse().ok()).map(Duration::from_millis);
    let may_retry = pushback.is_none() || wait.is_some();
    let says = |texts: [&str; 4]| texts.iter().any(|text| message.contains(text));
    let outcome = match code {
        RESOURCE_EXHAUSTED if says(TOO_LARGE) => blame::OF_REQUEST,
        RESOURCE_EXHAUSTED => blame::THROTTLED,
        // A server that knows that no retry can help has found the fault in the request.
        INTERNAL if says(UNPARSABLE) || !may_retry => blame::OF_REQUEST,
        DEADLINE_EXCEEDED => Outcome::failed().with_health(Health::GaveUp),
        _ => Outcome::failed(),
    };
    outcome.retry(outcome.may_retry() && may_retry).retry_after(wait).because(match code {
        UNKNOWN => "gRPC status UNKNOWN",
        DEADLINE_EXCEEDED => "gRPC status DEADLINE_EXCEEDED",
        RESOURCE_EXHAUSTED => "gRPC status RESOURCE_EXHAUSTED",
        INTERNAL => "gRPC status INTERNAL",
        UNAVAILABLE => "gRPC status UNAVAILABLE",
        DATA_LOSS => "gRPC status DATA_LOSS",
        _ => return Outcome::healthy(),
    })
}

/// What a response with no gRPC status means to a client. Unless it is a 200, it is a proxy's own.
pub(super) fn outcome_without_code(status: StatusCode, headers: &HeaderMap) -> Outcome {
    let outcome = blame::status(status, headers);
    match status.as_u16() {
        200 => outcome,
        _ if outcome.is_failed() => outcome,
        401 | 403 | 413 | 431 => blame::OF_REQUEST.because("a proxy has refused the request"),
        _ => Outcome::failed().because("an HTTP error with no gRPC status"),
    }
}

/// Only spaces are decoded, since it is only searched for plain words.
fn message(headers: &HeaderMap) -> String {
    headers.get(MESSAGE).and_then(|text| text.to_str().ok()).unwrap_or_default().replace("%20", " ")
}

/// Tells the client, and our own rule, that a server's `INTERNAL` is for a message that did not parse.
///
/// Each codec has its own words for that. But tonic reads a request to its end before it calls the handler, unless a
/// message is bad. So such a status comes at once, in the same poll as a read that is not the last.
pub(super) fn mark_if_unparsable(headers: &mut HeaderMap, stopped_reading: bool) {
    let was_cut = || CUT.iter().any(|text| message(headers).starts_with(text));
    if code(headers) == Some(INTERNAL) && (stopped_reading || was_cut()) {
        headers.entry(PUSHBACK).or_insert(HeaderValue::from_static("-1"));
    }
}

/// With no `code`, the call has broken off. tonic calls its own timeout `CANCELLED`.
pub(super) fn may_be_timeout(code: Option<u8>) -> bool {
    matches!(code, None | Some(CANCELLED | DEADLINE_EXCEEDED))
}

pub(super) fn is_grpc(headers: &HeaderMap) -> bool {
    let kind = headers.get(CONTENT_TYPE).and_then(|kind| kind.to_str().ok());
    kind.is_some_and(|kind| kind.split(['+', ';']).next() == Some("application/grpc"))
}

pub(super) fn code(headers: &HeaderMap) -> Option<u8> {
    Some(headers.get(STATUS)?.to_str().ok().and_then(|code| code.parse().ok()).unwrap_or(UNKNOWN))
}

pub(super) fn code_of_error(error: &Error) -> u8 {
    match error.kind() {
        // Clients repeat a call that was `UNAVAILABLE` or `RESOURCE_EXHAUSTED`.
        _ if error.is_refused_retry() => UNKNOWN,
        ErrorKind::Timeout => DEADLINE_EXCEEDED,
        ErrorKind::RateLimited => RESOURCE_EXHAUSTED,
        ErrorKind::Panicked => INTERNAL,
        _ => UNAVAILABLE,
    }
}

/// The status alone, which tells a client nothing of the service's inside.
pub(super) fn of_error(error: &Error) -> HeaderMap {
    let mut headers = HeaderMap::new();
    headers.insert(STATUS, u16::from(code_of_error(error)).into());
    headers
}

pub(super) fn of_error_with_message(error: &Error) -> HeaderMap {
    let escape = |byte: u8| match byte {
        b' '..=b'~' if byte != b'%' => char::from(byte).to_string(),
        _ => format!("%{byte:02X}"),
    };
    let mut headers = of_error(error);
    if let Ok(message) =
        HeaderValue::try_from(error.to_string().bytes().map(escape).collect::<String>())
    {
        headers.insert(MESSAGE, message);
    }
    headers
}

pub(super) fn set_shed(headers: &mut HeaderMap, wait: Duration) {
    headers.insert(STATUS, u16::from(UNAVAILABLE).into());
    headers.insert(PUSHBACK, (nanos(wait) / MILLISECOND).into());
}

pub(super) fn timeout(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(TIMEOUT)?.to_str().ok()?;
    let (number, unit) = text.split_at_checked(text.len().checked_sub(1)?)?;
    let unit = match unit {
        "H" => Duration::from_secs(3600),
        "M" => Duration::from_secs(60),
        "S" => Duration::from_secs(1),
        "m" => Duration::from_millis(1),
        "u" => Duration::from_micros(1),
        "n" => Duration::from_nanos(1),
        _ => return None,
    };
    unit.checked_mul(number.parse().ok().filter(|_| number.len() <= 8)?)
}

/// It is rounded up, so that our own timeout comes first.
pub(super) fn set_timeout(headers: &mut HeaderMap, left: Duration) {
    const MOST: u128 = 99_999_999;
    let text = match left.as_nanos().div_ceil(1_000_000).max(1) {
        millis @ ..=MOST => format!("{millis}m"),
        millis => format!("{}S", millis.div_ceil(1000).min(MOST)),
    };
    if let Ok(value) = HeaderValue::try_from(text) {
        headers.insert(TIMEOUT, value);
    }
}
