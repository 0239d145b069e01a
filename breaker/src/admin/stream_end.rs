//! When the Hystrix stream ends.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use crate::base::future::unless;
use crate::base::runtime;

/// A graceful shutdown waits for each response, and a response cannot see that one has begun.
const LIFE_WITHOUT_A_SIGNAL: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(super) enum StreamEnd {
    Soon,
    Never,
    /// Its sender is dropped at the signal.
    OnSignal(watch::Receiver<()>),
}

impl StreamEnd {
    pub(super) fn on(signal: impl Future<Output = ()> + Send + 'static) -> Self {
        let Some(runtime) = runtime::current_or_helper() else { return Self::Soon };
        let (sender, receiver) = watch::channel(());
        runtime.spawn(async move { unless(sender.closed(), signal).await });
        Self::OnSignal(receiver)
    }

    pub(super) async fn reached(&mut self, began: Instant) {
        match self {
            Self::Soon => sleep_until(began + LIFE_WITHOUT_A_SIGNAL).await,
            Self::Never => std::future::pending().await,
            Self::OnSignal(receiver) => drop(receiver.changed().await),
        }
    }
}
