//! What one call has that its command's other calls need not.

use std::sync::Arc;

use super::policy::upload::Upload;
use crate::base::time::Nanos;

#[derive(Default)]
pub(crate) struct CallOptions {
    /// In place of the command's, for each attempt.
    pub(crate) timeout: Option<Nanos>,
    pub(crate) upload: Option<Arc<Upload>>,
}
