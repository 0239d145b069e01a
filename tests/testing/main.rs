//! What users' tests and rehearsals have: isolation and injected faults.

mod chaos;
mod isolation;

#[path = "../support/guarded.rs"]
mod guarded;

use guarded::call;
