//! Feeds the `metrics` facade from our own counters, so that a call pays nothing for it.

use std::collections::HashMap;
use std::time::Duration;

use metrics::{Key, Label, Level, Metadata, Unit};

use super::families::{Labels, Sample, Sink};
use crate::base::clock;
use crate::base::time::SECOND;
use crate::metrics::Histogram;
use crate::registry::Registry;

static METADATA: Metadata<'static> = Metadata::new("breaker", Level::INFO, None);

impl Registry {
    /// Gives the metrics of [`prometheus_text`](Self::prometheus_text) to the recorder of the `metrics`
    /// crate once a second, until the future is dropped. Needs the feature `metrics`.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// tokio::spawn(breaker::registry().feed_metrics());
    /// # }
    /// ```
    ///
    /// Install the recorder first. Run it once: two would each record every duration. Durations are within 5% of exact.
    pub fn feed_metrics(&self) -> impl Future<Output = ()> + Send + use<> {
        let registry = self.clone();
        async move {
            let mut feed = Feed { registry: registry.clone(), durations: HashMap::new() };
            loop {
                super::add_all(&registry, &mut feed).await;
                clock::sleep_until(clock::now() + SECOND).await;
            }
        }
    }
}

struct Feed {
    registry: Registry,
    /// Those that each histogram has been given so far.
    durations: HashMap<String, Histogram>,
}

impl Sink for Feed {
    fn add(&mut self, name: String, help: &'static str, labels: &Labels<'_>, sample: Sample<'_>) {
        let owned = labels.iter().map(|(name, value)| Label::new(*name, (*value).to_owned()));
        let key = Key::from_parts(name.clone(), owned.collect::<Vec<_>>());
        metrics::with_recorder(|recorder| match sample {
            Sample::Counter(count) => {
                recorder.describe_counter(name.into(), None, help.into());
                // Some recorders, such as StatsD's, ignore an absolute value.
                let increase = {
                    let mut fed = self.registry.fed_counts().lock();
                    let before = fed.entry(key.clone()).or_default();
                    count.saturating_sub(std::mem::replace(before, count.max(*before)))
                };
                recorder.register_counter(&key, &METADATA).increment(increase);
            }
            Sample::Gauge(value) => {
                recorder.describe_gauge(name.into(), None, help.into());
                recorder.register_gauge(&key, &METADATA).set(value);
            }
            Sample::Histogram(None) => {}
            Sample::Histogram(Some(durations)) => {
                let (all, id) = (durations.all_bins(), format!("{name}{labels:?}"));
                let before = self.durations.insert(id, all.clone()).unwrap_or_default();
                recorder.describe_histogram(name.into(), Some(Unit::Seconds), help.into());
                let histogram = recorder.register_histogram(&key, &METADATA);
                for (duration, count) in all.since(&before) {
                    histogram.record_many(Duration::from_nanos(duration), count as usize);
                }
            }
        });
    }
}
