//! Sentinel's flow and degrade rules, as the JSON arrays that its dashboard and Nacos store.

use std::collections::{HashMap, HashSet};

use super::draft::{Draft, Shape};
use crate::config::syntax::{Documents, Entry, RULE, Raw};
use crate::settings::{Force, Kind, Section, Setting, Value};

const READ: &str = "resource limitApp regex grade count strategy refResource controlBehavior warmUpPeriodSec \
                    maxQueueingTimeMs clusterMode clusterConfig timeWindow minRequestAmount statIntervalMs slowRatioThreshold";
/// The dashboard's own records, which say nothing of the rule.
const BOOKKEEPING: &str = "id app ip port gmtCreate gmtModified";
/// Of rules for parameters, gateways and the system.
const OF_OTHER_RULES: &str =
    "paramIdx resourceMode intervalSec highestSystemLoad highestCpuUsage avgRt maxThread qps";
const OF_FLOW_RULES: &str =
    "strategy controlBehavior warmUpPeriodSec maxQueueingTimeMs clusterMode";
const OF_DEGRADE_RULES: &str = "timeWindow minRequestAmount statIntervalMs slowRatioThreshold";

type Values = Vec<(Setting, Value)>;

struct Rule<'e>(&'e [Entry]);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Purpose {
    Concurrency,
    Rate,
    Slowness,
    Errors,
}

/// False if the file is no array of objects. As in Sentinel, a rule that is not valid is skipped alone.
pub(super) fn read(documents: &Documents, draft: &mut Draft) -> bool {
    let [entries] = &documents[..] else { return false };
    if entries.is_empty() || !entries.iter().all(|entry| entry.path[0].starts_with(RULE)) {
        return false;
    }
    draft.shape = Shape::Rules;
    let mut chosen = HashMap::<_, (usize, &Entry, Values)>::new();
    let rules = || entries.chunk_by(|a, b| a.path[0] == b.path[0]).map(Rule);
    let has_degrade_rules = rules().any(|rule| rule.is_degrade());
    for (at, rule) in rules().enumerate() {
        let Some(resource) = rule.entry("resource") else {
            draft.pass_over(&rule.0[0], "its rule names no `resource`");
            continue;
        };
        (draft.recognised, draft.knows_a_key) = (true, true);
        let may_be_degrade = has_degrade_rules && !rule.has_any(OF_FLOW_RULES);
        let (purpose, values) = match rule.values(draft) {
            Ok((_, values)) if may_be_degrade && values[0].0 == Setting::Force => {
                draft.warn(resource, "this rule is not applied, because it may be a degrade rule with no `timeWindow`; to refuse all calls, give it a `controlBehavior`");
                continue;
            }
            Ok(read) => read,
            Err(reason) => {
                draft.warn(resource, format!("this rule is not applied, because {reason}"));
                continue;
            }
        };
        // Every flow rule must pass, so the smallest limit holds.
        let limit = |values: &Values| values[0].1.as_number().unwrap_or(0.0);
        let (slot, mut passed_over) =
            ((rule.text("resource").unwrap_or_default().to_owned(), purpose), Some(resource));
        let is_limit = matches!(purpose, Purpose::Concurrency | Purpose::Rate);
        if chosen.get(&slot).is_none_or(|(.., other)| is_limit && limit(&values) < limit(other)) {
            passed_over = chosen.insert(slot, (at, resource, values)).map(|(_, other, _)| other);
        }
        if let Some(other) = passed_over {
            draft.warn(
                other,
                "this rule is not applied, because a command takes one rule of each kind",
            );
        }
    }
    let mut chosen: Vec<_> = chosen.into_iter().collect();
    chosen.sort_by_key(|(_, (at, ..))| *at);
    let has_burst = |values: &Values| {
        values
            .iter()
            .any(|(setting, value)| *setting == Setting::Burst && value.as_number() > Some(1.0))
    };
    if let Some((_, (_, entry, _))) = chosen.iter().find(|(_, (.., values))| has_burst(values)) {
        draft.warn(entry, "QPS rules hold on average: after a quiet second, up to twice the `count` can pass within one second. For a strict limit, set `controlBehavior` to 2");
    }
    for ((name, purpose), (_, entry, values)) in &chosen {
        let section = Section::loose(Kind::Command, name);
        for (setting, value) in values {
            let known = draft
                .document
                .section(section.clone())
                .iter()
                .find(|known| known.0 == *setting)
                .map(|known| known.1.clone());
            match known {
                // A rule for slow calls alone lets errors pass, and one for errors overrules that.
                Some(_) if *setting == Setting::MinFailures && *purpose == Purpose::Slowness => {}
                Some(other) if *setting != Setting::MinFailures && other != *value => {
                    draft.warn(
                        entry,
                        format!(
                            "its rules share one circuit, so `{}` stays {other}",
                            setting.name()
                        ),
                    );
                }
                _ => draft.put(&section, *setting, value.clone(), Some(entry)),
            }
        }
    }
    true
}

/// The smallest whole percentage above `ratio`, since Sentinel trips only above its threshold.
fn percent_above(ratio: f64) -> f64 {
    (ratio * 100.0 + 1e-9).floor() + 1.0
}

impl<'e> Rule<'e> {
    /// A null counts as absent.
    fn entry(&self, field: &str) -> Option<&'e Entry> {
        self.0.iter().find(|entry| {
            entry.path.get(1).is_some_and(|own| **own == *field) && entry.value != Raw::Nothing
        })
    }

    fn text(&self, field: &str) -> Option<&str> {
        let Raw::Text(text) = &self.entry(field)?.value else { return None };
        Some(text)
    }

    fn number(&self, field: &str, default: impl Into<Option<f64>>) -> Result<f64, String> {
        let number = self.text(field).map_or(default.into(), |text| text.parse().ok());
        number
            .filter(|number| *number >= 0.0)
            .ok_or_else(|| format!("its `{field}` must be a number from 0 on"))
    }

    fn has_any(&self, fields: &str) -> bool {
        fields.split(' ').any(|field| self.entry(field).is_some())
    }

    /// A serialiser writes a null only for the fields of the rule's own kind.
    fn is_degrade(&self) -> bool {
        let names = |field: &str| {
            self.0.iter().any(|entry| entry.path.get(1).is_some_and(|own| **own == *field))
        };
        self.has_any(OF_DEGRADE_RULES)
            || OF_DEGRADE_RULES.split(' ').any(names) && !self.has_any(OF_FLOW_RULES)
    }

    fn values(&self, draft: &mut Draft) -> Result<(Purpose, Values), String> {
        if self.has_any(OF_OTHER_RULES) || self.entry("count").is_none() {
            return Err("only flow and degrade rules with a `count` are read".to_owned());
        }
        if self.text("limitApp").is_some_and(|caller| !["default", ""].contains(&caller)) {
            return Err(
                "it is for one caller by `limitApp`; use `key` and `key_max_concurrent`".to_owned()
            );
        }
        if self.text("regex") == Some("true") {
            return Err("a name cannot be a `regex`; use a group's section".to_owned());
        }
        let is_known = |field: &str| {
            READ.split_whitespace().chain(BOOKKEEPING.split(' ')).any(|known| known == field)
        };
        for unknown in
            self.0.iter().filter(|entry| !entry.path.get(1).is_some_and(|field| is_known(field)))
        {
            draft.pass_over(unknown, "it is not a known key");
        }
        let mut seen = HashSet::new();
        for twice in
            self.0.iter().filter(|entry| entry.value != Raw::Nothing && !seen.insert(&entry.path))
        {
            draft.pass_over(twice, "its rule has that field already");
        }
        let (purpose, mut values) =
            if self.is_degrade() { self.degrade()? } else { self.flow(draft)? };
        // Sentinel has no upper bounds. What is below ours, it drops too.
        for (setting, value) in &mut values {
            if let Some((nearest, warning)) =
                value.as_number().and_then(|number| super::range::nearest(*setting, number))
                && nearest.as_number() < value.as_number()
            {
                draft.warn(
                    self.entry("resource").unwrap_or(&self.0[0]),
                    format!("a value is too large, so {warning}"),
                );
                *value = nearest;
            }
        }
        match values.iter().find(|(setting, value)| !setting.allows(value)) {
            Some((setting, value)) => Err(format!("{}, not {value}", setting.spec().rule)),
            None => Ok((purpose, values)),
        }
    }

    /// The limit comes first.
    fn flow(&self, draft: &mut Draft) -> Result<(Purpose, Values), String> {
        if self.number("strategy", 0.0)? != 0.0 {
            return Err(
                "its `strategy` looks at another resource; use a `pool`, which commands share"
                    .to_owned(),
            );
        }
        if let Some(entry) =
            self.entry("clusterMode").filter(|_| self.text("clusterMode") == Some("true"))
        {
            draft.pass_over(entry, "there is no token server; each replica takes the whole `count`, and `clusterConfig` is not read; use `fleet_rate_per_sec`");
        }
        let (count, behavior) = (self.number("count", None)?, self.number("controlBehavior", 0.0)?);
        let purpose = match self.number("grade", 1.0)? {
            0.0 => Purpose::Concurrency,
            1.0 if [0.0, 1.0, 2.0, 3.0].contains(&behavior) => Purpose::Rate,
            _ => return Err("its `grade` or `controlBehavior` is not known".to_owned()),
        };
        let (warms_up, paces) =
            (behavior == 1.0 || behavior == 3.0, behavior >= 2.0 && purpose == Purpose::Rate);
        for (is_used, field, default) in
            [(warms_up, "warmUpPeriodSec", 10.0), (paces, "maxQueueingTimeMs", 500.0)]
        {
            if is_used && purpose == Purpose::Rate && self.number(field, default)? == 0.0 {
                return Err(format!("Sentinel drops a rule whose `{field}` is 0"));
            }
        }
        let values = if count == 0.0 || count < 1.0 && !paces {
            if self.text("clusterMode") == Some("true") {
                return Err(
                    "its token server may let calls pass that its `count` would not".to_owned()
                );
            }
            vec![(Setting::Force, Force::Open.into())]
        } else if purpose == Purpose::Concurrency {
            vec![(Setting::MaxConcurrent, count.floor().into()), (Setting::MaxQueued, 0.into())]
        } else {
            vec![
                (Setting::RatePerSec, count.into()),
                (Setting::Burst, if paces { 1.0 } else { count.floor() }.into()),
                (
                    Setting::RateWaitMs,
                    if paces { self.number("maxQueueingTimeMs", 500.0)? } else { 0.0 }.into(),
                ),
                (
                    Setting::WarmUpMs,
                    if warms_up { 1000.0 * self.number("warmUpPeriodSec", 10.0)? } else { 0.0 }
                        .into(),
                ),
            ]
        };
        Ok((purpose, values))
    }

    fn degrade(&self) -> Result<(Purpose, Values), String> {
        let count = self.number("count", None)?;
        let (purpose, rule) = match self.number("grade", 0.0)? {
            0.0 => {
                let ratio = self.number("slowRatioThreshold", 1.0)?;
                if ratio > 1.0 {
                    return Err(
                        "Sentinel drops a rule whose `slowRatioThreshold` is above 1".to_owned()
                    );
                }
                let percent = percent_above(ratio).min(100.0);
                let never = (Setting::MinFailures, f64::from(u32::MAX));
                (
                    Purpose::Slowness,
                    vec![
                        (Setting::SlowMs, count.round() + 1.0),
                        (Setting::SlowPercent, percent),
                        never,
                    ],
                )
            }
            1.0 if count >= 1.0 => {
                return Err(
                    "no share of errors is above a `count` of 1, so Sentinel never trips on it"
                        .to_owned(),
                );
            }
            1.0 => (
                Purpose::Errors,
                vec![(Setting::FailurePercent, percent_above(count)), (Setting::MinFailures, 1.0)],
            ),
            2.0 => (
                Purpose::Errors,
                vec![(Setting::FailurePercent, 0.0), (Setting::MinFailures, count.floor() + 1.0)],
            ),
            _ => return Err("its `grade` is not known".to_owned()),
        };
        let circuit = [
            (Setting::MinCalls, self.number("minRequestAmount", 5.0)?),
            (Setting::OpenMs, 1000.0 * self.number("timeWindow", None)?),
            (Setting::WindowMs, self.number("statIntervalMs", 1000.0)?),
            (Setting::WindowBuckets, 1.0),
            (Setting::Probes, 1.0),
        ];
        Ok((
            purpose,
            rule.into_iter()
                .chain(circuit)
                .map(|(setting, number)| (setting, number.into()))
                .collect(),
        ))
    }
}
