//! Reads what the page shows of the fleet: everybody's metrics, the charts and the history.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::time::{Instant, MissedTickBehavior};

use super::link::Link;
use super::record::{self, StoredChange};
use super::shared::Shared;
use super::status::Job;
use super::store::MOST_REPLICAS;
use super::{Change, Error, MOST_SKIPPED_SHOWN};
use crate::base::runtime;
use crate::base::text::clipped;
use crate::snapshot::trend::{PERIOD, Round};
use crate::snapshot::{ReplicaName, Snapshot, Sum};

/// However many pages and streams watch through this replica, Redis is read no more often.
const VIEW_LASTS: Duration = Duration::from_millis(900);
/// Keeps each reply small.
const REPLICAS_A_READ: usize = 20;
const HISTORY_IN_VIEW: usize = 20;

/// The whole fleet, or with an `error` this replica alone.
#[derive(Clone, Default)]
pub(crate) struct View {
    pub(crate) snapshot: Arc<Snapshot>,
    pub(crate) replicas: usize,
    pub(crate) history: Vec<Change>,
    pub(crate) skipped: Vec<String>,
    pub(crate) error: Option<Error>,
}

pub(super) struct Viewer {
    link: Arc<Link>,
    shared: Shared,
    view: tokio::sync::Mutex<Option<(Instant, View)>>,
    view_is_outdated: AtomicBool,
    /// Only where there is a page to show them.
    pub(super) keeps_trends: AtomicBool,
}

impl Viewer {
    pub(super) fn new(link: Arc<Link>, shared: Shared) -> Self {
        Self {
            link,
            shared,
            view: Default::default(),
            view_is_outdated: false.into(),
            keeps_trends: false.into(),
        }
    }

    /// One replica adds up each round for all, so that the load on Redis is that of one reader.
    pub(super) async fn keep_adding_rounds(self: Arc<Self>) {
        let mut rounds = tokio::time::interval_at(Instant::now() + PERIOD, PERIOD);
        rounds.set_missed_tick_behavior(MissedTickBehavior::Skip);
        loop {
            rounds.tick().await;
            if self.keeps_trends.load(Ordering::Relaxed)
                && let Err(error) = self.add_round().await
            {
                tracing::debug!(target: "breaker", %error, "the fleet's charts miss a point");
                self.shared.reports.record(Job::Reading, Some(&error));
            }
        }
    }

    async fn add_round(&self) -> Result<(), Error> {
        let (claimed,): (Option<String>,) =
            self.link.send_once(&self.shared.keys.claim_round()).await?;
        if claimed.is_none() {
            return Ok(());
        }
        let view = self.view().await;
        view.error.map_or(Ok(()), Err)?;
        self.link
            .send_once(
                &self.shared.keys.add_round(&record::encode(&Round::of_fleet(&view.snapshot))),
            )
            .await
    }

    /// The last `count`, the oldest first.
    pub(super) async fn rounds(&self, count: usize) -> Result<Vec<Arc<Round>>, Error> {
        let (records,): (Vec<Vec<u8>>,) =
            self.link.send_repeatable(&self.shared.keys.rounds(count)).await?;
        let decode = move || {
            records
                .iter()
                .rev()
                .filter_map(|round| record::decode(round).ok())
                .map(Arc::new)
                .collect()
        };
        Ok(runtime::unblock(decode).await.unwrap_or_default())
    }

    pub(super) async fn history(&self, count: usize) -> Result<Vec<Change>, Error> {
        let (entries,): (Vec<Vec<u8>>,) =
            self.link.send_repeatable(&self.shared.keys.history(count)).await?;
        Ok(entries
            .iter()
            .filter_map(|entry| record::decode::<StoredChange>(entry).ok())
            .map(Change::from)
            .collect())
    }

    pub(super) fn forget_view(&self) {
        self.view_is_outdated.store(true, Ordering::Relaxed);
    }

    /// In a known outage, it does not keep the page waiting on Redis.
    pub(super) async fn view(&self) -> View {
        let mut cached = self.view.lock().await;
        let outdated = self.view_is_outdated.swap(false, Ordering::Relaxed);
        if let Some((_, view)) =
            cached.as_ref().filter(|(at, _)| !outdated && at.elapsed() < VIEW_LASTS)
        {
            return view.clone();
        }
        let own = Snapshot::capture(&self.shared.registry).await;
        let read = match self.shared.reports.outage() {
            Some(error) => Err(error),
            None => {
                let read = self.read_view(own.clone()).await;
                self.shared.reports.record(Job::Reading, read.as_ref().err());
                read
            }
        };
        let view = read.unwrap_or_else(|error| View {
            snapshot: Arc::new(own),
            replicas: 1,
            error: Some(error),
            ..View::default()
        });
        cached.insert((Instant::now(), view)).1.clone()
    }

    async fn read_view(&self, own: Snapshot) -> Result<View, Error> {
        let mut view =
            View { replicas: 1, history: self.history(HISTORY_IN_VIEW).await?, ..View::default() };
        let (names,): (Vec<Vec<u8>>,) =
            self.link.send_repeatable(&self.shared.keys.replicas()).await?;
        let mut names: Vec<String> =
            names.iter().map(|name| String::from_utf8_lossy(name).into()).collect();
        if names.len() > MOST_REPLICAS {
            view.skipped.push(format!("the replicas beyond the first {MOST_REPLICAS}"));
            names.truncate(MOST_REPLICAS);
        }
        names.retain(|name| *name != self.shared.replica);

        let mut sum = Sum::default();
        sum.add(ReplicaName::own(), own);
        for names in names.chunks(REPLICAS_A_READ) {
            let records: Vec<Option<Vec<u8>>> =
                self.link.send_repeatable(&self.shared.keys.metrics(names)).await?;
            let decode = move || {
                records
                    .into_iter()
                    .map(|record| Some(record::decode::<Snapshot>(&record?)))
                    .collect()
            };
            let decoded: Vec<_> = runtime::unblock(decode).await.unwrap_or_default();
            for (name, snapshot) in names.iter().zip(decoded) {
                match snapshot {
                    Some(Ok(snapshot)) => {
                        sum.add(ReplicaName::of_id(name), snapshot);
                        view.replicas += 1;
                    }
                    Some(Err(why)) => view.skipped.push(format!(
                        "the record of replica {} {why}",
                        clipped(name.clone(), 100)
                    )),
                    None => {}
                }
            }
        }
        view.skipped.truncate(MOST_SKIPPED_SHOWN);
        Ok(View { snapshot: Arc::new(sum.finish()), ..view })
    }
}
