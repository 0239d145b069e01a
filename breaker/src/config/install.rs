//! Puts a source into force.

use std::sync::Arc;

use super::audit::Audit;
use super::decode::decode;
use super::format::{self, Draft, Shape};
use super::outcome::{Problem, Report};
use super::syntax::Syntax;
use crate::control::Changes;
use crate::registry::Registry;
use crate::settings::{Layers, SourceId, SourceText};

/// Suggestions compare with every name, and the log should stay readable.
const WARNINGS_IN_DETAIL: usize = 20;

/// Reads `bytes` without changing anything.
pub(super) fn read(
    bytes: &[u8],
    syntax: Option<Syntax>,
    id: &SourceId,
    registry: &Registry,
) -> Result<Draft, Problem> {
    let decoded = decode(bytes)?;
    let syntax = syntax.unwrap_or_else(|| Syntax::of_text(&decoded.text));
    let documents = syntax.read(&decoded.text)?;
    let mut draft = format::read(&documents, syntax, id, registry)?;
    let is_null = |line: &str| ["null", "~"].contains(&line.trim().to_lowercase().as_str());
    if decoded.text.split_whitespace().collect::<String>() == "[]" {
        draft.shape = Shape::Rules;
    } else if documents.iter().all(Vec::is_empty) && !decoded.text.lines().any(is_null) {
        draft.shape = Shape::Empty;
    } else if !draft.recognised {
        draft.warnings.push(Problem::new(
            "it holds no key of ours, or of Hystrix, resilience4j, Sentinel, Tenacity or Hystrix.Dotnet",
        ));
    }
    if decoded.guessed
        && syntax != Syntax::Properties
        && draft.lines.keys().any(|section| !section.to_string().is_ascii())
    {
        draft.warnings.push(Problem::new("it is not UTF-8, so its names were read as Latin-1"));
    }
    if !draft.document.foreign_keys.is_empty() {
        let text = SourceText { bytes: bytes.to_vec(), extension: syntax.extension() };
        draft.document.text = Some(text.into());
    }
    Ok(draft)
}

/// Reads a profile's file again over the keys that the main one has now.
fn renew_sources_above(
    registry: &Registry,
    id: &SourceId,
    warnings: &mut Vec<Problem>,
) -> Vec<Changes> {
    let above = registry.store().lock().layers.built_on(id);
    let renew = |(id, text): (SourceId, Arc<SourceText>)| match read(
        &text.bytes,
        Syntax::of_extension(text.extension),
        &id,
        registry,
    ) {
        Ok(draft) => {
            let put = |layers: &mut Layers| layers.renew_source(id.clone(), draft.document);
            Some(registry.edit_source(&id, put, |_, _, _| {}))
        }
        Err(problem) => {
            let error = problem.in_source(&id.name);
            warnings.push(Problem::new(format!(
                "a source that builds on it keeps its old values: {error}"
            )));
            None
        }
    };
    above.into_iter().filter_map(renew).collect()
}

pub(super) fn install(registry: &Registry, id: &SourceId, mut draft: Draft) -> Report {
    let mut warnings = std::mem::take(&mut draft.warnings);
    let values = draft.document.sections.values().map(|settings| settings.iter().count()).sum();
    let mut unused = Vec::new();
    let put = |layers: &mut Layers| layers.set_source(id.clone(), draft.document.clone());
    let changes = registry.edit_source(id, put, |stored, owners, _| {
        let audit = Audit::new(registry, stored, owners, &draft);
        for (section, settings) in &draft.document.sections {
            unused.extend(audit.section(section, settings, unused.len() < WARNINGS_IN_DETAIL));
        }
    });
    let renewed = renew_sources_above(registry, id, &mut warnings);
    changes.announce();
    renewed.into_iter().for_each(Changes::announce);
    warnings.append(&mut unused);
    warnings.sort_by_key(|warning| warning.line);

    let report = Report::new(&id.name, values, &warnings);
    tracing::info!(target: "breaker", source = id.name, values, warnings = warnings.len(), "configuration applied");
    for warning in report.warnings().iter().take(WARNINGS_IN_DETAIL) {
        tracing::warn!(target: "breaker", "{warning}");
    }
    report
}
