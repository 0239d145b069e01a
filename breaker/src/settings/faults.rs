//! The shares of attempts that get an injected fault. Those that are set at run time expire.

use super::features::Features;
use super::patch::Settings;
use super::table::Setting;
use crate::base::time::{Nanos, Time};

/// Every layer's shares, weakest first, each with its end. So a call needs no help to see one expire.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Faults(pub(super) Box<[(Setting, f64, Time)]>);

impl Faults {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn percent(&self, of: Setting, now: Time) -> f64 {
        let in_force = self.0.iter().rfind(|(setting, _, until)| *setting == of && now < *until);
        in_force.map_or(0.0, |(_, percent, _)| *percent)
    }

    pub(crate) fn any(&self, now: Time) -> bool {
        self.0.iter().any(|(setting, ..)| self.percent(*setting, now) > 0.0)
    }
}

impl Setting {
    pub(crate) fn is_share_of_faults(self) -> bool {
        matches!(self, Self::ChaosErrorPercent | Self::ChaosDelayPercent)
    }

    pub(crate) fn is_of_chaos(self) -> bool {
        self.name().starts_with("chaos.")
    }
}

impl Settings {
    /// How long a share of faults lasts that is set at run time, under these settings.
    pub(crate) fn lifetime_of_faults(&self) -> Nanos {
        self.values("", Features::NONE).chaos_for
    }
}
