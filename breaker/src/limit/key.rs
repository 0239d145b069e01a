//! `key_max_concurrent`: a bulkhead with no queue, for one key.

use std::sync::Arc;

use super::Bulkhead;
use super::auto::AutoLimit;

pub(crate) struct KeyLimit {
    pub(crate) bulkhead: Bulkhead,
    pub(crate) auto: AutoLimit,
}

/// It is given back when dropped, also if its key has been evicted since.
pub(crate) struct KeyPermit(Arc<KeyLimit>);

impl KeyLimit {
    pub(crate) fn new() -> Self {
        Self { bulkhead: Bulkhead::new(), auto: AutoLimit::default() }
    }

    pub(crate) fn try_enter(self: &Arc<Self>) -> Option<KeyPermit> {
        self.bulkhead.try_enter().then(|| KeyPermit(Arc::clone(self)))
    }
}

impl Drop for KeyPermit {
    fn drop(&mut self) {
        self.0.bulkhead.release();
    }
}
