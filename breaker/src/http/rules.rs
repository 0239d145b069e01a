//! Which requests may be sent again, and which share a circuit.

use http::{HeaderMap, Method};

pub(super) fn is_safe_to_repeat(method: &Method, headers: &HeaderMap) -> bool {
    method.is_idempotent() || headers.contains_key("idempotency-key")
}

/// The label of a host's circuit.
pub(super) fn authority(host: Option<&str>, port: Option<u16>) -> String {
    let host = host.unwrap_or_default().to_ascii_lowercase();
    port.map_or_else(|| host.clone(), |port| format!("{host}:{port}"))
}
