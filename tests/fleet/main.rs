//! Replicas on a real Redis. They are processes, so these run in real time.

#![cfg(unix)]

mod deploys;
mod failover;
mod incident;
mod outage;
mod page;
mod proxy;
mod rate;
mod records;
mod resharding;
mod rig;
mod sentinels;
mod steering;
mod watching;
