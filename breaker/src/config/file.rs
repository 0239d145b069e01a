//! Loading a file, once or whenever it changes.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::decode::refuse_blank;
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
    let file = ConfigFile::new(path.as_ref());
    file.apply(&registry(), &file.read())
}

/// Applies a file as [`load`] does, and again within a second of each change.
///
/// A thread reads it every 250 ms, and applies new contents once two reads in a row agree. While
/// the file is missing, empty or wrong, the last good settings stay, and the error is logged once.
///
/// # Errors
/// As [`load`], for the first load. Nothing is watched then.
pub fn watch(path: impl AsRef<Path>) -> Result<Watch, Error> {
    let (file, registry) = (ConfigFile::new(path.as_ref()), registry());
    let contents = file.read();
    let report = file.apply(&registry, &contents)?;
    let (watch, watcher) = Watch::new(&registry);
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

    fn apply(&self, registry: &Registry, contents: &Contents) -> Result<Report, Error> {
        let syntax =
            self.path.extension().and_then(|extension| Syntax::of_extension(extension.to_str()?));
        let draft = contents
            .as_ref()
            .map_err(Problem::clone)
            .and_then(|bytes| install::read(bytes, syntax, registry));
        Ok(install::install(
            registry,
            &self.id,
            draft.map_err(|problem| problem.in_source(&self.id.name))?,
        ))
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
                let blank = blank.map_err(|problem| problem.in_source(&self.id.name));
                watcher.record(&self.id, blank.and_then(|()| self.apply(&registry, &contents)));
                handled = contents;
            } else {
                unsettled = Some(contents);
            }
        }
    }
}
