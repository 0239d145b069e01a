//! Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};

use super::families::{Labels, Sample, Sink};
use crate::metrics::Durations;

/// The text of each family, by its name.
#[derive(Default)]
pub(super) struct Text(BTreeMap<String, String>);

impl Text {
    pub(super) fn finish(self) -> String {
        self.0.into_values().collect()
    }
}

impl Sink for Text {
    fn add(&mut self, name: String, help: &'static str, labels: &Labels<'_>, sample: Sample<'_>) {
        let kind = match sample {
            Sample::Counter(_) => "counter",
            Sample::Gauge(_) => "gauge",
            Sample::Histogram(_) => "histogram",
        };
        let header = || format!("# HELP {name} {help}\n# TYPE {name} {kind}\n");
        let text = self.0.entry(name.clone()).or_insert_with(header);
        let escaped =
            |value: &str| value.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
        let labels: Vec<_> =
            labels.iter().map(|(name, value)| format!("{name}=\"{}\"", escaped(value))).collect();
        let labels = labels.join(",");
        let mut line = |suffix: &str, label: &str, value: &dyn Display| {
            let _ = writeln!(text, "{name}{suffix}{{{labels}{label}}} {value}");
        };
        match sample {
            Sample::Counter(count) => line("", "", &count),
            Sample::Gauge(f64::INFINITY) => line("", "", &"+Inf"),
            Sample::Gauge(value) => line("", "", &value),
            Sample::Histogram(durations) => {
                let histogram = durations.map(Durations::histogram).unwrap_or_default();
                for (bound, count) in histogram.buckets() {
                    line(
                        "_bucket",
                        &format!(",le=\"{}\"", bound.as_millis() as f64 / 1000.0),
                        &count,
                    );
                }
                line("_bucket", ",le=\"+Inf\"", &histogram.count());
                line("_sum", "", &(histogram.sum().as_micros() as f64 / 1e6));
                line("_count", "", &histogram.count());
            }
        }
    }
}
