//! resilience4j's keys, over those of the sources below.

use std::mem;

use super::read_over;
use crate::config::format::draft::Draft;
use crate::config::format::overlay::{ELSEWHERE, keep_changes};
use crate::config::outcome::Problem;
use crate::config::syntax::Entry;

/// Reads the entries that it [`claims`](super::claims), each with the number of its document. `below` has the keys of the
/// sources that this one overrules.
pub(in crate::config::format) fn read(
    entries: &[(usize, &Entry)],
    below: &[Entry],
    draft: &mut Draft,
) -> Result<(), Problem> {
    let (mut before, mut after) = (Draft::default(), Draft::default());
    // They no longer fit together if one of them has changed.
    if below.is_empty() || entries.is_empty() || read_over(below, &[], &mut before).is_err() {
        return read_over(&[], entries, draft);
    }
    after.placeholders = mem::take(&mut draft.placeholders);
    let read = read_over(below, entries, &mut after);
    draft.placeholders = mem::take(&mut after.placeholders);
    read.map_err(|problem| match problem.line {
        ELSEWHERE => Problem {
            line: None,
            message: format!("with this key of an earlier source, {}", problem.message),
            ..problem
        },
        _ => problem,
    })?;

    draft.document.foreign_keys.append(&mut after.document.foreign_keys);
    (draft.recognised, draft.knows_a_key) = (true, draft.knows_a_key || after.knows_a_key);
    keep_changes(&before, after, draft);
    Ok(())
}
