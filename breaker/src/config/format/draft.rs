//! The settings of a source while it is being read.

use std::collections::HashMap;
use std::fmt::Display;
use std::hash::Hash;

use super::placeholders::Placeholders;
use crate::config::outcome::Problem;
use crate::config::syntax::{Entry, Raw};
use crate::settings::{Document, Section, Setting, Value};

#[derive(Default)]
pub(in crate::config) struct Draft {
    pub(in crate::config) document: Document,
    pub(in crate::config) warnings: Vec<Problem>,
    /// Where each section is first named.
    pub(in crate::config) lines: HashMap<Section, Option<usize>>,
    /// It holds at least one key that is meant for us.
    pub(in crate::config) recognised: bool,
    /// One of those is a key that we know.
    pub(in crate::config) knows_a_key: bool,
    pub(in crate::config) shape: Shape,
    /// Where each value stands. One that another tool's default implies is not here.
    pub(in crate::config) value_lines: HashMap<(Section, Setting), Option<usize>>,
    /// Its tool applies a default to every command, so each that cannot take it is reported.
    pub(in crate::config) defaults_are_for_all: bool,
    pub(in crate::config) placeholders: Placeholders,
    /// Java's properties define that the last of two equal keys wins. Elsewhere it is a mistake.
    last_wins: bool,
    document_number: usize,
    given: SeenValues<Setting>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(in crate::config) enum Shape {
    #[default]
    Keys,
    /// A comment or `{}`.
    Empty,
    /// Sentinel's array, even with no rule in it.
    Rules,
}

/// The values so far, each with its document and line.
pub(super) struct SeenValues<K>(HashMap<(Section, K), (Value, usize, Option<usize>)>);

impl<K> Default for SeenValues<K> {
    fn default() -> Self {
        Self(HashMap::new())
    }
}

impl Draft {
    pub(in crate::config) fn new(last_wins: bool) -> Self {
        Self { last_wins, ..Self::default() }
    }

    pub(super) fn next_document(&mut self) {
        self.document_number += 1;
    }

    pub(super) fn warn(&mut self, entry: &Entry, message: impl Display) {
        self.warnings.push(entry.problem(message));
    }

    pub(in crate::config) fn set(
        &mut self,
        section: Section,
        setting: Setting,
        entry: &Entry,
    ) -> Result<(), Problem> {
        let value = self.placeholders.read(entry, |raw| parse(setting, raw))?;
        let mut given = std::mem::take(&mut self.given);
        let noted = self.note(&mut given, &section, setting, &value, entry);
        self.given = given;
        self.put(&section, setting, value, Some(entry));
        noted
    }

    /// `entry` is the key that gives the value, if one does.
    pub(super) fn put(
        &mut self,
        section: &Section,
        setting: Setting,
        value: Value,
        entry: Option<&Entry>,
    ) {
        if let Some(entry) = entry {
            self.value_lines.insert((section.clone(), setting), entry.line);
            self.lines.entry(section.clone()).or_insert(entry.line);
        }
        self.document.section(section.clone()).put(setting, value);
    }

    pub(super) fn pass_over(&mut self, entry: &Entry, reason: impl Display) {
        self.warn(entry, format!("it is not applied, because {reason}"));
    }

    /// Notes where `section` stands, and deals with a key that its document gives twice.
    pub(super) fn note<K: Hash + Eq>(
        &mut self,
        given: &mut SeenValues<K>,
        section: &Section,
        key: K,
        value: &Value,
        entry: &Entry,
    ) -> Result<(), Problem> {
        (self.recognised, self.knows_a_key) = (true, true);
        if !self.lines.contains_key(section) {
            self.lines.insert(section.clone(), entry.line);
        }
        let earlier = given
            .0
            .insert((section.clone(), key), (value.clone(), self.document_number, entry.line));
        let Some((other, _, line)) =
            earlier.filter(|(other, number, _)| other != value && *number == self.document_number)
        else {
            return Ok(());
        };
        let place = line.map(|line| format!(" on line {line}")).unwrap_or_default();
        // Either value may be that of a variable.
        if self.placeholders.has_read_a_variable() {
            let problem = entry.problem(format!("it has another value{place}; remove one"));
            return if self.last_wins {
                self.warnings.push(problem);
                Ok(())
            } else {
                Err(problem)
            };
        }
        if !self.last_wins {
            return Err(entry.problem(format!("it is {value} here but {other}{place}; remove one")));
        }
        self.warn(entry, format!("it replaces the {other}{place}"));
        Ok(())
    }
}

pub(super) fn parse(setting: Setting, raw: &Raw) -> Result<Value, String> {
    match raw {
        Raw::Text(text) => setting.parse(text),
        Raw::List(items) => setting.parse_list(items.iter().map(|item| &**item)),
        Raw::Nothing => Err(format!("{}, not empty", setting.spec().rule)),
        Raw::Other => Err(format!("{}, not a nested list", setting.spec().rule)),
    }
}
