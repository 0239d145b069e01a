//! Keeps the layers of settings, and spreads each change to the commands, pools and collapsers that it reaches.

mod edit;
mod owner;
mod pools;
mod store;
pub(crate) mod timeline;

pub(crate) use edit::{Edit, FORCE_OF_KEY, Subject};
pub(crate) use owner::SettingsOwner;
pub(crate) use store::{Changes, SettingsStore, StoredSettings};
