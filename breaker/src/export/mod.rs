//! Metrics for the service's own monitoring: Prometheus's text, and the `metrics` facade.

#[cfg(feature = "metrics")]
mod facade;
mod families;
mod prometheus;

use self::families::Sink;
use self::prometheus::Text;
use crate::base::future::in_slices;
use crate::registry::Registry;

impl Registry {
    /// The metrics of all commands, pools and collapsers in Prometheus's text format, to append to
    /// the service's own.
    pub fn prometheus_text(&self) -> String {
        let mut text = Text::default();
        self.commands().iter().for_each(|command| families::command(&mut text, command));
        add_pools_and_collapsers(self, &mut text);
        text.finish()
    }
}

pub(crate) async fn prometheus_text_in_slices(registry: &Registry) -> String {
    let mut text = Text::default();
    add_all(registry, &mut text).await;
    text.finish()
}

async fn add_all(registry: &Registry, sink: &mut (impl Sink + Send)) {
    in_slices(&registry.commands(), |command| families::command(sink, command)).await;
    add_pools_and_collapsers(registry, sink);
}

fn add_pools_and_collapsers(registry: &Registry, sink: &mut dyn Sink) {
    registry.pools().iter().for_each(|pool| families::pool(sink, pool));
    registry.collapsers().iter().for_each(|collapser| families::collapser(sink, collapser));
}
