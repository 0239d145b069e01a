#[path = "../../../breaker/src/base/lane/mod.rs"]
pub(crate) mod lane;
pub(crate) mod sync;
#[path = "../../../breaker/src/base/time.rs"]
pub(crate) mod time;
#[path = "../../../breaker/src/base/window.rs"]
pub(crate) mod window;
