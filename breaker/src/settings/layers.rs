//! Which layer's value wins.

use std::collections::HashSet;

use once_cell::unsync::OnceCell;

use super::document::{Document, Section};
use super::effective::{Effective, Hidden, Level, Origin, SourceKind};
use super::error::SettingsError;
use super::faults::Faults;
use super::features::Features;
use super::loose::{self, Found, LooseIndex};
use super::patch::Settings;
use super::per_call::PerCall;
use super::table::{Kind, Setting, Values};
use super::value::Value;
use crate::base::clock;
use crate::base::name::{Name, Parts};
use crate::base::time::Time;

/// A source of configuration. Applying the same one again replaces what it said before.
#[derive(Clone, Debug)]
pub(crate) struct SourceId {
    pub(crate) kind: SourceKind,
    /// Shown to operators, so it holds no secret.
    pub(crate) name: String,
    /// Tells apart sources whose shown names may be equal, and joins two paths to one file.
    pub(crate) identity: String,
}

impl SourceId {
    pub(crate) fn origin(&self, level: Level) -> Origin {
        Origin::Source { kind: self.kind, name: self.name.clone(), level }
    }
}

/// A command, pool or collapser, with what its code says.
#[derive(Clone, Copy)]
pub(crate) struct Target<'a> {
    pub(crate) kind: Kind,
    pub(crate) name: &'a Name,
    pub(crate) features: Features,
    pub(crate) declared: &'a Settings,
}

impl Target<'_> {
    pub(crate) fn has(&self, setting: Setting) -> bool {
        setting.belongs_to(self.kind) && self.features.has(setting.spec().needs)
    }

    pub(crate) fn value(&self, given: &Settings, setting: Setting) -> Value {
        given.value(setting, &self.name.group, self.features)
    }

    pub(crate) fn values(&self, given: &Settings) -> Values {
        given.values(&self.name.group, self.features)
    }

    pub(crate) fn check(&self, settings: &Settings) -> Result<(), SettingsError> {
        settings.check(self.kind)?;
        match settings.iter().find(|entry| !self.has(entry.0)) {
            Some((setting, _)) => Err(self.not_declared(setting)),
            None => Ok(()),
        }
    }

    pub(crate) fn not_declared(&self, setting: Setting) -> SettingsError {
        let (command, reason) = (self.name.to_string(), setting.spec().needs.why_needed());
        SettingsError::NotDeclared { setting: setting.name(), command, reason }
    }

    pub(crate) fn section(&self) -> Section {
        Section::Exact(self.kind, Parts::clone(self.name))
    }
}

#[derive(Clone, Copy)]
enum Layer<'a> {
    Code,
    Source(&'a SourceId, Level),
    Runtime,
}

impl Layer<'_> {
    fn origin(self) -> Origin {
        match self {
            Self::Code => Origin::Code,
            Self::Runtime => Origin::Runtime,
            Self::Source(id, level) => id.origin(level),
        }
    }
}

/// All the configuration of one registry.
#[derive(Default)]
pub(crate) struct Layers {
    /// Weakest first: by kind, then in the order of first use.
    sources: Vec<(SourceId, Document)>,
    pub(crate) runtime: Document,
    names: HashSet<(Kind, Name)>,
    /// Built only once something is looked up by a loose name.
    index: OnceCell<LooseIndex>,
}

impl Layers {
    /// Gives a source its rank, if it has none yet, and returns it.
    pub(crate) fn reserve_source(&mut self, id: SourceId) -> usize {
        let same = |other: &SourceId| other.kind == id.kind && other.identity == id.identity;
        self.sources.iter().position(|(other, _)| same(other)).unwrap_or_else(|| {
            let rank = self.sources.partition_point(|(other, _)| other.kind <= id.kind);
            self.sources.insert(rank, (id, Document::default()));
            rank
        })
    }

    /// The sources that rank below this one, the weakest first.
    #[cfg(feature = "config")]
    pub(crate) fn below(&self, id: &SourceId) -> impl Iterator<Item = &Document> {
        let is_below = move |other: &SourceId| {
            other.kind < id.kind || other.kind == id.kind && other.identity != id.identity
        };
        self.sources
            .iter()
            .take_while(move |(other, _)| is_below(other))
            .map(|(_, document)| document)
    }

    /// The sources above this one that build on its keys of other tools, the weakest first.
    #[cfg(feature = "config")]
    pub(crate) fn built_on(
        &self,
        id: &SourceId,
    ) -> Vec<(SourceId, std::sync::Arc<super::SourceText>)> {
        let above = self
            .sources
            .iter()
            .skip_while(|(other, _)| other.kind != id.kind || other.identity != id.identity)
            .skip(1);
        above.filter_map(|(id, document)| Some((id.clone(), document.text.clone()?))).collect()
    }

    /// Does nothing if the source has got another text since `document` was read.
    #[cfg(feature = "config")]
    pub(crate) fn renew_source(&mut self, id: SourceId, document: Document) {
        let rank = self.reserve_source(id);
        if self.sources[rank].1.text == document.text {
            self.sources[rank].1 = document;
        }
    }

    pub(crate) fn set_source(&mut self, id: SourceId, document: Document) {
        let rank = self.reserve_source(id);
        self.sources[rank].1 = document;
    }

    pub(crate) fn add_name(&mut self, kind: Kind, name: &Name) {
        self.names.insert((kind, name.clone()));
        if let Some(index) = self.index.get_mut() {
            index.insert(kind, name);
        }
    }

    pub(crate) fn remove_name(&mut self, kind: Kind, name: &Name) {
        self.names.remove(&(kind, name.clone()));
        if let Some(index) = self.index.get_mut() {
            index.remove(kind, name);
        }
    }

    pub(crate) fn find(&self, kind: Kind, spelling: &str) -> Found<'_> {
        let build = || {
            let mut index = LooseIndex::default();
            let mut names: Vec<_> = self.names.iter().collect();
            names.sort_unstable_by(|a, b| Parts::cmp(&a.1, &b.1));
            names.into_iter().for_each(|(kind, name)| index.insert(*kind, name));
            index
        };
        self.index.get_or_init(build).find(kind, spelling)
    }

    /// Those who hold a loose section that a newcomer called `name` would also answer to.
    pub(crate) fn rivals(&self, kind: Kind, name: &Parts) -> Vec<Name> {
        let sections = self.sources.iter().flat_map(|(_, document)| {
            loose::aliases(kind, name).flat_map(move |alias| document.loose(kind, alias))
        });
        sections
            .filter_map(|(spelling, _)| match self.find(kind, spelling) {
                Found::One(holder) => Some(holder.clone()),
                _ => None,
            })
            .collect()
    }

    /// Visits each value that a layer gives `target`, weakest first, with the time at which it ends.
    fn walk<'a>(
        &'a self,
        target: Target<'a>,
        mut visit: impl FnMut(Layer<'a>, Setting, &'a Value, Time),
    ) {
        let sources_at = |level, section: &Section| {
            let at = |(id, document): &'a (SourceId, Document)| {
                Some((Layer::Source(id, level), document.sections.get(section)?, None))
            };
            self.sources.iter().filter_map(at).collect::<Vec<_>>()
        };
        let mut layers = sources_at(Level::Default, &Section::Default(target.kind));
        layers.push((Layer::Code, target.declared, None));
        if target.kind == Kind::Command {
            layers.extend(sources_at(Level::Group, &Section::Group(target.name.group.to_string())));
        }
        let exact = target.section();
        let named = |layer, document: &'a Document| {
            Some((layer, document.sections.get(&exact)?, document.expiries.get(&exact)))
        };
        for (id, document) in &self.sources {
            let (exact, loose): (Vec<_>, Vec<_>) = loose::aliases(target.kind, target.name)
                .flat_map(|alias| document.loose(target.kind, alias))
                .filter(|(spelling, _)| {
                    matches!(self.find(target.kind, spelling), Found::One(name) if **name == **target.name)
                })
                .partition(|(spelling, _)| **spelling == *target.name.name);
            let layer = Layer::Source(id, Level::Named);
            layers.extend(
                loose.into_iter().chain(exact).map(|(_, settings)| (layer, settings, None)),
            );
            layers.extend(named(layer, document));
        }
        layers.extend(named(Layer::Runtime, &self.runtime));
        for (layer, settings, expiries) in layers {
            for (setting, value) in settings.iter().filter(|entry| target.has(entry.0)) {
                let until = expiries.and_then(|expiries| expiries.get(&setting));
                visit(layer, setting, value, until.copied().unwrap_or(Time::NEVER));
            }
        }
    }

    /// The values that have not expired, the weakest first.
    fn current<'a>(&'a self, target: Target<'a>) -> Vec<(Layer<'a>, Setting, &'a Value)> {
        let (mut values, now) = (Vec::new(), clock::now());
        self.walk(target, |layer, setting, value, until| {
            values.extend((now < until).then_some((layer, setting, value)));
        });
        values
    }

    /// The winning value of each setting that any layer gives.
    pub(crate) fn resolve(&self, target: Target<'_>) -> Settings {
        Self::winners(&self.current(target))
    }

    fn winners(values: &[(Layer<'_>, Setting, &Value)]) -> Settings {
        let mut given = Settings::new();
        values.iter().for_each(|(_, setting, value)| given.put(*setting, Value::clone(value)));
        given
    }

    /// Those that a layer above the code gives. A call's own value ranks with the code.
    pub(crate) fn overruled(&self, target: Target<'_>) -> PerCall {
        let is_above =
            |layer: &Layer<'_>| !matches!(layer, Layer::Code | Layer::Source(_, Level::Default));
        let above = self.current(target).into_iter().filter(|(layer, ..)| is_above(layer));
        above.fold(PerCall::default(), |all, (_, setting, _)| all.with(setting))
    }

    /// The same as `resolve`, and the values that lose.
    pub(crate) fn resolve_with_hidden(&self, target: Target<'_>) -> (Settings, Vec<Hidden>) {
        let values = self.current(target);
        (Self::winners(&values), Self::losers(&values))
    }

    /// A source that overrules its own default hides nothing.
    fn losers(values: &[(Layer<'_>, Setting, &Value)]) -> Vec<Hidden> {
        let hidden = values.iter().enumerate().filter_map(|(at, &(layer, setting, value))| {
            let Layer::Source(id, _) = layer else { return None };
            let stronger = || values[at + 1..].iter().filter(|other| other.1 == setting);
            let is_own =
                |other: Layer<'_>| matches!(other, Layer::Source(own, _) if std::ptr::eq(own, id));
            let &(winner, _, wins) = stronger().next_back()?;
            (wins != value && !stronger().any(|other| is_own(other.0))).then(|| Hidden {
                setting,
                value: value.clone(),
                origin: layer.origin(),
                by: winner.origin(),
            })
        });
        hidden.collect()
    }

    /// The settings that the run-time API or the fleet gives to `target`.
    pub(crate) fn overrides(&self, target: Target<'_>) -> Vec<Setting> {
        let (section, now) = (target.section(), clock::now());
        let fleets = self.sources.iter().filter(|(id, _)| id.kind == SourceKind::Fleet);
        let mut overrides = Vec::new();
        for document in fleets.map(|(_, document)| document).chain([&self.runtime]) {
            let until = |setting| document.expiries.get(&section)?.get(&setting).copied();
            let given = document.sections.get(&section).into_iter().flat_map(Settings::iter);
            overrides.extend(given.map(|(setting, _)| setting).filter(|setting| {
                target.has(*setting) && until(*setting).is_none_or(|until| now < until)
            }));
        }
        overrides.sort_unstable();
        overrides.dedup();
        overrides
    }

    /// By the fleet, and over that by the run-time API.
    pub(crate) fn forced_keys(&self, target: Target<'_>) -> super::ForcedKeys {
        let documents = self.sources.iter().map(|(_, document)| document).chain([&self.runtime]);
        let each = documents.filter_map(|document| document.forced_keys.get(&**target.name));
        each.flat_map(Clone::clone).collect()
    }

    /// `given` is what `resolve` gives.
    pub(crate) fn faults(&self, target: Target<'_>, given: &Settings) -> Faults {
        let mut shares = Vec::new();
        if given.iter().any(|(setting, _)| setting.is_share_of_faults()) {
            self.walk(target, |_, setting, value, until| {
                let percent = value.as_number().filter(|_| setting.is_share_of_faults());
                shares.extend(percent.map(|percent| (setting, percent, until)));
            });
        }
        Faults(shares.into())
    }

    pub(crate) fn explain(&self, target: Target<'_>) -> Vec<Effective> {
        let values = self.current(target);
        let (given, hidden) = (Self::winners(&values), Self::losers(&values));
        let explain = |setting: Setting| Effective {
            name: setting.name(),
            value: target.value(&given, setting),
            origin: values
                .iter()
                .rfind(|value| value.1 == setting)
                .map_or(Origin::BuiltIn, |value| value.0.origin()),
            hidden: hidden.iter().filter(|hidden| hidden.setting == setting).cloned().collect(),
        };
        Setting::of(target.kind).filter(|setting| target.has(*setting)).map(explain).collect()
    }
}
