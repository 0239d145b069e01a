//! Warns where Spring would take a placeholder's value, or the active profiles, from another file. We read each alone.

use std::collections::HashSet;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use super::draft::Draft;
use super::spelling::fold;
use crate::config::outcome::Problem;
use crate::config::syntax::Entry;
use crate::registry::Registry;
use crate::settings::SourceId;

/// The values are none of our business, and may be secrets.
fn hash(key: &str) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(fold(key))
}

/// `looked_up` has the keys whose values have had a part in reading the `entries`, also those that were not found.
pub(super) fn warn<'e>(
    entries: impl Iterator<Item = &'e Entry> + Clone,
    looked_up: &HashSet<String>,
    id: &SourceId,
    registry: &Registry,
    draft: &mut Draft,
) {
    let given: HashSet<_> = entries.clone().map(|entry| hash(&entry.key())).collect();
    let stored = registry.store().lock();
    let below = || stored.layers.below(id);
    let mut missed: Vec<_> = looked_up.iter().filter(|key| !given.contains(&hash(key))).collect();
    missed.retain(|key| below().any(|other| other.given_keys.contains(&hash(key))));
    missed.sort();
    draft.warnings.extend(missed.into_iter().map(|key| {
        Problem::new(format!("it does not see the `{key}` of an earlier source; repeat that here, or set it as a variable"))
    }));
    let needed: HashSet<_> = below().flat_map(|other| &other.needed_keys).collect();
    for entry in entries.filter(|entry| !needed.is_empty() && needed.contains(&hash(&entry.key())))
    {
        draft.warn(
            entry,
            "an earlier source uses this key, and does not see this value; set it as a variable",
        );
    }
    draft.document.needed_keys = looked_up.iter().map(|key| hash(key)).collect();
    draft.document.given_keys = given.into();
}
