use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use serde_json::{Value, json};
use support::eventually;
use support::http::{get, named, send, text};
use support::program::{Program, free_port};

pub const PASSWORD: &str = "hunter2-hunter2";
pub const USER: &str = "/api/commands/users/fetch_user";
pub const OVERRIDES: &str = "breaker:{shop}:overrides";
pub const REFUSED: &str = "Err(Breaker(Open))";

pub fn field(setting: &str) -> String {
    json!(["command", "users", "fetch_user", setting]).to_string()
}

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
            .args(
                self.folder
                    .path()
                    .join("sentinel.conf")
                    .exists()
                    .then_some(["sentinel.conf", "--sentinel"])
                    .into_iter()
                    .flatten(),
            )
            .args([
                "--bind",
                "127.0.0.1",
                "--save",
                "",
                "--requirepass",
                PASSWORD,
                "--masterauth",
                PASSWORD,
                "--repl-diskless-sync-delay",
                "0",
            ])
            .args(arguments.split(' '));
        self.server =
            Some(Program::listening(command.current_dir(self.folder.path()), self.port).await);
    }

    /// Makes `ca.pem`, and a certificate of it for 127.0.0.1. Returns the arguments for TLS but the port.
    pub fn make_certificates(&self) -> String {
        let new_key = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2";
        let signed = "-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
        for arguments in [
            format!("{new_key} -subj /CN=ca -keyout ca.key -out ca.pem"),
            format!("{new_key} -subj /CN=redis -keyout redis.key -out redis.pem {signed}"),
        ] {
            let mut openssl = Command::new("openssl");
            assert!(
                openssl
                    .args(arguments.split(' '))
                    .current_dir(self.folder.path())
                    .output()
                    .unwrap()
                    .status
                    .success()
            );
        }
        let at = self.folder.path().display();
        format!(
            "--tls-cert-file {at}/redis.pem --tls-key-file {at}/redis.key --tls-ca-cert-file {at}/ca.pem --tls-auth-clients no"
        )
    }

    pub fn url(&self) -> String {
        format!("redis://:{PASSWORD}@127.0.0.1:{}", self.port)
    }

    pub fn run<T: redis::FromRedisValue>(&self, words: &[&str]) -> T {
        let send = || {
            let mut connection = redis::Client::open(self.url())?.get_connection()?;
            redis::cmd(words[0]).arg(&words[1..]).query(&mut connection)
        };
        // A sentinel closes all connections of the server that it promotes.
        send()
            .or_else(
                |error: redis::RedisError| if error.is_io_error() { send() } else { Err(error) },
            )
            .unwrap()
    }

    /// `breaker`, with the password `secret` and only the commands that the manual lists.
    pub fn add_the_manuals_user(&self) {
        let manual = std::fs::read_to_string("../docs/fleet.md").unwrap();
        let rule = manual.split("```").find(|block| block.contains("ACL SETUSER")).unwrap();
        self.run::<()>(&rule.split_whitespace().skip(1).collect::<Vec<_>>());
    }

    pub fn replica(&self) -> Replica {
        Replica::start(self, &self.url(), "shop")
    }
}

pub struct Replica {
    pub url: String,
    log: PathBuf,
    pub process: Program,
}

impl Replica {
    pub fn start(redis: &Redis, url: &str, service: &str) -> Self {
        Self::of_build(env!("CARGO_BIN_EXE_replica"), redis, url, service)
    }

    pub fn of_build(program: &str, redis: &Redis, url: &str, service: &str) -> Self {
        let log = redis.folder.path().join(format!("{}.log", fastrand::u64(..)));
        let mut command = Command::new(program);
        command.args([url, service]).env("SSL_CERT_FILE", redis.folder.path().join("ca.pem"));
        let mut process = Program::start(
            command
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .stderr(std::fs::File::create(&log).unwrap()),
        );
        let url = BufReader::new(process.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Self { url, log, process }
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

    pub async fn send(&self, method: &str, path: &str, body: Value) -> (u16, Value) {
        send(method, format!("{}{path}", self.url), body).await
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
