//! Installed programs that tests start.

use std::process::{Child, Command, Stdio};

use crate::eventually;

/// Killed when it is dropped.
pub struct Program(pub Child);

impl Program {
    pub fn start(command: &mut Command) -> Self {
        Self(command.spawn().unwrap_or_else(|error| {
            panic!("{:?} must be installed: {error}", command.get_program())
        }))
    }

    /// Starts a server, and waits until it listens on this loopback port.
    pub async fn listening(command: &mut Command, port: u16) -> Self {
        let program = Self::start(command.stdout(Stdio::null()).stderr(Stdio::null()));
        let what = format!("{:?} listens", command.get_program());
        eventually(&what, async || {
            tokio::net::TcpStream::connect(("127.0.0.1", port)).await.is_ok()
        })
        .await;
        program
    }

    pub fn signal(&self, name: &str) {
        assert!(
            Command::new("sh")
                .args(["-c", &format!("kill -{name} {}", self.0.id())])
                .status()
                .unwrap()
                .success()
        );
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// A free port below the range that the system hands out, so that it stays free across a restart.
pub fn free_port() -> u16 {
    let mut candidates = std::iter::repeat_with(|| fastrand::u16(15_000..30_000));
    candidates.find(|port| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}
