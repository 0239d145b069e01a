//! The tree that the nested syntaxes share, its limits, and its flattening.

use std::rc::Rc;

use super::{Entry, Raw};
use crate::config::MOST_BYTES;
use crate::config::outcome::Problem;

const DEEPEST: usize = 32;

/// Every value repeats the keys above it, so a small file can still flatten to a huge one.
const MOST_FLAT_BYTES: usize = 8 * MOST_BYTES;
const BYTES_A_KEY: usize = size_of::<Rc<str>>();

pub(super) struct Member {
    pub(super) key: Rc<str>,
    pub(super) line: usize,
    pub(super) value: Node,
}

/// Cheap to clone, for YAML's aliases.
#[derive(Clone)]
pub(super) enum Node {
    Null,
    Text(Rc<str>),
    List(Rc<[Node]>),
    Table(Rc<[Rc<Member>]>),
}

pub(super) fn check_depth(depth: usize, line: usize) -> Result<(), Problem> {
    match depth > DEEPEST {
        true => Err(Problem::on_line(
            line,
            format!("it is nested deeper than the limit of {DEEPEST} levels"),
        )),
        false => Ok(()),
    }
}

/// Finds the line of a byte offset.
pub(super) struct Lines(Vec<usize>);

impl Lines {
    pub(super) fn of(text: &str) -> Self {
        Self(text.match_indices('\n').map(|(at, _)| at).collect())
    }

    pub(super) fn at(&self, offset: usize) -> usize {
        self.0.partition_point(|end| *end < offset) + 1
    }
}

pub(super) fn flatten<'a>(
    roots: impl IntoIterator<Item = &'a Node>,
) -> Result<Vec<Vec<Entry>>, Problem> {
    let mut budget = MOST_FLAT_BYTES;
    let document = |root: &Node| {
        let mut entries = Vec::new();
        match root {
            Node::Null => {}
            Node::Table(members) => walk(members, &mut Vec::new(), &mut entries, &mut budget)?,
            _ => return Err(Problem::new("it does not hold keys and values")),
        }
        Ok(entries)
    };
    roots.into_iter().map(document).collect()
}

fn walk(
    members: &[Rc<Member>],
    path: &mut Vec<Rc<str>>,
    entries: &mut Vec<Entry>,
    budget: &mut usize,
) -> Result<(), Problem> {
    for member in members {
        path.push(Rc::clone(&member.key));
        check_depth(path.len(), member.line)?;
        match &member.value {
            Node::Table(inner) if !inner.is_empty() => walk(inner, path, entries, budget)?,
            leaf => {
                let size = path.iter().map(|key| key.len() + BYTES_A_KEY).sum();
                *budget = budget.checked_sub(size).ok_or_else(|| {
                    Problem::on_line(
                        member.line,
                        format!(
                            "its keys, written out in full, pass the limit of {} MiB",
                            MOST_FLAT_BYTES >> 20
                        ),
                    )
                })?;
                entries.push(Entry {
                    path: path.clone(),
                    value: raw(leaf),
                    line: Some(member.line),
                });
            }
        }
        path.pop();
    }
    Ok(())
}

fn raw(leaf: &Node) -> Raw {
    let text = |item: &Node| match item {
        Node::Text(text) => Some(Rc::clone(text)),
        _ => None,
    };
    match leaf {
        Node::Null | Node::Table(_) => Raw::Nothing,
        Node::Text(text) => Raw::Text(Rc::clone(text)),
        Node::List(items) => {
            items.iter().map(text).collect::<Option<_>>().map_or(Raw::Other, Raw::List)
        }
    }
}
