//! A connection to one server, with our own TLS and our own threads for looking hosts up.

use std::net::SocketAddr;
use std::time::Duration;

use redis::aio::{ConnectionLike, MultiplexedConnection};
use redis::cluster_async::Connect;
use redis::io::AsyncDNSResolver;
use redis::{
    AsyncConnectionConfig, Client, Cmd, ConnectionAddr, ConnectionInfo, IntoConnectionInfo,
    Pipeline, RedisFuture, RedisResult, Value,
};

use super::tls;
use crate::base::text::panic_message;
use crate::base::{runtime, unwind};

/// To connect to one node of a cluster. It leaves time to go on without that node.
pub(super) const NODE_TIME_LIMIT: Duration = Duration::from_millis(1500);

#[derive(Clone)]
pub(super) struct Node(MultiplexedConnection);

impl Node {
    /// With no time limits, which are the caller's affair.
    pub(super) async fn open(info: ConnectionInfo) -> RedisResult<Self> {
        let config =
            AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
        Self::open_with(info, config).await
    }

    async fn open_with(info: ConnectionInfo, config: AsyncConnectionConfig) -> RedisResult<Self> {
        // `CLIENT SETINFO` would be one more command for an ACL to allow.
        let settings = info.redis_settings().clone().set_skip_set_lib_name();
        let info = info.set_redis_settings(settings);
        let config = config.set_dns_resolver(OwnThreads);
        if let ConnectionAddr::TcpTls { host, port, insecure: false, .. } = info.addr() {
            let stream = tls::connect(host, *port).await?;
            let (connection, driver) =
                MultiplexedConnection::new_with_config(info.redis_settings(), stream, config)
                    .await?;
            // It ends with the last handle to the connection.
            tokio::spawn(driver);
            return Ok(Self(connection));
        }
        // For `#insecure`, the redis crate sets TLS up, and panics if it cannot choose a provider.
        let client = Client::open(info)?;
        let opened =
            unwind::caught(client.get_multiplexed_async_connection_with_config(&config)).await;
        opened.map_err(|panic| std::io::Error::other(panic_message(&*panic)))?.map(Self)
    }
}

impl Connect for Node {
    fn connect_with_config<'a, T>(info: T, config: AsyncConnectionConfig) -> RedisFuture<'a, Self>
    where
        T: IntoConnectionInfo + Send + 'a,
    {
        Box::pin(async move {
            let opening = Self::open_with(info.into_connection_info()?, config);
            within(NODE_TIME_LIMIT, opening).await
        })
    }
}

impl ConnectionLike for Node {
    fn req_packed_command<'a>(&'a mut self, command: &'a Cmd) -> RedisFuture<'a, Value> {
        self.0.req_packed_command(command)
    }

    fn req_packed_commands<'a>(
        &'a mut self,
        commands: &'a Pipeline,
        offset: usize,
        count: usize,
    ) -> RedisFuture<'a, Vec<Value>> {
        self.0.req_packed_commands(commands, offset, count)
    }

    fn get_db(&self) -> i64 {
        self.0.get_db()
    }
}

pub(super) async fn within<T>(
    limit: Duration,
    work: impl Future<Output = RedisResult<T>>,
) -> RedisResult<T> {
    tokio::time::timeout(limit, work).await.unwrap_or_else(|_| {
        let text = format!("no answer within {limit:?}");
        Err(std::io::Error::new(std::io::ErrorKind::TimedOut, text).into())
    })
}

pub(super) struct OwnThreads;

impl AsyncDNSResolver for OwnThreads {
    fn resolve<'a, 'b: 'a>(
        &'a self,
        host: &'b str,
        port: u16,
    ) -> RedisFuture<'a, Box<dyn Iterator<Item = SocketAddr> + Send + 'a>> {
        Box::pin(async move { Ok(Box::new(runtime::lookup(host.into(), port).await?) as _) })
    }
}
