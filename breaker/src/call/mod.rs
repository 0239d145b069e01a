//! One call's path. The attribute, the builder and the tower layer all drive it the same way:
//!
//! ```text
//! begin, look in the request cache, loop { attempt, judge }, start_fallback, end_fallback
//! ```
//!
//! Imports point down this list:
//!
//! - `run` polls the user's body and moves its result. It alone is generic over that body.
//! - `lifecycle` has `Call`, which holds the order of the stages.
//! - `policy` has the parts of a call. Each owns its fields.
//! - `execution` is what `Call` lends to the parts, and `result` is how an attempt can end.

mod execution;
mod explain;
mod lifecycle;
mod options;
mod policy;
mod result;
mod run;
mod waiter;

pub use self::lifecycle::Call;
pub(crate) use self::options::CallOptions;
pub use self::policy::stale::LastGood;
pub(crate) use self::policy::upload::{PROMPT, Upload, UploadState};
pub use self::result::attempt_result::AttemptResult;
pub use self::result::classifier::Classifier;
pub(crate) use self::result::classifier::{Classifies, Describe, Visit};
pub use self::result::last_outcome::{Forget, LastOutcome, Step};
pub(crate) use self::result::last_outcome::{Hold, HoldsOutcome};
pub use self::result::outcome::{Classification, Outcome, WriteOutcome};
pub(crate) use self::result::outcome::{Health, to_tokens};
pub use self::run::fallback::{
    awaited_fallback, end_awaited_fallback, end_fallback, inside_fallback, or_stale, start_fallback,
};
pub(crate) use self::run::inline::make_body;
pub use self::run::inline::{attempt, attempt_blocking};
pub use self::run::judge::judge;
pub use self::run::race::{Race, race};
pub(crate) use self::run::stream::{StreamingAttempt, judge_empty, judge_first, judge_head};
pub(crate) use self::run::task::{Spawner, TaskBody};
pub use self::run::task::{Task, attempt_in_task};
pub(crate) use self::run::thread::{
    Answer, attempt_blocking_dispatched, attempt_dispatched, dispatch, inline_or_on_thread,
};
pub use self::run::thread::{
    attempt_blocking_on_thread, attempt_on_thread, or_no_thread, send_to_thread,
};
