//! PostgreSQL, with a pool of connections as each backend.

use std::hash::{BuildHasher, RandomState};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use deadpool_postgres::tokio_postgres::{Config, NoTls};
use deadpool_postgres::{Manager, Pool};

use crate::backend::{Backend, Server};
use crate::entrants::ENTRANTS;
use crate::process::{self, Process};

/// The query sleeps, so that the pool is the bottleneck and not the machine's cores.
const QUERY: &str = "SELECT pg_sleep($1)";
const MEAN_WORK: Duration = Duration::from_millis(40);
/// Room for the last load's connections, which may still be closing, and for reserved ones.
const MAX_CONNECTIONS: usize = 3 * ENTRANTS.len() * Pool::WORKERS as usize;
const ROLE: &str = "bench";

pub struct Postgres {
    config: Config,
    _process: Process,
}

impl Postgres {
    pub async fn start() -> Result<Self> {
        let initdb = process::find("initdb", debian_directories(), "postgresql")?;
        let (directory, owner) = (process::directory()?, owner()?);
        let command = |program: &Path| {
            let mut command = Command::new(program);
            command.current_dir(&directory).args(["-D", "data"]);
            if let Some((user, group)) = owner {
                command.uid(user).gid(group);
            }
            command
        };

        // Without one, any user of the machine could run programs as the server's owner.
        let password = RandomState::new().hash_one(ROLE).to_string();
        let password_file = directory.path().join("password");
        std::fs::write(&password_file, &password)?;
        for path in [directory.path(), &password_file] {
            use std::os::unix::fs::{PermissionsExt, chown};
            std::fs::set_permissions(path, PermissionsExt::from_mode(0o700))?;
            chown(path, owner.map(|ids| ids.0), owner.map(|ids| ids.1))?;
        }
        let made = command(&initdb)
            .args(["--username", ROLE, "--pwfile=password", "--auth=scram-sha-256"])
            .args(["--no-sync", "--no-locale"])
            .output()
            .context("cannot run initdb in the temporary directory")?;
        ensure!(made.status.success(), "initdb failed: {}", String::from_utf8_lossy(&made.stderr));

        let address = process::free_address()?;
        let mut server = command(&initdb.with_file_name("postgres"));
        server.args(["-h", &address.ip().to_string(), "-p", &address.port().to_string()]);
        server.args(["--unix_socket_directories=", "--fsync=off"]);
        server.arg(format!("--max_connections={MAX_CONNECTIONS}"));
        let mut config = Config::new();
        config.hostaddr(address.ip()).port(address.port());
        config.user(ROLE).password(password).dbname("postgres");
        let probe = async || Ok(config.connect(NoTls).await?);
        let process = Process::start(server, directory, probe).await?;
        Ok(Self { config, _process: process })
    }
}

/// The newest version first.
fn debian_directories() -> Vec<PathBuf> {
    let versions = std::fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let mut directories: Vec<_> = versions.map(|version| version.path().join("bin")).collect();
    directories.sort_by(|one, other| other.cmp(one));
    directories
}

/// The user and group to run as in place of root, which PostgreSQL refuses.
fn owner() -> Result<Option<(u32, u32)>> {
    if !rustix::process::geteuid().is_root() {
        return Ok(None);
    }
    let id = |which| -> Result<u32> {
        let output = Command::new("id").args([which, "nobody"]).output()?;
        String::from_utf8(output.stdout)?.trim().parse().context("there is no user `nobody`")
    };
    Ok(Some((id("-u")?, id("-g")?)))
}

impl Server for Postgres {
    const NAME: &str = "PostgreSQL";
    type Backend = Pool;

    async fn backend(&self) -> Result<Pool> {
        let manager = Manager::new(self.config.clone(), NoTls);
        let pool = Pool::builder(manager).max_size(Pool::WORKERS as usize).build()?;
        // Holding each makes the pool open the next, so that no call pays for connecting.
        let mut held = Vec::new();
        for _ in 0..Pool::WORKERS {
            let connection = pool.get().await?;
            connection.prepare_cached(QUERY).await?;
            held.push(connection);
        }
        Ok(pool)
    }
}

impl Backend for Pool {
    const WORKERS: u32 = 8;

    async fn call(&self, size: f64) -> Result<()> {
        let connection = self.get().await?;
        // A caller that times out leaves the pool's queue, but the server finishes a query that it
        // has begun. The task keeps the connection until then. Otherwise the pool would lend it out
        // while it is busy, and abandoned queries would pile up behind each other in the server.
        let query = tokio::spawn(async move {
            let statement = connection.prepare_cached(QUERY).await?;
            connection.execute(&statement, &[&(MEAN_WORK.as_secs_f64() * size)]).await
        });
        query.await??;
        Ok(())
    }
}
