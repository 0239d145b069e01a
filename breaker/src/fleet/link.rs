//! One connection to Redis, made on demand, with a time limit on everything.

use std::net::SocketAddr;
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::io::AsyncDNSResolver;
use redis::{
    AsyncConnectionConfig, Client, ConnectionAddr, FromRedisValue, Pipeline, RedisError,
    RedisFuture,
};

use super::{Error, tls};
use crate::base::sync::Mutex;
use crate::base::text::panic_message;
use crate::base::{runtime, unwind};

const TIME_LIMIT: Duration = Duration::from_secs(2);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

pub(super) struct Link {
    client: Client,
    connection: Mutex<Option<MultiplexedConnection>>,
}

impl Link {
    pub(super) fn new(url: &str) -> Result<Self, Error> {
        let client = Client::open(url).map_err(|_| Error::InvalidUrl)?;
        Ok(Self { client, connection: Mutex::default() })
    }

    /// For commands that can be repeated: a connection that turns out dead gets one more try.
    pub(super) async fn read<T: FromRedisValue>(&self, commands: &Pipeline) -> Result<T, Error> {
        let was_connected = self.connection.lock().is_some();
        match self.send(commands).await {
            Err(error) if was_connected && !error.is_timeout() => self.send(commands).await,
            outcome => outcome,
        }
        .map_err(|error| Error::Unavailable(self.describe(&error)))
    }

    pub(super) async fn write<T: FromRedisValue>(&self, commands: &Pipeline) -> Result<T, Error> {
        self.send(commands).await.map_err(|error| match error.is_io_error() {
            true => Error::Unconfirmed(self.describe(&error)),
            false => Error::Unavailable(self.describe(&error)),
        })
    }

    async fn send<T: FromRedisValue>(&self, commands: &Pipeline) -> Result<T, RedisError> {
        let exchange = async {
            let known = self.connection.lock().clone();
            let mut connection = match known {
                Some(connection) => connection,
                None => self.connect().await?,
            };
            commands.query_async(&mut connection).await
        };
        let outcome = tokio::time::timeout(TIME_LIMIT, exchange).await.unwrap_or_else(|_| {
            Err(std::io::Error::new(
                std::io::ErrorKind::TimedOut,
                format!("no answer within {TIME_LIMIT:?}"),
            )
            .into())
        });
        // Also after a refusal: following a failover, only a new connection finds the new primary.
        outcome.inspect_err(|_| *self.connection.lock() = None)
    }

    async fn connect(&self) -> Result<MultiplexedConnection, RedisError> {
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(None)
            .set_response_timeout(None)
            .set_dns_resolver(OwnThreads);
        let info = self.client.get_connection_info();
        let connection = match info.addr() {
            ConnectionAddr::TcpTls { host, port, insecure: false, .. } => {
                let stream = tls::connect(host, *port).await?;
                let (connection, driver) =
                    MultiplexedConnection::new_with_config(info.redis_settings(), stream, config)
                        .await?;
                // It ends with the last handle to the connection.
                tokio::spawn(driver);
                connection
            }
            // For `#insecure`, the redis crate sets TLS up, and panics if it cannot choose a provider.
            _ => unwind::caught(self.client.get_multiplexed_async_connection_with_config(&config))
                .await
                .map_err(|panic| std::io::Error::other(panic_message(&*panic)))??,
        };
        *self.connection.lock() = Some(connection.clone());
        Ok(connection)
    }

    /// A server may quote a command that it does not know, password and all.
    fn describe(&self, error: &RedisError) -> String {
        let info = self.client.get_connection_info();
        let text = format!("{error} (at {})", info.addr());
        match info.redis_settings().password().filter(|password| !password.is_empty()) {
            Some(password) => text.replace(password, "***"),
            None => text,
        }
    }
}

struct OwnThreads;

impl AsyncDNSResolver for OwnThreads {
    fn resolve<'a, 'b: 'a>(
        &'a self,
        host: &'b str,
        port: u16,
    ) -> RedisFuture<'a, Box<dyn Iterator<Item = SocketAddr> + Send + 'a>> {
        Box::pin(async move { Ok(Box::new(runtime::lookup(host.into(), port).await?) as _) })
    }
}

/// The pause before the next round of a loop that talks to Redis.
#[derive(Default)]
pub(super) struct Pace {
    failures: u32,
}

impl Pace {
    /// After failures it doubles, at random, so that the replicas do not all return at once.
    pub(super) async fn pause(&mut self, succeeded: bool, usual: Duration) {
        self.failures = if succeeded { 0 } else { (self.failures + 1).min(8) };
        let backoff = (FIRST_PAUSE * (1 << self.failures))
            .min(LONGEST_PAUSE)
            .mul_f64(0.5 + fastrand::f64() / 2.0);
        tokio::time::sleep(if succeeded { usual } else { backoff }).await;
    }
}
