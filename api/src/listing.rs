//! One library's API as text: a line for each item, and one for the plain traits of each type.

use std::collections::{BTreeSet, HashSet};
use std::path::Path;

use regex_lite::{Captures, Regex};

use crate::Result;

/// Traits that the compiler decides, and that koda makes no promise about.
const UNPROMISED: [&str; 5] =
    ["Freeze", "RefUnwindSafe", "StructuralPartialEq", "UnsafeUnpin", "UnwindSafe"];
const STANDARD: [&str; 3] = ["alloc", "core", "std"];

pub struct Listing {
    pub text: String,
    /// The types and traits of other crates that it needs, apart from the standard library's.
    pub outside_types: BTreeSet<String>,
}

enum Line {
    Item(String),
    Traits { of: String, names: BTreeSet<String> },
}

impl Listing {
    pub fn of(library: &str, json: &Path) -> Result<Self> {
        let api = public_api::Builder::from_rustdoc_json(json).omit_blanket_impls(true).build();
        let api = api.map_err(|cause| format!("cannot read {}: {cause}", json.display()))?;
        // A trait's own methods and constants say nothing that its name does not.
        let is_trait_impl = |text: &str| text.starts_with("impl") && text.contains(" for ");
        let impls = api.items().filter(|item| is_trait_impl(&item.to_string()));
        let impls = HashSet::<_>::from_iter(impls.map(|item| item.id()));
        let items = api.items().map(|item| (item.parent_id(), item.to_string())).filter(
            |(parent, text)| {
                !(parent.is_some_and(|parent| impls.contains(&parent))
                    && (text.starts_with("pub fn") || text.starts_with("pub const")))
            },
        );
        Ok(Self::condense(&library.replace('-', "_"), items.map(|(_, text)| text)))
    }

    fn condense(own: &str, items: impl Iterator<Item = String>) -> Self {
        let pattern = |text: &str| Regex::new(text).expect("the pattern is valid");
        let path = pattern(r"\w+(::\w+)+");
        let plain_impl = pattern(r"^impl(?:<[\w', ]+>)? (?:(!?\w+) for )?([\w:]+(?:<[\w', ]+>)?)$");
        let unpromised = pattern(&format!(r"^impl.* !?({}) for ", UNPROMISED.join("|")));
        let mut lines = Vec::new();
        let mut outside_types = BTreeSet::new();
        for item in items {
            // To implement a trait of ours for another crate's type asks nothing of users.
            let is_offer = item.starts_with(&format!("impl {own}::"));
            // An item's own name is its public path. Any other path may go through private modules.
            let mut is_name = !item.starts_with("impl");
            let item = path.replace_all(&item, |found: &Captures<'_>| {
                let name = found[0].strip_prefix(own).and_then(|name| name.strip_prefix("::"));
                if let (true, Some(name)) = (std::mem::take(&mut is_name), name) {
                    return name.to_owned();
                }
                let (short, is_outside) = shorten(own, &found[0]);
                outside_types.extend((is_outside && !is_offer).then(|| short.clone()));
                short
            });
            match plain_impl.captures(&item) {
                _ if unpromised.is_match(&item) => {}
                Some(parts) => parts
                    .get(1)
                    .into_iter()
                    .for_each(|name| add_trait(&mut lines, &parts[2], name.as_str())),
                None => lines.push(Line::Item(item.replacen("pub ", "", 1))),
            }
        }
        Self { text: lines.iter().map(Line::text).collect(), outside_types }
    }
}

/// Leaves out the modules, which may be private. Also returns whether it is from an outside crate.
fn shorten(own: &str, path: &str) -> (String, bool) {
    let parts = Vec::from_iter(path.split("::"));
    let start = parts.iter().position(|part| part.starts_with(char::is_uppercase));
    let start = start.unwrap_or(parts.len() - 1);
    let home = parts[0];
    let name = parts[start..].join("::");
    match start {
        0 => (name, false),
        _ if home == own => (name, false),
        _ if !STANDARD.contains(&home) => (format!("{home}::{name}"), true),
        _ if ["fmt", "io", "ops"].contains(&parts[1])
            && ["Error", "Range", "Result"].contains(&&*name) =>
        {
            (format!("{}::{name}", parts[1]), false)
        }
        _ => (name, false),
    }
}

fn add_trait(lines: &mut Vec<Line>, to: &str, name: &str) {
    // However its lifetimes are spelt.
    let to = to.split("<'").next().unwrap_or(to);
    let listed = lines.iter_mut().find_map(|line| match line {
        Line::Traits { of, names } if of == to => Some(names),
        _ => None,
    });
    match listed {
        Some(names) => drop(names.insert(name.to_owned())),
        None => lines.push(Line::Traits { of: to.to_owned(), names: [name.to_owned()].into() }),
    }
}

impl Line {
    fn text(&self) -> String {
        match self {
            Self::Traits { of, names } => {
                format!("    {of} is {}\n", Vec::from_iter(names.iter().cloned()).join(" + "))
            }
            Self::Item(item) => {
                let name = item.split(['(', '=']).next().and_then(|name| name.split(": ").next());
                let owner = name.and_then(|name| name.rsplit("::").nth(1)).unwrap_or_default();
                let is_member = owner.contains(char::is_uppercase) || item.starts_with("impl");
                format!("{}{item}\n", if is_member { "    " } else { "" })
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_listing_is_short_and_keeps_all_that_users_rely_on() {
        let items = [
            "pub struct koda::key::Id<'a>",
            "impl<'a> koda::ids::Id<'a>",
            "pub fn koda::key::Id<'a>::of(alloc::string::String) -> core::option::Option<pg::client::Client>",
            "impl core::clone::Clone for koda::ids::Id<'_>",
            "impl<'a> !core::marker::Send for koda::ids::Id<'a>",
            "impl<'a> core::marker::Freeze for koda::ids::Id<'a>",
            "impl koda::driver::Driver for other::Connection",
        ];
        let listing = Listing::condense("koda", items.into_iter().map(str::to_owned));
        let lines = [
            "struct key::Id<'a>",
            "    fn key::Id<'a>::of(String) -> Option<pg::Client>",
            "    Id is !Send + Clone",
            "    other::Connection is Driver",
        ];
        assert_eq!(Vec::from_iter(listing.text.lines()), lines);
        assert_eq!(Vec::from_iter(listing.outside_types), ["pg::Client"]);
    }
}
