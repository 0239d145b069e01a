//! The rules between settings, from the table in the macro crate.

use super::features::Features;
use super::patch::Settings;
use super::table::Setting;
use super::value::Value;

enum Rule {
    Needs(&'static [Setting]),
    AtMost(Setting),
    CappedBy(Setting),
    CappedBelow(Setting, &'static str),
    CutBy(Setting, &'static str),
    Before(Setting, &'static str),
    ReplacedBy(Setting, &'static str),
}

macro_rules! rule {
    (Needs($($other:ident),+)) => {
        Rule::Needs(&[$(Setting::$other),+])
    };
    ($kind:ident($other:ident $(; $reason:literal)?)) => {
        Rule::$kind(Setting::$other $(, $reason)?)
    };
}

macro_rules! rules {
    ($($setting:ident $kind:ident $others:tt;)*) => {
        const RULES: &[(Setting, Rule)] = &[$((Setting::$setting, rule!($kind $others))),*];
    };
}

breaker_macros::with_rules!(rules);

impl Setting {
    /// The most that it can be, given the `number` of each other setting.
    pub(super) fn cap(self, number: impl Fn(Self) -> Option<f64>) -> Option<f64> {
        RULES.iter().filter(|(setting, _)| *setting == self).find_map(|(_, rule)| match *rule {
            Rule::CappedBy(other) => number(other),
            Rule::CappedBelow(other, _) => Some(number(other)? - 1.0),
            _ => None,
        })
    }

    pub(crate) fn can_be_in_a_trap(self) -> bool {
        RULES.iter().any(|(setting, rule)| {
            matches!(*rule, Rule::CutBy(other, _) | Rule::Before(other, _) | Rule::ReplacedBy(other, _) if self == other || self == *setting)
        })
    }

    /// The setting to whose value its default rises.
    pub(super) fn floor(self) -> Option<Self> {
        let raises = |rule: &Rule| matches!(rule, Rule::AtMost(other) if *other == self);
        RULES.iter().find(|(_, rule)| raises(rule)).map(|(setting, _)| *setting)
    }
}

/// A rule that a command's settings break.
#[derive(PartialEq)]
pub(crate) struct Breach {
    /// Those whose values do it.
    pub(crate) settings: Vec<Setting>,
    pub(crate) message: String,
    /// A value that is only unused may well be meant for other commands. One that is made useless is a trap.
    pub(crate) is_trap: bool,
}

impl Settings {
    /// Of a command with these `features`.
    pub(crate) fn breaches(&self, features: Features) -> impl Iterator<Item = Breach> {
        let each = move |(setting, rule): &(Setting, Rule)| {
            self.breach(*setting, rule).or_else(|| self.trap(*setting, rule, features))
        };
        RULES.iter().filter_map(each)
    }

    fn trap(&self, setting: Setting, rule: &Rule, features: Features) -> Option<Breach> {
        let (Rule::CutBy(other, result)
        | Rule::Before(other, result)
        | Rule::ReplacedBy(other, result)) = *rule
        else {
            return None;
        };
        let value = |setting: Setting| {
            let counts = self.get(setting).is_some() || matches!(rule, Rule::Before(..));
            self.or_default(setting, "", features)
                .as_number()
                .filter(|_| counts && features.has(setting.spec().needs))
        };
        let (own, bound) = (value(setting)?, value(other)?);
        let is_useless = match rule {
            Rule::CutBy(..) => own > bound,
            Rule::Before(..) if setting == Setting::RetryDelayMs => {
                value(Setting::RetryMaxAttempts).is_none_or(|attempts| attempts > 1.0)
                    && own * (1.0 - value(Setting::RetryJitter)?) >= bound
            }
            Rule::Before(..) => own >= bound,
            _ => own > 0.0 && bound > 0.0,
        };
        let said = |setting: Setting, value| {
            format!(
                "`{}` is {value}{}",
                setting.name(),
                if self.get(setting).is_none() { " by default" } else { "" }
            )
        };
        is_useless.then(|| Breach {
            settings: vec![setting, other],
            message: format!("{} and {}, so {result}", said(setting, own), said(other, bound)),
            is_trap: true,
        })
    }

    /// Only the values that are given here can break these rules.
    fn breach(&self, setting: Setting, rule: &Rule) -> Option<Breach> {
        let number = |setting| self.get(setting).and_then(Value::as_number);
        let (name, own) = (setting.name(), number(setting)?);
        let (other, message) = match *rule {
            Rule::Needs(any) if own > 0.0 && any.iter().all(|other| self.get(*other).is_none()) => {
                (None, format!("`{name}` has no effect without `{}`", any[0].name()))
            }
            Rule::AtMost(other) | Rule::CappedBy(other) if own > number(other)? => {
                let (larger, high) = (other.name(), number(other)?);
                (
                    Some(other),
                    format!("`{larger}` is {high}, but must be at least `{name}`, which is {own}"),
                )
            }
            Rule::CappedBelow(other, reason) if own >= number(other)? => {
                let reason = reason.replace("{}", &number(other)?.to_string());
                (Some(other), format!("`{name}` is {own}, but {reason}"))
            }
            _ => return None,
        };
        Some(Breach {
            settings: [setting].into_iter().chain(other).collect(),
            message,
            is_trap: false,
        })
    }
}
