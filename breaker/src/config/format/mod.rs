//! Recognises whose keys a source holds, and turns them into our settings.

mod across;
mod combine;
mod dotnet;
mod draft;
mod hystrix;
mod imported;
mod meaning;
mod mixed;
mod native;
mod overlay;
mod placeholders;
mod platform;
mod profiles;
mod range;
mod resilience4j;
mod sentinel;
mod spelling;
mod tenacity;

pub(super) use self::dotnet::read_options as read_dotnet_options;
pub(super) use self::draft::{Draft, Shape};
use self::imported::Imported;
use self::placeholders::Placeholders;
use super::outcome::Problem;
use super::syntax::{Documents, Syntax};
use crate::registry::Registry;
use crate::settings::SourceId;

pub(super) fn read(
    documents: &Documents,
    syntax: Syntax,
    id: &SourceId,
    registry: &Registry,
) -> Result<Draft, Problem> {
    let mut draft = Draft::new(syntax == Syntax::Properties);
    if syntax == Syntax::Json && sentinel::read(documents, &mut draft) {
        return Ok(draft);
    }
    let unmet = profiles::unmet(documents, registry).into_iter().zip(documents);
    let unmet: Vec<_> =
        unmet.map(|(unmet, entries)| unmet.or_else(|| platform::unmet(entries))).collect();
    let applying = documents.iter().zip(&unmet).filter(|(_, unmet)| unmet.is_none());
    let applying: Vec<_> = applying.flat_map(|(entries, _)| entries).collect();
    draft.placeholders = Placeholders::over(applying.iter().copied());

    let (mut imported, mut of_resilience4j) = (Imported::default(), Vec::new());
    let (mut others, mut skips_a_document) = (Vec::new(), false);
    for (number, (entries, unmet)) in documents.iter().zip(unmet).enumerate() {
        draft.next_document();
        let tenacity = tenacity::Reader::new(entries);
        let dotnet = dotnet::Reader::new(entries, registry);
        let mut profile_matters = false;
        for entry in entries {
            let key = entry.key();
            let found = match dotnet.read(entry) {
                Ok(None) => hystrix::read(&key)
                    .and_then(|found| found.map_or_else(|| tenacity.read(&key), |f| Ok(Some(f)))),
                found => found,
            };
            let is_resilience4j = resilience4j::claims(&key);
            match found {
                _ if unmet.is_some() => {
                    profile_matters |=
                        found != Ok(None) || is_resilience4j || native::is_setting(entry)
                }
                _ if is_resilience4j => of_resilience4j.push((number, entry)),
                Ok(None) => others.push((number, entry)),
                Ok(Some(found)) => imported.take(found, entry, &mut draft)?,
                Err(hint) => imported::pass_over_unknown(entry, &hint, &mut draft),
            }
        }
        if let Some(why) = unmet.filter(|_| profile_matters) {
            skips_a_document = true;
            draft.warnings.push(why);
        }
    }
    let below: Vec<_> =
        registry.store().lock().layers.below(id).flat_map(|it| it.foreign_keys.clone()).collect();
    let (below, others_below): (Vec<_>, Vec<_>) =
        below.iter().map(overlay::as_entry).partition(|it| resilience4j::claims(&it.key()));
    let of_hystrix_below = imported.finish(&others_below, &mut draft, registry);
    if draft.recognised {
        mixed::add_resilience4j(&of_resilience4j, &below, &mut draft);
    } else {
        resilience4j::read(&of_resilience4j, &below, &mut draft)?;
        mixed::spare(&of_hystrix_below, &mut draft);
    }
    native::read(&others, draft.recognised, syntax, &mut draft)?;
    let mut looked_up = draft.placeholders.looked_up.take();
    looked_up.extend(profiles::needed_key(documents, registry));
    across::warn(applying.into_iter(), &looked_up, id, registry, &mut draft);
    draft.recognised |= skips_a_document;
    draft.knows_a_key |= skips_a_document;
    Ok(draft)
}
