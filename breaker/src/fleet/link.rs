//! One connection to Redis, made on demand, with a time limit on everything.

use std::time::Duration;

use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::{ConnectionInfo, FromRedisValue, Pipeline, RedisError, RedisResult};

use super::Error;
use super::address::Address;
use super::cluster::OneByOne;
use super::node::{NODE_TIME_LIMIT, Node, OwnThreads, within};
use crate::base::sync::Mutex;

const TIME_LIMIT: Duration = Duration::from_secs(2);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

pub(super) enum Failure {
    Silence(String),
    Refusal(String),
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        let (Failure::Silence(why) | Failure::Refusal(why)) = failure;
        Self::Unavailable(why)
    }
}

#[derive(Clone)]
enum Connection {
    Node(Node),
    Cluster(ClusterConnection<Node>),
}

pub(super) struct Link {
    address: Address,
    connection: Mutex<Option<Connection>>,
    /// It knows all the nodes, and so serves when those of the URL are gone.
    last_cluster: Mutex<Option<ClusterConnection<Node>>>,
}

impl Link {
    pub(super) fn new(address: Address) -> Self {
        Self { address, connection: Mutex::default(), last_cluster: Mutex::default() }
    }

    /// For commands that can be repeated: a connection that turns out dead gets one more try.
    pub(super) async fn send_repeatable<T: FromRedisValue>(
        &self,
        commands: &Pipeline,
    ) -> Result<T, Error> {
        Ok(self.try_repeatable(commands).await?)
    }

    pub(super) async fn try_repeatable<T: FromRedisValue>(
        &self,
        commands: &Pipeline,
    ) -> Result<T, Failure> {
        let was_connected = self.connection.lock().is_some();
        let outcome = match self.send(commands).await {
            Err(error) if was_connected && !error.is_timeout() => self.send(commands).await,
            outcome => outcome,
        };
        outcome.map_err(|error| match error.is_io_error() {
            true => Failure::Silence(self.describe(&error)),
            false => Failure::Refusal(self.describe(&error)),
        })
    }

    pub(super) async fn send_once<T: FromRedisValue>(
        &self,
        commands: &Pipeline,
    ) -> Result<T, Error> {
        self.send(commands).await.map_err(|error| match error.is_io_error() {
            true => Error::Unconfirmed(self.describe(&error)),
            false => Error::Unavailable(self.describe(&error)),
        })
    }

    async fn send<T: FromRedisValue>(&self, commands: &Pipeline) -> RedisResult<T> {
        let exchange = async {
            let known = self.connection.lock().clone();
            match if let Some(known) = known { known } else { self.connect().await? } {
                Connection::Node(mut node) => commands.query_async(&mut node).await,
                Connection::Cluster(cluster) => commands.query_async(&mut OneByOne(cluster)).await,
            }
        };
        // Also after a refusal: following a failover, only a new connection finds the new primary.
        within(TIME_LIMIT, exchange).await.inspect_err(|_| *self.connection.lock() = None)
    }

    async fn connect(&self) -> RedisResult<Connection> {
        let connection = match &self.address {
            Address::Server(server) => Connection::Node(Node::open(server.clone()).await?),
            Address::Sentinel(all) => Connection::Node(all.connect_to_primary().await?),
            Address::Cluster(nodes) => Connection::Cluster(self.connect_to_cluster(nodes).await?),
        };
        *self.connection.lock() = Some(connection.clone());
        Ok(connection)
    }

    async fn connect_to_cluster(
        &self,
        nodes: &[ConnectionInfo],
    ) -> RedisResult<ClusterConnection<Node>> {
        // Its retries follow redirects. They are brief, so that none outlasts our time limit by much.
        let client = ClusterClient::builder(nodes.to_vec())
            .retries(3)
            .min_retry_wait(10)
            .max_retry_wait(100)
            .connection_timeout(NODE_TIME_LIMIT)
            .response_timeout(TIME_LIMIT)
            .async_dns_resolver(OwnThreads);
        match client.build()?.get_async_generic_connection().await {
            Ok(cluster) => Ok(self.last_cluster.lock().insert(cluster).clone()),
            Err(error) => self.last_cluster.lock().clone().ok_or(error),
        }
    }

    fn describe(&self, error: &RedisError) -> String {
        self.address.describe(&error.to_string())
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
