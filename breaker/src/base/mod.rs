//! Building blocks that know nothing of commands.

pub(crate) mod clock;
pub(crate) mod cold;
pub(crate) mod expiring;
pub(crate) mod future;
pub(crate) mod key;
pub(crate) mod lane;
pub(crate) mod name;
pub(crate) mod park;
pub(crate) mod priority;
pub(crate) mod runtime;
pub(crate) mod sync;
pub(crate) mod text;
pub(crate) mod time;
pub(crate) mod timer;
pub(crate) mod unwind;
pub(crate) mod window;
