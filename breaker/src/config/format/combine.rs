//! Works out our settings from the keys of the Hystrix family, of which several may make one.

use std::collections::BTreeMap;

use super::draft::Draft;
use super::meaning::{Meaning, Values};
use crate::registry::Registry;
use crate::settings::{Force, Found, Kind, Section, Setting, Value};

// Hystrix's own defaults, for a key that depends on one that is not given.
const CORE_SIZE: f64 = 10.0;
const QUEUE_THRESHOLD: f64 = 5.0;

/// The pool, with no limit, of the commands that Hystrix would keep out of the file's thread pools.
const SEMAPHORE_POOL: &str = "semaphore";

pub(super) fn combine(
    sections: &BTreeMap<Section, Values<'_>>,
    draft: &mut Draft,
    registry: &Registry,
) {
    let nothing = Values::new();
    let is = |values: &Values<'_>, strategy: &str| {
        values.get(&Meaning::Strategy).is_some_and(|(given, _)| *given == strategy.into())
    };
    let by_default = sections
        .get(&Section::Default(Kind::Command))
        .is_some_and(|default| is(default, "SEMAPHORE"));
    let pools_are_unused = by_default && !sections.values().any(|values| is(values, "THREAD"));
    let has_pools =
        !pools_are_unused && sections.keys().any(|section| section.kind() == Kind::Pool);
    for (section, own) in sections {
        let default = sections.get(&Section::Default(section.kind())).unwrap_or(&nothing);
        let mut combiner = Combiner { section, own, default, draft };
        if pools_are_unused && section.kind() == Kind::Pool {
            own.keys().for_each(|meaning| {
                combiner.pass_over(
                    *meaning,
                    "with the strategy `SEMAPHORE`, Hystrix uses no thread pool",
                )
            });
            continue;
        }
        for (meaning, (value, entry)) in own {
            if let Meaning::Same(setting) = meaning {
                combiner.draft.put(section, *setting, value.clone(), Some(entry));
            }
        }
        combiner.timeout();
        combiner.force();
        combiner.limits();
        if has_pools && is(own, "SEMAPHORE") {
            combiner.leave_thread_pools();
        } else if has_pools && by_default && is(own, "THREAD") {
            combiner.rejoin_own_pool(registry);
        }
    }
}

/// Works out one section. As in Hystrix, a key that it lacks comes from the `default` section.
struct Combiner<'a, 'e> {
    section: &'a Section,
    own: &'a Values<'e>,
    default: &'a Values<'e>,
    draft: &'a mut Draft,
}

impl Combiner<'_, '_> {
    fn get(&self, meaning: Meaning) -> Option<Value> {
        self.own
            .get(&meaning)
            .or_else(|| self.default.get(&meaning))
            .map(|(value, _)| value.clone())
    }

    fn number(&self, meaning: Meaning) -> Option<f64> {
        self.get(meaning)?.as_number()
    }

    fn is(&self, meaning: Meaning, value: impl Into<Value>) -> bool {
        self.get(meaning) == Some(value.into())
    }

    fn gives_any(&self, meanings: &[Meaning]) -> bool {
        meanings.iter().any(|meaning| self.own.contains_key(meaning))
    }

    fn put(&mut self, setting: Setting, value: Value) {
        let own = self.own.iter().filter(|(meaning, _)| match setting {
            Setting::TimeoutMs => {
                matches!(meaning, Meaning::TimeoutEnabled | Meaning::Same(Setting::TimeoutMs))
            }
            _ => !matches!(meaning, Meaning::Same(_) | Meaning::TimeoutEnabled),
        });
        let entry = own.map(|(_, (_, entry))| *entry).min_by_key(|entry| entry.line);
        self.draft.put(self.section, setting, value, entry);
    }

    fn leave_thread_pools(&mut self) {
        self.put(Setting::Pool, SEMAPHORE_POOL.into());
        self.draft.put(
            &Section::loose(Kind::Pool, SEMAPHORE_POOL),
            Setting::MaxConcurrent,
            Value::Off,
            None,
        );
    }

    /// The default section has taken it out of the pool of its group.
    fn rejoin_own_pool(&mut self, registry: &Registry) {
        let Section::Loose { spelling, .. } = self.section else { return };
        let group = match registry.store().lock().layers.find(Kind::Command, spelling) {
            Found::One(name) => Some(name.group.to_string()),
            _ => None,
        };
        match (self.own.get(&Meaning::Same(Setting::Pool)), group) {
            (Some(_), _) => {}
            (None, Some(group)) => self.put(Setting::Pool, group.as_str().into()),
            (None, None) => self.pass_over(
                Meaning::Strategy,
                "the command's group is not known yet; give it a `threadPoolKeyOverride`",
            ),
        }
    }

    fn pass_over(&mut self, meaning: Meaning, reason: &str) {
        if let Some((_, entry)) = self.own.get(&meaning) {
            self.draft.pass_over(entry, reason);
        }
    }

    fn timeout(&mut self) {
        const TIMEOUT: Meaning = Meaning::Same(Setting::TimeoutMs);
        let off_by_default =
            matches!(self.default.get(&Meaning::TimeoutEnabled), Some((Value::Bool(false), _)));
        if self.is(Meaning::TimeoutEnabled, false)
            && self.gives_any(&[TIMEOUT, Meaning::TimeoutEnabled])
        {
            self.put(Setting::TimeoutMs, Value::Off);
            self.pass_over(TIMEOUT, "`execution.timeout.enabled` is false");
        } else if off_by_default && self.gives_any(&[Meaning::TimeoutEnabled]) {
            self.put(
                Setting::TimeoutMs,
                self.get(TIMEOUT).unwrap_or_else(|| Setting::TimeoutMs.built_in()),
            );
        }
    }

    fn force(&mut self) {
        if self.gives_any(&[Meaning::ForceOpen, Meaning::ForceClosed, Meaning::BreakerEnabled]) {
            let force = match () {
                () if self.is(Meaning::BreakerEnabled, false) => Force::Closed,
                () if self.is(Meaning::ForceOpen, true) => Force::Open,
                () if self.is(Meaning::ForceClosed, true) => Force::Closed,
                () => Force::Off,
            };
            self.put(Setting::Force, force.into());
        }
    }

    fn limits(&mut self) {
        use Meaning::{
            CoreSize, KeepAliveMinutes, MaximumSize, MayDiverge, QueueSize, QueueThreshold,
            SemaphoreLimit, Strategy,
        };
        self.pass_over(Strategy, "only the attribute can declare `isolation`; it only chooses which of this file's limits count");
        // Tenacity gives a command both a pool and a semaphore, of which one counts.
        let by_semaphore = self.is(Strategy, "SEMAPHORE")
            || !(self.is(Strategy, "THREAD") || self.gives_any(&[CoreSize]));
        match self.get(SemaphoreLimit).filter(|_| self.gives_any(&[SemaphoreLimit, Strategy])) {
            Some(limit) if by_semaphore => self.put(Setting::MaxConcurrent, limit),
            _ => self.pass_over(SemaphoreLimit, "the command is isolated by its thread pool"),
        }
        if let (Some((_, entry)), None, true) =
            (self.own.get(&SemaphoreLimit), self.get(Strategy), by_semaphore)
        {
            self.draft.warn(entry, "it is applied, though Hystrix would not apply it unless the strategy is `SEMAPHORE`");
        }
        if self.is(Strategy, "SEMAPHORE") {
            for meaning in [CoreSize, QueueSize, QueueThreshold] {
                self.pass_over(meaning, "the command is isolated by its semaphore");
            }
            return;
        }

        let diverges = self.is(MayDiverge, true);
        if self.gives_any(&[CoreSize])
            || (self.gives_any(&[MaximumSize, MayDiverge])
                && (diverges || self.get(CoreSize).is_some()))
        {
            let size = |meaning| self.number(meaning).unwrap_or(CORE_SIZE);
            let limit = if diverges {
                size(CoreSize).max(size(MaximumSize)).into()
            } else {
                self.get(CoreSize).unwrap_or(Value::Off)
            };
            self.put(Setting::MaxConcurrent, limit);
        }
        if !diverges {
            self.pass_over(MaximumSize, "`allowMaximumSizeToDivergeFromCoreSize` is not true");
        }
        match self.number(QueueSize).filter(|_| self.gives_any(&[QueueSize, QueueThreshold])) {
            Some(size) => self.put(
                Setting::MaxQueued,
                size.min(self.number(QueueThreshold).unwrap_or(QUEUE_THRESHOLD)).into(),
            ),
            None => self.pass_over(QueueThreshold, "there is no queue without `maxQueueSize`"),
        }
        if let Some((idle, _)) = self.own.get(&KeepAliveMinutes) {
            self.put(Setting::IdleMs, idle.clone());
        }
    }
}
