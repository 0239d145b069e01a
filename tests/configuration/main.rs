//! Live configuration: files, imported formats, the environment and remote sources.

mod bad_input;
mod imported;
mod layers;
mod reload;
mod remote;
mod resilience4j;
mod sentinel;
mod spring;

use std::path::{Path, PathBuf};

use breaker::circuit_breaker;
use breaker::config::{Error, Report};
use support::{Backend, Fault, command};

#[circuit_breaker(group = "users", timeout_ms = 100, retry(max_attempts = 2, delay_ms = 0))]
async fn fetch_user(backend: &Backend) -> Result<usize, Fault> {
    backend.run().await
}

fn value(setting: &str) -> String {
    command("fetch_user").settings()[setting].value.to_string()
}

fn pool_value(setting: &str) -> String {
    breaker::registry().pool("users").unwrap().settings()[setting].value.to_string()
}

struct Folder(tempfile::TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.path(name), contents).unwrap();
        self.path(name)
    }

    fn load(&self, name: &str, contents: impl AsRef<[u8]>) -> Result<Report, Error> {
        breaker::config::load(self.write(name, contents))
    }
}

mod own_tool;
mod useless;
