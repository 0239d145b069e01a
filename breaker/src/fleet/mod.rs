//! One place to see and steer all replicas of a service, on Redis. Needs the feature `redis`.
//!
//! ```no_run
//! # async fn run() -> Result<(), Box<dyn std::error::Error>> {
//! let fleet = breaker::fleet::join("redis://:password@redis.internal", "shop").await?;
//!
//! let payments = breaker::registry().get("payments", "charge").unwrap();
//! fleet.force_open(&payments).await?; // on every replica, within a second
//! # Ok(()) }
//! ```
//!
//! Each replica still trips on its own evidence, and Redis is never on a call's path. While Redis
//! is down, the last known overrides stay in force and writes fail.

mod address;
mod cluster;
mod error;
mod known;
mod lease;
mod link;
mod node;
mod overrides;
mod publisher;
mod record;
mod sentinel;
mod shared;
mod status;
mod store;
mod tls;
mod viewer;

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, SystemTime};

use tokio::sync::oneshot;
use tokio::task::AbortHandle;

use self::address::Address;
pub use self::error::Error;
pub(crate) use self::known::Listed;
use self::lease::Leases;
use self::link::Link;
use self::overrides::Overrides;
use self::publisher::Publisher;
use self::shared::Shared;
use self::status::Reports;
pub use self::status::Status;
use self::store::Keys;
pub(crate) use self::viewer::View;
use self::viewer::Viewer;
use crate::base::timer::timeout_at;
use crate::base::{clock, runtime, time};
use crate::control::{Edit, SettingsOwner, Subject};
use crate::handle::{Collapser, Command, Pool};
use crate::registry::registry;
use crate::settings::{Force, Setting, Settings};
use crate::snapshot::ReplicaName;
use crate::snapshot::trend::Round;

const LONGEST_SERVICE_NAME: usize = 128;
const MOST_SKIPPED_SHOWN: usize = 20;

/// The longest that `join` waits for the overrides and the first lease.
const FIRST_SYNC: Duration = Duration::from_secs(2);

/// Makes this process a replica of `service`. Call it once, or the process counts as several.
///
/// | `url` | For |
/// |---|---|
/// | `redis://[user][:password]@host[:port][/db]` | one server |
/// | `redis+sentinel://[user][:password]@host:port,host:port/name[/db]` | the primary that these sentinels name |
/// | `redis+cluster://[user][:password]@host:port,host:port` | the cluster of these nodes |
///
/// Each has TLS with `rediss` in place of `redis`. Sentinels with a login of their own take
/// `?sentinel_password=` and `sentinel_username=`.
///
/// It waits up to two seconds for the fleet's overrides, and for its shares of `fleet_rate_per_sec`. Redis being
/// down is no error, so that it cannot stop a service from starting: the replica keeps trying, and
/// [`Fleet::status`] tells.
///
/// # Errors
/// If the URL or the service's name is not valid, or there is no runtime and no thread can be started.
pub async fn join(url: impl AsRef<str>, service: impl Into<String>) -> Result<Fleet, Error> {
    let service = service.into();
    if !(1..=LONGEST_SERVICE_NAME).contains(&service.len()) || service.contains(['{', '}']) {
        return Err(Error::InvalidService);
    }
    let address = Address::parse(url.as_ref()).ok_or(Error::InvalidUrl)?;
    let link = || Link::new(address.clone());
    let reports = Arc::<Reports>::default();
    let shared = Shared {
        keys: Keys::new(&service),
        registry: registry(),
        replica: ReplicaName::new_id(),
        reports: Arc::clone(&reports),
    };
    // A connection each, so that reading a large fleet's metrics holds up no override or lease.
    let overrides = Arc::new(Overrides::new(link(), shared.clone(), &service));
    let leases = Leases::new(link(), shared.clone());
    let for_metrics = Arc::new(link());
    let viewer = Arc::new(Viewer::new(Arc::clone(&for_metrics), shared.clone()));
    let publisher = Arc::new(Publisher { link: for_metrics, shared });
    let runtime = runtime::current_or_helper()
        .ok_or_else(|| Error::Unavailable("there is no thread to run on".into()))?;

    registry().enter_fleet();
    let ((tried, first_try), (leased, first_lease)) = (oneshot::channel(), oneshot::channel());
    // An override may set a fleet's rate, so the first lease comes after the overrides.
    let leasing = async move {
        let _ = first_try.await;
        leases.keep_leasing(leased).await;
    };
    let tasks = Tasks(vec![
        runtime
            .spawn(Arc::clone(&reports).watch(Arc::clone(&overrides).follow(tried)))
            .abort_handle(),
        runtime.spawn(leasing).abort_handle(),
        runtime.spawn(Arc::clone(&publisher).keep_publishing()).abort_handle(),
        runtime.spawn(Arc::clone(&viewer).keep_adding_rounds()).abort_handle(),
    ]);
    timeout_at(clock::now() + time::nanos(FIRST_SYNC), first_lease).await;
    Ok(Fleet(Arc::new(Replica {
        service,
        overrides,
        publisher,
        viewer,
        reports,
        tasks: tasks.keep(),
    })))
}

/// Aborts them if `join` is cancelled, since nobody could make that replica leave.
struct Tasks(Vec<AbortHandle>);

impl Tasks {
    fn keep(mut self) -> Vec<AbortHandle> {
        std::mem::take(&mut self.0)
    }
}

impl Drop for Tasks {
    fn drop(&mut self) {
        self.0.iter().for_each(AbortHandle::abort);
    }
}

struct Replica {
    service: String,
    overrides: Arc<Overrides>,
    publisher: Arc<Publisher>,
    viewer: Arc<Viewer>,
    reports: Arc<Reports>,
    tasks: Vec<AbortHandle>,
}

/// A cheap handle to the fleet that this process has joined. Dropping it does not leave the fleet.
///
/// A write is stored in Redis, is in force here when it returns, and reaches the other replicas
/// within a second. It beats files and remote sources, and loses to a replica's own
/// [`Command::configure`].
#[derive(Clone)]
pub struct Fleet(Arc<Replica>);

/// One write to the fleet.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Change {
    /// When, by Redis's clock.
    pub at: SystemTime,
    /// The replica through which it was written.
    pub replica: String,
    /// What was changed, such as `command users/fetch_user`.
    pub target: String,
    /// How, such as `timeout_ms = 250`.
    pub description: String,
}

/// Something that has settings: a [`Command`], a [`Pool`] or a [`Collapser`].
#[expect(private_bounds, reason = "the trait is sealed")]
pub trait Configurable: HasSettings {}

trait HasSettings {
    fn owner(&self) -> SettingsOwner;
}

impl Configurable for Command {}
impl Configurable for Pool {}
impl Configurable for Collapser {}

impl HasSettings for Command {
    fn owner(&self) -> SettingsOwner {
        Self::owner(self)
    }
}

impl HasSettings for Pool {
    fn owner(&self) -> SettingsOwner {
        Self::owner(self)
    }
}

impl HasSettings for Collapser {
    fn owner(&self) -> SettingsOwner {
        Self::owner(self)
    }
}

impl Fleet {
    /// The name that the replicas share.
    pub fn service(&self) -> &str {
        &self.0.service
    }

    /// How this replica stands with Redis.
    pub fn status(&self) -> Status {
        self.0.reports.status()
    }

    /// Changes settings on every replica.
    ///
    /// # Errors
    /// If a value is refused, Redis does not answer, or a stored record cannot be read.
    pub async fn configure(
        &self,
        target: &impl Configurable,
        settings: Settings,
    ) -> Result<(), Error> {
        self.write(&target.owner().into(), &Edit::set(settings)).await
    }

    /// Removes the fleet's value for one setting.
    ///
    /// # Errors
    /// As [`configure`](Self::configure).
    pub async fn clear_setting(&self, target: &impl Configurable, name: &str) -> Result<(), Error> {
        let subject = Subject::from(target.owner());
        self.write(&subject, &Edit::clear([Setting::named(name, subject.kind)?])).await
    }

    /// Refuses every call of `command` on every replica, until [`reset`](Self::reset).
    ///
    /// # Errors
    /// As [`configure`](Self::configure).
    pub async fn force_open(&self, command: &Command) -> Result<(), Error> {
        self.write(&command.owner().into(), &Edit::force(Force::Open)).await
    }

    /// Admits every call of `command` on every replica, until [`reset`](Self::reset).
    ///
    /// # Errors
    /// As [`configure`](Self::configure).
    pub async fn force_closed(&self, command: &Command) -> Result<(), Error> {
        self.write(&command.owner().into(), &Edit::force(Force::Closed)).await
    }

    /// Ends the fleet's forcing of `command`, and runs [`Command::reset`] on every replica.
    ///
    /// # Errors
    /// As [`configure`](Self::configure).
    pub async fn reset(&self, command: &Command) -> Result<(), Error> {
        self.write(&command.owner().into(), &Edit::reset()).await
    }

    /// As [`Command::force_key`], on every replica. One of an older release skips it.
    ///
    /// # Errors
    /// As [`configure`](Self::configure).
    pub async fn force_key(&self, command: &Command, key: &str, force: Force) -> Result<(), Error> {
        self.write(&command.owner().into(), &Edit::force_key(key, force)).await
    }

    /// Ends the fleet's forcing of one key, and runs [`Command::reset_key`] on every replica.
    ///
    /// # Errors
    /// As [`configure`](Self::configure).
    pub async fn reset_key(&self, command: &Command, key: &str) -> Result<(), Error> {
        self.write(&command.owner().into(), &Edit::reset_key(key)).await
    }

    /// The last 100 writes, the latest first.
    ///
    /// # Errors
    /// If Redis does not answer.
    pub async fn history(&self) -> Result<Vec<Change>, Error> {
        self.0.viewer.history(store::HISTORY).await
    }

    /// Stops following the fleet, and drops out of its view at once. The overrides stay as they are,
    /// and so do this process's shares of rates, though the others take those over after two seconds.
    pub async fn leave(&self) {
        self.0.tasks.iter().for_each(AbortHandle::abort);
        self.0.publisher.withdraw().await;
    }

    pub(crate) async fn write(&self, subject: &Subject, edit: &Edit) -> Result<(), Error> {
        subject.check(edit)?;
        self.0.overrides.write(subject, edit).await?;
        self.0.viewer.forget_view();
        Ok(())
    }

    /// As this replica last read them.
    pub(crate) fn overrides(&self) -> Arc<[Listed]> {
        self.0.overrides.list()
    }

    pub(crate) fn keep_trends(&self) {
        self.0.viewer.keeps_trends.store(true, Ordering::Relaxed);
    }

    /// `None` while Redis is out of reach.
    pub(crate) async fn rounds(&self, count: usize) -> Option<Vec<Arc<Round>>> {
        self.0.reports.outage().is_none().then_some(())?;
        self.0.viewer.rounds(count).await.ok()
    }

    pub(crate) async fn view(&self) -> View {
        self.0.viewer.view().await
    }
}

impl fmt::Debug for Fleet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fleet")
            .field("service", &self.service())
            .field("status", &self.status())
            .finish()
    }
}
