//! What loading a source gives back.

use std::fmt;

use crate::base::text::clipped;

const MOST_WARNINGS: usize = 1000;

/// A source was refused. None of it was applied, and the old settings are still in force.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{source_name}{problem}")]
pub struct Error {
    source_name: String,
    problem: Problem,
}

impl Error {
    /// The file's path, the URL or the source's name.
    pub fn source_name(&self) -> &str {
        &self.source_name
    }

    /// The line of the mistake, from 1, where there is one.
    pub fn line(&self) -> Option<usize> {
        self.problem.line
    }

    /// The key of the mistake, where there is one.
    pub fn key(&self) -> Option<&str> {
        self.problem.key.as_deref()
    }
}

/// An error or a warning, before it is known which source it is in.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Problem {
    pub(super) line: Option<usize>,
    pub(super) key: Option<String>,
    pub(super) message: String,
}

impl Problem {
    pub(super) fn new(message: impl fmt::Display) -> Self {
        Self { line: None, key: None, message: message.to_string() }
    }

    pub(super) fn on_line(line: usize, message: impl fmt::Display) -> Self {
        Self { line: Some(line), ..Self::new(message) }
    }

    pub(super) fn too_large() -> Self {
        Self::new(format!("it is larger than the limit of {} MiB", super::MOST_BYTES >> 20))
    }

    pub(super) fn in_source(self, source_name: &str) -> Error {
        Error { source_name: source_name.to_owned(), problem: self }
    }
}

impl fmt::Display for Problem {
    /// What follows the source's name.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(line) = self.line {
            write!(f, ":{line}")?;
        }
        if let Some(key) = &self.key {
            write!(f, ": {}", clipped(key.clone(), 300))?;
        }
        write!(f, ": {}", self.message)
    }
}

/// A source was applied.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Report {
    pub(super) values: usize,
    warnings: Vec<String>,
}

impl Report {
    pub(super) fn new(source_name: &str, values: usize, problems: &[Problem]) -> Self {
        let shown = problems.iter().take(MOST_WARNINGS);
        let mut warnings: Vec<_> = shown.map(|problem| format!("{source_name}{problem}")).collect();
        if problems.len() > MOST_WARNINGS {
            warnings
                .push(format!("{source_name}: {} more warnings", problems.len() - MOST_WARNINGS));
        }
        Self { values, warnings }
    }

    /// A sentence for each key or section that has no effect, with the reason. At most 1000.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "values read: {}, warnings: {}", self.values, self.warnings.len())?;
        self.warnings.iter().try_for_each(|warning| write!(f, "\n{warning}"))
    }
}
