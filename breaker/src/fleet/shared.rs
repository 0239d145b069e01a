//! What all of a replica's tasks work with.

use std::sync::Arc;

use super::status::Reports;
use super::store::Keys;
use crate::registry::Registry;

#[derive(Clone)]
pub(super) struct Shared {
    pub(super) keys: Keys,
    pub(super) registry: Registry,
    /// This replica's name.
    pub(super) replica: String,
    pub(super) reports: Arc<Reports>,
}
