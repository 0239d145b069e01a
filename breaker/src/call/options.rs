//! What one call has that its command's other calls need not.

use std::sync::Arc;

use super::policy::channel::ChannelPermit;
use super::policy::upload::Upload;
use crate::base::time::Nanos;
use crate::settings::CallValues;

#[derive(Default)]
pub(crate) struct CallOptions {
    /// That of an HTTP or gRPC request, in place of the command's.
    pub(super) timeout: Option<Nanos>,
    pub(super) values: CallValues,
    pub(super) upload: Option<Arc<Upload>>,
    pub(super) channel: ChannelPermit,
}

impl CallOptions {
    pub(crate) fn new(timeout: Option<Nanos>, upload: &Arc<Upload>) -> Self {
        Self { timeout, upload: Some(Arc::clone(upload)), ..Self::default() }
    }
}
