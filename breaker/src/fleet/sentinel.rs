//! Asks the sentinels which server is the primary.

use std::io;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use redis::sentinel::{Sentinel, SentinelNodeConnectionInfo};
use redis::{
    ConnectionAddr, ConnectionInfo, ErrorKind, RedisConnectionInfo, RedisError, RedisResult,
};

use super::address::Sentinels;
use super::node::Node;
use crate::base::runtime;

impl Sentinels {
    /// It asks all at once, so that one which hangs does not use up the time.
    pub(super) async fn find_primary(&self) -> RedisResult<ConnectionInfo> {
        let mut answers: FuturesUnordered<_> =
            self.nodes.iter().map(|node| self.log_in_and_ask(node)).collect();
        let mut failure = RedisError::from(io::Error::other("there is no sentinel"));
        while let Some(answer) = answers.next().await {
            match answer {
                Ok(primary) => return Ok(primary),
                // What a sentinel has said tells more than another's silence.
                Err(error) if failure.is_io_error() => failure = error,
                Err(_) => {}
            }
        }
        Err(failure)
    }

    async fn log_in_and_ask(&self, sentinel: &ConnectionInfo) -> RedisResult<ConnectionInfo> {
        let with =
            |login: RedisConnectionInfo| self.ask(sentinel.clone().set_redis_settings(login));
        match with(self.login.clone()).await {
            Err(error) if error.code() == Some("NOAUTH") => {
                with(self.primary.clone().set_db(0)).await
            }
            answer => answer,
        }
    }

    async fn ask(&self, sentinel: ConnectionInfo) -> RedisResult<ConnectionInfo> {
        let ConnectionAddr::Tcp(host, port) = sentinel.addr() else {
            return self.ask_over_tls(sentinel).await;
        };
        // The redis crate would look the name up on the caller's blocking pool, which may be full.
        let found = runtime::lookup(host.clone(), *port).await?;
        let at =
            |found: std::net::SocketAddr| ConnectionAddr::Tcp(found.ip().to_string(), found.port());
        let addresses = found.map(|found| sentinel.clone().set_addr(at(found))).collect();
        let primary =
            SentinelNodeConnectionInfo::default().set_redis_connection_info(self.primary.clone());
        let client =
            Sentinel::build(addresses)?.async_master_for(&self.name, Some(&primary)).await?;
        Ok(client.get_connection_info().clone())
    }

    /// The redis crate's `Sentinel` cannot take our TLS, and its own installs a provider for the whole process.
    async fn ask_over_tls(&self, sentinel: ConnectionInfo) -> RedisResult<ConnectionInfo> {
        let mut question = redis::cmd("SENTINEL");
        question.arg("GET-MASTER-ADDR-BY-NAME").arg(&self.name);
        let answer: Option<_> =
            question.query_async(&mut Node::open(sentinel.clone()).await?).await?;
        let unknown =
            (ErrorKind::MasterNameNotFoundBySentinel, "the sentinel knows no primary of this name");
        let (host, port) = answer.ok_or(unknown)?;
        let address = ConnectionAddr::TcpTls { host, port, insecure: false, tls_params: None };
        Ok(sentinel.set_addr(address).set_redis_settings(self.primary.clone()))
    }
}
