//! What one call has that its command's other calls need not.

use std::sync::Arc;

use super::policy::channel::ChannelPermit;
use super::policy::upload::Upload;
use crate::base::time::Nanos;

pub(crate) struct CallOptions {
    /// In place of the command's, for each attempt.
    pub(super) timeout: Option<Nanos>,
    pub(super) upload: Arc<Upload>,
    pub(super) channel: ChannelPermit,
}

impl CallOptions {
    pub(crate) fn new(timeout: Option<Nanos>, upload: &Arc<Upload>) -> Self {
        Self { timeout, upload: Arc::clone(upload), channel: ChannelPermit::default() }
    }
}
