//! Replicas on a real Redis. They are processes, so these run in real time.

#![cfg(unix)]

mod incident;
mod outage;
mod records;
mod rig;
mod steering;
