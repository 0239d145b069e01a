//! The settings that stand together in `retry(...)` and its like.

use super::patch::Settings;
use super::table::{Setting, chaos_setters, hedge_setters, retry_setters, stale_setters};
use super::value::Value;

macro_rules! sections {
    ($(#[$doc:meta] $Section:ident, #[$new:meta] $setters:ident, #[$tune:meta] $name:ident;)*) => {$(
        #[$doc]
        #[derive(Clone, Debug, Default, PartialEq)]
        #[must_use]
        pub struct $Section(Settings);

        impl $Section {
            #[$new]
            pub fn new() -> Self {
                Self::default()
            }

            $setters!();

            fn put(&mut self, setting: Setting, value: Value) {
                self.0.put(setting, value);
            }
        }

        impl Settings {
            #[$tune]
            pub fn $name(mut self, $name: $Section) -> Self {
                self.merge(&$name.0);
                self
            }
        }
    )*};
}

sections! {
    /// The settings of `retry(...)`, for [`Settings::retry`] and [`Builder::retry`](crate::Builder::retry).
    Retry,
    /// No values yet: on a builder, three attempts a second apart.
    retry_setters,
    /// Tunes the retries that the command's code declares.
    retry;

    /// The settings of `hedge(...)`, for [`Settings::hedge`] and [`Builder::hedge`](crate::Builder::hedge).
    Hedge,
    /// No values yet: on a builder, a hedge after the 95th percentile, for at most a tenth of the calls.
    hedge_setters,
    /// Tunes the hedging that the command's code declares.
    hedge;

    /// The settings of `stale(...)`, for [`Settings::stale`] and [`Builder::stale`](crate::Builder::stale).
    Stale,
    /// No values yet: on a builder, values of up to a minute old, for 10,000 keys.
    stale_setters,
    /// Tunes the stale answers that the command's code declares.
    stale;

    /// The settings that inject faults, for [`Settings::chaos`]. They need the feature `chaos`.
    Chaos,
    /// No values yet.
    chaos_setters,
    /// Injects faults, to rehearse an outage. They end after ten minutes, unless told otherwise.
    chaos;
}
