//! What a status means, and which requests may be sent again.

use std::time::{Duration, SystemTime};

use http::header::{DATE, RETRY_AFTER};
use http::{HeaderMap, Method, StatusCode};

use crate::call::{Health, Outcome};

/// What a response means: a failure for 408, 429 and any 5xx but 501, and else a healthy answer.
///
/// A 408 or a 429 is about one caller, so a circuit counts those only while no call succeeds. A failure has the wait of `Retry-After`, be that in seconds or a date.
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
    let health = if status.is_client_error() { Health::Throttled } else { Health::Failed };
    Outcome::failed().with_health(health).because(because).retry_after(retry_after(headers))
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

pub(super) fn is_safe_to_repeat(method: &Method, headers: &HeaderMap) -> bool {
    method.is_idempotent() || headers.contains_key("idempotency-key")
}

/// The label of a host's circuit.
pub(super) fn authority(host: Option<&str>, port: Option<u16>) -> String {
    let host = host.unwrap_or_default().to_ascii_lowercase();
    port.map_or_else(|| host.clone(), |port| format!("{host}:{port}"))
}
