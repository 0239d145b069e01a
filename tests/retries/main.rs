//! Retries, also of messages that are delivered again.

mod retry;
mod stateful;
