//! Ten times the calls must take about ten times the work. Allocated bytes stand for steps.

use std::collections::HashMap;

use breaker::testing::isolate;
use breaker::{Command, circuit_breaker, collapse, request_scope};
use futures_util::future::try_join_all;
use support::*;

use crate::{ALLOCATOR, alone};

fn assert_linear(work: impl AsyncFn(u64)) {
    let (_alone, _isolation, runtime) = (alone(), isolate(), paused_runtime());
    let bytes = [200, 200, 2000].map(|calls| {
        let before = ALLOCATOR.stats().bytes_allocated;
        runtime.block_on(request_scope(work(calls)));
        ALLOCATOR.stats().bytes_allocated - before
    });
    assert!(bytes[2] < 15 * bytes[1], "{bytes:?}");
}

#[circuit_breaker(cache)]
async fn page(key: u64) -> Result<u64, Fault> {
    user(key).await
}

#[collapse(batch = users, max_batch = 10_000)]
async fn user(key: u64) -> Result<u64, Fault>;

async fn users(keys: Vec<u64>) -> Result<HashMap<u64, u64>, Fault> {
    let values = try_join_all(keys.iter().map(|key| team(*key))).await?;
    Ok(keys.into_iter().zip(values).collect())
}

#[collapse(batch = teams, max_batch = 10_000)]
async fn team(key: u64) -> Result<u64, Fault>;

async fn teams(keys: Vec<u64>) -> Result<HashMap<u64, u64>, Fault> {
    let values = try_join_all(keys.iter().map(|key| row(*key))).await?;
    Ok(keys.into_iter().zip(values).collect())
}

#[circuit_breaker(max_concurrent = 20, max_queued = 10_000)]
async fn row(key: u64) -> Result<u64, Fault> {
    sleep(1).await;
    Ok(key)
}

#[test]
fn batches_and_queued_calls_inside_a_batch_do_not_each_visit_all_its_callers() {
    assert_linear(async |calls| drop(try_join_all((0..calls).map(page)).await.unwrap()));
}

#[test]
fn a_removal_from_the_cache_does_not_visit_the_other_entries() {
    assert_linear(async |keys| {
        let command = Command::builder("growth", "cached").build().unwrap();
        for key in 0..keys {
            command.call(async || Ok::<_, Fault>(key)).cache_key(key).run().await.unwrap();
        }
        (0..keys).for_each(|key| command.cache_remove(key));
    });
}
