//! A source that is loaded over others, such as a profile's file over the main one.
//!
//! Spring merges the keys of all files before it fills in any default. So the keys are read together, and the source
//! keeps only the settings that it states or changes.

use super::draft::Draft;
use crate::config::syntax::{Entry, Raw};
use crate::settings::{Force, ForeignKey, Setting};

/// The line of a key of another source.
pub(super) const ELSEWHERE: Option<usize> = Some(0);

pub(super) fn as_entry((key, value): &ForeignKey) -> Entry {
    Entry {
        value: value.as_deref().map_or(Raw::Nothing, |text| Raw::Text(text.into())),
        ..Entry::new(key, "", ELSEWHERE)
    }
}

/// `before` is made of the keys of the other sources, and `after` of those and this one's.
pub(super) fn keep_changes(before: &Draft, after: Draft, draft: &mut Draft) {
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
}
