//! Turns one instance into our settings. What it leaves out is resilience4j's default, so that it behaves as it did.

use std::collections::HashSet;

use super::Block;
use super::keys::Module;
use crate::config::format::draft::Draft;
use crate::config::format::range;
use crate::config::outcome::Problem;
use crate::config::syntax::Entry;
use crate::settings::{Force, Kind, Section, Setting, Value};

const DAY_MS: f64 = 86_400_000.0;
const HIGHEST_RATE: f64 = 10_000_000.0;
/// resilience4j's bulkhead lets any number wait.
const WAITERS: f64 = 1000.0;

pub(super) struct Chain<'a, 'e> {
    /// The instance first.
    pub(super) blocks: &'a [&'a Block<'e>],
    pub(super) section: &'a Section,
    pub(super) draft: &'a mut Draft,
    /// Instances that share a config would each report the same key.
    pub(super) warned: &'a mut HashSet<*const Entry>,
}

fn find<'a, 'e>(blocks: &[&'a Block<'e>], key: &str) -> Option<&'a (Value, &'e Entry)> {
    blocks.iter().find_map(|block| block.values.get(key))
}

fn number(blocks: &[&Block<'_>], key: &str) -> Option<f64> {
    find(blocks, key)?.0.as_number()
}

/// For a number that another is worked out from.
fn allowed(setting: Setting, number: f64) -> f64 {
    range::nearest(setting, number).and_then(|(value, _)| value.as_number()).unwrap_or(number)
}

fn is(blocks: &[&Block<'_>], key: &str, value: impl Into<Value>) -> bool {
    find(blocks, key).is_some_and(|(given, _)| *given == value.into())
}

impl<'a, 'e> Chain<'a, 'e> {
    pub(super) fn apply(&mut self, module: Module) -> Result<(), Problem> {
        match module {
            Module::Circuit => self.circuit(),
            Module::Retry => self.retry(),
            Module::Bulkhead => self.bulkhead(),
            Module::RateLimiter => self.rate_limiter(),
            Module::ThreadPool => {
                let processors = std::thread::available_parallelism().map_or(1, usize::from) as f64;
                self.copy("maxThreadPoolSize", processors, Setting::MaxConcurrent)?;
                self.copy("queueCapacity", 100.0, Setting::MaxQueued)
            }
            Module::TimeLimiter => {
                if is(self.blocks, "cancelRunningFuture", false) {
                    self.pass_over("cancelRunningFuture", "a timeout always drops the future");
                }
                self.copy("timeoutDuration", 1000.0, Setting::TimeoutMs)
            }
        }
    }

    fn number(&self, key: &str, default: f64) -> f64 {
        number(self.blocks, key).unwrap_or(default)
    }

    fn put(&mut self, key: &str, setting: Setting, value: impl Into<Value>) -> Result<(), Problem> {
        let (mut value, entry) = (value.into(), find(self.blocks, key).map(|(_, entry)| *entry));
        // resilience4j refuses these too.
        let is_wrong = |number: &f64| match setting {
            Setting::FailurePercent | Setting::SlowPercent => true,
            _ => *number == 0.0 && setting != Setting::TimeoutMs,
        };
        let number = value.as_number().filter(|number| !is_wrong(number));
        if let Some((nearest, warning)) = number.and_then(|number| range::nearest(setting, number))
        {
            self.warn(entry.unwrap_or(self.blocks[0].first), warning);
            value = nearest;
        }
        if !setting.allows(&value) {
            return Err(entry
                .unwrap_or(self.blocks[0].first)
                .problem(format!("it is out of range: {}", setting.spec().rule)));
        }
        self.draft.lines.entry(self.section.clone()).or_insert(self.blocks[0].first.line);
        self.draft.put(self.section, setting, value, entry);
        Ok(())
    }

    /// Our numbers are whole.
    fn copy(&mut self, key: &str, default: f64, setting: Setting) -> Result<(), Problem> {
        self.put(key, setting, self.number(key, default).ceil())
    }

    fn pass_over(&mut self, key: &str, reason: &str) {
        if let Some((_, entry)) = find(self.blocks, key) {
            self.warn(entry, format!("it is not applied, because {reason}"));
        }
    }

    fn warn(&mut self, entry: &Entry, message: String) {
        if self.warned.insert(entry) {
            self.draft.warn(entry, message);
        }
    }

    /// The blocks from the first that states `wait` on. Switches in those before it do nothing.
    fn stating_wait(&mut self, wait: &str) -> &'a [&'a Block<'e>] {
        let at = self
            .blocks
            .iter()
            .position(|block| block.values.contains_key(wait))
            .unwrap_or(self.blocks.len());
        for key in ["enableExponentialBackoff", "enableRandomizedWait"] {
            if is(&self.blocks[..at], key, true) {
                self.pass_over(key, &format!("resilience4j reads it only beside `{wait}`"));
            }
        }
        &self.blocks[at..]
    }

    /// The multiplier, and the cap if resilience4j would heed it.
    fn growth(&mut self, blocks: &[&Block<'_>], cap: &str, heeds_cap: bool) -> (f64, f64) {
        let (grows, multiplier) = (
            is(blocks, "enableExponentialBackoff", true),
            number(blocks, "exponentialBackoffMultiplier"),
        );
        let heeded = number(blocks, cap).filter(|_| grows && multiplier.is_some() && heeds_cap);
        if heeded.is_none() {
            self.pass_over(cap, "resilience4j reads it only with an exponential backoff whose factors are all given");
        }
        if !grows {
            self.pass_over(
                "exponentialBackoffMultiplier",
                "`enableExponentialBackoff` is not in force",
            );
        }
        (if grows { multiplier.unwrap_or(1.5) } else { 1.0 }, heeded.unwrap_or(DAY_MS).ceil())
    }

    fn circuit(&mut self) -> Result<(), Problem> {
        const PERMITTED: &str = "permittedNumberOfCallsInHalfOpenState";
        let ring = self.number("ringBufferSizeInClosedState", 100.0);
        let (size, fewest) =
            (self.number("slidingWindowSize", ring), self.number("minimumNumberOfCalls", ring));
        if is(self.blocks, "slidingWindowType", "TIME_BASED") {
            self.put("slidingWindowSize", Setting::WindowMs, size * 1000.0)?;
            self.put("", Setting::WindowBuckets, size.min(100.0))?;
            self.put("", Setting::WindowCalls, Value::Off)?;
            self.put("minimumNumberOfCalls", Setting::MinCalls, fewest)?;
        } else {
            self.put("slidingWindowSize", Setting::WindowCalls, size)?;
            self.put(
                "minimumNumberOfCalls",
                Setting::MinCalls,
                fewest.min(allowed(Setting::WindowCalls, size)),
            )?;
        }
        self.copy("failureRateThreshold", 50.0, Setting::FailurePercent)?;
        self.copy("slowCallRateThreshold", 100.0, Setting::SlowPercent)?;
        self.copy("slowCallDurationThreshold", 60_000.0, Setting::SlowMs)?;
        // It judges the probes as it does a window: once there are enough, and by their share of failures.
        let probes = self.number(PERMITTED, 10.0).min(fewest);
        let opens_at =
            (allowed(Setting::Probes, probes) * self.number("failureRateThreshold", 50.0) / 100.0)
                .ceil();
        self.put(PERMITTED, Setting::Probes, probes)?;
        self.put("", Setting::ProbeFailures, (opens_at - 1.0).max(0.0))?;

        self.copy("waitDurationInOpenState", 60_000.0, Setting::OpenMs)?;
        // A circuit inherits a whole backoff or none of it.
        let stating = self.stating_wait("waitDurationInOpenState").get(..1).unwrap_or_default();
        if let (Some((Value::Bool(true), entry)), true) =
            (find(stating, "enableRandomizedWait"), is(stating, "enableExponentialBackoff", true))
        {
            return Err(entry.problem("a circuit takes either this or `enableExponentialBackoff`"));
        }
        if is(stating, "enableRandomizedWait", true) {
            self.pass_over("enableRandomizedWait", "the wait of an open circuit has no jitter");
        }
        self.pass_over("randomizedWaitFactor", "the wait of an open circuit has no jitter");
        let (multiplier, cap) = self.growth(stating, "exponentialMaxWaitDurationInOpenState", true);
        self.put("exponentialBackoffMultiplier", Setting::OpenMultiplier, multiplier)?;
        if multiplier > 1.0 {
            self.put("exponentialMaxWaitDurationInOpenState", Setting::MaxOpenMs, cap)?;
        }
        match find(self.blocks, "initialState").map(|(state, _)| state.to_string()).as_deref() {
            Some("FORCED_OPEN") => self.put("initialState", Setting::Force, Force::Open)?,
            Some("DISABLED" | "METRICS_ONLY") => {
                self.put("initialState", Setting::Force, Force::Closed)?
            }
            Some("OPEN" | "HALF_OPEN") => {
                self.pass_over("initialState", "a circuit starts closed unless it is forced")
            }
            Some(_) => self.put("initialState", Setting::Force, Force::Off)?,
            // `configs.default` is our `[default]`, which would reach an instance that does not inherit it.
            None if self.is_forced_by_default() => self.put("", Setting::Force, Force::Off)?,
            None => {}
        }
        Ok(())
    }

    fn is_forced_by_default(&self) -> bool {
        let default = self.draft.document.sections.get(&Section::Default(Kind::Command));
        default.is_some_and(|settings| settings.forced() != Force::Off)
    }

    fn retry(&mut self) -> Result<(), Problem> {
        self.copy("maxAttempts", 3.0, Setting::RetryMaxAttempts)?;
        let stating = self.stating_wait("waitDuration");
        let (is_random, grows) = (
            is(stating, "enableRandomizedWait", true),
            is(stating, "enableExponentialBackoff", true),
        );
        let factor = number(stating, "randomizedWaitFactor").filter(|_| {
            is_random && (!grows || number(stating, "exponentialBackoffMultiplier").is_some())
        });
        if factor.is_none() {
            self.pass_over("randomizedWaitFactor", "resilience4j reads it only with `enableRandomizedWait`, and with a backoff's multiplier");
        }
        let (multiplier, cap) =
            self.growth(stating, "exponentialMaxWaitDuration", !is_random || factor.is_some());
        // Its waits lie around the given one, and ours below.
        let spread = if is_random { factor.unwrap_or(0.5) } else { 0.0 };
        let jitter = (2.0 * spread / (1.0 + spread) * 1e6).round() / 1e6;
        self.put(
            "waitDuration",
            Setting::RetryDelayMs,
            (self.number("waitDuration", 500.0) * (1.0 + spread)).round(),
        )?;
        self.put("randomizedWaitFactor", Setting::RetryJitter, jitter)?;
        self.put("exponentialBackoffMultiplier", Setting::RetryMultiplier, multiplier)?;
        if multiplier > 1.0 {
            self.put("exponentialMaxWaitDuration", Setting::RetryMaxDelayMs, cap)?;
        }
        Ok(())
    }

    fn bulkhead(&mut self) -> Result<(), Problem> {
        if self.number("maxConcurrentCalls", 25.0) == 0.0 {
            return self.put("maxConcurrentCalls", Setting::Force, Force::Open);
        }
        if self.number("maxConcurrentCalls", 25.0) == f64::from(i32::MAX) {
            return self.put("maxConcurrentCalls", Setting::MaxConcurrent, Value::Off);
        }
        self.copy("maxConcurrentCalls", 25.0, Setting::MaxConcurrent)?;
        let waits =
            find(self.blocks, "maxWaitDuration").filter(|(wait, _)| wait.as_number() > Some(0.0));
        if let Some((_, entry)) = waits {
            self.warn(entry, format!("up to {WAITERS} callers wait, and for as long as `timeout_ms` allows, not for this time"));
        }
        self.put("maxWaitDuration", Setting::MaxQueued, if waits.is_some() { WAITERS } else { 0.0 })
    }

    fn rate_limiter(&mut self) -> Result<(), Problem> {
        let permits = self.number("limitForPeriod", 50.0);
        let rate = permits * 1000.0 / self.number("limitRefreshPeriod", 0.0005);
        if rate > HIGHEST_RATE {
            self.pass_over("limitForPeriod", "it allows over ten million calls a second; the period is 500 ns unless `limitRefreshPeriod` is given");
            return self.put("", Setting::RatePerSec, Value::Off);
        }
        self.put("limitRefreshPeriod", Setting::RatePerSec, rate)?;
        self.put("limitForPeriod", Setting::Burst, permits)?;
        self.copy("timeoutDuration", 5000.0, Setting::RateWaitMs)
    }
}
