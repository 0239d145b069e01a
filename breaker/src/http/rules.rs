//! Which requests share a circuit.

/// The label of a host's circuit.
pub(super) fn authority(host: Option<&str>, port: Option<u16>) -> String {
    let host = host.unwrap_or_default().to_ascii_lowercase();
    port.map_or_else(|| host.clone(), |port| format!("{host}:{port}"))
}
