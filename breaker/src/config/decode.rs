//! Turns bytes, as editors and shells save them, into text.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::MOST_BYTES;
use super::outcome::Problem;

pub(super) struct Text {
    /// With `\n` for every line ending, and no byte-order mark.
    pub(super) text: String,
    /// It was neither UTF-8 nor UTF-16, and was read as Latin-1.
    pub(super) guessed: bool,
}

pub(super) fn decode(bytes: &[u8]) -> Result<Text, Problem> {
    if bytes.len() > MOST_BYTES {
        return Err(Problem::too_large());
    }
    if bytes.starts_with(&[0x1f, 0x8b]) {
        return Err(Problem::new(
            "it is compressed with gzip, which is not read; give it as plain text",
        ));
    }
    let (encoding, skip) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [1..=127, 0, ..] => (UTF_16LE, 0),
        [0, 1..=127, ..] => (UTF_16BE, 0),
        _ if str::from_utf8(bytes).is_ok() => (UTF_8, 0),
        _ => (WINDOWS_1252, 0),
    });
    let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[skip..]);
    let Some(text) = text.filter(|text| !text.contains('\0')) else {
        return Err(Problem::new("it is cut short, or is not text in UTF-8, UTF-16 or Latin-1"));
    };
    // Joining files leaves marks in the middle, and DOS tools leave a Ctrl-Z at the end.
    let text = text
        .trim_end_matches('\u{1a}')
        .replace('\u{feff}', "")
        // Text that was copied from a web page has these, and they look like spaces.
        .replace(['\u{a0}', '\u{2007}', '\u{202f}'], " ")
        .replace("\r\n", "\n")
        .replace('\r', "\n");
    Ok(Text { text, guessed: encoding == WINDOWS_1252 })
}

/// A file or a response with nothing in it is more likely on its way than meant.
pub(super) fn refuse_blank(bytes: &[u8]) -> Result<(), Problem> {
    match decode(bytes) {
        Ok(decoded) if decoded.text.trim().is_empty() => Err(Problem::new(
            "it is empty; to remove all its settings, leave a comment or `{}` in it",
        )),
        _ => Ok(()),
    }
}
