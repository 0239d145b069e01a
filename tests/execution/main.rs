//! Bulkheads, pools, threads, rate limits, keys, health checks, the request cache and collapsing.

mod bulkhead;
mod cache;
mod collapse;
mod cost;
mod health;
mod key_limit;
mod key_rate;
mod keys;
mod outdated;
mod pauses;
mod priority;
mod queue;
mod rate;
mod rate_wait;
mod stale;
mod stream;
mod tasks;
mod threads;
mod wait;
mod wait_company;
