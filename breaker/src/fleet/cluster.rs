//! Sends a pipeline to a cluster one command at a time.
//!
//! While a slot migrates, each key is on one node or the other. The redis crate would send a whole pipeline after the
//! first key that has moved. That repeats commands, and makes second copies of keys, which stop the migration.

use futures_util::future::join_all;
use redis::aio::ConnectionLike;
use redis::cluster_async::ClusterConnection;
use redis::{Cmd, Pipeline, RedisFuture, Value};

use super::node::Node;

pub(super) struct OneByOne(pub(super) ClusterConnection<Node>);

impl ConnectionLike for OneByOne {
    fn req_packed_command<'a>(&'a mut self, command: &'a Cmd) -> RedisFuture<'a, Value> {
        self.0.req_packed_command(command)
    }

    fn req_packed_commands<'a>(
        &'a mut self,
        commands: &'a Pipeline,
        offset: usize,
        count: usize,
    ) -> RedisFuture<'a, Vec<Value>> {
        Box::pin(async move {
            let send = |command| {
                let mut cluster = self.0.clone();
                async move { cluster.req_packed_command(command).await }
            };
            let first_tries = join_all(commands.cmd_iter().map(send)).await;
            let mut answers = Vec::new();
            for (command, first_try) in commands.cmd_iter().zip(first_tries) {
                answers.push(match first_try {
                    // It has not run. Side by side, one command can use up the `ASKING` of another.
                    Err(error) if error.redirect_node().is_some() => send(command).await,
                    answer => answer,
                }?);
            }
            Ok(answers.into_iter().skip(offset).take(count).collect())
        })
    }

    fn get_db(&self) -> i64 {
        self.0.get_db()
    }
}
