//! Tenacity's YAML. Each command has a pool of its own there, so a pool's size limits the command.

use std::collections::HashSet;

use super::imported::{self, FIXED_WINDOW, Found, Keys, USE_REMOTE, global};
use super::meaning::Meaning::{self, NotApplied, Same};
use crate::config::syntax::{Entry, Raw};
use crate::settings::{Kind, Section, Setting};

const KEYS: Keys = &[
    ("executionIsolationThreadTimeoutInMillis", Same(Setting::TimeoutMs)),
    ("executionIsolationStrategy", Meaning::Strategy),
    ("threadpool.threadPoolCoreSize", Meaning::CoreSize),
    (
        "threadpool.keepAliveTimeMinutes",
        NotApplied("threads belong to a pool here, which has `idle_ms`"),
    ),
    ("threadpool.maxQueueSize", Meaning::QueueSize),
    ("threadpool.queueSizeRejectionThreshold", Meaning::QueueThreshold),
    ("threadpool.metricsRollingStatisticalWindowInMilliseconds", FIXED_WINDOW),
    ("threadpool.metricsRollingStatisticalWindowBuckets", FIXED_WINDOW),
    ("circuitBreaker.requestVolumeThreshold", Same(Setting::MinCalls)),
    ("circuitBreaker.errorThresholdPercentage", Same(Setting::FailurePercent)),
    ("circuitBreaker.sleepWindowInMillis", Same(Setting::OpenMs)),
    ("circuitBreaker.metricsRollingStatisticalWindowInMilliseconds", Same(Setting::WindowMs)),
    ("circuitBreaker.metricsRollingStatisticalWindowBuckets", Same(Setting::WindowBuckets)),
    ("semaphore.maxConcurrentRequests", Meaning::SemaphoreLimit),
    ("semaphore.fallbackMaxConcurrentRequests", Same(Setting::FallbackMaxConcurrent)),
];

/// Keys that no other tool has. A service may put Tenacity's block anywhere in its file.
const TELLING: [&str; 3] = [
    ".executionIsolationThreadTimeoutInMillis",
    ".threadpool.threadPoolCoreSize",
    ".circuitBreaker.sleepWindowInMillis",
];

pub(super) struct Reader {
    blocks: HashSet<String>,
    /// The file is one block, as Tenacity's API and Breakerbox give it.
    is_bare: bool,
}

impl Reader {
    pub(super) fn new(entries: &[Entry]) -> Self {
        let block = |entry: &Entry| {
            let key = entry.key();
            TELLING.iter().find_map(|telling| key.strip_suffix(telling)).map(str::to_owned)
        };
        let is_telling = |entry: &Entry| TELLING.iter().any(|telling| telling[1..] == entry.key());
        let is_known = |entry: &Entry| imported::look_up(KEYS, &entry.key()).is_some();
        let is_bare = entries.iter().any(is_telling)
            || entries.iter().any(is_known)
                && entries.iter().all(|entry| is_known(entry) || entry.value == Raw::Nothing);
        Self { blocks: entries.iter().filter_map(block).collect(), is_bare }
    }

    /// `None` if the key is not Tenacity's.
    pub(super) fn read(&self, key: &str) -> Result<Option<Found>, String> {
        let (root, rest) = key.split_once('.').unwrap_or((key, ""));
        let in_block = || {
            key.rmatch_indices('.')
                .take(2)
                .map(|(at, _)| at)
                .find(|at| self.blocks.contains(&key[..*at]))
        };
        let (name, field) = match (root, in_block()) {
            ("breakerbox", _) => return Ok(Some(global(USE_REMOTE))),
            ("tenacity", Some(at)) if at == root.len() => {
                return Err(
                    "the command's name is missing; put it between `tenacity` and this key"
                        .to_owned(),
                );
            }
            (_, Some(at)) => (key[..at].rsplit('.').next().unwrap_or_default(), &key[at + 1..]),
            ("tenacity", None) => rest.split_once('.').unwrap_or((rest, "")),
            _ if self.is_bare
                && KEYS.iter().any(|(known, _)| known.split('.').next() == Some(root)) =>
            {
                return Ok(Some(global(imported::look_up_or_suggest(KEYS, key)?)));
            }
            _ => return Ok(None),
        };
        Ok(Some((Section::loose(Kind::Command, name), imported::look_up_or_suggest(KEYS, field)?)))
    }
}
