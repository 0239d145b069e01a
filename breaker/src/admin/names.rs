//! Names without a group, for tools that know a command by one name alone.

use std::collections::{HashMap, HashSet};

/// The name itself where no other group has it, and `group.name` otherwise.
pub(super) fn unique<'a>(names: impl Iterator<Item = (&'a str, &'a str)> + Clone) -> Vec<String> {
    let mut uses = HashMap::<&str, usize>::new();
    names.clone().for_each(|(_, name)| *uses.entry(name).or_default() += 1);
    let mut taken: HashSet<String> =
        uses.iter().filter(|(_, uses)| **uses == 1).map(|(name, _)| (*name).to_owned()).collect();
    let qualify = |(group, name)| {
        if uses[name] == 1 {
            return str::to_owned(name);
        }
        let mut qualified = format!("{group}.{name}");
        while !taken.insert(qualified.clone()) {
            qualified.push('_');
        }
        qualified
    };
    names.map(qualify).collect()
}
