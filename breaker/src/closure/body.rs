//! The four ways to make an attempt from a closure. Users never name these types.

use std::future::ready;
use std::pin::pin;

use crate::call::{Call, Ended};
use crate::settings::Features;

/// A closure that makes a future.
pub struct Async<F>(pub(super) F);

/// A closure that blocks.
pub struct Blocking<F>(pub(super) F);

/// A closure whose work runs on a thread of the pool.
pub struct OnThread<F>(pub(super) F);

/// Makes the attempts of a call.
#[diagnostic::on_unimplemented(
    message = "this closure cannot be the body of the call",
    note = "after `on_thread`, the closure must be `Clone + Send + 'static`, and its future and result `Send + 'static`"
)]
pub trait Body<T, E> {
    /// What kind of call it makes.
    const FEATURES: Features;

    /// Makes one attempt.
    fn attempt(&mut self, call: &mut Call<'_>) -> impl Future<Output = Ended<Result<T, E>>>;
}

impl<F: FnMut() -> Fut, Fut: Future<Output = Result<T, E>>, T, E> Body<T, E> for Async<F> {
    const FEATURES: Features = Features::ASYNC;

    async fn attempt(&mut self, call: &mut Call<'_>) -> Ended<Result<T, E>> {
        // The closure runs inside the attempt: after admission, and with its panic counted.
        let make = &mut self.0;
        call.attempt(pin!(async move { make().await })).await
    }
}

impl<F, Fut, T: Send, E: Send> Body<T, E> for Async<OnThread<F>>
where
    F: FnMut() -> Fut + Clone + Send + 'static,
    Fut: Future<Output = Result<T, E>> + Send + 'static,
{
    const FEATURES: Features = Features::ASYNC.with(Features::THREAD);

    fn attempt(&mut self, call: &mut Call<'_>) -> impl Future<Output = Ended<Result<T, E>>> {
        let mut make = self.0.0.clone();
        call.attempt_on_thread(Box::pin(async move { make().await }))
    }
}

impl<F: FnMut() -> Result<T, E>, T, E> Body<T, E> for Blocking<F> {
    const FEATURES: Features = Features::NONE;

    fn attempt(&mut self, call: &mut Call<'_>) -> impl Future<Output = Ended<Result<T, E>>> {
        ready(call.attempt_blocking(&mut self.0))
    }
}

impl<F, T: Send + 'static, E: Send + 'static> Body<T, E> for Blocking<OnThread<F>>
where
    F: FnMut() -> Result<T, E> + Clone + Send + 'static,
{
    const FEATURES: Features = Features::THREAD;

    fn attempt(&mut self, call: &mut Call<'_>) -> impl Future<Output = Ended<Result<T, E>>> {
        ready(call.attempt_blocking_on_thread(self.0.0.clone()))
    }
}
