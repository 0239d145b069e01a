//! The last ten minutes of each command's rate, errors and latency, as a round of points every five seconds.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Weak};
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::{Snapshot, stored};
use crate::base::future::in_slices;
use crate::base::name::Name;
use crate::base::sync::Mutex;
use crate::base::text::epoch_millis;
use crate::base::time::MILLISECOND;
use crate::base::{clock, runtime};
use crate::metrics::{Counts, Histogram};
use crate::registry::Registry;

pub(crate) const PERIOD: Duration = Duration::from_secs(5);
pub(crate) const ROUNDS: usize = 120;
/// Of more commands, a round has those with the most errors, and then the busiest.
const MOST_POINTS: usize = 2000;

/// Attempts a second, errors a second, the median and the 99th percentile in milliseconds, and the
/// number of durations behind those two.
pub(crate) type Point = [f32; 5];

/// A command that made no attempt has no point.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Round {
    /// In milliseconds since 1970.
    pub(crate) at: u64,
    #[serde(with = "stored::points")]
    pub(crate) points: Vec<(Name, Point)>,
}

/// An inner refusal is no fault of this command, but its callers feel it.
fn errors(counts: &Counts) -> u64 {
    counts.errors() + counts.inner_refusals
}

fn point(attempts: f64, errors: f64, latency: &Histogram) -> Point {
    let millis = |percent| latency.percentile(percent) as f64 / MILLISECOND as f64;
    [attempts, errors, millis(50.0), millis(99.0), latency.count() as f64].map(|value| value as f32)
}

impl Round {
    fn new(mut points: Vec<(Name, Point)>) -> Self {
        points.retain(|(_, [attempts, ..])| *attempts > 0.0);
        points.sort_by(|(_, a), (_, b)| b[1].total_cmp(&a[1]).then(b[0].total_cmp(&a[0])));
        points.truncate(MOST_POINTS);
        points.shrink_to_fit();
        Self { at: epoch_millis(SystemTime::now()), points }
    }

    /// A fleet's totals jump as replicas come and go, so its rates are those of each command's window.
    pub(crate) fn of_fleet(snapshot: &Snapshot) -> Self {
        let points = snapshot.commands.iter().map(|command| {
            let share = errors(&command.window) as f64 / command.window.attempts().max(1) as f64;
            let name = Name::new(&command.group, &command.name);
            (name, point(command.rate, command.rate * share, &command.latency))
        });
        Self::new(points.collect())
    }
}

/// The rounds of this process.
#[derive(Default)]
pub(crate) struct Trends(Mutex<VecDeque<Arc<Round>>>);

impl Trends {
    /// Samples until it is dropped. That is on the helper runtime, so that it goes on when the service's is stuck.
    pub(crate) fn start(registry: Registry) -> Arc<Self> {
        let trends = Arc::default();
        if let Some(helper) = runtime::helper() {
            helper.spawn(keep_sampling(Arc::downgrade(&trends), registry));
        }
        trends
    }

    /// The oldest first.
    pub(crate) fn rounds(&self) -> Vec<Arc<Round>> {
        self.0.lock().iter().cloned().collect()
    }
}

async fn keep_sampling(trends: Weak<Trends>, registry: Registry) {
    let (mut totals, mut last) = (HashMap::new(), Instant::now());
    sample(&registry, &mut totals, PERIOD).await;
    loop {
        tokio::time::sleep_until(last + PERIOD).await;
        let Some(trends) = trends.upgrade() else { return };
        let elapsed = std::mem::replace(&mut last, Instant::now()).elapsed();
        let round = Arc::new(sample(&registry, &mut totals, elapsed).await);
        let mut rounds = trends.0.lock();
        let is_full = rounds.len() == ROUNDS;
        rounds.pop_front_if(|_| is_full);
        rounds.push_back(round);
    }
}

/// `totals` has each command's attempts and errors of `elapsed` ago.
async fn sample(
    registry: &Registry,
    totals: &mut HashMap<u32, [u64; 2]>,
    elapsed: Duration,
) -> Round {
    let mut points = Vec::new();
    in_slices(&registry.commands(), |command| {
        let Some(config) = command.state.config_if_called() else { return };
        let counts = Counts::from_array(config.meter.totals());
        let now = [counts.attempts(), errors(&counts)];
        let before = totals.insert(command.state.id, now).unwrap_or_default();
        if now != before {
            let rate =
                |at: usize| now[at].saturating_sub(before[at]) as f64 / elapsed.as_secs_f64();
            let latency = config.meter.recent_durations(clock::now());
            points.push((command.state.name.clone(), point(rate(0), rate(1), &latency)));
        }
    })
    .await;
    Round::new(points)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn ten_minutes_are_kept_and_no_more() {
        let (registry, trends) = (crate::registry(), Arc::<Trends>::default());
        let command = crate::Command::builder("trend", "steady").build().unwrap();
        tokio::spawn(keep_sampling(Arc::downgrade(&trends), registry));
        tokio::time::sleep(Duration::from_millis(125)).await;
        for call in 0..4 * 700 {
            let result = if call % 4 == 0 { Err("down") } else { Ok(()) };
            let _ = command.call_blocking(|| result).run();
            tokio::time::sleep(Duration::from_millis(250)).await;
        }
        let rates = |round: &Arc<Round>| {
            let own = round.points.iter().find(|(name, _)| *name == command.state.name);
            own.map(|(_, point)| [point[0], point[1]])
        };
        let seen: Vec<_> = trends.rounds().iter().map(rates).collect();
        assert_eq!(seen, [Some([4.0, 1.0]); 120]);
    }
}
