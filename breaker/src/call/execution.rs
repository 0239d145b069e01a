//! What all parts of a call share: its command, settings, key and time.

use std::borrow::Cow;
use std::mem;
use std::sync::Arc;

use arc_swap::Guard;

use super::options::CallOptions;
use super::policy::channel::ChannelPermit;
use super::policy::upload::Upload;
use super::policy::watch::Watch;
use crate::base::clock;
use crate::base::cold::Cold;
use crate::base::key::Key;
use crate::base::lane::Lane;
use crate::base::name::Name;
use crate::base::priority::Priority;
use crate::base::time::{MILLISECOND, Nanos, Time};
use crate::circuit::{Circuit, State};
use crate::context::{self, CallRecord, CallReport, LogEvent, Reporter};
use crate::events::EventKind;
use crate::limit::{KeyLimit, Quota, Recovery, Resource};
use crate::metrics::Counter;
use crate::retry::{Backoff, KeyHedges};
use crate::settings::{CallValues, Features, Force, MaxConcurrent, Values};
use crate::state::{ActiveConfig, CommandState, KeyCircuit};

/// `Call` lends it to its parts, which count and emit events through it.
pub(crate) struct Execution<'a> {
    command: Cow<'a, Arc<CommandState>>,
    config: Guard<Arc<ActiveConfig>>,
    features: Features,
    key: Cold<KeyCircuit>,
    key_limit: Cold<Arc<KeyLimit>>,
    key_is_alone: bool,
    /// Whether it began inside an attempt, a request scope, a report or a priority.
    is_nested: bool,
    priority: Priority,
    observers: Cold<Box<Observers>>,
    options: Cold<Box<CallOptions>>,
    began: Time,
    now: Time,
    /// The tokens that each attempt takes.
    cost: u32,
    /// Of `wait_ms`, in milliseconds.
    waited: u32,
}

/// What only a call in a request scope or a report has, or one that is watched.
#[derive(Default)]
struct Observers {
    record: Option<CallRecord>,
    /// The entry of the cache that equal calls wait for this one to fill.
    cache_entry: Option<Resource>,
    watch: Option<Watch>,
}

/// Makes a call known to its command's callers, to the request scope and to a watch. Also gives the features that it then
/// has, and the priority around it.
#[inline(never)]
fn introduce(
    command: &CommandState,
    config: &ActiveConfig,
    features: Features,
    now: Time,
) -> (Option<Box<Observers>>, Features, Priority) {
    if let Some(caller) = context::calling_command() {
        command.callers.add(caller);
    }
    let record = CallRecord::begin(now);
    // A disabled command only runs its body, and has no stage that would count that.
    if let Some(reporter) =
        record.as_ref().and_then(|it| it.reporter.as_ref()).filter(|_| !config.values.enabled)
    {
        reporter.note(&|report| report.attempts += 1);
    }
    let shadow = config
        .shadow
        .as_ref()
        .filter(|_| config.values.enabled && config.values.force != Force::Open);
    let watch = shadow.map(|shadow| Watch::new(Arc::clone(shadow), features));
    let features = if watch.is_some() {
        features.without(Features::RULES).with(Features::WATCHED)
    } else {
        features
    };
    let observers = (record.is_some() || watch.is_some())
        .then(|| Box::new(Observers { record, cache_entry: None, watch }));
    (observers, features, context::priority())
}

impl<'a> Execution<'a> {
    #[inline(always)]
    pub(super) fn begin(command: Cow<'a, Arc<CommandState>>, features: Features) -> Self {
        let (config, now) = (command.config(), clock::now());
        let is_nested = !context::is_empty();
        let (observers, features, inherited) = match is_nested || config.shadow.is_some() {
            true => introduce(&command, &config, features, now),
            false => (None, features, Priority::Normal),
        };
        Self {
            priority: config.values.priority.unwrap_or(inherited),
            command,
            config,
            features,
            key: Cold::default(),
            key_limit: Cold::default(),
            key_is_alone: false,
            is_nested,
            observers: observers.into(),
            options: Cold::default(),
            began: now,
            now,
            cost: 1,
            waited: 0,
        }
    }

    /// Sends the call through the circuit and the limit of `key`. Forcing overrules only the circuit.
    pub(super) fn use_key(&mut self, key: Key, describe: &dyn Fn(&Key) -> Option<String>) {
        let (is_forced, limit) = (self.values().force != Force::Off, self.values().key_limit());
        let limit = self.values().in_force(limit);
        // A call that waits may outlast the force.
        let needs_key = !is_forced
            || self.config.has_forced_keys
            || self.config.key_rate.is_some()
            || self.values().wait > 0;
        if !needs_key && limit == MaxConcurrent::Off {
            return;
        }
        let label = |key: &Key| describe(key).unwrap_or_else(|| "(unprintable)".to_owned());
        let key = self.config.keys.circuit(key, label, self.values(), self.now);
        if self.config.has_forced_keys && key.circuit.state() == State::ForcedOpen {
            // An operator's force holds also while the rules are only watched.
            self.features = self.enforced_features();
            self.observers.iter_mut().for_each(|observers| observers.watch = None);
        }
        *self.key_limit = key.limit(limit, self.now);
        if let Some(limit) = &*self.key_limit
            && self.values().max_concurrent == MaxConcurrent::Auto
            && self.values().key_limit() == MaxConcurrent::Auto
        {
            self.key_is_alone = limit.add_call(&self.config.limits.keyed_calls, self.priority);
        }
        *self.key = needs_key.then_some(key);
    }

    /// A thread has eight quick `ArcSwap` guards, which the user's own loads need too.
    #[inline]
    pub(super) fn prepare_to_wait(&mut self) {
        if let Some(copy) = self.config.copy_to_keep() {
            self.config = Guard::from_inner(copy);
        }
    }

    /// A call under `wait_ms` may wait for hours, so it follows the settings while it holds none of a pool's permits.
    pub(super) fn follow_settings(&mut self) {
        self.config = self.command.config();
        self.prepare_to_wait();
    }

    /// Moves it into one that borrows nothing, and lacks the features that are `over`.
    pub(super) fn detach(&mut self, over: Features) -> Execution<'static> {
        self.prepare_to_wait();
        self.watch(|watch, _| watch.features = watch.features.without(over));
        Execution {
            command: Cow::Owned(Arc::clone(&self.command)),
            config: Guard::from_inner(Arc::clone(&self.config)),
            features: self.features.without(over),
            key: mem::take(&mut self.key),
            key_limit: mem::take(&mut self.key_limit),
            key_is_alone: self.key_is_alone,
            is_nested: self.is_nested,
            priority: self.priority,
            observers: mem::take(&mut self.observers),
            options: mem::take(&mut self.options),
            began: self.began,
            now: self.now,
            cost: self.cost,
            waited: self.waited,
        }
    }

    #[inline]
    pub(super) fn command(&self) -> &CommandState {
        &self.command
    }

    pub(super) fn shared_command(&self) -> Arc<CommandState> {
        Arc::clone(&self.command)
    }

    #[inline]
    pub(super) fn name(&self) -> &Name {
        &self.command.name
    }

    #[inline]
    pub(super) fn config(&self) -> &Arc<ActiveConfig> {
        &self.config
    }

    #[inline]
    pub(super) fn values(&self) -> &Values {
        &self.config.values
    }

    #[inline]
    pub(super) fn features(&self) -> Features {
        self.features
    }

    #[inline]
    pub(super) fn has(&self, feature: Features) -> bool {
        self.features.has(feature)
    }

    #[inline]
    pub(super) fn priority(&self) -> Priority {
        self.priority
    }

    pub(super) fn set_priority(&mut self, priority: Priority) {
        self.priority = priority;
    }

    #[inline]
    pub(super) fn is_nested(&self) -> bool {
        self.is_nested
    }

    #[inline]
    pub(super) fn cost(&self) -> u32 {
        self.cost
    }

    pub(super) fn set_cost(&mut self, cost: u32) {
        self.cost = cost;
    }

    /// What is left of `wait_ms`.
    pub(super) fn wait_left(&self) -> Nanos {
        let wait = if self.has(Features::CIRCUIT) { self.values().wait } else { 0 };
        wait.saturating_sub(Nanos::from(self.waited) * MILLISECOND)
    }

    pub(super) fn add_wait(&mut self, wait: Nanos) {
        self.waited =
            self.waited.saturating_add((wait / MILLISECOND).try_into().unwrap_or(u32::MAX));
    }

    #[inline]
    pub(super) fn options(&self) -> Option<&CallOptions> {
        self.options.as_deref()
    }

    #[inline]
    pub(super) fn upload(&self) -> Option<&Upload> {
        self.options()?.upload.as_deref()
    }

    /// `None` also for a forced command, whose calls may have no key.
    pub(super) fn channel_permit(&mut self) -> Option<&mut ChannelPermit> {
        Some(&mut self.options.as_deref_mut().filter(|_| self.key.is_some())?.channel)
    }

    pub(super) fn set_options(&mut self, options: Box<CallOptions>) {
        *self.options = Some(options);
    }

    pub(super) fn use_values(&mut self, values: &CallValues) {
        self.config.limits.note_set_by_call(values.given());
        self.options.get_or_insert_default().values = values.without(self.config.overruled);
    }

    #[inline(always)]
    pub(super) fn own<V>(&self, value: impl FnOnce(&CallValues) -> Option<V>) -> Option<V> {
        value(&self.options()?.values)
    }

    #[inline(always)]
    pub(super) fn max_attempts(&self) -> u32 {
        self.own(|own| own.max_attempts).unwrap_or(self.values().max_attempts)
    }

    #[inline(always)]
    pub(super) fn total_timeout(&self) -> Nanos {
        self.own(|own| own.total_timeout).unwrap_or(self.values().total_timeout)
    }

    pub(super) fn backoff(&self) -> Backoff {
        let backoff = Backoff::of(self.values());
        let Some(delay) = self.own(|own| own.retry_delay) else { return backoff };
        let max_delay = backoff.max_delay.max(if self.config.has_max_delay { 0 } else { delay });
        Backoff { delay, max_delay, ..backoff }
    }

    /// Those that it would have if it were not watched.
    pub(super) fn enforced_features(&self) -> Features {
        let watch = self.observers.as_ref().and_then(|observers| observers.watch.as_ref());
        watch.map_or(self.features, |watch| watch.features)
    }

    /// If not, the caller's error type need have no room for a refusal or a timeout.
    pub(super) fn can_be_stopped(&self) -> bool {
        [Features::CIRCUIT, Features::TIMEOUT, Features::TOTAL_TIMEOUT]
            .into_iter()
            .any(|feature| self.enforced_features().has(feature))
    }

    /// The settings that the call began with know nothing of a force that came since. It stops a watched call too.
    #[inline(never)]
    pub(super) fn is_forced_open(&self) -> bool {
        (self.config.circuit.state() == State::ForcedOpen
            || self.key.as_ref().is_some_and(|key| key.circuit.state() == State::ForcedOpen))
            && self.command.config().values.enabled
            && self.enforced_features().has(Features::CIRCUIT)
    }

    #[inline]
    pub(super) fn has_key(&self) -> bool {
        self.key.is_some()
    }

    pub(super) fn key_hash(&self) -> Option<u64> {
        self.key.as_ref().map(KeyCircuit::hash)
    }

    pub(super) fn key_quota(&self) -> Option<&Quota> {
        self.key.as_ref().map(KeyCircuit::quota)
    }

    /// The key's, or else the command's.
    pub(super) fn recovery(&self) -> &Arc<Recovery> {
        self.key.as_ref().map_or_else(|| self.config.limits.recovery(), KeyCircuit::recovery)
    }

    pub(super) fn key_label(&self) -> Option<String> {
        self.key.as_ref().map(KeyCircuit::label)
    }

    pub(super) fn key_hedges(&self) -> Option<&KeyHedges> {
        self.key.as_ref().map(|key| key.hedges(self.now))
    }

    #[inline]
    pub(super) fn key_limit(&self) -> Option<&Arc<KeyLimit>> {
        self.key_limit.as_ref()
    }

    /// Whether the key's own automatic limit stands in for the command's.
    ///
    /// Rare keys share the command's, since none of them could tell alone that a backend is overloaded.
    #[inline]
    pub(super) fn key_is_alone(&self) -> bool {
        self.key_is_alone
    }

    /// The key's, or else the command's.
    #[inline]
    pub(super) fn circuit(&self) -> &Circuit {
        self.key.as_ref().map_or(&self.config.circuit, |key| &key.circuit)
    }

    #[inline]
    pub(super) fn began(&self) -> Time {
        self.began
    }

    /// The clock's last reading.
    #[inline]
    pub(super) fn now(&self) -> Time {
        self.now
    }

    #[inline]
    pub(super) fn set_now(&mut self, now: Time) {
        self.now = now;
    }

    #[inline(always)]
    pub(super) fn read_clock(&mut self) {
        self.now = clock::now();
    }

    /// After a wait that was to end `at_least` then. A thread that blocks cannot move a paused clock.
    pub(super) fn read_clock_after(&mut self, at_least: Time) {
        self.now = clock::now().max(at_least);
    }

    /// Holds a wait against the total timeout, even if a paused clock has not moved to its `end`.
    pub(super) fn count_as_past(&mut self, end: Time) {
        self.began = Time(self.began.0.saturating_sub(end.since(self.now)));
    }

    /// Lets the call's time begin anew, as it does for each item of a stream.
    pub(super) fn restart_clock(&mut self) {
        self.read_clock();
        if !self.has(Features::HAS_BODY) {
            self.began = self.now;
        }
    }

    #[inline(never)]
    pub(super) fn count(&mut self, counter: Counter) {
        self.count_all(Lane::current(), [counter]);
    }

    #[inline(always)]
    pub(super) fn count_all<const N: usize>(&mut self, lane: Lane, counters: [Counter; N]) {
        self.config.meter.count_all(lane, self.now, counters.map(|counter| counter as usize));
        if let Some(record) = self.record() {
            record.note(&counters);
        }
    }

    /// Adds to the request's log what no counter does.
    pub(super) fn log(&mut self, event: LogEvent) {
        if let Some(record) = self.record() {
            record.push(event);
        }
    }

    /// Adds to the call's report, if it has one.
    #[inline(always)]
    pub(super) fn report(&self, change: impl Fn(&mut CallReport)) {
        if let Some(reporter) = self.reporter() {
            reporter.note(&change);
        }
    }

    #[inline(always)]
    pub(super) fn reporter(&self) -> Option<&Reporter> {
        self.observers.as_ref()?.record.as_ref()?.reporter.as_ref()
    }

    #[inline(always)]
    fn record(&mut self) -> Option<&mut CallRecord> {
        self.observers.as_mut()?.record.as_mut()
    }

    #[inline]
    pub(super) fn cache_entry(&self) -> Option<Resource> {
        self.observers.as_ref()?.cache_entry
    }

    pub(super) fn hold_cache_entry(&mut self, entry: Option<Resource>) {
        if let Some(observers) = &mut *self.observers {
            observers.cache_entry = entry;
        }
    }

    #[inline]
    pub(super) fn is_observed(&self) -> bool {
        self.observers.is_some()
    }

    pub(super) fn end_log(&mut self) {
        if let Some(record) = self.observers.take().and_then(|observers| observers.record) {
            record.end(&self.command.name);
        }
    }

    /// Tells the watch, if the call has one.
    #[inline(always)]
    pub(super) fn watch(&mut self, tell: impl FnOnce(&mut Watch, &Self)) {
        #[inline(never)]
        fn lend<'a>(execution: &mut Execution<'a>, tell: impl FnOnce(&mut Watch, &Execution<'a>)) {
            let Some(mut observers) = execution.observers.take() else { return };
            if let Some(watch) = &mut observers.watch {
                tell(watch, execution);
            }
            *execution.observers = Some(observers);
        }
        if self.has(Features::WATCHED) {
            lend(self, tell);
        }
    }

    #[inline]
    pub(super) fn emit(&self, kind: impl FnOnce() -> EventKind) {
        self.command.emit(self.key.as_ref(), kind);
    }

    #[inline(always)]
    pub(super) fn publish_transitions(&self) {
        if self.has_unpublished() {
            self.publish();
        }
    }

    #[inline(always)]
    pub(super) fn has_unpublished(&self) -> bool {
        self.circuit().has_unpublished()
            || self.has(Features::CHANNEL) && self.config.circuit.has_unpublished()
    }

    #[inline(never)]
    fn publish(&self) {
        self.command.publish_transitions(&self.config, self.key.as_ref());
        if self.has(Features::CHANNEL) {
            self.command.publish_transitions(&self.config, None);
        }
    }
}

/// For the tests of the parts.
#[cfg(test)]
impl Execution<'static> {
    /// Of an async command that no registry knows.
    pub(super) fn for_test(settings: crate::Settings, features: Features) -> Self {
        use crate::state::{Declaration, PoolState, ResolvedSettings};
        let features =
            settings.implied_features(features.with(Features::CIRCUIT).with(Features::ASYNC));
        let declared = Declaration {
            features,
            settings: settings.clone(),
            health_check: None,
            conflicts: Vec::new(),
        };
        let pool = Arc::new(PoolState::new("test"));
        let resolved = ResolvedSettings {
            forced_keys: Default::default(),
            settings,
            overruled: Default::default(),
            faults: Default::default(),
            pool,
            in_fleet: false,
        };
        let command =
            CommandState::new(Name::new("test", "test"), declared, resolved, Arc::default());
        Self::begin(Cow::Owned(Arc::new(command)), features)
    }

    pub(super) fn totals(&self) -> crate::metrics::Counts {
        crate::metrics::Counts::from_array(self.config.meter.totals())
    }
}
