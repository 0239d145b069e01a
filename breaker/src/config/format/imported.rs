//! The keys of the Hystrix family, of which several may make one of our settings.

use std::collections::{BTreeMap, HashMap};

use super::draft::{Draft, Given, parse};
use crate::base::text::nearest;
use crate::config::outcome::Problem;
use crate::config::syntax::{Entry, Raw};
use crate::settings::{Force, Kind, Section, Setting, Value, parse_flag};

// Hystrix's own defaults, for a key that depends on one that is not given.
const CORE_SIZE: f64 = 10.0;
const QUEUE_THRESHOLD: f64 = 5.0;

/// `Integer.MAX_VALUE`, which stands for no limit, and the nearest that we allow.
const JAVA_UNLIMITED: &str = "2147483647";
const LARGEST_LIMIT: i64 = 1_000_000;

/// What an imported key means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Meaning {
    Same(Setting),
    NotApplied(&'static str),
    TimeoutEnabled,
    BreakerEnabled,
    ForceOpen,
    ForceClosed,
    Strategy,
    SemaphoreLimit,
    CoreSize,
    MaximumSize,
    MayDiverge,
    QueueSize,
    QueueThreshold,
    KeepAliveMinutes,
}

pub(super) const IN_LATENCY_WINDOW: Meaning =
    Meaning::NotApplied("latency is kept over `window_ms`, in a histogram of fixed size");
pub(super) const CHECKED_ON_FAILURE: Meaning =
    Meaning::NotApplied("the circuit is checked on each failure, not on a timer");
pub(super) const FIXED_WINDOW: Meaning =
    Meaning::NotApplied("pools and collapsers count over a fixed ten seconds");
pub(super) const USE_REMOTE: Meaning =
    Meaning::NotApplied("a program polls URLs with `breaker::config::Remote`");
pub(super) const STREAM: Meaning = Meaning::NotApplied(
    "the stream is set up with `breaker::admin::Admin` and its `delay` parameter",
);

pub(super) type Keys = &'static [(&'static str, Meaning)];

/// Spring's relaxed binding: case, dashes and underscores do not matter.
pub(super) fn fold(key: &str) -> String {
    key.chars().filter(|c| !matches!(c, '-' | '_')).flat_map(char::to_lowercase).collect()
}

pub(super) fn look_up(keys: Keys, key: &str) -> Option<Meaning> {
    let key = fold(key);
    keys.iter().find(|(known, _)| known.eq_ignore_ascii_case(&key)).map(|(_, meaning)| *meaning)
}

/// A slip is an error. A key that is like no known one may be a plugin's, and is passed over.
pub(super) fn unknown<'a>(
    key: &str,
    known: impl IntoIterator<Item = &'a str>,
) -> Result<Meaning, String> {
    let folded = fold(&key.chars().take(200).collect::<String>());
    let known: Vec<_> = known.into_iter().collect();
    let slip = known
        .iter()
        .map(|meant| (*meant, strsim::damerau_levenshtein(&fold(meant), &folded)))
        .filter(|(meant, distance)| *distance <= (meant.len() / 4).max(1))
        .min_by_key(|(_, distance)| *distance)
        .map(|(meant, _)| meant);
    let last_part = |key: &str| fold(key.rsplit('.').next().unwrap_or(key));
    let ending = last_part(key);
    let ending_alike = || known.iter().copied().filter(|meant| last_part(meant) == ending);
    let misplaced = || nearest(key, ending_alike());
    let only_like_it = || ending_alike().next().filter(|_| ending != "enabled");
    match slip.or_else(misplaced).or_else(only_like_it) {
        Some(meant) => Err(format!("unknown key; did you mean `{meant}`?")),
        None => Ok(Meaning::NotApplied("it is not a known key")),
    }
}

pub(super) fn look_up_or_suggest(keys: Keys, key: &str) -> Result<Meaning, String> {
    look_up(keys, key).map_or_else(|| unknown(key, keys.iter().map(|(known, _)| *known)), Ok)
}

pub(super) type Found = (Section, Meaning);

/// For a key that belongs to no command.
pub(super) fn global(meaning: Meaning) -> Found {
    (Section::Default(Kind::Command), meaning)
}

type Values<'e> = HashMap<Meaning, (Value, &'e Entry)>;

#[derive(Default)]
pub(super) struct Imported<'e> {
    sections: BTreeMap<Section, Values<'e>>,
    given: Given<Meaning>,
}

impl<'e> Imported<'e> {
    pub(super) fn take(
        &mut self,
        (section, meaning): Found,
        entry: &'e Entry,
        draft: &mut Draft,
    ) -> Result<(), Problem> {
        draft.recognised = true;
        match meaning {
            Meaning::NotApplied(_) if entry.value == Raw::Nothing => {}
            Meaning::NotApplied(reason) => {
                draft.warn(entry, format!("it is not applied, because {reason}"))
            }
            _ => {
                let value =
                    meaning.parse(&entry.value).map_err(|message| entry.problem(message))?;
                draft.note(&mut self.given, &section, meaning, &value, entry)?;
                self.sections.entry(section).or_default().insert(meaning, (value, entry));
            }
        }
        Ok(())
    }

    pub(super) fn finish(self, draft: &mut Draft) {
        let nothing = Values::new();
        let first_warning = draft.warnings.len();
        for (section, own) in &self.sections {
            let default = self.sections.get(&Section::Default(section.kind())).unwrap_or(&nothing);
            let mut combiner = Combiner { section, own, default, draft };
            for (meaning, (value, _)) in own {
                if let Meaning::Same(setting) = meaning {
                    combiner.put(*setting, value.clone());
                }
            }
            combiner.timeout();
            combiner.force();
            combiner.limits();
        }
        draft.warnings[first_warning..].sort_by_key(|warning| warning.line);
    }
}

impl Meaning {
    fn parse(self, raw: &Raw) -> Result<Value, String> {
        let text = if let Raw::Text(text) = raw { text.trim() } else { "" };
        let refuse = |allowed| {
            format!(
                "it must be {allowed}, not `{}`",
                crate::base::text::clipped(text.to_owned(), 80)
            )
        };
        match self {
            Self::Same(Setting::MinCalls) if text == "0" => Ok(1.into()),
            Self::Same(Setting::MaxBatch) | Self::CoreSize | Self::MaximumSize
                if text == JAVA_UNLIMITED =>
            {
                Ok(LARGEST_LIMIT.into())
            }
            Self::Same(Setting::FallbackMaxConcurrent) | Self::SemaphoreLimit
                if text == JAVA_UNLIMITED =>
            {
                Ok(Value::Off)
            }
            Self::Same(setting) => parse(setting, raw),
            Self::SemaphoreLimit | Self::CoreSize | Self::MaximumSize => {
                parse(Setting::MaxConcurrent, raw)
            }
            Self::QueueSize | Self::QueueThreshold => match text.parse::<i64>() {
                Ok(size) => Ok(size.clamp(0, LARGEST_LIMIT).into()),
                _ => parse(Setting::MaxQueued, raw),
            },
            Self::KeepAliveMinutes => {
                let minutes = text.parse::<u32>().ok().filter(|minutes| *minutes <= 1440);
                minutes
                    .map(|minutes| (minutes * 60_000).max(1).into())
                    .ok_or_else(|| refuse("a whole number from 0 to 1440"))
            }
            Self::Strategy => match text.to_uppercase().as_str() {
                strategy @ ("THREAD" | "SEMAPHORE") => Ok(strategy.into()),
                _ => Err(refuse("THREAD or SEMAPHORE")),
            },
            _ => parse_flag(text).map(Value::Bool).ok_or_else(|| refuse("true or false")),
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
        self.draft.document.section(self.section.clone()).put(setting, value);
    }

    fn pass_over(&mut self, meaning: Meaning, reason: &str) {
        if let Some((_, entry)) = self.own.get(&meaning) {
            self.draft.warn(entry, format!("it is not applied, because {reason}"));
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
