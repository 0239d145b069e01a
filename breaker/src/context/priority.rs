//! The priority that the calls inside some code inherit.

use super::local::{self, Entered};
use crate::base::cold::Cold;
use crate::base::future::within;
use crate::base::priority::Priority;

/// Gives `priority` to all calls inside `future`.
///
/// A command's own setting `priority` wins over it, as does another `with_priority` further inside. It does not
/// follow `tokio::spawn`, so put it inside that.
///
/// ```
/// use breaker::{Priority, circuit_breaker, with_priority};
///
/// #[circuit_breaker(max_concurrent = auto)]
/// async fn product(id: u64) -> std::io::Result<String> {
///     Ok(format!("product {id}"))
/// }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let prefetch = tokio::spawn(with_priority(Priority::Low, product(8)));
/// let wanted_now = product(7).await;
/// # assert!(wanted_now.is_ok() && prefetch.await.unwrap().is_ok()); }
/// ```
pub fn with_priority<F: Future>(priority: Priority, future: F) -> impl Future<Output = F::Output> {
    within(move || InPriority::enter(Some(priority)), future)
}

/// A priority, and the number of attempts that were around the code when it was given.
#[derive(Clone, Copy)]
pub(super) struct GivenPriority(Priority, usize);

/// That of the innermost attempt, unless one was given inside that.
pub(crate) fn priority() -> Priority {
    let innermost = |context: &mut super::Context| match context.priority {
        Some(GivenPriority(priority, depth)) if depth == context.attempts.len() => Some(priority),
        _ => Some(context.attempts.last()?.priority),
    };
    super::with(innermost).flatten().unwrap_or_default()
}

/// Keeps a priority in force. It must not be held across an `await`.
pub struct InPriority(#[expect(dead_code, reason = "it is only dropped")] Cold<Restore>);

struct Restore(Option<GivenPriority>, Entered);

impl InPriority {
    /// With `None` it changes nothing.
    #[inline]
    pub(crate) fn enter(priority: Option<Priority>) -> Self {
        Self(priority.map(Restore::after).into())
    }
}

impl Restore {
    #[inline(never)]
    fn after(priority: Priority) -> Self {
        let (outer, entered) = local::enter(|context| {
            context.priority.replace(GivenPriority(priority, context.attempts.len()))
        });
        Self(outer.flatten(), entered)
    }
}

impl Drop for Restore {
    fn drop(&mut self) {
        self.1.with(|context| context.priority = self.0);
    }
}
