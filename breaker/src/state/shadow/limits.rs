//! The shadow of a command's circuit and limits, or of one key's.
//!
//! A call that would have waited counts as running at once, so the figures of the limits are estimates.

use super::{ShadowAttempt, is_auto};
use crate::base::time::{FOREVER, Time};
use crate::base::window::Shape;
use crate::circuit::{Circuit, FailureRule};
use crate::limit::auto::{AutoLimit, Change, Controller, End, LimitSettings, Sample};
use crate::limit::{Bulkhead, RateLimiter};
use crate::metrics::Rule;
use crate::settings::{Features, MaxConcurrent};
use crate::state::ActiveConfig;

pub(super) struct ShadowLimits {
    pub(super) circuit: Circuit,
    pub(super) bucket: RateLimiter,
    running: u32,
    auto: Option<Box<(AutoLimit, Bulkhead)>>,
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
        Self { circuit, bucket: RateLimiter::default(), running: 0, auto }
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
            controller.end(&Sample { end, started, took, waited: 0, inner_is_limited: false })
        })
    }

    fn tell_auto(&self, now: Time, tell: impl FnOnce(&mut Controller)) -> Option<&'static str> {
        let (auto, bulkhead) = self.auto.as_deref()?;
        match auto.tell(bulkhead, now, |controller, _| tell(controller))? {
            Change::Began(cause, _) => Some(cause),
            Change::Ended => None,
        }
    }
}

/// Takes the attempt's permits and tokens, in the order of the real rules.
pub(super) fn acquire(
    config: &ActiveConfig,
    attempt: &ShadowAttempt,
    own: &mut ShadowLimits,
    key: Option<&mut ShadowLimits>,
) -> Result<(), Rule> {
    let (values, now) = (&config.values, attempt.started);
    let refuse_if = |is_refused, rule| if is_refused { Err(rule) } else { Ok(()) };
    // Under `wait_ms` a queue whose length nobody has set takes all.
    let is_full = |running: u32, limit: Option<u32>, max_queued: Option<u32>| {
        let queue = max_queued.unwrap_or(if values.wait > 0 { u32::MAX } else { 0 });
        limit.is_some_and(|limit| running >= limit.saturating_add(queue))
    };
    let rate_wait = if config.defers_timeout {
        values.rate_wait
    } else {
        values.rate_wait.min(attempt.timeout)
    };
    let may_wait = if values.wait > 0 { values.wait } else { rate_wait };

    let key_is_full =
        |key: &&mut ShadowLimits| is_full(key.running, values.key_max_concurrent.fixed(), None);
    refuse_if(key.as_ref().is_some_and(key_is_full), Rule::KeyMaxConcurrent)?;
    refuse_if(attempt.held_back > may_wait, Rule::Pause)?;
    if values.fleet_rate_per_sec.is_some() {
        config.limits.share.note_demand(attempt.cost);
    }
    let of_key =
        key.as_ref().zip(config.key_rate).map(|(key, rate)| (&key.bucket, rate, Rule::KeyRate));
    let rates = [of_key, config.rate().map(|rate| (&own.bucket, rate, Rule::Rate))];
    for (bucket, rate, rule) in rates.into_iter().flatten() {
        refuse_if(bucket.wait(0, attempt.cost, now, rate) > may_wait, rule)?;
    }
    refuse_if(
        is_full(own.running, values.max_concurrent.fixed(), values.max_queued.0),
        Rule::MaxConcurrent,
    )?;
    let (running, limit, max_queued) =
        config.pool.in_shadow(attempt.features.has(Features::THREAD));
    refuse_if(is_full(running, limit, max_queued), Rule::Pool)?;

    for (bucket, rate, _) in rates.into_iter().flatten() {
        if bucket.take_late(attempt.cost, now, 0, rate).is_err() {
            bucket.correct(0, attempt.cost, now, rate);
        }
    }
    config.pool.add_watched(1);
    [Some(own), key].into_iter().flatten().for_each(|limits| limits.running += 1);
    Ok(())
}

pub(super) fn release(
    config: &ActiveConfig,
    own: &mut ShadowLimits,
    key: Option<&mut ShadowLimits>,
) {
    config.pool.add_watched(-1);
    [Some(own), key]
        .into_iter()
        .flatten()
        .for_each(|limits| limits.running = limits.running.saturating_sub(1));
}
