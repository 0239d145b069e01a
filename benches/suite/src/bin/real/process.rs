//! Finds a server's program, and runs it for as long as a value lives.

use std::fs::File;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use rustix::process::{Pid, Resource, Rlimit, Signal, getrlimit, kill_process, setrlimit};
use tempfile::TempDir;

/// For a server to start or to stop, which takes under a second on a quiet machine.
const PATIENCE: Duration = Duration::from_secs(30);
/// Short beside a server's start.
const POLL_EVERY: Duration = Duration::from_millis(10);
/// Several times the sockets of all entrants' batch jobs, which pass the usual limit of 1024.
pub const SOCKETS: u64 = 8192;

/// Looks where Debian puts `program`, which is not on a user's `PATH`, and then on the `PATH`.
pub fn find(program: &str, debian: Vec<PathBuf>, package: &str) -> Result<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let directories = debian.into_iter().chain(std::env::split_paths(&path));
    let found = directories.map(|directory| directory.join(program)).find(|file| file.is_file());
    let missing = || format!("`{program}` is missing: install Debian's package `{package}`");
    Ok(found.with_context(missing)?.canonicalize()?)
}

pub fn free_address() -> Result<SocketAddr> {
    Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?)
}

/// The servers inherit the limit.
pub fn allow_many_sockets() -> Result<()> {
    let limit = getrlimit(Resource::Nofile);
    let current = limit.current.map(|current| current.max(SOCKETS));
    setrlimit(Resource::Nofile, Rlimit { current, ..limit })
        .with_context(|| format!("`ulimit -Hn` must be at least {SOCKETS}"))
}

pub fn directory() -> Result<TempDir> {
    Ok(TempDir::with_prefix("breaker-real-")?)
}

/// Dropping it stops the server, and then removes its directory.
pub struct Process {
    child: Child,
    _directory: TempDir,
}

impl Process {
    /// Returns once `probe` succeeds.
    pub async fn start<T>(
        mut command: Command,
        directory: TempDir,
        probe: impl AsyncFn() -> Result<T>,
    ) -> Result<Self> {
        let log = directory.path().join("log");
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(File::create(&log)?);
        let child = command.spawn().with_context(|| format!("cannot run {command:?}"))?;
        let (mut process, began) = (Self { child, _directory: directory }, Instant::now());
        while let Err(error) = probe().await {
            if process.child.try_wait()?.is_some() || began.elapsed() > PATIENCE {
                bail!("{command:?} did not start: {error:#}\n{}", std::fs::read_to_string(log)?);
            }
            tokio::time::sleep(POLL_EVERY).await;
        }
        Ok(process)
    }

    fn is_running(&mut self) -> bool {
        matches!(self.child.try_wait(), Ok(None))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // On this signal both servers stop their own children at once. A kill would orphan those.
        if self.is_running() {
            let _ = kill_process(Pid::from_child(&self.child), Signal::INT);
        }
        let began = Instant::now();
        while self.is_running() && began.elapsed() < PATIENCE {
            std::thread::sleep(POLL_EVERY);
        }
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
