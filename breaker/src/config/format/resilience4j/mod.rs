//! resilience4j's Spring Boot properties: its instances, and the configs that they inherit from.

mod keys;
mod mapping;
mod overlay;

use std::collections::{BTreeMap, HashMap, HashSet};

use self::keys::{Key, MODULES, Module};
use self::mapping::Chain;
pub(super) use self::overlay::read;
use super::draft::Draft;
use super::imported;
use super::spelling::fold;
use crate::config::outcome::Problem;
use crate::config::syntax::{Entry, Raw};
use crate::settings::{Kind, Section, Value};

const DEFAULT: &str = "default";
const LONGEST_CHAIN: usize = 32;
/// An instance of a few bytes becomes up to a dozen settings, and each keeps a copy of its name.
const MOST_BLOCKS: usize = 10_000;
const LONGEST_KEY: usize = 1024;

/// The keys of one instance or config.
struct Block<'e> {
    first: &'e Entry,
    values: HashMap<&'static str, (Value, &'e Entry)>,
    /// The document of each value.
    documents: HashMap<&'static str, usize>,
}

type Blocks<'e> = BTreeMap<(Module, String), Block<'e>>;

#[derive(Default)]
struct Reader<'e> {
    instances: Blocks<'e>,
    configs: Blocks<'e>,
}

pub(super) fn claims(key: &str) -> bool {
    key.split('.').next().is_some_and(|root| root.eq_ignore_ascii_case("resilience4j"))
}

fn read_over(
    below: &[Entry],
    entries: &[(usize, &Entry)],
    draft: &mut Draft,
) -> Result<(), Problem> {
    let mut reader = Reader::default();
    // What `take` notes of these is not this source's.
    let mut of_others = Draft::default();
    below.iter().try_for_each(|entry| reader.take(usize::MAX, entry, &mut of_others))?;
    let most = reader.count() + MOST_BLOCKS;
    for (document, entry) in entries {
        reader.take(*document, entry, draft)?;
        if reader.count() > most {
            return Err(entry.problem(format!(
                "there are more instances and configs than the limit of {MOST_BLOCKS}"
            )));
        }
    }
    reader.finish(draft)
}

fn hint<'a>(given: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    imported::unknown(given, known).err().unwrap_or_else(|| "it is not a known key".to_owned())
}

/// The module, its list such as `instances`, and the rest. A name in brackets needs no dot before it.
fn parts(key: &str) -> [&str; 3] {
    let [module, rest] = [1, 2].map(|at| key.splitn(3, '.').nth(at).unwrap_or_default());
    let (list, rest) = rest.split_at(rest.find(['.', '[']).unwrap_or(rest.len()));
    [module, list, rest.strip_prefix('.').unwrap_or(rest)]
}

/// A name with dots is `[a.b]`, and a list is `key[0]` in properties.
fn name_and_property(rest: &str) -> (&str, &str) {
    let in_brackets = rest.strip_prefix('[').and_then(|rest| rest.split_once(']'));
    let (name, property) = in_brackets.or(rest.rsplit_once('.')).unwrap_or((rest, ""));
    (name, property.trim_start_matches('.').split('[').next().unwrap_or_default())
}

impl<'e> Reader<'e> {
    fn count(&self) -> usize {
        self.instances.len() + self.configs.len()
    }

    fn take(
        &mut self,
        document: usize,
        entry: &'e Entry,
        draft: &mut Draft,
    ) -> Result<(), Problem> {
        draft.recognised = true;
        let key = entry.key();
        if key.len() > LONGEST_KEY {
            return Err(
                entry.problem(format!("the key is longer than the limit of {LONGEST_KEY} bytes"))
            );
        }
        let [module, list, rest] = parts(&key);
        let Some(&(_, module)) = MODULES.iter().find(|(name, _)| fold(name) == fold(module)) else {
            imported::pass_over_unknown(entry, &hint(module, MODULES.map(|(name, _)| name)), draft);
            return Ok(());
        };
        let has_backends = !matches!(module, Module::RateLimiter | Module::TimeLimiter);
        let blocks = match fold(list).as_str() {
            "instances" => Ok(&mut self.instances),
            "backends" if has_backends => Ok(&mut self.instances),
            "limiters" if module == Module::RateLimiter => Ok(&mut self.instances),
            "configs" => Ok(&mut self.configs),
            "backends" => Err("this module has no `backends`; write `instances`".to_owned()),
            "tags" | "metrics" => {
                Err("metrics have the labels `group` and `command`, and are always kept".to_owned())
            }
            order if order.ends_with("aspectorder") => {
                Err("the order of the rules is fixed".to_owned())
            }
            _ => Err(hint(list, ["instances", "configs"])),
        };
        let blocks = match blocks {
            _ if rest.is_empty() && entry.value == Raw::Nothing => return Ok(()),
            Ok(blocks) => blocks,
            Err(why) => {
                imported::pass_over_unknown(entry, &why, draft);
                return Ok(());
            }
        };
        let (name, property) = name_and_property(rest);
        if property.is_empty() && entry.value != Raw::Nothing {
            imported::pass_over_unknown(
                entry,
                &format!("a name is missing between `{list}` and this key"),
                draft,
            );
            return Ok(());
        }
        draft.knows_a_key = true;
        let known = module.keys().find(|(known, _)| fold(known) == fold(property));
        let unknown = || hint(property, module.keys().map(|(known, _)| known));
        // More likely a table below a key than an instance with a dot in its name.
        if known.is_none() && name.contains('.') && !rest.starts_with('[') {
            imported::pass_over_unknown(entry, &unknown(), draft);
            return Ok(());
        }
        let block = blocks.entry((module, name.to_owned())).or_insert_with(|| Block {
            first: entry,
            values: HashMap::new(),
            documents: HashMap::new(),
        });
        let mut text = None;
        match known {
            _ if entry.value == Raw::Nothing => {}
            None => imported::pass_over_unknown(entry, &unknown(), draft),
            Some((_, Key::NotApplied(reason))) => draft.pass_over(entry, reason),
            Some((name, key)) => {
                let name = if let Key::Formerly(newer) = key { newer } else { name };
                let (value, resolved) =
                    draft.placeholders.read(entry, |raw| Ok((key.parse(raw)?, raw.clone())))?;
                text = if let Raw::Text(resolved) = resolved {
                    Some(resolved.to_string())
                } else {
                    None
                };
                let is_twice = block.documents.insert(name, document) == Some(document);
                if let Some((other, earlier)) = block.values.insert(name, (value.clone(), entry))
                    && is_twice
                    && other != value
                {
                    let place =
                        earlier.line.map(|line| format!(" on line {line}")).unwrap_or_default();
                    draft.warn(entry, format!("it replaces another value{place}; remove one"));
                }
            }
        }
        draft.document.foreign_keys.push((key, text));
        Ok(())
    }

    fn finish(&self, draft: &mut Draft) -> Result<(), Problem> {
        let (mut used, mut chains) = (HashSet::new(), Vec::new());
        let defaults = self.configs.iter().filter(|((_, name), _)| name == DEFAULT);
        for ((module, name), block) in defaults {
            let chain = self.chain(*module, name, block, &mut used)?;
            // In Java an annotation asks for a limit, and here every command would get it.
            if matches!(module, Module::RateLimiter | Module::Bulkhead | Module::ThreadPool) {
                draft.warn(block.first, "this default limits only the commands under `instances`; list each that had the annotation");
            } else {
                chains.push((*module, Section::Default(Kind::Command), chain));
            }
        }
        for ((module, name), block) in &self.instances {
            chains.push((
                *module,
                Section::loose(Kind::Command, name),
                self.chain(*module, name, block, &mut used)?,
            ));
        }
        for ((module, name), block) in &self.configs {
            match module {
                _ if used.contains(&std::ptr::from_ref(block)) => {}
                // A circuit that no instance declares takes the config of its own name.
                Module::Circuit => {
                    chains.push((*module, Section::loose(Kind::Command, name), vec![block]))
                }
                _ => {
                    draft.pass_over(block.first, "no instance has this config as its `baseConfig`")
                }
            }
        }
        let has_bulkhead: HashSet<_> = chains
            .iter()
            .filter(|chain| chain.0 == Module::Bulkhead)
            .map(|chain| chain.1.clone())
            .collect();
        let (mut spellings, mut warned) = (HashMap::new(), HashSet::new());
        for (module, section, blocks) in &chains {
            if let Some((other, entry)) =
                spellings.insert((*module, section.alias()), (section, blocks[0].first))
            {
                let why = format!(
                    "{section} and {other} are one command here, and the defaults of one replace the values of the other; spell them alike"
                );
                draft.warn(std::cmp::max_by_key(entry, blocks[0].first, |entry| entry.line), why);
            }
            if *module == Module::ThreadPool && has_bulkhead.contains(section) {
                draft.pass_over(
                    blocks[0].first,
                    "a command has one bulkhead, and `resilience4j.bulkhead` gives this one's",
                );
            } else {
                Chain { blocks, section, draft, warned: &mut warned }.apply(*module)?;
            }
        }
        Ok(())
    }

    /// A block and then those that it inherits from.
    fn chain<'a>(
        &'a self,
        module: Module,
        name: &str,
        block: &'a Block<'e>,
        used: &mut HashSet<*const Block<'e>>,
    ) -> Result<Vec<&'a Block<'e>>, Problem> {
        let config = |name: &str| self.configs.get(&(module, name.to_owned()));
        let (mut chain, mut last) = (vec![block], block);
        while let Some((base, entry)) =
            last.values.get("baseConfig").filter(|(base, _)| *base != "".into())
        {
            last = config(&base.to_string())
                .ok_or_else(|| entry.problem("there is no such name under `configs`; if another file has it, load that one first"))?;
            chain.push(last);
            if chain.len() > LONGEST_CHAIN {
                return Err(entry.problem("the configs inherit from each other in a circle"));
            }
        }
        let implied = match module {
            Module::Circuit if chain.len() > 1 => None,
            Module::Circuit => config(name).or_else(|| config(DEFAULT)),
            _ => config(DEFAULT),
        };
        let implied =
            implied.filter(|implied| !chain.iter().any(|block| std::ptr::eq(*block, *implied)));
        chain.extend(implied);
        used.extend(chain.iter().map(|block| std::ptr::from_ref(*block)));
        Ok(chain)
    }
}
