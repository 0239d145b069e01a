//! Which spellings are the same key.

/// Spring's relaxed binding: case, dashes and underscores do not matter.
pub(super) fn fold(key: &str) -> String {
    key.chars().filter(|c| !matches!(c, '-' | '_')).flat_map(char::to_lowercase).collect()
}
