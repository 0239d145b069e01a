//! Asks the sentinels which server is the primary.
//!
//! The redis crate's `Sentinel` can take neither our TLS nor our threads for looking hosts up.

use std::io;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use redis::{
    ConnectionAddr, ConnectionInfo, ErrorKind, RedisConnectionInfo, RedisError, RedisResult, Value,
};

use super::address::Sentinels;
use super::node::Node;

impl Sentinels {
    /// It asks all at once, so that one which hangs or is stale does not use up the time.
    pub(super) async fn connect_to_primary(&self) -> RedisResult<Node> {
        let mut answers: FuturesUnordered<_> =
            self.nodes.iter().map(|node| self.connect_through(node)).collect();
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

    async fn connect_through(&self, sentinel: &ConnectionInfo) -> RedisResult<Node> {
        let with =
            |login: RedisConnectionInfo| self.ask(sentinel.clone().set_redis_settings(login));
        let (host, port) = match with(self.login.clone()).await {
            Err(error) if error.code() == Some("NOAUTH") => {
                with(self.primary.clone().set_db(0)).await
            }
            answer => answer,
        }?;
        let address = match sentinel.addr() {
            ConnectionAddr::Tcp(..) => ConnectionAddr::Tcp(host, port),
            _ => ConnectionAddr::TcpTls { host, port, insecure: false, tls_params: None },
        };
        let mut node =
            Node::open(sentinel.clone().set_addr(address).set_redis_settings(self.primary.clone()))
                .await?;
        match redis::cmd("ROLE").query_async::<Vec<Value>>(&mut node).await {
            Ok(role) if role.first() != Some(&Value::BulkString(b"master".into())) => Err((
                ErrorKind::MasterNameNotFoundBySentinel,
                "the sentinel names a server that is no primary",
            )
                .into()),
            Err(error) if error.is_io_error() => Err(error),
            // An ACL may forbid the question.
            _ => Ok(node),
        }
    }

    async fn ask(&self, sentinel: ConnectionInfo) -> RedisResult<(String, u16)> {
        let mut question = redis::cmd("SENTINEL");
        question.arg("GET-MASTER-ADDR-BY-NAME").arg(&self.name);
        let answer: Option<_> = question.query_async(&mut Node::open(sentinel).await?).await?;
        let unknown =
            (ErrorKind::MasterNameNotFoundBySentinel, "the sentinel knows no primary of this name");
        Ok(answer.ok_or(unknown)?)
    }
}
