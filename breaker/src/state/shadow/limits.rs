//! The shadow of a command's circuit and limits, or of one key's.
//!
//! A call that would have waited runs at once, so the figures of the limits are estimates.

use super::{ShadowAttempt, is_auto};
use crate::base::time::{FOREVER, Nanos, Time};
use crate::base::window::Shape;
use crate::circuit::{Circuit, FailureRule};
use crate::limit::auto::{AutoLimit, Change, Controller, End, LimitSettings, Sample};
use crate::limit::{Bulkhead, RateLimiter};
use crate::metrics::{LastAttempts, Rule};
use crate::settings::{Features, MaxConcurrent};
use crate::state::ActiveConfig;

pub(super) struct ShadowLimits {
    pub(super) circuit: Circuit,
    pub(super) last_attempts: LastAttempts,
    pub(super) bucket: RateLimiter,
    running: u32,
    backlog: Backlog,
    auto: Option<Box<(AutoLimit, Bulkhead)>>,
}

/// How far a queue would be behind. It grows while more calls run than the limit allows, and shrinks while fewer do.
#[derive(Default)]
pub(super) struct Backlog {
    wait: Nanos,
    at: Option<Time>,
}

impl Backlog {
    /// To be called before the number of those `running` changes.
    fn advance(&mut self, running: u32, limit: Option<u32>, now: Time) {
        let passed = now.since(self.at.replace(now).unwrap_or(now));
        let excess = limit.map_or(0.0, |limit| f64::from(running) / f64::from(limit) - 1.0);
        self.wait = self.wait.saturating_add_signed((passed as f64 * excess) as i64);
    }

    /// `None` if an attempt that comes `now` would be refused, or else whether it would have to wait.
    fn enter(
        &mut self,
        running: u32,
        limit: Option<u32>,
        queue: u32,
        may_wait: Nanos,
        now: Time,
    ) -> Option<bool> {
        self.advance(running, limit, now);
        let Some(limit) = limit else { return Some(false) };
        // Waiters give up, so no queue is much further behind than they may wait.
        self.wait = if queue == 0 { 0 } else { self.wait.min(may_wait.saturating_mul(2)) };
        (running < limit.saturating_add(queue) && self.wait <= may_wait)
            .then_some(running >= limit || self.wait > 0)
    }
}

impl ShadowLimits {
    pub(super) fn new(config: &ActiveConfig, now: Time) -> Self {
        let values = &config.values;
        let shape = Shape { length: values.window, buckets: values.window_buckets };
        let circuit = Circuit::new(shape, 1, now).with_window_calls(values.window_calls);
        let auto = is_auto(config).then(|| {
            circuit.set_failure_rule(FailureRule::ShareAndRow);
            let (auto, bulkhead) = (AutoLimit::default(), Bulkhead::new());
            auto.configure(
                &bulkhead,
                LimitSettings { max_concurrent: MaxConcurrent::Auto, ..LimitSettings::default() },
                now,
            );
            Box::new((auto, bulkhead))
        });
        Self {
            circuit,
            last_attempts: LastAttempts::default(),
            bucket: RateLimiter::default(),
            running: 0,
            backlog: Backlog::default(),
            auto,
        }
    }

    /// Both give the cause, if `auto` sets a limit.
    pub(super) fn start_auto(&mut self, attempt: &ShadowAttempt) -> Option<&'static str> {
        self.tell_auto(attempt.started, |controller| {
            controller.is_server = attempt.features.has(Features::SERVES);
            controller.arrive(
                if attempt.deadline == Time::NEVER { FOREVER } else { attempt.timeout },
                attempt.priority,
            );
            controller.start(attempt.started, false, false);
        })
    }

    pub(super) fn end_auto(
        &mut self,
        attempt: &ShadowAttempt,
        end: End,
        now: Time,
    ) -> Option<&'static str> {
        let (started, took) = (attempt.started, now.since(attempt.started));
        self.tell_auto(now, |controller| {
            controller.end(&Sample {
                end,
                started,
                took,
                waited: 0,
                inner_is_limited: false,
                queued_inside: 0,
            })
        })
    }

    fn tell_auto(&self, now: Time, mut tell: impl FnMut(&mut Controller)) -> Option<&'static str> {
        let (auto, bulkhead) = self.auto.as_deref()?;
        match auto.tell(bulkhead, now, &mut |controller, _| tell(controller))? {
            Change::Began(cause, _) => Some(cause),
            Change::Ended => None,
        }
    }
}

/// Takes the attempt's permits and tokens, in the order of the real rules. Gives whether it would have had to wait.
pub(super) fn acquire(
    config: &ActiveConfig,
    attempt: &ShadowAttempt,
    own: &mut ShadowLimits,
    mut key: Option<&mut ShadowLimits>,
    pool: &mut Backlog,
) -> Result<bool, Rule> {
    let (values, now) = (&config.values, attempt.started);
    let enter = |backlog: &mut Backlog, running, limit, max_queued: Option<u32>| match values.wait {
        0 => backlog.enter(running, limit, max_queued.unwrap_or(0), attempt.timeout, now),
        // Under `wait_ms` a queue whose length nobody has set takes all.
        wait => backlog.enter(running, limit, max_queued.unwrap_or(u32::MAX), wait, now),
    };
    let rate_wait = if config.defers_timeout {
        values.rate_wait
    } else {
        values.rate_wait.min(attempt.timeout)
    };
    let may_wait = if values.wait > 0 { values.wait } else { rate_wait };

    let sit_out = |wait: Nanos, rule| if wait > may_wait { Err(rule) } else { Ok(wait > 0) };

    let mut waits = false;
    if let Some(key) = &mut key {
        waits |= enter(&mut key.backlog, key.running, values.key_max_concurrent.fixed(), None)
            .ok_or(Rule::KeyMaxConcurrent)?;
    }
    waits |= sit_out(attempt.held_back, Rule::Pause)?;
    if values.fleet_rate_per_sec.is_some() {
        config.limits.share.note_demand(attempt.cost);
    }
    let of_key =
        key.as_ref().zip(config.key_rate).map(|(key, rate)| (&key.bucket, rate, Rule::KeyRate));
    let rates = [of_key, config.rate().map(|rate| (&own.bucket, rate, Rule::Rate))];
    for (bucket, rate, rule) in rates.into_iter().flatten() {
        waits |= sit_out(bucket.wait(0, attempt.cost, now, rate), rule)?;
    }
    waits |=
        enter(&mut own.backlog, own.running, values.max_concurrent.fixed(), values.max_queued.0)
            .ok_or(Rule::MaxConcurrent)?;
    let (running, limit, max_queued) =
        config.pool.fixed_limits(attempt.features.has(Features::THREAD));
    waits |= enter(pool, running, limit, max_queued).ok_or(Rule::Pool)?;

    for (bucket, rate, _) in rates.into_iter().flatten() {
        if bucket.take_late(attempt.cost, now, 0, rate).is_err() {
            bucket.correct(0, attempt.cost, now, rate);
        }
    }
    config.pool.add_watched(1);
    [Some(own), key].into_iter().flatten().for_each(|limits| limits.running += 1);
    Ok(waits)
}

pub(super) fn release(
    config: &ActiveConfig,
    own: &mut ShadowLimits,
    key: Option<&mut ShadowLimits>,
    now: Time,
) {
    config.pool.add_watched(-1);
    let of_key = key.map(|key| (key, config.values.key_max_concurrent));
    for (limits, limit) in [Some((own, config.values.max_concurrent)), of_key].into_iter().flatten()
    {
        limits.backlog.advance(limits.running, limit.fixed(), now);
        limits.running = limits.running.saturating_sub(1);
    }
}
