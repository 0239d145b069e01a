//! Default names, chosen so that two functions never share a circuit by accident.

use std::collections::{BTreeMap, HashMap};

use super::site::Site;
use crate::base::name::Parts;

/// Where a function stands, as the compiler prints it.
struct Location {
    /// Its module, type, trait or enclosing function.
    owner: String,
    /// The trait, for a method of a trait impl.
    of_trait: Option<String>,
}

impl Location {
    fn of(site: &Site) -> Self {
        let path = (site.inner_type)().replace("::{{closure}}", "");
        let owner = path.rsplitn(3, "::").nth(2).unwrap_or(site.module);
        match owner.strip_prefix('<').and_then(|rest| rest.strip_suffix('>')).and_then(split_at_as)
        {
            Some((owner, of_trait)) => Self { owner: tidy(owner), of_trait: Some(tidy(of_trait)) },
            None => Self { owner: tidy(owner), of_trait: None },
        }
    }

    fn is_type(&self, site: &Site) -> bool {
        let capitalised = || shorten(&self.owner).starts_with(char::is_uppercase);
        self.owner != site.module && (site.has_receiver || self.of_trait.is_some() || capitalised())
    }
}

/// Splits `Type as Trait` outside any brackets.
fn split_at_as(text: &str) -> Option<(&str, &str)> {
    let outside = |at: &usize| text[..*at].matches('<').count() <= text[..*at].matches('>').count();
    let at = text.match_indices(" as ").map(|(at, _)| at).find(outside)?;
    Some((&text[..at], &text[at + " as ".len()..]))
}

/// Drops generic arguments that say nothing: `Repo<_>` is `Repo`, and `Repo<u8>` stays.
fn tidy(path: &str) -> String {
    match path.strip_suffix('>').and_then(|rest| rest.split_once('<')) {
        Some((name, arguments)) if arguments.chars().all(|c| "_', ".contains(c)) => name.to_owned(),
        _ => path.to_owned(),
    }
}

/// Keeps the last segment of every path: `a::Repo<b::User>` is `Repo<User>`.
fn shorten(path: &str) -> String {
    let pieces = path.split_inclusive(|c: char| !(c.is_alphanumeric() || c == '_' || c == ':'));
    pieces.map(|piece| piece.rsplit("::").next().unwrap_or(piece)).collect()
}

/// The name of `site`, told apart from others the more, the higher `level` is.
pub(super) fn name(site: &Site, level: usize, ordinal: usize) -> Parts {
    let (place, function) = (Location::of(site), site.function);
    let group = site.group.unwrap_or(if place.is_type(site) { &place.owner } else { site.module });
    let full_owner = match &place.of_trait {
        Some(of_trait) => format!("<{} as {of_trait}>", place.owner),
        None => place.owner.clone(),
    };
    let name = match (site.command, level) {
        (Some(spelt_out), _) => spelt_out.to_owned(),
        (None, 0) => function.to_owned(),
        (None, 1) => format!("{}::{function}", shorten(&place.owner)),
        (None, 2) => format!("{}::{function}", shorten(&full_owner)),
        (None, 3) => format!("{full_owner}::{function}"),
        (None, _) => format!("{full_owner}::{function}{}{ordinal}", "#".repeat(level - 3)),
    };
    Parts::new(group, &name)
}

/// Groups the sites by name. Only those that spell out one `command` end up together.
pub(super) fn assign(sites: &'static [Site]) -> BTreeMap<Parts, Vec<&'static Site>> {
    let mut pending: Vec<_> = sites.iter().collect();
    pending.sort_by_key(|site| (site.module, site.line, (site.inner_type)()));
    let mut named = BTreeMap::<Parts, Vec<&Site>>::new();
    for level in 0.. {
        if pending.is_empty() {
            break;
        }
        let names: Vec<_> =
            (1..).zip(&pending).map(|(ordinal, site)| name(site, level, ordinal)).collect();
        let mut uses = HashMap::<&Parts, usize>::new();
        names.iter().for_each(|name| *uses.entry(name).or_default() += 1);
        let mut names = names.iter();
        pending.retain(|site| {
            let Some(name) = names.next() else { return false };
            let collides = site.command.is_none() && (uses[name] > 1 || named.contains_key(name));
            if !collides {
                named.entry(name.clone()).or_default().push(site);
            }
            collides
        });
    }
    named
}
