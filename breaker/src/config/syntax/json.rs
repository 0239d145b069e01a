//! JSON, with the comments and trailing commas that Visual Studio allows.

use std::rc::Rc;

use jsonc_parser::ast::{ObjectProp, Value};
use jsonc_parser::common::Ranged;
use jsonc_parser::{CollectOptions, ParseOptions, parse_to_ast};

use super::tree::{self, Lines, Member, Node};
use super::{Documents, RULE};
use crate::config::outcome::Problem;

pub(super) fn read(text: &str) -> Result<Documents, Problem> {
    let options = ParseOptions { allow_missing_commas: false, ..ParseOptions::default() };
    let parsed = parse_to_ast(text, &CollectOptions::default(), &options).map_err(|error| {
        Problem::on_line(error.line_display(), format!("not valid JSON: {}", error.kind()))
    })?;
    let lines = Lines::of(text);
    let root = match parsed.value {
        Some(Value::Array(array))
            if array.elements.iter().all(|item| item.as_object().is_some()) =>
        {
            let rule = |(at, item): (usize, &Value<'_>)| {
                let line = lines.at(item.start());
                let value = node(item, &lines, line, 1)?;
                Ok(Rc::new(Member { key: format!("{RULE}{}", at + 1).into(), line, value }))
            };
            Some(Node::Table(
                array.elements.iter().enumerate().map(rule).collect::<Result<_, _>>()?,
            ))
        }
        root => root.map(|root| node(&root, &lines, 1, 0)).transpose()?,
    };
    tree::flatten(&root)
}

fn node(value: &Value<'_>, lines: &Lines, line: usize, depth: usize) -> Result<Node, Problem> {
    tree::check_depth(depth, line)?;
    let member = |property: &ObjectProp<'_>| {
        let line = lines.at(property.range.start);
        let value = node(&property.value, lines, line, depth + 1)?;
        Ok(Rc::new(Member { key: property.name.as_str().into(), line, value }))
    };
    Ok(match value {
        Value::Object(object) => {
            Node::Table(object.properties.iter().map(member).collect::<Result<_, _>>()?)
        }
        Value::Array(array) => Node::List(
            array
                .elements
                .iter()
                .map(|item| node(item, lines, line, depth + 1))
                .collect::<Result<_, _>>()?,
        ),
        Value::StringLit(text) => Node::Text((*text.value).into()),
        Value::NumberLit(number) => Node::Text(number.value.into()),
        Value::BooleanLit(flag) => Node::Text(flag.value.to_string().into()),
        Value::NullKeyword(_) => Node::Null,
    })
}
