//! Stands in for `chaos` in a build without that feature.

use crate::base::time::Time;
use crate::call::execution::Execution;
use crate::call::result::attempt_result::Stop;

#[derive(Default)]
pub(crate) struct Fault {}

impl Fault {
    #[inline]
    pub(crate) fn draw(&mut self, _: &mut Execution<'_>, _: impl FnOnce(&Execution<'_>) -> bool) {}

    pub(crate) fn was_injected(&self) -> bool {
        false
    }

    #[inline]
    pub(crate) fn holds_body_back(&self) -> bool {
        false
    }

    #[inline]
    pub(crate) fn at(&mut self, _: Time) -> Result<Option<Time>, Stop> {
        Ok(None)
    }
}
