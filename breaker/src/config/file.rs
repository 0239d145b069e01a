//! Loading a file, once or whenever it changes.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::convert::to_toml;
use super::decode::refuse_blank;
use super::format::{Draft, Shape};
use super::outcome::{Error, Problem, Report};
use super::syntax::Syntax;
use super::watch::{Watch, Watcher};
use super::{MOST_BYTES, install};
use crate::registry::{Registry, registry};
use crate::settings::{SourceId, SourceKind};

/// Reading by path sees through renames and symlink swaps, on any file system.
const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// Applies a file, in place of whatever it said before.
///
/// The extension tells the syntax, or else the text does, and the keys tell whose format it is.
///
/// # Errors
/// If it cannot be read, is over 8 MiB or 32 levels deep, or has a mistake. Nothing is applied then.
pub fn load(path: impl AsRef<Path>) -> Result<Report, Error> {
    let (file, registry) = (ConfigFile::new(path.as_ref()), registry());
    file.apply(&registry, file.draft(&registry, &file.read()))
}

/// Writes what a file in any format says as our own TOML, with what does not carry over as comments.
///
/// It applies nothing. Placeholders, profiles and the sources below it are taken as they are now.
///
/// # Errors
/// As [`load`].
pub fn convert(path: impl AsRef<Path>) -> Result<String, Error> {
    let file = ConfigFile::new(path.as_ref());
    let draft = file.draft(&registry(), &file.read());
    draft.map(|draft| to_toml(&draft)).map_err(|problem| problem.in_source(&file.id.name))
}

/// Applies a file as [`load`] does, and again within a second of each change.
///
/// A thread reads it every 250 ms, and applies new contents once two reads in a row agree. While
/// the file is missing, empty or wrong, or holds no key that we know, the last good settings stay, and the error is logged once.
///
/// # Errors
/// As [`load`], for the first load. Nothing is watched then.
pub fn watch(path: impl AsRef<Path>) -> Result<Watch, Error> {
    let (file, registry) = (ConfigFile::new(path.as_ref()), registry());
    let contents = file.read();
    let draft = file.draft(&registry, &contents);
    let holds_rules = draft.as_ref().is_ok_and(|draft| draft.shape == Shape::Rules);
    let report = file.apply(&registry, draft)?;
    let (watch, watcher) = Watch::new(&registry, file.id.clone());
    watcher.held_rules.note(&file.id, holds_rules);
    watcher.record(&file.id, Ok(report));
    let name = file.id.name.clone();
    std::thread::Builder::new()
        .name("breaker-config".into())
        .spawn(move || file.follow(contents, &watcher))
        .map_err(|error| {
            Problem::new(format!("it is applied, but cannot be watched: {error}")).in_source(&name)
        })?;
    Ok(watch)
}

type Contents = Result<Vec<u8>, Problem>;

struct ConfigFile {
    path: PathBuf,
    id: SourceId,
}

impl ConfigFile {
    fn new(given: &Path) -> Self {
        // Not the canonical path: a symlink's target changes while the source stays the same.
        let path = std::path::absolute(given).unwrap_or_else(|_| given.to_owned());
        let (name, identity) = (given.display().to_string(), path.display().to_string());
        Self { path, id: SourceId { kind: SourceKind::File, name, identity } }
    }

    fn read(&self) -> Contents {
        let mut bytes = Vec::new();
        let read = File::open(&self.path)
            .and_then(|file| file.take(MOST_BYTES as u64 + 1).read_to_end(&mut bytes));
        read.map(|_| bytes).map_err(|error| Problem::new(format!("it cannot be read: {error}")))
    }

    fn draft(&self, registry: &Registry, contents: &Contents) -> Result<Draft, Problem> {
        let syntax =
            self.path.extension().and_then(|extension| Syntax::of_extension(extension.to_str()?));
        install::read(contents.as_ref().map_err(Problem::clone)?, syntax, &self.id, registry)
    }

    fn apply(&self, registry: &Registry, draft: Result<Draft, Problem>) -> Result<Report, Error> {
        let draft = draft.map_err(|problem| problem.in_source(&self.id.name))?;
        Ok(install::install(registry, &self.id, draft))
    }

    fn follow(self, mut handled: Contents, watcher: &Watcher) {
        let mut unsettled = None;
        loop {
            std::thread::sleep(POLL_INTERVAL);
            let Some(registry) = watcher.registry() else { return };
            let contents = self.read();
            if contents == handled {
                unsettled = None;
            } else if unsettled.take_if(|before| *before == contents).is_some() {
                let blank = contents.as_ref().map_or(Ok(()), |bytes| refuse_blank(bytes));
                let draft = blank.and_then(|()| self.draft(&registry, &contents));
                let draft = draft.and_then(|draft| watcher.held_rules.admit(&self.id, draft));
                watcher.record(&self.id, self.apply(&registry, draft));
                handled = contents;
            } else {
                unsettled = Some(contents);
            }
        }
    }
}
