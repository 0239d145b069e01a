//! Stands in for `chaos` in a build without that feature.

use std::task::Poll;

use super::earlier::{HoldsOutcome, Step};
use super::waiter::Waiter;
use super::{Call, Describe, Stop};
use crate::base::time::Time;

pub(super) type Fault = ();
pub(super) type Injected = std::convert::Infallible;

impl Call<'_> {
    #[inline]
    pub(super) fn draw_fault(&mut self) {}

    #[inline]
    pub(super) fn fault_at(&mut self, _: Time) -> Result<Option<Time>, Stop> {
        Ok(None)
    }

    #[inline]
    pub(super) fn poll_fault(&mut self, _: &mut Waiter<'_, '_>) -> Poll<Result<(), Stop>> {
        Poll::Ready(Ok(()))
    }

    #[inline]
    pub(super) fn judge_injected<T, E>(
        &mut self,
        never: Injected,
        _: Describe<E>,
        _: &mut dyn HoldsOutcome<T, E>,
    ) -> Step<T, E> {
        match never {}
    }
}
