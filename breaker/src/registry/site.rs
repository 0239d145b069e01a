//! The static description that an attribute leaves in a function.

use std::sync::Arc;

use once_cell::sync::OnceCell;

use crate::settings::{Features, Literal, Setting, Settings};
use crate::state::{CheckFuture, CommandState};

// `COMMAND_SITES` and `COLLAPSER_SITES`.
include!(concat!(env!("OUT_DIR"), "/lists.rs"));

/// One annotated function.
#[allow(missing_docs)]
pub struct Site {
    pub module: &'static str,
    /// The name of a type that is declared inside the function.
    pub inner_type: fn() -> &'static str,
    pub function: &'static str,
    pub line: u32,
    pub has_receiver: bool,
    pub group: Option<&'static str>,
    pub command: Option<&'static str>,
    pub features: Features,
    pub settings: &'static [(Setting, Literal)],
    pub health_check: Option<fn() -> CheckFuture>,
    pub binding: Binding,
}

/// Spares calls the search for their command.
pub struct Binding(pub(super) OnceCell<(Arc<CommandState>, Features)>);

impl std::panic::RefUnwindSafe for Binding {}

impl Binding {
    /// Not bound yet.
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self(OnceCell::new())
    }
}

impl Site {
    pub(crate) fn id(&'static self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    pub(super) fn declared_settings(&self) -> Settings {
        let mut settings = Settings::new();
        self.settings
            .iter()
            .for_each(|(setting, literal)| settings.put(*setting, (*literal).into()));
        settings
    }

    pub(super) fn all_features(&self) -> Features {
        self.declared_settings().implied_features(self.features)
    }
}
