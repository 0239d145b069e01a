//! The settings that a file gives. `.ci/corpus` compiles this against each release too.

use std::path::{Path, PathBuf};

use breaker::{Command, Retry, registry};

const RECORD: &str = "settings";

/// The config files in `folder`, each with the path of its record.
pub fn files(folder: &Path) -> Vec<(PathBuf, PathBuf)> {
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let files = paths.filter(|path| path.extension().is_some_and(|extension| extension != RECORD));
    files.map(|file| (file.clone(), file.with_added_extension(RECORD))).collect()
}

/// A line for each value that is not built in, of a few commands and their pools.
pub fn given_by(file: &Path) -> String {
    let _isolation = breaker::testing::isolate();
    let commands = [("users", "fetch_user"), ("shop", "pay"), ("shop", "search")]
        .map(|(group, name)| Command::builder(group, name).retry(Retry::new()).build().unwrap());
    breaker::config::load(file).unwrap_or_else(|error| panic!("{error}"));

    let of_commands = commands.map(|command| (command.name().to_owned(), command.settings()));
    let of_pools = ["users", "shop"]
        .into_iter()
        .filter_map(|name| Some((format!("pool {name}"), registry().pool(name)?.settings())));
    let mut lines = Vec::new();
    for (owner, settings) in of_commands.into_iter().chain(of_pools) {
        let given =
            settings.iter().filter(|each| each.origin != breaker::settings::Origin::BuiltIn);
        lines.extend(given.map(|each| format!("{owner}: {} = {}\n", each.name, each.value)));
    }
    lines.sort();
    lines.concat()
}
