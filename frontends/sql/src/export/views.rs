//! The order in which views can be made.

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
