//! TOML.

use std::rc::Rc;

use toml::de::{DeTable, DeValue};

use super::Documents;
use super::tree::{self, Lines, Member, Node};
use crate::config::outcome::Problem;

pub(super) fn read(text: &str) -> Result<Documents, Problem> {
    let lines = Lines::of(text);
    let root = DeTable::parse(text).map_err(|error| Problem {
        line: error.span().map(|span| lines.at(span.start)),
        ..Problem::new(format!("not valid TOML: {}", error.message()))
    })?;
    tree::flatten([&table(root.get_ref(), &lines, 1)?])
}

fn table(table: &DeTable<'_>, lines: &Lines, depth: usize) -> Result<Node, Problem> {
    let mut members = Vec::new();
    for (key, value) in table {
        let line = lines.at(key.span().start);
        let value = node(value.get_ref(), lines, line, depth)?;
        members.push(Rc::new(Member { key: (**key.get_ref()).into(), line, value }));
    }
    members.sort_by_key(|member| member.line);
    Ok(Node::Table(members.into()))
}

fn node(value: &DeValue<'_>, lines: &Lines, line: usize, depth: usize) -> Result<Node, Problem> {
    tree::check_depth(depth, line)?;
    let text = match value {
        DeValue::Table(inner) => return table(inner, lines, depth + 1),
        DeValue::Array(items) => {
            let items = items.iter().map(|item| node(item.get_ref(), lines, line, depth + 1));
            return items.collect::<Result<_, _>>().map(Node::List);
        }
        DeValue::String(text) => text.to_string(),
        DeValue::Integer(number) => i128::from_str_radix(number.as_str(), number.radix())
            .map_or_else(|_| number.to_string(), |n| n.to_string()),
        DeValue::Float(number) => number.as_str().to_owned(),
        DeValue::Boolean(flag) => flag.to_string(),
        DeValue::Datetime(moment) => moment.to_string(),
    };
    Ok(Node::Text(text.into()))
}
