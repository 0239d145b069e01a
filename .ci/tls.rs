//! A program that brings ring, or takes breaker's own TLS. `tls` runs it with no CA certificates.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::time::Duration;

use rustls::crypto::CryptoProvider;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (config, redis) = (TcpListener::bind("127.0.0.1:0")?, TcpListener::bind("127.0.0.1:0")?);
    let url = format!("http://{}", config.local_addr()?);
    std::thread::spawn(move || {
        let (mut socket, _) = config.accept()?;
        BufReader::new(&socket).lines().map_while(Result::ok).find(String::is_empty);
        socket.write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 20\r\n\r\n[default]\nprobes = 7")
    });
    let command = breaker::Command::builder("tls", "own").build()?;
    breaker::config::Remote::new(url).wait_for_first_load(Duration::from_secs(20)).start().await?;
    assert!(command.settings().to_string().contains("probes = 7"));

    let fleet = breaker::fleet::join(format!("rediss://{}", redis.local_addr()?), "shop").await?;
    let why = fleet.status().error.ok_or("nobody answers there")?.to_string();
    assert!(why.contains(if cfg!(feature = "ring") { "needs a rustls provider" } else { "no CA certificates" }), "{why}");
    assert!(CryptoProvider::get_default().is_none());

    // This panics if a second provider has been turned on beside the program's.
    #[allow(deprecated)]
    drop(rustls::ClientConfig::builder());
    println!("TLS is left to the program");
    Ok(())
}
