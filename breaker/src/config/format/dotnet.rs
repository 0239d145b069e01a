//! Hystrix.Dotnet's `appsettings.json`, and its one JSON file for each command.

use std::collections::HashMap;

use super::draft::Draft;
use super::imported::{
    self, CHECKED_ON_FAILURE, Found, IN_LATENCY_WINDOW, Imported, Keys, STREAM, USE_REMOTE, global,
};
use super::meaning::Meaning::{self, Same};
use super::spelling::fold;
use crate::config::outcome::Problem;
use crate::config::syntax::{Entry, Raw};
use crate::registry::Registry;
use crate::settings::{self, Kind, Section, Setting};

const OPTIONS: Keys = &[
    ("CommandTimeoutInMilliseconds", Same(Setting::TimeoutMs)),
    ("HystrixCommandEnabled", Same(Setting::Enabled)),
    ("CircuitBreakerForcedOpen", Meaning::ForceOpen),
    ("CircuitBreakerForcedClosed", Meaning::ForceClosed),
    ("CircuitBreakerErrorThresholdPercentage", Same(Setting::FailurePercent)),
    ("CircuitBreakerSleepWindowInMilliseconds", Same(Setting::OpenMs)),
    ("CircuitBreakerRequestVolumeThreshold", Same(Setting::MinCalls)),
    ("MetricsHealthSnapshotIntervalInMilliseconds", CHECKED_ON_FAILURE),
    ("MetricsRollingStatisticalWindowInMilliseconds", Same(Setting::WindowMs)),
    ("MetricsRollingStatisticalWindowBuckets", Same(Setting::WindowBuckets)),
    ("MetricsRollingPercentileEnabled", IN_LATENCY_WINDOW),
    ("MetricsRollingPercentileWindowInMilliseconds", IN_LATENCY_WINDOW),
    ("MetricsRollingPercentileWindowBuckets", IN_LATENCY_WINDOW),
    ("MetricsRollingPercentileBucketSize", IN_LATENCY_WINDOW),
];

const TOP: Keys = &[
    ("ConfigurationServiceImplementation", USE_REMOTE),
    ("JsonConfigurationSourceOptions", USE_REMOTE),
    ("MetricsStreamPollIntervalInMilliseconds", STREAM),
];

/// The parts of a key after `Hystrix`. .NET also joins them with colons.
fn below_root(entry: &Entry) -> Option<Vec<&str>> {
    let mut parts = entry.path[0].split(':');
    parts.next().filter(|root| root.eq_ignore_ascii_case("hystrix"))?;
    Some(parts.chain(entry.path[1..].iter().map(|key| &**key)).collect())
}

pub(super) struct Reader<'a> {
    registry: &'a Registry,
    /// The file holds just options, as those that Hystrix.Dotnet polls do.
    is_bare: bool,
    /// For each command's name, its group, or `None` if the file has it in several.
    groups: HashMap<&'a str, Option<&'a str>>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(entries: &'a [Entry], registry: &'a Registry) -> Self {
        let mut groups = HashMap::new();
        for parts in entries.iter().filter_map(below_root) {
            if let [local, _, group, command, _] = parts[..]
                && local.eq_ignore_ascii_case("LocalOptions")
            {
                let known: &mut Option<_> = groups.entry(command).or_insert(Some(group));
                known.take_if(|known| *known != group);
            }
        }
        let is_option = |entry: &Entry| {
            entry.path.len() == 1 && imported::look_up(OPTIONS, &entry.path[0]).is_some()
        };
        Self { registry, is_bare: entries.iter().any(is_option), groups }
    }

    /// `None` if the key is not Hystrix.Dotnet's.
    pub(super) fn read(&self, entry: &Entry) -> Result<Option<Found>, String> {
        let parts = below_root(entry).unwrap_or_default();
        if self.is_bare && parts.is_empty() {
            return imported::look_up_or_suggest(OPTIONS, &entry.key())
                .map(|meaning| Some(global(meaning)));
        }
        let [top, below @ ..] = &parts[..] else { return Ok(None) };
        if fold(top) != "localoptions" {
            imported::unknown(top, ["LocalOptions"])?;
            return Ok(imported::look_up(TOP, top).map(global));
        }
        let is = |part: &str, name: &str| part.eq_ignore_ascii_case(name);
        let (section, option) = match below {
            [defaults, option] if is(defaults, "DefaultOptions") => (Section::Default(Kind::Command), option),
            [groups, group, command, option] if is(groups, "CommandGroups") => (self.section(group, command), option),
            _ if entry.value == Raw::Nothing => return Ok(Some(global(Meaning::NotApplied("it is empty")))),
            _ => return Err("options stand under `DefaultOptions`, or under `CommandGroups`, a group and a command".to_owned()),
        };
        Ok(Some((section, imported::look_up_or_suggest(OPTIONS, option)?)))
    }

    /// The group counts where it is one of ours, or tells two of the file's commands apart.
    fn section(&self, group: &str, command: &str) -> Section {
        let qualified = format!("{group}::{command}");
        let is_ours = !matches!(
            self.registry.store().lock().layers.find(Kind::Command, &qualified),
            settings::Found::Nothing
        );
        let by_name_alone = !is_ours && self.groups.get(command).is_some_and(Option::is_some);
        Section::loose(Kind::Command, if by_name_alone { command } else { &qualified })
    }
}

/// Reads a file that holds just the options of `section`.
pub(in crate::config) fn read_options(
    entries: &[Entry],
    section: &Section,
    registry: &Registry,
) -> Result<Draft, Problem> {
    let (mut draft, mut imported) = (Draft::new(false), Imported::default());
    if !entries.is_empty()
        && !entries.iter().any(|entry| imported::look_up(OPTIONS, &entry.key()).is_some())
    {
        imported::look_up_or_suggest(OPTIONS, &entries[0].key())
            .map_err(|message| entries[0].problem(message))?;
        return Err(Problem::new("it holds none of Hystrix.Dotnet's options"));
    }
    for entry in entries {
        match imported::look_up_or_suggest(OPTIONS, &entry.key()) {
            Ok(meaning) => imported.take((section.clone(), meaning), entry, &mut draft)?,
            Err(hint) => imported::pass_over_unknown(entry, &hint, &mut draft),
        }
    }
    imported.finish(&[], &mut draft, registry);
    Ok(draft)
}
