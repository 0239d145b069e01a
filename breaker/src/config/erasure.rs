//! Keeps an error page or a wrong file from erasing a source's settings.

use std::collections::HashSet;

use super::format::{Draft, Shape};
use super::outcome::Problem;
use crate::base::sync::Mutex;
use crate::settings::SourceId;

/// The sources whose last good contents were Sentinel's rules.
#[derive(Default)]
pub(super) struct HeldRules(Mutex<HashSet<String>>);

impl HeldRules {
    /// Refuses contents that would remove all settings, unless they plainly mean to.
    pub(super) fn admit(&self, source: &SourceId, draft: Draft) -> Result<Draft, Problem> {
        let is_meant = match draft.shape {
            Shape::Empty => true,
            // Sentinel stores `[]` once the last rule has been deleted.
            Shape::Rules if draft.warnings.is_empty() => self.0.lock().contains(&source.identity),
            _ => false,
        };
        if !draft.knows_a_key && !is_meant {
            return Err(Problem::new(
                "it holds no key that we know, so it is taken for an error page or the wrong file; to remove all its settings, leave a comment or `{}` in it",
            ));
        }
        self.note(source, draft.shape == Shape::Rules);
        Ok(draft)
    }

    pub(super) fn note(&self, source: &SourceId, holds_rules: bool) {
        let mut held = self.0.lock();
        if holds_rules {
            held.insert(source.identity.clone())
        } else {
            held.remove(&source.identity)
        };
    }
}
