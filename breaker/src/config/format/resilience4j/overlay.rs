//! A source that is loaded over others, such as a profile's file over the main one.
//!
//! Spring merges the keys of all files before it fills in any default. So the keys are read together, and the source
//! keeps only the settings that it states or changes.

use std::mem;

use super::read_over;
use crate::config::format::draft::Draft;
use crate::config::outcome::Problem;
use crate::config::syntax::{Entry, Raw};
use crate::settings::{Force, ForeignKey, Setting};

/// The line of a key of another source.
const ELSEWHERE: Option<usize> = Some(0);

/// Reads the entries that it [`claims`](super::claims), each with the number of its document. `below` has the keys of the
/// sources that this one overrules.
pub(in crate::config::format) fn read(
    entries: &[(usize, &Entry)],
    below: &[ForeignKey],
    draft: &mut Draft,
) -> Result<(), Problem> {
    let as_entry = |(key, value): &ForeignKey| Entry {
        value: value.as_deref().map_or(Raw::Nothing, |text| Raw::Text(text.into())),
        ..Entry::new(key, "", ELSEWHERE)
    };
    let below: Vec<_> = below.iter().filter(|_| !entries.is_empty()).map(as_entry).collect();
    let (mut before, mut after) = (Draft::default(), Draft::default());
    // They no longer fit together if one of them has changed.
    if below.is_empty() || read_over(&below, &[], &mut before).is_err() {
        return read_over(&[], entries, draft);
    }
    after.placeholders = mem::take(&mut draft.placeholders);
    let read = read_over(&below, entries, &mut after);
    draft.placeholders = mem::take(&mut after.placeholders);
    read.map_err(|problem| match problem.line {
        ELSEWHERE => Problem {
            line: None,
            message: format!("with this key of an earlier source, {}", problem.message),
            ..problem
        },
        _ => problem,
    })?;

    for (section, settings) in &after.document.sections {
        let earlier = |setting| before.document.sections.get(section)?.get(setting);
        if earlier(Setting::Force).is_some() && settings.get(Setting::Force).is_none() {
            draft.put(section, Setting::Force, Force::Off.into(), None);
        }
        for (setting, value) in settings.iter() {
            let place = (section.clone(), setting);
            let own_line = after.value_lines.get(&place).copied().filter(|line| *line != ELSEWHERE);
            if own_line.is_some() || earlier(setting) != Some(value) {
                draft.put(section, setting, value.clone(), None);
                let first_line =
                    after.lines.get(section).copied().filter(|line| *line != ELSEWHERE);
                draft.lines.extend(first_line.or(own_line).map(|line| (section.clone(), line)));
                draft.value_lines.extend(own_line.map(|line| (place, line)));
            }
        }
    }
    draft.warnings.extend(after.warnings.into_iter().filter(|warning| warning.line != ELSEWHERE));
    draft.document.resilience4j = after.document.resilience4j;
    (draft.recognised, draft.knows_a_key) = (true, draft.knows_a_key || after.knows_a_key);
    Ok(())
}
