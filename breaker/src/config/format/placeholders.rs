//! Spring's `${NAME}` and `${NAME:default}`. They are resolved only in values that are read.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use super::spelling::fold;
use crate::base::text::clipped;
use crate::config::MOST_BYTES;
use crate::config::outcome::Problem;
use crate::config::syntax::{Entry, Raw};

/// For one value. It also ends a circle.
const MOST_LOOK_UPS: u32 = 64;
const LONGEST_VALUE: usize = 4096;
/// For all values. Many short ones can each refer to the same long one.
const MOST_SCANNED: usize = MOST_BYTES;

#[derive(Default)]
pub(in crate::config) struct Placeholders {
    /// The file's own values, by their folded keys.
    own: HashMap<String, String>,
    variable_was_read: Cell<bool>,
    scanned: Cell<usize>,
    /// The names for which there was no variable.
    pub(super) looked_up: RefCell<HashSet<String>>,
    /// The values that have been resolved.
    pub(in crate::config) used: Vec<Problem>,
}

fn texts(raw: &Raw) -> &[Rc<str>] {
    match raw {
        Raw::Text(text) => std::slice::from_ref(text),
        Raw::List(items) => items,
        Raw::Nothing | Raw::Other => &[],
    }
}

pub(super) fn has_placeholder(entry: &Entry) -> bool {
    texts(&entry.value).iter().any(|text| text.contains("${"))
}

impl Placeholders {
    /// Of two equal keys, the later holds.
    pub(super) fn over<'e>(entries: impl Iterator<Item = &'e Entry> + Clone) -> Self {
        let is_needed = entries.clone().any(has_placeholder);
        let own = entries
            .filter(|_| is_needed)
            .map(|entry| (fold(&entry.key()), texts(&entry.value).join(",")));
        Self { own: own.collect(), ..Self::default() }
    }

    pub(super) fn has_read_a_variable(&self) -> bool {
        self.variable_was_read.get()
    }

    /// Parses the value of `entry`. An error never quotes what a placeholder stood for.
    pub(super) fn read<T>(
        &mut self,
        entry: &Entry,
        parse: impl Fn(&Raw) -> Result<T, String>,
    ) -> Result<T, Problem> {
        if !has_placeholder(entry) {
            return parse(&entry.value).map_err(|message| entry.problem(message));
        }
        let written = clipped(texts(&entry.value).join(", "), 200);
        let mut look_ups = 0;
        let resolved =
            texts(&entry.value).iter().map(|text| self.resolve(text, &mut look_ups).map(Rc::from));
        let mut resolved =
            resolved.collect::<Result<Vec<_>, _>>().map_err(|why| entry.problem(why))?;
        let raw = if let Raw::Text(_) = entry.value {
            Raw::Text(resolved.remove(0))
        } else {
            Raw::List(resolved)
        };
        self.used.push(entry.problem(format!("it was `{written}`")));
        parse(&raw).map_err(|_| {
            let rule = parse(&Raw::Other).err().unwrap_or_default();
            entry.problem(format!(
                "{}, and `{written}` gives something else",
                rule.split(", not ").next().unwrap_or_default()
            ))
        })
    }

    fn resolve(&self, text: &str, look_ups: &mut u32) -> Result<String, String> {
        self.scanned.set(self.scanned.get() + text.len());
        if self.scanned.get() > MOST_SCANNED {
            return Err(format!(
                "the placeholders, written out in full, pass the limit of {} MiB",
                MOST_SCANNED >> 20
            ));
        }
        let (mut resolved, mut rest) = (String::new(), text);
        while let Some((before, inside)) = rest.split_once("${") {
            let end = outside_braces(inside, '}').ok_or("a placeholder lacks its `}`")?;
            let whole = &inside[..end];
            let (name, default) = outside_braces(whole, ':')
                .map_or((whole, None), |at| (&whole[..at], Some(&whole[at + 1..])));
            let shown = clipped(name.to_owned(), 100);
            *look_ups += 1;
            if *look_ups > MOST_LOOK_UPS {
                return Err(format!(
                    "`${{{shown}}}` refers to itself, or through more than {MOST_LOOK_UPS} others"
                ));
            }
            let name = self.resolve(name, look_ups)?;
            resolved += before;
            let variable = self.variable(name.trim());
            self.looked_up.borrow_mut().extend(variable.is_none().then(|| name.trim().to_owned()));
            resolved += &match (
                variable,
                self.own.get(&fold(name.trim())).map(String::as_str).or(default),
            ) {
                (Some(value), _) => value,
                (None, Some(text)) => self.resolve(text, look_ups)?,
                (None, None) => {
                    return Err(format!(
                        "`${{{shown}}}` cannot be resolved; set that variable, or give it a default after a colon"
                    ));
                }
            };
            if resolved.len() > LONGEST_VALUE {
                return Err(format!("with `${{{shown}}}` it is longer than {LONGEST_VALUE} bytes"));
            }
            rest = &inside[end + 1..];
        }
        Ok(resolved + rest)
    }

    /// As in Spring, `users.timeout-ms` is also found as `USERS_TIMEOUT_MS` and `USERS_TIMEOUTMS`.
    fn variable(&self, name: &str) -> Option<String> {
        let upper = name.to_uppercase().replace('.', "_");
        let spellings = [name.to_owned(), upper.replace('-', "_"), upper.replace('-', "")];
        let value = spellings.iter().find_map(|name| std::env::var(name).ok())?;
        self.variable_was_read.set(true);
        Some(value)
    }
}

/// The place of the first `wanted` that no inner braces enclose.
fn outside_braces(text: &str, wanted: char) -> Option<usize> {
    let mut depth = 0_usize;
    let found = text.char_indices().find(|(_, letter)| {
        let is_it = *letter == wanted && depth == 0;
        depth = match letter {
            '{' => depth + 1,
            '}' => depth.saturating_sub(1),
            _ => depth,
        };
        is_it
    });
    found.map(|(at, _)| at)
}
