use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use serde_json::{Value, json};
use support::eventually;
use support::http::{get, named, send, text};
use support::program::{Program, free_port};

pub const PASSWORD: &str = "hunter2-hunter2";
pub const USER: &str = "/api/commands/users/fetch_user";
pub const REFUSED: &str = "Err(Breaker(Open))";

pub struct Redis {
    pub port: u16,
    pub server: Option<Program>,
    pub folder: tempfile::TempDir,
}

impl Redis {
    pub fn stopped() -> Self {
        Self { port: free_port(), server: None, folder: tempfile::tempdir().unwrap() }
    }

    pub async fn running() -> Self {
        let mut redis = Self::stopped();
        redis.start().await;
        redis
    }

    /// It starts empty each time.
    pub async fn start(&mut self) {
        self.start_with(&format!("--port {}", self.port)).await;
    }

    pub async fn start_with(&mut self, arguments: &str) {
        let mut command = Command::new("redis-server");
        command
            .args(["--bind", "127.0.0.1", "--save", "", "--requirepass", PASSWORD])
            .args(arguments.split(' '));
        self.server =
            Some(Program::listening(command.current_dir(self.folder.path()), self.port).await);
    }

    pub fn url(&self) -> String {
        format!("redis://:{PASSWORD}@127.0.0.1:{}", self.port)
    }

    pub fn run<T: redis::FromRedisValue>(&self, words: &[&str]) -> T {
        let mut connection = redis::Client::open(self.url()).unwrap().get_connection().unwrap();
        redis::cmd(words[0]).arg(&words[1..]).query(&mut connection).unwrap()
    }

    pub fn replica(&self) -> Replica {
        Replica::start(self, &self.url(), "shop")
    }
}

pub struct Replica {
    pub url: String,
    log: PathBuf,
    _process: Program,
}

impl Replica {
    pub fn start(redis: &Redis, url: &str, service: &str) -> Self {
        let log = redis.folder.path().join(format!("{}.log", fastrand::u64(..)));
        let mut command = Command::new(env!("CARGO_BIN_EXE_replica"));
        command.args([url, service]).env("SSL_CERT_FILE", redis.folder.path().join("ca.pem"));
        let mut process = Program::start(
            command
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .stderr(std::fs::File::create(&log).unwrap()),
        );
        let url = BufReader::new(process.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Self { url, log, _process: process }
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap()
    }

    pub async fn call(&self, word: &str) -> String {
        text(format!("{}/call/{word}", self.url)).await
    }

    pub async fn fleet(&self) -> Value {
        get(format!("{}/api/overview", self.url)).await["fleet"].take()
    }

    pub async fn user(&self) -> Value {
        get(format!("{}{USER}", self.url)).await
    }

    pub async fn setting(&self, name: &str) -> Value {
        named(self.user().await["settings"].as_array().unwrap(), name)["value"].clone()
    }

    pub async fn set(&self, name: &str, value: impl Into<Value>) -> (u16, Value) {
        send("PATCH", format!("{}{USER}/settings", self.url), json!({ name: value.into() })).await
    }

    pub async fn act(&self, action: &str) -> (u16, Value) {
        send("POST", format!("{}{USER}/{action}", self.url), "").await
    }

    pub async fn until_setting(&self, name: &str, value: impl Into<Value>) {
        let value = value.into();
        eventually(&format!("{name} is {value}"), async || self.setting(name).await == value).await;
    }

    pub async fn until_fleet(&self, field: &str, value: impl Into<Value>) {
        let value = value.into();
        eventually(&format!("the fleet's {field} is {value}"), async || {
            self.fleet().await[field] == value
        })
        .await;
    }
}
