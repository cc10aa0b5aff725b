//! Which views can be made, and in what order.

use std::collections::BTreeSet;

use crate::Result;
use crate::catalog::{Definition, Listing, View};

/// Each comes after those that it reads.
pub fn in_order(listing: &Listing) -> Result<Vec<(&str, &View)>> {
    let view = |name: &str| match listing.definitions.get(name) {
        Some(Definition::View(view)) => Some(view),
        _ => None,
    };
    let mut ordered = Vec::new();
    let mut seen = BTreeSet::new();
    // The flag is set for a view that has only to wait for those above it.
    let mut stack = Vec::from_iter(listing.definitions.keys().rev().map(|name| (&**name, false)));
    while let Some((name, is_due)) = stack.pop() {
        let Some(view) = view(name) else { continue };
        if let Some(lost) = listing.lacks(view) {
            bail!(DATA_CORRUPTED, "view \"{name}\" reads \"{lost}\", which is not as it was");
        } else if is_due {
            ordered.push((name, view));
        } else if seen.insert(name) {
            stack.push((name, true));
            stack.extend(view.uses.iter().map(|used| (&*used.relation, false)));
        }
    }
    Ok(ordered)
}

/// Takes out each view that reads an outside relation, or reads such a view. Returns the name and the
/// query of each, with the relation that it lacks.
pub fn remove_outside(listing: &mut Listing) -> Result<Vec<[String; 3]>> {
    let mut removed: Vec<[String; 3]> = Vec::new();
    for (name, view) in in_order(listing)? {
        let is_removed = |used: &str| removed.iter().any(|[name, ..]| name == used);
        let lacked = view.uses.iter().find_map(|used| {
            used.outside().or(is_removed(&used.relation).then_some(&*used.relation))
        });
        removed.extend(lacked.map(|lacked| [name, &view.query.text, lacked].map(String::from)));
    }
    removed.iter().for_each(|[name, ..]| drop(listing.definitions.remove(name)));
    Ok(removed)
}
