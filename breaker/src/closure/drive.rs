//! The loop that drives a closure's call, as the attributes' expansion drives a function's.

use std::fmt::Display;
use std::pin::pin;
use std::task::{Context, Poll, Waker};

use super::{Invocation, LabelledKey, Plan};
use crate::base::text::try_format;
use crate::call::{self, Call, Classifier, Hold, LastOutcome, Race, Step, inline_or_on_thread};
use crate::error::{Failure, search};
use crate::request::cache::CallSite;
use crate::request::cached::Cached;
use crate::settings::Features;

/// Runs the driver over a blocking body, which leaves it nothing to wait for.
pub(super) fn finish<F: Future>(driver: F) -> F::Output {
    let mut driver = pin!(driver);
    loop {
        if let Poll::Ready(result) = driver.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return result;
        }
    }
}

impl<B, T, E> Invocation<'_, B, T, E> {
    /// No trait of ours picks the way to run the body. The compiler could not prove this future
    /// `Send` through one if `T` or `E` held a lifetime, as `Box<dyn Error>` does.
    pub(super) async fn drive<Fut, Later>(
        self,
        kind: Features,
        make: fn(&mut B) -> Fut,
        fallback: Option<impl FnOnce(Failure<E>) -> Later>,
    ) -> Result<T, Failure<E>>
    where
        Fut: Future<Output = Result<T, E>>,
        Later: Future<Output = Result<T, E>>,
        E: Display,
    {
        let Self { mut body, dispatch, mut plan } = self;
        let features = plan.features(
            kind.with_if(dispatch.is_some(), Features::THREAD)
                .with_if(fallback.is_some(), Features::FALLBACK)
                .with_if(plan.last_good.is_some(), Features::STALE),
        );
        if let Some((key, _)) = &plan.cache {
            plan.last_good = plan.last_good.map(|last_good| last_good.cached_as(key));
        }
        let mut cached = match plan.cache.take() {
            Some((key, open)) => open(plan.command, CallSite { function: "", receiver: 0 }, key),
            None => Cached::unused(),
        };
        let mut call = Call::begin(plan.command.state_for_call(), features);
        call.set_cost(plan.cost);
        if let Some(priority) = plan.priority {
            call.set_priority(priority);
        }
        if let Some(options) = plan.options.take() {
            call.set_options(options);
        }
        if let Some(values) = plan.values.take() {
            call.use_values(&values);
        }
        let hit = if features.has(Features::ASYNC) {
            cached.get(&mut call).await
        } else {
            cached.get_blocking(&mut call)
        };
        if let Some(value) = hit {
            return Ok(value);
        }

        if let Some(LabelledKey(key, label)) = plan.key.take() {
            call.use_key(key, &label);
        }
        if let Some(key) = plan.state_key.take() {
            call.use_state_key("", key);
        }
        let describe = |error: &E| try_format(format_args!("{error}"));
        let mut last = LastOutcome::new(Hold::empty(), Hold::empty());
        // Boxed, so that a call with no hedge has no room for two bodies.
        let mut race = features.has(Features::HEDGE).then(|| Box::pin(Race::new()));
        let cause = loop {
            let body = &mut body;
            // The closure runs inside the attempt: after admission, and with its panic counted.
            let dispatch = dispatch.filter(|_| !call.runs_inline());
            let ended = match (dispatch, kind.has(Features::ASYNC)) {
                _ if let Some(race) = &mut race => loop {
                    if let Some(ended) = call::race(&mut call, &mut last, race.as_mut()).await {
                        break call::or_no_thread(&mut call, ended);
                    }
                    race.as_mut().enter(inline_or_on_thread(match dispatch {
                        Some(dispatch) => Err(dispatch(body, &mut call)),
                        None => match call::make_body(&mut call, || make(body)) {
                            Some(future) => Ok(future),
                            None => break None.into(),
                        },
                    }));
                },
                (None, true) => {
                    call::attempt(&mut call, &mut last, pin!(async move { make(body).await })).await
                }
                (None, false) => {
                    call::attempt_blocking(&mut call, &mut last, || finish(make(body)))
                }
                (Some(dispatch), true) => {
                    call::attempt_dispatched(&mut call, &mut last, move |call| dispatch(body, call))
                        .await
                }
                (Some(dispatch), false) => {
                    call::attempt_blocking_dispatched(&mut call, &mut last, |call| {
                        dispatch(body, call)
                    })
                }
            };
            let classifier = Classifier {
                classify: plan.classify.as_deref().map(|rule| rule as _),
                succeed_on: plan.succeed_on.as_deref().map(|rule| rule as _),
                ignore: plan.ignore.as_deref().map(|rule| rule as _),
                fail_on: plan.fail_on.as_deref().map(|rule| rule as _),
                on: plan.on.as_deref().map(|rule| rule as _),
                except: plan.except.as_deref().map(|rule| rule as _),
                delay_from: plan.delay_from.as_deref().map(|rule| rule as _),
                on_retry: plan.on_retry.as_deref().map(|hook| hook as _),
                describe,
                visit: plan.visit.unwrap_or(search::visit_text),
            };
            let mut step = match &mut plan.streaming {
                Some((has_more, streaming)) => {
                    call::judge_head(&mut call, ended, classifier, &mut last, *has_more, streaming)
                }
                None => call::judge(&mut call, ended, classifier, &mut last),
            };
            if let Some(last_good) = &plan.last_good {
                step = call::or_stale(&mut call, step, last_good, describe);
            }
            match step {
                Step::Done(result) => return cached.finish(&call, result).map_err(Failure::Inner),
                Step::Failed(cause) => break cause,
                Step::Retry => {}
            }
        };
        drop((last, race));
        cached.fail();
        match fallback {
            Some(fallback) if call::start_fallback(&mut call, &cause, describe) => {
                let later = {
                    let _inside = call::inside_fallback(&call);
                    fallback(cause)
                };
                let result = call::awaited_fallback(&mut call, later).await;
                let visit = plan.visit.unwrap_or(search::visit_text);
                call::end_awaited_fallback(&mut call, result, visit).map_err(Failure::Inner)
            }
            _ => Err(cause),
        }
    }
}

impl<T, E> Plan<'_, T, E> {
    /// The command's own features, with those of this kind of call in place of any other's.
    fn features(&self, of_call: Features) -> Features {
        let declared = &self.command.state.declared;
        let by_call = Features::ASYNC
            .with(Features::THREAD)
            .with(Features::FALLBACK)
            .with(Features::STALE)
            .with(Features::TIMEOUTS);
        let features =
            declared.settings.implied_features(declared.features.without(by_call).with(of_call));
        let is_stateful = self.state_key.is_some();
        let can_time_out = of_call.has(Features::ASYNC) || of_call.has(Features::THREAD);
        let is_write = self.classify.as_ref().is_some_and(|classify| classify.is_write());
        let unwanted = self
            .unwanted
            .with_if(!of_call.has(Features::ASYNC) || is_stateful || is_write, Features::HEDGE);
        let own = self.values.as_deref().copied().unwrap_or_default();
        features
            .with(self.wanted)
            .with_if(is_stateful, Features::RETRY)
            .without(unwanted.with_if(!can_time_out, Features::TIMEOUTS))
            .with_if(can_time_out && own.timeout.is_some(), Features::TIMEOUT)
            .with_if(own.total_timeout.is_some(), Features::TOTAL_TIMEOUT)
    }
}
