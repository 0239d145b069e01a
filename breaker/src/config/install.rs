//! Puts a source into force, and reports what in it has no effect.

use std::collections::HashMap;

use super::decode::decode;
use super::format::{self, Draft};
use super::outcome::{Problem, Report};
use super::syntax::Syntax;
use crate::base::text::nearest;
use crate::control::{SettingsOwner, StoredSettings};
use crate::registry::Registry;
use crate::settings::{Features, Found, Section, Settings, SourceId};

/// Suggestions compare with every name, and the log should stay readable.
const WARNINGS_IN_DETAIL: usize = 20;

/// Reads `bytes` without changing anything.
pub(super) fn read(
    bytes: &[u8],
    syntax: Option<Syntax>,
    registry: &Registry,
) -> Result<Draft, Problem> {
    let decoded = decode(bytes)?;
    let syntax = syntax.unwrap_or_else(|| Syntax::of_text(&decoded.text));
    let documents = syntax.read(&decoded.text)?;
    let mut draft = format::read(&documents, syntax, registry)?;
    if !draft.recognised && documents.iter().any(|entries| !entries.is_empty()) {
        // Properties often hold other keys alone. Anything else is more likely the wrong thing.
        if syntax != Syntax::Properties
            && !documents.iter().flatten().any(|entry| entry.path[0].starts_with("spring"))
        {
            draft.doubtful = true;
        }
        draft.warnings.push(Problem::new(
            "it holds no key of ours, or of Hystrix, Tenacity or Hystrix.Dotnet",
        ));
    }
    if decoded.guessed
        && syntax != Syntax::Properties
        && draft.lines.keys().any(|section| !section.to_string().is_ascii())
    {
        draft.warnings.push(Problem::new("it is not UTF-8, so its names were read as Latin-1"));
    }
    Ok(draft)
}

pub(super) fn install(registry: &Registry, id: &SourceId, draft: Draft) -> Report {
    let Draft { document, mut warnings, lines, .. } = draft;
    let values = document.sections.values().map(|settings| settings.iter().count()).sum();
    let mut unused = Vec::new();
    let changes = registry.set_source(id, document.clone(), |stored, owners| {
        let audit = Audit::new(registry, stored, owners);
        for (section, settings) in &document.sections {
            let messages = audit.section(section, settings, unused.len() < WARNINGS_IN_DETAIL);
            let line = lines.get(section).copied().flatten();
            unused.extend(messages.into_iter().map(|message| Problem { line, key: None, message }));
        }
    });
    changes.announce();
    warnings.append(&mut unused);
    warnings.sort_by_key(|warning| warning.line);

    let report = Report::new(&id.name, values, &warnings);
    tracing::info!(target: "breaker", source = id.name, values, warnings = warnings.len(), "configuration applied");
    for warning in report.warnings().iter().take(WARNINGS_IN_DETAIL) {
        tracing::warn!(target: "breaker", "{warning}");
    }
    report
}

struct Audit<'a> {
    registry: &'a Registry,
    stored: &'a StoredSettings,
    owners: &'a [SettingsOwner],
    groups: HashMap<&'a str, Vec<&'a SettingsOwner>>,
}

impl<'a> Audit<'a> {
    fn new(
        registry: &'a Registry,
        stored: &'a StoredSettings,
        owners: &'a [SettingsOwner],
    ) -> Self {
        let mut groups = HashMap::<_, Vec<_>>::new();
        for owner in owners {
            if let SettingsOwner::Command(command) = owner {
                groups.entry(&*command.name.group).or_default().push(owner);
            }
        }
        Self { registry, stored, owners, groups }
    }

    fn section(&self, section: &Section, settings: &Settings, in_detail: bool) -> Vec<String> {
        let found;
        let reached: Vec<&SettingsOwner> = match section {
            Section::Default(_) => {
                let absent = settings
                    .iter()
                    .filter(|entry| entry.0.is_of_chaos() && !cfg!(feature = "chaos"));
                let reason = Features::CHAOS.why_needed();
                return absent
                    .map(|(setting, _)| format!("`{}` does not apply: {reason}", setting.name()))
                    .collect();
            }
            Section::Group(group) => self.groups.get(group.as_str()).cloned().unwrap_or_default(),
            Section::Exact(kind, name) => {
                found = self.registry.owner(self.stored, *kind, name);
                found.iter().collect()
            }
            Section::Loose { kind, spelling, .. } => {
                found = match self.stored.layers.find(*kind, spelling) {
                    Found::One(name) => self.registry.owner(self.stored, *kind, name),
                    Found::Nothing => None,
                    Found::Ambiguous(a, b) => {
                        return vec![format!(
                            "{section} is ambiguous, so it is not applied: it fits `{a}` and `{b}`"
                        )];
                    }
                };
                found.iter().collect()
            }
        };
        let Some(first) = reached.first() else {
            let hint = in_detail
                .then(|| self.suggest(section))
                .flatten()
                .map(|meant| format!("; did you mean `{meant}`?"));
            return vec![format!(
                "{section} matches no {} so far{}",
                section.kind().noun(),
                hint.unwrap_or_default()
            )];
        };
        let useless = settings
            .iter()
            .filter(|(setting, _)| !reached.iter().any(|owner| owner.target().has(*setting)));
        useless.map(|(setting, _)| first.target().not_declared(setting).to_string()).collect()
    }

    fn suggest(&self, section: &Section) -> Option<String> {
        let wanted = match section {
            Section::Group(group) => {
                let ends_so = self
                    .groups
                    .keys()
                    .copied()
                    .filter(|known| known.rsplit("::").next() == Some(group))
                    .min();
                return ends_so
                    .or_else(|| nearest(group, self.groups.keys().copied()))
                    .map(str::to_owned);
            }
            Section::Exact(_, name) => &*name.name,
            Section::Loose { spelling, .. } => spelling,
            Section::Default(_) => return None,
        };
        let names = || {
            self.owners
                .iter()
                .map(SettingsOwner::target)
                .filter(|target| target.kind == section.kind())
                .map(|target| target.name)
        };
        let meant = nearest(wanted, names().map(|name| &*name.name))?;
        names().find(|name| *name.name == *meant).map(ToString::to_string)
    }
}
