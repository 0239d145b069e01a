//! Java properties, with Spring's `#---` or `!---` between documents.

use java_properties::{LineContent, PropertiesIter};

use super::{Documents, Entry};
use crate::config::outcome::Problem;

pub(super) fn read(text: &str) -> Result<Documents, Problem> {
    let (mut documents, mut entries) = (Vec::new(), Vec::new());
    let text = prepared(text);
    for line in PropertiesIter::new_with_encoding(text.as_bytes(), encoding_rs::UTF_8) {
        let line = line.map_err(|error| Problem {
            line: error.line_number(),
            ..Problem::new(format!("not valid properties: {error}"))
        })?;
        match line.content() {
            LineContent::KVPair(key, value) => {
                entries.push(Entry::new(key, value, Some(line.line_number())))
            }
            LineContent::Comment(comment) if comment == "---" => {
                documents.push(std::mem::take(&mut entries))
            }
            LineContent::Comment(_) => {}
        }
    }
    documents.push(entries);
    Ok(documents)
}

/// Blanks comments, in which the parser would trip over a path such as `C:\users`, and writes
/// out Java's `\ud83d\ude00`, of which it takes each half for a broken character.
fn prepared(text: &str) -> String {
    let unit = |text: &str| u16::from_str_radix(text.strip_prefix("\\u")?, 16).ok();
    let mut joined = String::with_capacity(text.len());
    let mut continued = false;
    for line in text.lines() {
        let is_comment = !continued && line.trim_start().starts_with(['#', '!']);
        let mut rest =
            if is_comment && !["#---", "!---"].contains(&line.trim_end()) { "" } else { line };
        continued = (rest.len() - rest.trim_end_matches('\\').len()) % 2 == 1;
        while let Some(at) = rest.find("\\u") {
            let halves =
                rest.get(at..at + 6).and_then(unit).zip(rest.get(at + 6..at + 12).and_then(unit));
            let character =
                halves.and_then(|(high, low)| char::decode_utf16([high, low]).next()?.ok());
            let (kept, next) = match character.filter(|character| character.len_utf16() == 2) {
                Some(character) => (format!("{}{character}", &rest[..at]), at + 12),
                None => (rest[..at + 2].to_owned(), at + 2),
            };
            joined.push_str(&kept);
            rest = &rest[next..];
        }
        joined.push_str(rest);
        joined.push('\n');
    }
    joined
}
