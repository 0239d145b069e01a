//! Leases this replica's share of each `fleet_rate_per_sec`.
//!
//! Redis counts a share from the moment that it grants it until the replica reports that it has let go. So the
//! shares in force add up to no more than the whole, but for a newcomer's tenth until the others next renew.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::Instant;

use super::Error;
use super::link::{Link, Pace};
use super::shared::Shared;
use super::status::Job;
use super::store::{Claim, WHOLE_SHARE};
use crate::base::clock;
use crate::base::name::Name;
use crate::base::priority::Priority;
use crate::state::{ActiveConfig, CommandState};

const LEASE_EVERY: Duration = Duration::from_millis(250);
/// Demand is averaged over about this long.
const DEMAND_MEMORY: Duration = Duration::from_secs(2);
/// In multiples of the whole rate. It bounds the sums in Redis.
const MOST_DEMAND: f64 = 1000.0;
/// After Redis has lost a lease, the other replicas get this long to report what they still hold.
const TIME_TO_RETURN: Duration = Duration::from_secs(3);

pub(super) struct Leases {
    link: Link,
    shared: Shared,
    /// By the command's id.
    each: HashMap<u32, Lease>,
}

struct Lease {
    command: Name,
    config: Arc<ActiveConfig>,
    /// Attempts a second, and when they were last counted.
    demand: (f64, Instant),
    may_grow_from: Instant,
}

impl Lease {
    fn new(command: &CommandState) -> Self {
        let now = Instant::now();
        let config = Arc::clone(&command.config());
        config.limits.share.take_demand();
        Self { command: command.name.clone(), config, demand: (0.0, now), may_grow_from: now }
    }

    fn count_demand(&mut self) {
        let (before, since) = self.demand;
        let (count, elapsed) =
            (self.config.limits.share.take_demand(), since.elapsed().as_secs_f64().max(1e-3));
        let weight = 1.0 - (-elapsed / DEMAND_MEMORY.as_secs_f64()).exp();
        self.demand = (before + weight * (count as f64 / elapsed - before), Instant::now());
    }

    fn held(&self) -> f64 {
        self.config.limits.share.fraction(true)
    }

    fn claim(&self) -> Claim<'_> {
        let values = &self.config.values;
        // Calls that wait have asked long ago, and want their tokens within the next second.
        let backlog = self.config.limits.rate.turns.ahead_of(Priority::Low) as f64;
        // What its own rate limit refuses is of no use to it.
        let usable = self.demand.0.max(backlog).min(values.rate_per_sec.unwrap_or(f64::MAX));
        let demand = (usable / values.fleet_rate_per_sec.unwrap_or(f64::MAX)).min(MOST_DEMAND);
        let parts = |share: f64| (share * WHOLE_SHARE as f64).round() as u64;
        Claim {
            command: &self.command,
            held: parts(self.held()),
            demand: parts(demand),
            may_grow: Instant::now() >= self.may_grow_from,
            is_renewal: self.config.limits.share.is_leased(),
        }
    }

    fn wait_for_the_others(&mut self) {
        self.may_grow_from = Instant::now() + TIME_TO_RETURN;
    }
}

impl Leases {
    pub(super) fn new(link: Link, shared: Shared) -> Self {
        Self { link, shared, each: HashMap::new() }
    }

    /// Drops `tried` after the first try.
    pub(super) async fn keep_leasing(mut self, tried: oneshot::Sender<()>) {
        let (mut tried, mut pace, mut has_failed) = (Some(tried), Pace::default(), false);
        loop {
            self.follow_settings();
            if has_failed {
                self.each.values_mut().for_each(Lease::wait_for_the_others);
            }
            self.each.values_mut().for_each(Lease::count_demand);
            let renewed = match self.renew().await {
                // At once, so that others can have what this replica has let go of.
                Ok(true) => self.renew().await,
                other => other,
            };
            let had_failed = self.shared.reports.record(Job::Leasing, renewed.as_ref().err());
            if let (Err(error), false) = (&renewed, had_failed) {
                tracing::warn!(target: "breaker", %error, "the shares of the fleet's rates stay as they are");
            }
            has_failed = renewed.is_err();
            tried.take();
            pace.pause(renewed.is_ok(), LEASE_EVERY).await;
        }
    }

    fn follow_settings(&mut self) {
        let mut before = std::mem::take(&mut self.each);
        for command in self.shared.registry.commands_with_fleet_rate() {
            let mut lease = before.remove(&command.id).unwrap_or_else(|| Lease::new(&command));
            lease.config = Arc::clone(&command.config());
            self.each.insert(command.id, lease);
        }
        // If the rate is set again, this share will long have gone to others.
        before.values().for_each(|lease| lease.config.limits.share.forget());
    }

    /// True if any share has shrunk.
    async fn renew(&mut self) -> Result<bool, Error> {
        if self.each.is_empty() {
            return Ok(false);
        }
        let claims: Vec<_> = self.each.values().map(Lease::claim).collect();
        let grants: Vec<(u64, u32, bool)> = self
            .link
            .send_repeatable(&self.shared.keys.lease(&self.shared.replica, &claims))
            .await?;
        let mut has_shrunk = false;
        for (lease, (parts, holders, was_lost)) in self.each.values_mut().zip(grants) {
            let share = parts as f64 / WHOLE_SHARE as f64;
            if was_lost {
                lease.wait_for_the_others();
            }
            has_shrunk |= share < lease.held();
            lease.config.set_share(share, holders, clock::now());
        }
        Ok(has_shrunk)
    }
}
