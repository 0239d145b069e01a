//! What a reader may see.

/// Whoever has sent a request.
#[derive(Clone, Copy)]
pub(super) struct Reader {
    pub(super) sees_errors: bool,
}

impl Reader {
    /// Every text of a command's error passes through here on its way out.
    pub(super) fn error(self, text: Option<&str>) -> Option<&str> {
        text.filter(|_| self.sees_errors)
    }
}
