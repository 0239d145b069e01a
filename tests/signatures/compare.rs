//! Compiles a shape in every way, runs each to every ending, and compares them with the bare one.

use std::panic::{AssertUnwindSafe, catch_unwind};

pub use breaker::Failure;
use futures_util::FutureExt;

use crate::trace::{Ending, Event, Trace};

pub type Answer = Result<String, String>;

#[derive(Debug, PartialEq)]
pub struct Run {
    answer: Option<Answer>,
    events: Vec<Event>,
}

pub fn run_async(ending: Ending, call: impl AsyncFnOnce(&Trace, Driver) -> Option<Answer>) -> Run {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    run_plain(ending, |trace| runtime.block_on(call(trace, Driver(ending))))
}

pub fn run_plain(ending: Ending, call: impl FnOnce(&Trace) -> Option<Answer>) -> Run {
    let (_isolation, trace) = (breaker::testing::isolate(), Trace::new(ending));
    let answer = catch_unwind(AssertUnwindSafe(|| call(&trace))).ok().flatten();
    Run { answer, events: trace.events() }
}

pub struct Driver(Ending);

impl Driver {
    pub async fn drive(self, future: impl Future<Output = Answer> + Send) -> Option<Answer> {
        match self.0 {
            Ending::NeverPolled => None,
            Ending::Cancelled => future.now_or_never(),
            _ => Some(future.await),
        }
    }
}

/// What a way of annotating may do that the bare function does not.
#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    Inline,
    Thread,
    Clones,
    ClonesOnThread,
}

/// `empty` has the same parameters and no body, so it shows how the originals are to be dropped.
pub fn compare(
    label: &str,
    way: Way,
    endings: &[Ending],
    [bare, empty, annotated]: [fn(Ending) -> Run; 3],
) {
    for &ending in endings {
        // A body on a thread ends some time after its caller has left.
        if ending == Ending::Cancelled && matches!(way, Way::Thread | Way::ClonesOnThread) {
            continue;
        }
        let (bare, annotated) = (bare(ending), annotated(ending));
        let label = format!("{label} {ending:?}: {:?}", annotated.events);
        assert_eq!(annotated.answer, bare.answer, "{label}");
        if matches!(way, Way::Inline | Way::Thread) || ending == Ending::NeverPolled {
            assert_eq!(annotated.events, bare.events, "{label}");
            continue;
        }

        let cloned = dropped(&annotated.events, true);
        let is_seen = |event: &&Event, of_clone: bool| match event {
            Event::Note(_) => true,
            Event::Dropped { name, is_clone, .. } => cloned.contains(name) && *is_clone == of_clone,
        };
        let seen = |run: &Run, of_clone| -> Vec<_> {
            let events = run.events.iter().filter(|event| is_seen(event, of_clone));
            events
                .map(|event| format!("{event:?}").replace("is_clone: true", "is_clone: false"))
                .collect()
        };
        assert_eq!(seen(&annotated, true), seen(&bare, false), "what the body saw; {label}");

        let (mut originals, mut expected) =
            (dropped(&annotated.events, false), dropped(&empty(Ending::Succeeds).events, false));
        if ending == Ending::Fails {
            // The fallback may have taken them, and drops them in its own order.
            originals.sort_unstable();
            expected.sort_unstable();
        }
        assert_eq!(originals, expected, "the originals; {label}");
    }
}

fn dropped(events: &[Event], clones: bool) -> Vec<&'static str> {
    let name = |event: &Event| match *event {
        Event::Dropped { name, is_clone, .. } if is_clone == clones => Some(name),
        _ => None,
    };
    events.iter().filter_map(name).collect()
}

pub fn spare0(cause: Failure<String>) -> Answer {
    Err(cause.into_error())
}

pub fn spare2<A, B>(_: A, _: B, cause: Failure<String>) -> Answer {
    spare0(cause)
}

pub fn spare3<A, B, C>(_: A, _: B, _: C, cause: Failure<String>) -> Answer {
    spare0(cause)
}

pub const ENDINGS: [Ending; 5] =
    [Ending::Succeeds, Ending::Fails, Ending::Panics, Ending::Cancelled, Ending::NeverPolled];

/// One function as an `async fn`, as a plain `fn` and under `#[async_trait]`.
///
/// The body is `before`, then a wait if it can wait, then `after`.
macro_rules! flavours {
    ($way:ident, [$($attribute:meta)?], $parameters:tt, { $($before:tt)* }, { $($after:tt)* }, $trace:ident, $arguments:tt) => {
        pub mod $way {
            use super::*;

            #[derive(Clone)]
            #[allow(dead_code)]
            pub struct Host { guard: Guard, count: u32 }

            #[allow(dead_code)]
            fn host(trace: &Trace) -> Host {
                Host { guard: trace.guard("host"), count: 0 }
            }

            #[allow(dead_code)]
            impl Host {
                fn spare0(&self, cause: Failure<String>) -> Answer { spare0(cause) }
                fn spare1<A>(&self, _: A, cause: Failure<String>) -> Answer { spare0(cause) }
                fn spare2<A, B>(&self, _: A, _: B, cause: Failure<String>) -> Answer { spare0(cause) }
            }

            impl Host {
                $(#[$attribute])?
                async fn waiting $parameters -> Answer { $($before)* tokio::task::yield_now().await; $($after)* }

                $(#[$attribute])?
                fn plain $parameters -> Answer { $($before)* $($after)* }
            }

            #[async_trait::async_trait]
            #[allow(warnings)]
            trait Boxed: Sized + 'static {
                async fn boxed $parameters -> Answer { unimplemented!() }
            }

            #[async_trait::async_trait]
            impl Boxed for Host {
                $(#[$attribute])?
                async fn boxed $parameters -> Answer { $($before)* tokio::task::yield_now().await; $($after)* }
            }

            pub const RUNS: [fn(Ending) -> Run; 3] = [
                |ending| run_async(ending, async |$trace, driver| driver.drive(Host::waiting $arguments).await),
                |ending| run_async(ending, async |$trace, driver| driver.drive(Host::boxed $arguments).await),
                |ending| run_plain(ending, |$trace| Some(Host::plain $arguments)),
            ];
        }
    };
}

macro_rules! ways {
    ($shape:ident, $parameters:tt, $before:tt, $after:tt, $trace:ident, $arguments:tt, $($way:ident: $kind:ident $attribute:meta;)*) => {
        mod $shape {
            use super::*;

            flavours!(bare, [], $parameters, $before, $after, $trace, $arguments);
            flavours!(empty, [allow(unused, clippy::ptr_arg)], $parameters, {}, { Ok(String::new()) }, $trace, $arguments);
            $(flavours!($way, [$attribute], $parameters, $before, $after, $trace, $arguments);)*

            #[test]
            fn behaves_as_the_bare_function() {
                for (at, flavour) in ["async", "async_trait", "plain"].into_iter().enumerate() {
                    let endings = &ENDINGS[..if flavour == "plain" { 3 } else { 5 }];
                    $(
                        let label = format!("{flavour} {}", stringify!($way));
                        compare(&label, Way::$kind, endings, [bare::RUNS[at], empty::RUNS[0], $way::RUNS[at]]);
                    )*
                }
            }
        }
    };
}

/// A shape is its name, its fallback, its parameters, its body in two halves, and the arguments of
/// a call. An `owned` one also runs on a thread.
macro_rules! shape {
    (borrowed $shape:ident, $spare:ident, $parameters:tt $before:tt $after:tt, |$trace:ident| $arguments:tt $($more:tt)*) => {
        ways! {
            $shape, $parameters, $before, $after, $trace, $arguments,
            plain: Inline breaker::circuit_breaker(default_fallback = self::spare0);
            watched: Inline breaker::circuit_breaker(enforce = false, consecutive_failures = 1, max_concurrent = 1, rate_per_sec = 0.001);
            removing: Inline breaker::cache_remove(command = "none", cache_key = 0);
            retried: Clones breaker::circuit_breaker(retry(except = _));
            covered: Clones breaker::circuit_breaker(fallback = $spare);
            $($more)*
        }
    };
    (owned $shape:ident, $spare:ident, $parameters:tt $before:tt $after:tt, |$trace:ident| $arguments:tt) => {
        shape! {
            borrowed $shape, $spare, $parameters $before $after, |$trace| $arguments
            thread: Thread breaker::circuit_breaker(isolation = "thread", timeout_ms = off);
            thread_retried: ClonesOnThread breaker::circuit_breaker(isolation = "thread", timeout_ms = off, retry(except = _));
            thread_covered: ClonesOnThread breaker::circuit_breaker(isolation = "thread", timeout_ms = off, fallback = $spare);
        }
    };
}
