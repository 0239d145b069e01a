//! What the benchmark asks of a server.

use anyhow::Result;

pub trait Server {
    const NAME: &str;
    type Backend: Backend;

    /// An idle backend that shares no queue or limit with any other.
    async fn backend(&self) -> Result<Self::Backend>;
}

pub trait Backend: Clone + Send + Sync + 'static {
    /// How many calls it works on at once.
    const WORKERS: u32;

    /// Makes a call that takes `size` times the mean work.
    fn call(&self, size: f64) -> impl Future<Output = Result<()>> + Send;
}
