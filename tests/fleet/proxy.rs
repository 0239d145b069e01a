//! A stable address in front of Redis, as a hosted service has. It can also falsify Redis's clock.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU16, AtomicU64};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::rig::PASSWORD;

/// How the answer to `TIME` starts.
const TIME: &[u8] = b"*2\r\n$10\r\n";

pub struct Proxy {
    pub url: String,
    target: Arc<AtomicU16>,
    seconds_back: Arc<AtomicU64>,
}

impl Proxy {
    /// It has a thread of its own, because starting a replica blocks the test's.
    pub fn to(port: u16) -> Self {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let url = format!("redis://:{PASSWORD}@{}", listener.local_addr().unwrap());
        let proxy = Self { url, target: Arc::new(port.into()), seconds_back: Arc::default() };
        let (target, seconds_back) = (proxy.target.clone(), proxy.seconds_back.clone());
        let serving = async move {
            let listener = TcpListener::from_std(listener).unwrap();
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(relay(client, target.load(SeqCst), seconds_back.clone()));
            }
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        std::thread::spawn(move || runtime.block_on(serving));
        proxy
    }

    /// Connections that exist stay where they are.
    pub fn switch_to(&self, port: u16) {
        self.target.store(port, SeqCst);
    }

    pub fn set_clock_back(&self, seconds: u64) {
        self.seconds_back.store(seconds, SeqCst);
    }
}

async fn relay(
    mut client: TcpStream,
    port: u16,
    seconds_back: Arc<AtomicU64>,
) -> std::io::Result<()> {
    let mut server = TcpStream::connect(("127.0.0.1", port)).await?;
    let ((mut from_client, mut to_client), (mut from_server, mut to_server)) =
        (client.split(), server.split());
    let answers = async {
        let mut buffer = vec![0; 1 << 16];
        while let length @ 1.. = from_server.read(&mut buffer).await? {
            if let Some(digits) =
                buffer[..length].strip_prefix(TIME).and_then(|rest| rest.get(..10))
                && let Ok(seconds) = String::from_utf8_lossy(digits).parse::<u64>()
            {
                let falsified = (seconds - seconds_back.load(SeqCst)).to_string();
                buffer[TIME.len()..][..10].copy_from_slice(falsified.as_bytes());
            }
            to_client.write_all(&buffer[..length]).await?;
        }
        Ok(())
    };
    tokio::select! {
        sent = tokio::io::copy(&mut from_client, &mut to_server) => sent.map(drop),
        answered = answers => answered,
    }
}
