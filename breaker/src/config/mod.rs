//! Settings from files, the environment and other sources. Needs the feature `config`.
//!
//! ```no_run
//! // Applies the file now, and again whenever it changes.
//! let watch = breaker::config::watch("breaker.toml")?;
//! for warning in watch.report().iter().flat_map(|report| report.warnings()) {
//!     eprintln!("{warning}");
//! }
//! # Ok::<(), breaker::config::Error>(())
//! ```
//!
//! ```toml
//! [default]
//! timeout_ms = 800
//!
//! [groups.users]
//! failure_percent = 25
//!
//! [groups.users.commands.fetch_user]
//! timeout_ms = "250ms"
//! retry.max_attempts = 5
//!
//! [pools.users]
//! max_concurrent = 4
//! ```
//!
//! The same shape works in YAML and JSON. Hystrix properties, Spring's `application.yml`, resilience4j's
//! keys, Sentinel's rules, Tenacity's YAML and Hystrix.Dotnet's `appsettings.json` are recognised too.
//!
//! A source is applied whole or not at all, and replaces what it said before. From weakest to
//! strongest, a value comes from: the built-in default, a source's `default`, the attribute or
//! builder, a source's group, a source's command, and `Command::configure`. Within one of these
//! levels, a file loses to the environment, and that to a remote source.

mod audit;
mod convert;
mod decode;
mod environment;
mod erasure;
mod file;
mod format;
mod install;
mod outcome;
#[cfg(feature = "remote-config-no-provider")]
mod remote;
mod source;
mod syntax;
mod watch;

pub use self::environment::load_env;
pub use self::file::{convert, load, watch};
pub use self::outcome::{Error, Report};
#[cfg(feature = "remote-config-no-provider")]
pub use self::remote::Remote;
pub use self::source::Source;
pub use self::watch::Watch;

/// Chooses the Spring profiles whose documents apply, for all that is loaded from now on.
///
/// Without this they are those of `SPRING_PROFILES_ACTIVE`, or else of a file's own `spring.profiles.active`.
pub fn set_profiles<P: Into<String>>(profiles: impl IntoIterator<Item = P>) {
    let profiles = profiles.into_iter().map(Into::into).collect();
    *crate::registry().profiles().lock() = Some(profiles);
}

/// The largest source, also with its YAML aliases expanded.
const MOST_BYTES: usize = 8 << 20;
