//! Runs closures and futures as commands.

mod builder;
mod drive;

use std::fmt::{self, Display};
use std::future::{Ready, ready};
use std::hash::Hash;
use std::time::Duration;

pub use self::builder::Builder;
use self::drive::finish;
use crate::base::key::Key;
use crate::base::priority::Priority;
use crate::call::{
    Answer, Call, CallOptions, Classification, Classifies, LastGood, StreamingAttempt, Visit,
    dispatch, to_tokens,
};
use crate::error::{Failure, search};
use crate::handle::Command;
use crate::request::cache::CallSite;
use crate::request::cached::Cached;
use crate::settings::{CallValues, Features, Setting, Value};

type Rule<'a, V, R> = Option<Box<dyn Fn(&V) -> R + Send + Sync + 'a>>;
type OnRetry<'a, E> = Box<dyn Fn(&Failure<E>, Duration) + Send + Sync + 'a>;
type OpenCache<T> = fn(&Command, CallSite, Key) -> Cached<T>;

/// Whether more follows a healthy value, such as a response's body, and where the attempt goes on then.
type Streaming<'a, T> = (fn(&T) -> bool, &'a mut Option<StreamingAttempt>);

/// Sends a clone of the body to a thread.
type Dispatch<F, T, E> = fn(&F, &mut Call<'_>) -> Answer<Result<T, E>>;

/// Marks a call whose closure makes a future. Users never name it.
pub struct Async<F>(F);

/// Marks a call whose closure blocks. Users never name it.
pub struct Blocking<F>(F);

/// Any closure. Were its future a type parameter of `run`, callers would have to give that a lifetime too.
pub trait Make {
    type Made;
    fn make(&mut self) -> Self::Made;
}

impl<F: FnMut() -> R, R> Make for F {
    type Made = R;

    fn make(&mut self) -> R {
        self()
    }
}

/// A circuit's key, and how to show it.
pub(crate) struct LabelledKey(Key, fn(&Key) -> Option<String>);

impl LabelledKey {
    pub(crate) fn new<K: Hash + Eq + Display + Send + Sync + 'static>(key: K) -> Self {
        Self(Key::new(key), |key| key.value().downcast_ref().map(K::to_string))
    }
}

/// A call that is being put together. [`Command::call`] and [`Command::call_blocking`] start one,
/// and `run` or `run_with_fallback` makes it.
#[must_use = "nothing happens until `run` or `run_with_fallback`"]
pub struct Invocation<'a, B, T, E> {
    body: B,
    dispatch: Option<Dispatch<B, T, E>>,
    plan: Plan<'a, T, E>,
}

struct Plan<'a, T, E> {
    command: &'a Command,
    classify: Option<Box<dyn Classifies<Result<T, E>> + Send + Sync + 'a>>,
    succeed_on: Rule<'a, E, bool>,
    ignore: Rule<'a, E, bool>,
    fail_on: Rule<'a, T, bool>,
    on: Rule<'a, E, bool>,
    except: Rule<'a, E, bool>,
    delay_from: Rule<'a, E, Option<Duration>>,
    on_retry: Option<OnRetry<'a, E>>,
    visit: Option<Visit<E>>,
    key: Option<LabelledKey>,
    cost: u32,
    priority: Option<Priority>,
    options: Option<Box<CallOptions>>,
    values: Option<Box<CallValues>>,
    wanted: Features,
    unwanted: Features,
    cache: Option<(Key, OpenCache<T>)>,
    last_good: Option<LastGood<T>>,
    state_key: Option<Key>,
    streaming: Option<Streaming<'a, T>>,
}

impl<'a, T, E> Plan<'a, T, E> {
    fn new(command: &'a Command) -> Self {
        Self {
            command,
            classify: None,
            succeed_on: None,
            ignore: None,
            fail_on: None,
            on: None,
            except: None,
            delay_from: None,
            on_retry: None,
            visit: None,
            key: None,
            cost: 1,
            priority: None,
            options: None,
            values: None,
            wanted: Features::NONE,
            unwanted: Features::NONE,
            cache: None,
            last_good: None,
            state_key: None,
            streaming: None,
        }
    }
}

impl Command {
    /// Starts a call whose attempts each run the future that `body` makes.
    ///
    /// ```
    /// use breaker::{Command, Retry};
    ///
    /// # async fn ask_backend() -> Result<u32, std::io::Error> { Ok(3) }
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let stock = Command::builder("shop", "stock")
    ///     .timeout_ms(250)
    ///     .retry(Retry::new().max_attempts(2).delay_ms(20))
    ///     .build()?;
    ///
    /// let count = stock
    ///     .call(|| ask_backend())
    ///     .ignore(|error| error.kind() == std::io::ErrorKind::NotFound)
    ///     .run_with_fallback(|_cause| async { Ok(0) })
    ///     .await?;
    /// assert_eq!(count, 3);
    /// # Ok(()) }
    /// ```
    pub fn call<F, Fut, T, E>(&self, body: F) -> Invocation<'_, Async<F>, T, E>
    where
        F: FnMut() -> Fut,
        Fut: Future<Output = Result<T, E>>,
    {
        Invocation { body: Async(body), dispatch: None, plan: Plan::new(self) }
    }

    /// Starts a call whose attempts each run `body`, with no runtime.
    ///
    /// On the caller's thread nothing can time it out. [`on_thread`](Invocation::on_thread) brings
    /// in the timeouts that the builder spells out.
    ///
    /// ```
    /// let read = breaker::Command::builder("disk", "read").consecutive_failures(3).build()?;
    /// let text = read
    ///     .call_blocking(|| std::fs::read_to_string("no such file"))
    ///     .run_with_fallback(|_cause| Ok(String::new()))?;
    /// assert_eq!(text, "");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn call_blocking<F, T, E>(&self, body: F) -> Invocation<'_, Blocking<F>, T, E>
    where
        F: FnMut() -> Result<T, E>,
    {
        Invocation { body: Blocking(body), dispatch: None, plan: Plan::new(self) }
    }
}

impl<'a, B, T, E> Invocation<'a, B, T, E> {
    /// Tells what each result means. The other rules, where they match, overrule it.
    pub fn classify<O: Classification>(
        mut self,
        classify: impl Fn(&Result<T, E>) -> O + Send + Sync + 'a,
    ) -> Self {
        self.plan.classify = Some(Box::new(classify));
        self
    }

    /// An error that passes `test` is returned as it is, and counts as a success.
    pub fn succeed_on(mut self, test: impl Fn(&E) -> bool + Send + Sync + 'a) -> Self {
        self.plan.succeed_on = Some(Box::new(test));
        self
    }

    /// An error that passes `test` is returned as it is: not counted, retried or replaced.
    pub fn ignore(mut self, test: impl Fn(&E) -> bool + Send + Sync + 'a) -> Self {
        self.plan.ignore = Some(Box::new(test));
        self
    }

    /// A value that passes `test` counts as a failure.
    pub fn fail_on(mut self, test: impl Fn(&T) -> bool + Send + Sync + 'a) -> Self {
        self.plan.fail_on = Some(Box::new(test));
        self
    }

    /// Only errors that pass `test` are retried.
    pub fn retry_on(mut self, test: impl Fn(&E) -> bool + Send + Sync + 'a) -> Self {
        self.plan.on = Some(Box::new(test));
        self
    }

    /// Errors that pass `test` are not retried.
    pub fn retry_except(mut self, test: impl Fn(&E) -> bool + Send + Sync + 'a) -> Self {
        self.plan.except = Some(Box::new(test));
        self
    }

    /// Reads the server's Retry-After from an error. Above `max_delay_ms` it ends the retries.
    pub fn retry_delay_from(
        mut self,
        read: impl Fn(&E) -> Option<Duration> + Send + Sync + 'a,
    ) -> Self {
        self.plan.delay_from = Some(Box::new(read));
        self
    }

    /// Runs `hook` before each wait for a retry, with the failure and the length of that wait.
    pub fn on_retry(mut self, hook: impl Fn(&Failure<E>, Duration) + Send + Sync + 'a) -> Self {
        self.plan.on_retry = Some(Box::new(hook));
        self
    }

    /// For a message that is delivered again when it fails: the call makes one attempt, and failures are
    /// counted by this key. The fallback runs only for the failure that uses up `max_attempts`.
    pub fn retry_state_key<K: Hash + Eq + Send + Sync + 'static>(mut self, key: K) -> Self {
        self.plan.state_key = Some(Key::new(key));
        self
    }

    /// Lets the log and the dashboard show an error's [`source`](std::error::Error::source)s after its
    /// own text. anyhow's errors show their causes without this.
    pub fn error_sources(self) -> Self
    where
        E: std::error::Error,
    {
        self.visiting(|error, each| search::visit_sources(error, each))
    }

    /// The tokens that each attempt takes from the rate, in place of one. It takes any integer.
    pub fn cost(mut self, tokens: impl TryInto<u64>) -> Self {
        self.plan.cost = to_tokens(tokens);
        self
    }

    /// This call's own time for each attempt, in milliseconds or as a `Duration`. A blocking call needs `on_thread` for it.
    ///
    /// A call's own values beat the builder's and those of `[default]`, and any other source of settings beats them. One
    /// that is out of range becomes the nearest within it.
    pub fn timeout_ms(self, time: impl Into<Value>) -> Self {
        self.with_value(Setting::TimeoutMs, &time.into())
    }

    /// This call's own time for all attempts and waits. It ranks as [`timeout_ms`](Self::timeout_ms) does.
    pub fn total_timeout_ms(self, time: impl Into<Value>) -> Self {
        self.with_value(Setting::TotalTimeoutMs, &time.into())
    }

    /// This call's own number of attempts, if its command has `retry`. It ranks as [`timeout_ms`](Self::timeout_ms) does.
    pub fn max_attempts(self, attempts: impl Into<Value>) -> Self {
        self.with_value(Setting::RetryMaxAttempts, &attempts.into())
    }

    /// This call's own wait before its first retry. It ranks as [`timeout_ms`](Self::timeout_ms) does.
    pub fn delay_ms(self, time: impl Into<Value>) -> Self {
        self.with_value(Setting::RetryDelayMs, &time.into())
    }

    fn with_value(mut self, setting: Setting, value: &Value) -> Self {
        self.plan.values.get_or_insert_default().put(setting, value);
        self
    }

    /// Uses the circuit of this key.
    pub fn key<K: Hash + Eq + Display + Send + Sync + 'static>(self, key: K) -> Self {
        self.labelled_key(Some(LabelledKey::new(key)))
    }

    pub(crate) fn labelled_key(mut self, key: Option<LabelledKey>) -> Self {
        self.plan.key = key;
        self
    }

    pub(crate) fn going_on_in(
        mut self,
        streaming: &'a mut Option<StreamingAttempt>,
        has_more: fn(&T) -> bool,
    ) -> Self {
        self.plan.streaming = Some((has_more, streaming));
        self
    }

    pub(crate) fn visiting(mut self, visit: Visit<E>) -> Self {
        self.plan.visit = Some(visit);
        self
    }

    pub(crate) fn with_priority(mut self, priority: Option<Priority>) -> Self {
        self.plan.priority = priority;
        self
    }

    pub(crate) fn with_options(mut self, options: CallOptions) -> Self {
        self.plan.options = Some(Box::new(options));
        self
    }

    pub(crate) fn with(mut self, features: Features) -> Self {
        self.plan.wanted = features;
        self
    }

    pub(crate) fn without(mut self, features: Features) -> Self {
        self.plan.unwanted = features;
        self
    }

    /// Within a request scope, calls of this command with an equal key run once.
    pub fn cache_key<K: Hash + Eq + Send + Sync + 'static>(mut self, key: K) -> Self
    where
        T: Clone + Send + Sync + 'static,
    {
        let open: OpenCache<T> = |command, origin, key| Cached::new(&command.state, origin, || key);
        self.plan.cache = Some((Key::new(key), open));
        self
    }

    /// If the call fails, it gives the last good value of a call of this command with an equal key.
    ///
    /// The key must hold all that the value depends on, such as the tenant. [`Builder::stale`] has the limits.
    pub fn stale_key<K: Hash + Eq + Send + Sync + 'static>(mut self, key: K) -> Self
    where
        T: Clone + Send + Sync + 'static,
    {
        self.plan.last_good = Some(LastGood::new("", Key::new(key)));
        self
    }
}

impl<F: Make<Made: Future<Output = Result<T, E>>>, T, E> Invocation<'_, Async<F>, T, E> {
    /// Runs a clone of the body, and its future, on a thread of the command's pool for each attempt.
    pub fn on_thread(mut self) -> Self
    where
        F: Clone + Send + 'static,
        F::Made: Send + 'static,
        T: Send,
        E: Send,
    {
        self.dispatch = Some(|body, call| {
            let mut body = body.0.clone();
            dispatch(call, Box::pin(async move { body.make().await }))
        });
        self
    }

    /// Makes the call.
    ///
    /// # Errors
    /// The body's last error, or the breaker's if there is none.
    pub async fn run(self) -> Result<T, Failure<E>>
    where
        E: Display,
    {
        self.drive(
            Features::ASYNC,
            |body| body.0.make(),
            None::<fn(Failure<E>) -> Ready<Result<T, E>>>,
        )
        .await
    }

    /// Makes the call, and turns to `fallback` if it fails.
    ///
    /// # Errors
    /// An error that is no failure, or the fallback's, as [`Failure::Inner`]; or the cause, if
    /// `fallback_max_concurrent` did not let the fallback run.
    pub async fn run_with_fallback<Later>(
        self,
        fallback: impl FnOnce(Failure<E>) -> Later,
    ) -> Result<T, Failure<E>>
    where
        Later: Future<Output = Result<T, E>>,
        E: Display,
    {
        self.drive(Features::ASYNC, |body| body.0.make(), Some(fallback)).await
    }
}

impl<F: FnMut() -> Result<T, E>, T, E> Invocation<'_, Blocking<F>, T, E> {
    /// Runs a clone of the body on a thread of the command's pool for each attempt.
    pub fn on_thread(mut self) -> Self
    where
        F: Clone + Send + 'static,
        T: Send + 'static,
        E: Send + 'static,
    {
        self.dispatch = Some(|body, call| {
            let mut run = body.0.clone();
            dispatch(call, async move { run() })
        });
        self
    }

    /// Makes the call.
    ///
    /// # Errors
    /// The body's last error, or the breaker's if there is none.
    pub fn run(self) -> Result<T, Failure<E>>
    where
        E: Display,
    {
        finish(self.drive(
            Features::NONE,
            |body| ready((body.0)()),
            None::<fn(Failure<E>) -> Ready<Result<T, E>>>,
        ))
    }

    /// Makes the call, and turns to `fallback` if it fails.
    ///
    /// # Errors
    /// An error that is no failure, or the fallback's, as [`Failure::Inner`]; or the cause, if
    /// `fallback_max_concurrent` did not let the fallback run.
    pub fn run_with_fallback(
        self,
        fallback: impl FnOnce(Failure<E>) -> Result<T, E>,
    ) -> Result<T, Failure<E>>
    where
        E: Display,
    {
        finish(self.drive(
            Features::NONE,
            |body| ready((body.0)()),
            Some(|cause| ready(fallback(cause))),
        ))
    }
}

impl<B, T, E> fmt::Debug for Invocation<'_, B, T, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Invocation").field("command", self.plan.command).finish_non_exhaustive()
    }
}
