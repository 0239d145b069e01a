//! The texts by which operators see and name a key.

use std::borrow::Cow;

use crate::base::text::clipped;

/// Of its name.
const LONGEST: usize = 64;
/// What `Debug` puts around an optional key, the longer first.
const WRAPPERS: [(&str, &str); 3] = [("Some(\"", "\")"), ("Some(", ")"), ("\"", "\"")];

/// The parts before, in and after the wrapper.
fn unwrapped(text: &str) -> [&str; 3] {
    let parts = |(open, close)| Some([open, text.strip_prefix(open)?.strip_suffix(close)?, close]);
    WRAPPERS.into_iter().find_map(parts).unwrap_or(["", text, ""])
}

/// What is shown of a key with this `text`.
pub(crate) fn key_label(text: String) -> String {
    match unwrapped(&text) {
        [_, inner, _] if inner.len() <= LONGEST => text,
        [open, inner, close] => format!("{open}{}{close}", clipped(inner.to_owned(), LONGEST)),
    }
}

/// The name under which a key is forced. For a label such as `Some("eu.example")` it is what an operator would type.
pub(crate) fn key_name(label: &str) -> Cow<'_, str> {
    match unwrapped(label) {
        [open, inner, _] if open.ends_with('"') && inner.contains('\\') => {
            inner.replace("\\\"", "\"").replace("\\\\", "\\").into()
        }
        [_, inner, _] => inner.into(),
    }
}
