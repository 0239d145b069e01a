//! Debian's PostgreSQL and MariaDB on loopback, and SQLite in a file.

use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

use sqlx::any::AnyPoolOptions;
use sqlx::{AnyConnection, AnyPool, Connection};
use support::program::{Program, free_port};
use support::{eventually, ms};

/// Neither server runs as root.
const NOBODY: u32 = 65534;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Postgres,
    MariaDb,
    Sqlite,
}

pub struct Server {
    pub kind: Kind,
    pub url: String,
    port: u16,
    is_root: bool,
    program: Option<Program>,
    folder: tempfile::TempDir,
}

fn postgres_program(name: &str) -> PathBuf {
    let versions = std::fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let programs = versions.map(|version| version.path().join("bin").join(name));
    programs.filter(|program| program.exists()).max().unwrap_or(name.into())
}

impl Server {
    pub async fn running(kind: Kind) -> Self {
        sqlx::any::install_default_drivers();
        let (folder, port, password) =
            (tempfile::tempdir().unwrap(), free_port(), fastrand::u64(..));
        let is_root = folder.path().metadata().unwrap().uid() == 0;
        if is_root {
            chown(&folder, Some(NOBODY), Some(NOBODY)).unwrap();
        }
        let url = match kind {
            Kind::Postgres => format!("postgres://shop:{password}@127.0.0.1:{port}/postgres"),
            Kind::MariaDb => format!("mysql://shop:{password}@127.0.0.1:{port}/shop"),
            Kind::Sqlite => format!("sqlite://{}/shop.db?mode=rwc", folder.path().display()),
        };
        let mut server = Self { kind, url, port, is_root, program: None, folder };
        server.install(password);
        server.start().await;
        server
    }

    fn command(&self, program: PathBuf, arguments: &str) -> Command {
        let mut command = Command::new(program);
        let folder = self.folder.path().to_str().unwrap();
        command.current_dir(folder).args(arguments.split(' ').map(|it| it.replace('~', folder)));
        if self.is_root {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }

    fn install(&self, password: u64) {
        let (secret, mut command) = match self.kind {
            Kind::Postgres => (
                password.to_string(),
                self.command(
                    postgres_program("initdb"),
                    "-D data -U shop --pwfile=secret -A md5 -N --no-locale",
                ),
            ),
            Kind::MariaDb => (
                format!(
                    "CREATE DATABASE IF NOT EXISTS shop;\nGRANT ALL ON *.* TO shop@'127.0.0.1' IDENTIFIED BY '{password}';\nREVOKE READ_ONLY ADMIN ON *.* FROM shop@'127.0.0.1';\n"
                ),
                self.command(
                    "mariadb-install-db".into(),
                    "--no-defaults --datadir=~/data --skip-test-db --innodb-log-file-size=4M",
                ),
            ),
            Kind::Sqlite => return,
        };
        std::fs::write(self.folder.path().join("secret"), secret).unwrap();
        let output = command.output().expect("postgresql and mariadb-server must be installed");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }

    pub async fn start(&mut self) {
        self.start_with(&[]).await;
    }

    /// Transactions are serializable, so that they conflict.
    pub async fn start_with(&mut self, options: &[&str]) {
        let port = self.port;
        let mut command = match self.kind {
            Kind::Postgres => self.command(
                postgres_program("postgres"),
                &format!("-D data -h 127.0.0.1 -p {port} -k ~ -F --default_transaction_isolation=serializable --deadlock_timeout=20ms"),
            ),
            Kind::MariaDb => self.command(
                "/usr/sbin/mariadbd".into(),
                &format!("--no-defaults --datadir=~/data --socket=~/socket --bind-address=127.0.0.1 --port={port} --skip-name-resolve --init-file=~/secret --innodb-log-file-size=4M --transaction-isolation=SERIALIZABLE"),
            ),
            Kind::Sqlite => return,
        };
        self.program = Some(Program::listening(command.args(options), port).await);
        let answers = async || AnyConnection::connect(&self.url).await.is_ok();
        eventually("the database answers", answers).await;
    }

    /// On these signals a server ends its connections and its children. A kill would orphan those.
    pub fn stop(&mut self) {
        if let Some(mut program) = self.program.take() {
            program.signal(if self.kind == Kind::Postgres { "INT" } else { "TERM" });
            program.0.wait().unwrap();
        }
    }

    pub async fn pool(&self) -> AnyPool {
        let pool =
            AnyPoolOptions::new().acquire_timeout(ms(2000)).connect(&self.url).await.unwrap();
        let tables = "CREATE TABLE users (id INT PRIMARY KEY, name VARCHAR(5) NOT NULL, age INT CHECK (age >= 0));
                      CREATE TABLE writes (writer INT, seen INT);
                      INSERT INTO users VALUES (1, 'ada', 0)";
        sqlx::raw_sql(tables).execute(&pool).await.unwrap();
        pool
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop();
    }
}
