use breaker::{Outcome, WriteOutcome, circuit_breaker};
use redis::{AsyncCommands, Client, RedisError, RedisResult, RetryMethod};

fn redis_idempotent<T>(result: &RedisResult<T>) -> Outcome {
    match result.as_ref().map_err(RedisError::retry_method) {
        Ok(_) | Err(RetryMethod::NoRetry) => Outcome::healthy(),
        Err(_) => Outcome::failed(),
    }
}

fn redis_write<T>(result: &RedisResult<T>) -> WriteOutcome {
    let never_connected = result.as_ref().is_err_and(RedisError::is_connection_refusal);
    redis_idempotent(result).retry(never_connected).into()
}

#[circuit_breaker(classify = redis_write, timeout_ms = 400, retry(delay_ms = 20))]
async fn count_visit(redis: &Client, page: &str) -> RedisResult<u64> {
    redis.get_multiplexed_async_connection().await?.incr(page, 1).await
}
