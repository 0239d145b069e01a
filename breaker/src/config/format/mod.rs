//! Recognises whose keys a source holds, and turns them into our settings.

mod dotnet;
mod draft;
mod hystrix;
mod imported;
mod native;
mod tenacity;

pub(super) use self::dotnet::read_options as read_dotnet_options;
pub(super) use self::draft::Draft;
use self::imported::{Imported, fold};
use super::outcome::Problem;
use super::syntax::{Documents, Entry, Raw, Syntax};
use crate::registry::Registry;

/// Spring applies a document that has one of these only under the profile that it names.
const PROFILE_KEYS: [&str; 2] = ["spring.profiles", "spring.config.activate.onprofile"];

pub(super) fn read(
    documents: &Documents,
    syntax: Syntax,
    registry: &Registry,
) -> Result<Draft, Problem> {
    let mut draft = Draft::new(syntax == Syntax::Properties);
    let mut imported = Imported::default();
    let mut others = Vec::new();
    for (number, entries) in documents.iter().enumerate() {
        draft.next_document();
        let tenacity = tenacity::Reader::new(entries);
        let dotnet = dotnet::Reader::new(entries, registry);
        let profile = entries.iter().find(|entry| limits_to_a_profile(entry));
        let mut profile_matters = false;
        for entry in entries {
            let key = entry.key();
            let found = match dotnet.read(entry) {
                Ok(None) => hystrix::read(&key)
                    .and_then(|found| found.map_or_else(|| tenacity.read(&key), |f| Ok(Some(f)))),
                found => found,
            };
            match (found, profile) {
                (Ok(None), _) => others.extend(profile.is_none().then_some((number, entry))),
                (_, Some(_)) => profile_matters = true,
                (Ok(Some(found)), None) => imported.take(found, entry, &mut draft)?,
                (Err(message), None) => return Err(entry.problem(message)),
            }
        }
        if let Some(profile) = profile.filter(|_| profile_matters) {
            draft.recognised = true;
            draft.warn(profile, "this document is for a Spring profile, so it is not applied; load it as a file of its own");
        }
    }
    let is_imported = draft.recognised;
    imported.finish(&mut draft);
    native::read(&others, is_imported, syntax, &mut draft)?;
    Ok(draft)
}

fn limits_to_a_profile(entry: &Entry) -> bool {
    entry.path[0].starts_with("spring")
        && PROFILE_KEYS.contains(&fold(&entry.key()).as_str())
        && entry.value != Raw::Text("default".into())
}
