//! Publishes this replica's metrics.

use std::sync::Arc;
use std::time::Duration;

use super::link::{Link, Pace};
use super::record;
use super::shared::Shared;
use super::status::Job;
use crate::snapshot::{CHANGES_PUBLISHED, Snapshot};

const PUBLISH_EVERY: Duration = Duration::from_secs(1);

pub(super) struct Publisher {
    pub(super) link: Arc<Link>,
    pub(super) shared: Shared,
}

impl Publisher {
    pub(super) async fn keep_publishing(self: Arc<Self>) {
        let mut pace = Pace::default();
        loop {
            let mut snapshot = Snapshot::capture(&self.shared.registry).await;
            snapshot.changes.truncate(CHANGES_PUBLISHED);
            let metrics = record::encode(&snapshot);
            let published = self
                .link
                .send_repeatable::<()>(&self.shared.keys.publish(&self.shared.replica, &metrics))
                .await;
            let had_failed = self.shared.reports.record(Job::Publishing, published.as_ref().err());
            if let (Err(error), false) = (&published, had_failed) {
                tracing::warn!(target: "breaker", %error, "this replica's metrics are not published");
            }
            pace.pause(published.is_ok(), PUBLISH_EVERY).await;
        }
    }

    pub(super) async fn withdraw(&self) {
        // If this fails, the metrics expire.
        let _ =
            self.link.send_repeatable::<()>(&self.shared.keys.withdraw(&self.shared.replica)).await;
    }
}
