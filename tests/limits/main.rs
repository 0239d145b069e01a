//! Bulkheads, queues, rates, waiting, priorities, threads and tasks.

mod bulkhead;
mod cost;
mod key_rate;
mod pauses;
mod priority;
mod queue;
mod rate;
mod rate_wait;
mod tasks;
mod threads;
mod wait;
mod wait_company;
