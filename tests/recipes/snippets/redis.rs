use breaker::{Outcome, WriteOutcome, circuit_breaker};
use redis::{AsyncCommands, Client, ErrorKind, RedisError, RedisResult, RetryMethod};

fn redis_idempotent<T>(result: &RedisResult<T>) -> Outcome {
    let Err(error) = result else { return Outcome::healthy() };
    match (error.retry_method(), error.kind(), error.code()) {
        (_, ErrorKind::Parse, _) => Outcome::ignored(), // Such as a missing key that is read as a `String`.
        (_, _, Some("OOM" | "MISCONF" | "BUSY")) => Outcome::failed(),
        (RetryMethod::NoRetry, ..) => Outcome::healthy(),
        _ => Outcome::failed(),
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
