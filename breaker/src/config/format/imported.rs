//! The keys of the Hystrix family, of which several may make one of our settings.

use std::collections::BTreeMap;

use super::combine::combine;
use super::draft::{Draft, SeenValues, parse};
use super::meaning::{Meaning, Values};
use super::overlay::keep_changes;
use super::spelling::fold;
use super::{hystrix, range};
use crate::base::text::nearest;
use crate::config::outcome::Problem;
use crate::config::syntax::{Entry, Raw};
use crate::registry::Registry;
use crate::settings::{Kind, Section, Setting, Value, parse_flag};

/// `Integer.MAX_VALUE`, which stands for no limit, and the nearest that we allow.
const JAVA_UNLIMITED: &str = "2147483647";
const LARGEST_LIMIT: i64 = 1_000_000;

const UNKNOWN: Meaning = Meaning::NotApplied("it is not a known key");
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

pub(super) fn look_up(keys: Keys, key: &str) -> Option<Meaning> {
    let key = fold(key);
    keys.iter().find(|(known, _)| known.eq_ignore_ascii_case(&key)).map(|(_, meaning)| *meaning)
}

/// The error is a hint for a key that is like a known one. Any other may be a plugin's.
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
        None => Ok(UNKNOWN),
    }
}

pub(super) fn look_up_or_suggest(keys: Keys, key: &str) -> Result<Meaning, String> {
    look_up(keys, key).map_or_else(|| unknown(key, keys.iter().map(|(known, _)| *known)), Ok)
}

/// Its own tool passes over it too, so it is no error.
pub(super) fn pass_over_unknown(entry: &Entry, hint: &str, draft: &mut Draft) {
    draft.recognised = true;
    draft.warn(entry, format!("it is not applied: {hint}"));
}

pub(super) type Found = (Section, Meaning);

/// For a key that belongs to no command.
pub(super) fn global(meaning: Meaning) -> Found {
    (Section::Default(Kind::Command), meaning)
}

#[derive(Default)]
pub(super) struct Imported<'e> {
    sections: BTreeMap<Section, Values<'e>>,
    given: SeenValues<Meaning>,
}

impl<'e> Imported<'e> {
    pub(super) fn take(
        &mut self,
        (section, meaning): Found,
        entry: &'e Entry,
        draft: &mut Draft,
    ) -> Result<(), Problem> {
        (draft.recognised, draft.defaults_are_for_all) = (true, true);
        draft.knows_a_key |= meaning != UNKNOWN;
        match meaning {
            // A serialiser writes a null for each option that is not set.
            _ if entry.value == Raw::Nothing => {}
            Meaning::NotApplied(reason) => draft.pass_over(entry, reason),
            _ => {
                let read = |raw: &Raw| Ok((meaning.read(raw)?, raw.clone()));
                let ((value, warning), raw) = draft.placeholders.read(entry, read)?;
                if let Raw::Text(text) = raw {
                    draft.document.foreign_keys.push((entry.key(), Some(text.to_string())));
                }
                draft.warnings.extend(warning.map(|warning| entry.problem(warning)));
                draft.note(&mut self.given, &section, meaning, &value, entry)?;
                self.sections.entry(section).or_default().insert(meaning, (value, entry));
            }
        }
        Ok(())
    }

    /// `below` has the keys of the sources that this one overrules. It gives what those of Hystrix make alone.
    pub(super) fn finish(
        self,
        below: &'e [Entry],
        draft: &mut Draft,
        registry: &Registry,
    ) -> Draft {
        let mut sections = BTreeMap::<Section, Values<'e>>::new();
        for entry in below {
            if let Ok(Some((section, meaning))) = hystrix::read(&entry.key())
                && let Ok((value, _)) = meaning.read(&entry.value)
            {
                sections.entry(section).or_default().insert(meaning, (value, entry));
            }
        }
        let (mut before, mut after) = (Draft::default(), Draft::default());
        combine(&sections, &mut before, registry);
        let first_warning = draft.warnings.len();
        if sections.is_empty() {
            combine(&self.sections, draft, registry);
        } else {
            for (section, own) in self.sections {
                sections.entry(section).or_default().extend(own);
            }
            combine(&sections, &mut after, registry);
            keep_changes(&before, after, draft);
        }
        draft.warnings[first_warning..].sort_by_key(|warning| warning.line);
        before
    }
}

impl Meaning {
    /// With a warning if it is only the nearest that we allow.
    fn read(self, raw: &Raw) -> Result<(Value, Option<String>), String> {
        let nearest = |why| self.nearest(raw).map(|(value, it)| (value, Some(it))).ok_or(why);
        self.parse(raw).map_or_else(nearest, |value| Ok((value, None)))
    }

    /// For a number that Java's `int` holds. Hystrix itself fails on a timeout of 0.
    fn nearest(self, raw: &Raw) -> Option<(Value, String)> {
        let Raw::Text(text) = raw else { return None };
        let number = f64::from(text.trim().parse::<i32>().ok().filter(|number| *number >= 0)?);
        match self {
            Self::Same(Setting::TimeoutMs) if number == 0.0 => None,
            Self::Same(setting) => range::nearest(setting, number),
            Self::SemaphoreLimit | Self::CoreSize | Self::MaximumSize => {
                range::nearest(Setting::MaxConcurrent, number)
            }
            Self::KeepAliveMinutes => range::nearest(Setting::IdleMs, number * 60_000.0),
            _ => None,
        }
    }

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
