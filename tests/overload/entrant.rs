//! The ways to protect a scene's calls, and the commands that each needs.

use breaker::{Command, Retry, Settings, registry};

use crate::scene::{Layout, Scene};

pub(crate) const ATTEMPTS: u32 = 3;
pub(crate) const RETRY_DELAY_MS: u64 = 50;
/// An outer command allows a little more time than those within it.
const OUTER_TIMEOUT: f64 = 1.2;
/// Longer than any pause.
const JOB_WAIT_MS: u64 = 600_000;
const POOL: &str = "shared";

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Entrant {
    /// The scene's timeouts and retries, without breaker.
    Unprotected,
    Defaults,
    Auto,
    /// With `wait_ms`, as the manual advises for a job.
    WaitingAuto,
    Fixed(u32),
}

impl Entrant {
    /// An outer command comes last.
    pub(crate) fn commands(self, scene: &Scene) -> Vec<Command> {
        if self == Self::Unprotected {
            return Vec::new();
        }
        let mut commands = Vec::new();
        let (first, classes) = (scene.classes[0].timeout, scene.classes.len());
        let mut timeouts: Vec<_> = scene.classes.iter().map(|class| class.timeout).collect();
        match scene.layout {
            Layout::Replicas(count) => timeouts = vec![first; count],
            Layout::Keys { .. } | Layout::Streams { .. } => timeouts.truncate(1),
            Layout::Nested => timeouts.push(first * OUTER_TIMEOUT),
            Layout::CommandPerClass | Layout::Pool => {}
        }
        for (index, timeout) in timeouts.into_iter().enumerate() {
            let command = command(scene, index);
            let settings = Settings::new().timeout_ms((timeout * 1e3).round() as u64);
            let settings = match (self, scene.layout) {
                (_, Layout::Pool) => settings,
                (Self::Auto, Layout::Keys { key_auto: true, .. }) => {
                    settings.key_max_concurrent("auto")
                }
                // A number goes where an expert would put it: next to each backend.
                (Self::Fixed(limit), Layout::Keys { .. }) if classes > 1 => {
                    settings.key_max_concurrent(limit)
                }
                (Self::Fixed(_), Layout::Nested) if index == classes => settings,
                _ => self.limit(settings),
            };
            command.configure(settings).unwrap();
            commands.push(command);
        }
        if scene.layout == Layout::Pool {
            registry().pool(POOL).unwrap().configure(self.limit(Settings::new())).unwrap();
        }
        commands
    }

    fn limit(self, settings: Settings) -> Settings {
        match self {
            Self::Auto => settings.max_concurrent("auto"),
            Self::WaitingAuto => settings.max_concurrent("auto").wait_ms(JOB_WAIT_MS),
            Self::Fixed(limit) => settings.max_concurrent(limit),
            Self::Unprotected | Self::Defaults => settings,
        }
    }
}

fn command(scene: &Scene, index: usize) -> Command {
    let mut builder = Command::builder("overload", index.to_string());
    match scene.layout {
        // Only the attribute makes streams.
        Layout::Streams { .. } => return support::command("guarded_stream"),
        Layout::Pool => builder = builder.pool(POOL),
        _ => {}
    }
    if scene.retries {
        builder = builder.retry(Retry::new().max_attempts(ATTEMPTS).delay_ms(RETRY_DELAY_MS));
    }
    builder.build().unwrap()
}
