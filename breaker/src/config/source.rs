//! A source of the program's own.

use super::format;
use super::install;
use super::outcome::{Error, Problem, Report};
use super::syntax::{Entry, Syntax};
use crate::registry::{Registry, registry};
use crate::settings::{SourceId, SourceKind};

/// Settings that the program fetches itself, as from a database.
///
/// It ranks with remote sources: among those, the one that was first applied later wins.
///
/// ```
/// let table = breaker::config::Source::new("settings table");
/// table.apply_values([("default.timeout_ms", "2s"), ("commands.fetch_user.min_calls", "5")])?;
/// table.apply("[default]\ntimeout_ms = 800")?; // replaces both
/// # Ok::<(), breaker::config::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Source {
    id: SourceId,
    registry: Registry,
}

impl Source {
    /// The name appears in errors and as the origin of values. Sources of one name are one source.
    pub fn new(name: impl Into<String>) -> Self {
        let name = name.into();
        Self {
            id: SourceId { kind: SourceKind::Remote, identity: format!("own {name}"), name },
            registry: registry(),
        }
    }

    /// Applies text in any format that [`load`](super::load) reads, in place of all that this source said before.
    ///
    /// # Errors
    /// If the text has a mistake. Nothing is applied then.
    pub fn apply(&self, text: impl AsRef<[u8]>) -> Result<Report, Error> {
        self.install(install::read(text.as_ref(), None, &self.id, &self.registry))
    }

    /// Applies pairs of a dotted key, ours or Hystrix's, and a value, in place of all that this source said before.
    ///
    /// # Errors
    /// If a key or a value has a mistake. Nothing is applied then.
    pub fn apply_values<K: AsRef<str>, V: AsRef<str>>(
        &self,
        values: impl IntoIterator<Item = (K, V)>,
    ) -> Result<Report, Error> {
        let entries =
            values.into_iter().map(|(key, value)| Entry::new(key.as_ref(), value.as_ref(), None));
        // Under TOML's rules every key is meant for us, and none may stand twice.
        self.install(format::read(&vec![entries.collect()], Syntax::Toml, &self.id, &self.registry))
    }

    fn install(&self, draft: Result<format::Draft, Problem>) -> Result<Report, Error> {
        let draft = draft.map_err(|problem| problem.in_source(&self.id.name))?;
        Ok(install::install(&self.registry, &self.id, draft))
    }
}
