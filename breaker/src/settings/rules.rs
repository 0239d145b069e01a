//! The rules between settings, from the table in the macro crate.

use super::patch::Settings;
use super::table::Setting;
use super::value::Value;

enum Rule {
    Needs(&'static [Setting]),
    AtMost(Setting),
    CappedBy(Setting),
    CappedBelow(Setting, &'static str),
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
            Rule::Needs(_) | Rule::AtMost(_) => None,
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
}

impl Settings {
    /// Only the values that are given here can break a rule.
    pub(crate) fn breaches(&self) -> impl Iterator<Item = Breach> {
        RULES.iter().filter_map(|(setting, rule)| self.breach(*setting, rule))
    }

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
        Some(Breach { settings: [setting].into_iter().chain(other).collect(), message })
    }
}
