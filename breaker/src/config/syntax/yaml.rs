//! YAML. The tree is built from the parser's events, so that aliases are weighed before they expand.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use saphyr_parser::{Event, Parser, ScalarStyle, StrInput};

use super::Documents;
use super::tree::{self, Member, Node};
use crate::config::MOST_BYTES;
use crate::config::outcome::Problem;

struct Reader<'a> {
    parser: Parser<'a, StrInput<'a>>,
    /// Each with its size and its height.
    anchors: HashMap<usize, (Node, usize, usize)>,
    /// Of all that was read so far, with aliases expanded.
    size: usize,
    deepest: usize,
    line: usize,
}

/// Stands before a token of Maven's while it is parsed.
const GUARD: char = '\u{e000}';

pub(super) fn read(text: &str) -> Result<Documents, Problem> {
    parse(text)
        .or_else(|problem| if text.contains('@') { parse(&guarded(text)) } else { Err(problem) })
}

/// Maven fills in `@project.version@` at build time. Until then it is no YAML, as no value may start with `@`.
fn guarded(text: &str) -> String {
    let is_name = |letter: char| letter.is_alphanumeric() || "._-".contains(letter);
    let mut guarded = String::with_capacity(text.len());
    for (at, letter) in text.char_indices() {
        if letter == '@' && text[at + 1..].trim_start_matches(is_name).starts_with('@') {
            guarded.push(GUARD);
        }
        guarded.push(letter);
    }
    guarded
}

fn parse(text: &str) -> Result<Documents, Problem> {
    let mut reader = Reader {
        parser: Parser::new_from_str(text),
        anchors: HashMap::new(),
        size: 0,
        deepest: 0,
        line: 1,
    };
    let mut roots = Vec::new();
    loop {
        match reader.next()? {
            Event::StreamEnd => return tree::flatten(&roots),
            Event::StreamStart | Event::DocumentStart(_) | Event::DocumentEnd | Event::Nothing => {}
            first => roots.push(reader.node(first, 0)?),
        }
    }
}

impl<'a> Reader<'a> {
    fn next(&mut self) -> Result<Event<'a>, Problem> {
        let Some(next) = self.parser.next_event() else { return Ok(Event::StreamEnd) };
        let (event, span) = next.map_err(|error| {
            Problem::on_line(error.marker().line(), format!("not valid YAML: {}", error.info()))
        })?;
        self.line = span.start.line();
        Ok(event)
    }

    fn grow(&mut self, size: usize, depth: usize) -> Result<(), Problem> {
        self.size += size;
        self.deepest = self.deepest.max(depth);
        if self.size > MOST_BYTES {
            return Err(Problem::on_line(
                self.line,
                format!("its aliases expand past the limit of {} MiB", MOST_BYTES >> 20),
            ));
        }
        tree::check_depth(depth, self.line)
    }

    fn node(&mut self, first: Event<'a>, depth: usize) -> Result<Node, Problem> {
        let (size_before, deepest_before) =
            (self.size, std::mem::replace(&mut self.deepest, depth));
        self.grow(1, depth)?;
        let (node, anchor) = match first {
            Event::Scalar(text, style, anchor, _) => {
                self.grow(text.len(), depth)?;
                let null = style == ScalarStyle::Plain
                    && matches!(&*text, "" | "~" | "null" | "Null" | "NULL");
                (if null { Node::Null } else { Node::Text(text.replace(GUARD, "").into()) }, anchor)
            }
            Event::SequenceStart(anchor, _) => (self.list(depth + 1)?, anchor),
            Event::MappingStart(anchor, _) => (self.table(depth + 1)?, anchor),
            Event::Alias(anchor) => {
                let known = self.anchors.get(&anchor).cloned();
                let (node, size, height) = known
                    .ok_or_else(|| Problem::on_line(self.line, "an alias refers to itself"))?;
                self.grow(size, depth + height)?;
                (node, 0)
            }
            _ => return Err(Problem::on_line(self.line, "not valid YAML: it ends too early")),
        };
        if anchor != 0 {
            self.anchors
                .insert(anchor, (node.clone(), self.size - size_before, self.deepest - depth));
        }
        self.deepest = self.deepest.max(deepest_before);
        Ok(node)
    }

    fn list(&mut self, depth: usize) -> Result<Node, Problem> {
        let mut items = Vec::new();
        loop {
            match self.next()? {
                Event::SequenceEnd => return Ok(Node::List(items.into())),
                first => items.push(self.node(first, depth)?),
            }
        }
    }

    fn table(&mut self, depth: usize) -> Result<Node, Problem> {
        let (mut members, mut merged) = (Vec::new(), Vec::new());
        loop {
            let (first, line) = match self.next()? {
                Event::MappingEnd => return Ok(with_merged(members, &merged)),
                first => (first, self.line),
            };
            let key = match self.node(first, depth)? {
                Node::Text(key) => key,
                // Spring's `[Client#get(String)]`, left unquoted.
                Node::List(ref items) if let [Node::Text(key)] = &**items => Rc::clone(key),
                _ => "?".into(),
            };
            let first = self.next()?;
            match (&*key, self.node(first, depth)?) {
                ("<<", Node::List(tables)) => merged.extend(tables.iter().cloned()),
                ("<<", table @ Node::Table(_)) => merged.push(table),
                (_, value) => members.push(Rc::new(Member { key, line, value })),
            }
        }
    }
}

/// YAML's merge key: a table's own keys win, and then those of the earlier merged table.
fn with_merged(mut members: Vec<Rc<Member>>, merged: &[Node]) -> Node {
    if !merged.is_empty() {
        let mut keys: HashSet<_> = members.iter().map(|member| Rc::clone(&member.key)).collect();
        for table in merged {
            if let Node::Table(others) = table {
                members.extend(
                    others.iter().filter(|other| keys.insert(Rc::clone(&other.key))).cloned(),
                );
            }
        }
    }
    Node::Table(members.into())
}
