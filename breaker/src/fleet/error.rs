//! Why the fleet could not do something.

use crate::settings::SettingsError;

/// The fleet could not be joined, read or written. Its text never holds the password.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The URL is not a Redis URL.
    #[error(
        "the URL must have the form redis://[user][:password]@host[:port][/db], redis+sentinel://host:port,host:port/name or redis+cluster://host:port,host:port, with rediss for TLS"
    )]
    InvalidUrl,
    /// The service's name cannot be part of a key.
    #[error("a service's name must have 1 to 128 bytes, and no braces")]
    InvalidService,
    /// A value was refused. Nothing was written.
    #[error(transparent)]
    Settings(#[from] SettingsError),
    /// Redis did not answer, or refused. Nothing was written.
    #[error("Redis is unavailable: {0}")]
    Unavailable(String),
    /// The write was sent but not confirmed, so it may or may not take effect.
    #[error("Redis did not confirm the write, which may still take effect: {0}")]
    Unconfirmed(String),
    /// The write would replace a record that is from a newer version. Nothing was written.
    #[error("{0}; it is not overwritten, so write through a newer replica or remove it with HDEL")]
    Unreadable(String),
    /// This replica has left the fleet, or the runtime on which it joined has ended.
    #[error(
        "this replica no longer follows the fleet, because it has left or its runtime has ended"
    )]
    NotFollowing,
    /// The service has as many overrides as it may have. Nothing was written.
    #[error("the fleet has its limit of {} overrides", super::store::MOST_OVERRIDES)]
    TooManyOverrides,
}
