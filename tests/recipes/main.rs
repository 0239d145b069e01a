//! The rules of `breaker::db`, and the manual's recipes, against real databases.
#![cfg(unix)]

mod codes;
mod databases;
mod server;
mod sql;
