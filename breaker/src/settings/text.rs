//! Reads a setting's value from text, as people write it. What is ambiguous is refused.

use super::table::{AUTO, Range, Setting};
use super::value::Value;
use crate::base::text::clipped;

const AMBIGUOUS_SEPARATOR: &str = "the separator could mark thousands or decimals, so leave it out";

impl Setting {
    /// The error is a sentence that names the setting, what it allows and what it got.
    pub(crate) fn parse(self, text: &str) -> Result<Value, String> {
        let text = text.trim();
        let listed = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
        if let (Some(items), Range::PerAttempt(..)) = (listed, self.spec().range) {
            return self.parse_list(items.split(','));
        }
        let value = match (self.spec().range, text.to_lowercase().as_str()) {
            _ if text.contains("${") => Err(Some("placeholders are not expanded")),
            (Range::Name, _) => Ok(text.into()),
            (Range::Flag, word) => parse_flag(word).map(Value::Bool).ok_or(None),
            (_, "off") => Ok(Value::Off),
            (Range::WholeOrAuto(..), AUTO) => Ok(AUTO.into()),
            (Range::Force | Range::Priority, word) => Ok(word.into()),
            _ => self.parse_number(text).map(Value::Number),
        };
        self.checked(value, text)
    }

    pub(crate) fn parse_list<'a>(
        self,
        items: impl Iterator<Item = &'a str> + Clone,
    ) -> Result<Value, String> {
        let numbers =
            items.clone().map(|item| self.parse_number(item.trim())).collect::<Result<_, _>>();
        self.checked(
            numbers.map(Value::List),
            &format!("[{}]", items.map(str::trim).collect::<Vec<_>>().join(", ")),
        )
    }

    fn checked(self, value: Result<Value, Option<&str>>, text: &str) -> Result<Value, String> {
        let hint = match value {
            Ok(value) if self.allows(&value) => return Ok(value),
            Ok(_) | Err(None) => String::new(),
            Err(Some(hint)) => format!("; {hint}"),
        };
        let got = if text.is_empty() {
            "empty".to_owned()
        } else {
            format!("`{}`", clipped(text.to_owned(), 80))
        };
        Err(format!("{}, not {got}{hint}", self.spec().rule))
    }

    /// The error is a hint, if there is one.
    fn parse_number(self, text: &str) -> Result<f64, Option<&'static str>> {
        let text = if self.name().ends_with("_percent") {
            text.trim_end_matches('%').trim_end()
        } else {
            text
        };
        let digits = text.replace('_', "");
        if digits.contains(',') {
            return Err(Some(AMBIGUOUS_SEPARATOR));
        }
        if let [b'0', b'0'..=b'9', ..] = digits.as_bytes() {
            return Err(Some("a leading zero could mean octal, so leave it out"));
        }
        let Ok(number) = digits.parse::<f64>() else {
            return if self.name().ends_with("_ms") { parse_duration(&digits) } else { Err(None) };
        };
        let three_decimals =
            digits.split_once('.').is_some_and(|(_, decimals)| decimals.len() == 3);
        match self.spec().range {
            Range::Whole(..) | Range::WholeOrAuto(..) | Range::PerAttempt(..) if three_decimals => {
                Err(Some(AMBIGUOUS_SEPARATOR))
            }
            _ => Ok(number),
        }
    }
}

pub(crate) fn parse_flag(text: &str) -> Option<bool> {
    match text.trim().to_lowercase().as_str() {
        "true" | "yes" | "on" => Some(true),
        "false" | "no" | "off" => Some(false),
        _ => None,
    }
}

fn parse_duration(text: &str) -> Result<f64, Option<&'static str>> {
    if text.ends_with('M') {
        return Err(Some("`M` could mean minutes or months, so write `min`"));
    }
    // The parser would join `1 500ms` to 1500 ms.
    let is_number = |word: &&str| word.starts_with(|c: char| c.is_ascii_digit());
    let words: Vec<_> = text.split_whitespace().collect();
    if words
        .windows(2)
        .any(|pair| pair[0].ends_with(|c: char| c.is_ascii_digit()) && is_number(&pair[1]))
    {
        return Err(Some("a number has no spaces in it"));
    }
    let duration = humantime::parse_duration(&text.to_lowercase());
    let duration =
        duration.map_err(|_| Some("a unit may follow it, as in `250ms`, `2s` or `5min`"))?;
    Ok(duration.as_nanos() as f64 / 1e6)
}
