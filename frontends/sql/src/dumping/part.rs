//! Finding what belongs to some relations.

use std::collections::{BTreeMap, BTreeSet};

use koda_kernel::{Bytes, ControlSnapshot};

use super::REFERRER;
use crate::Result;
use crate::catalog::{CATALOG, Definition, Listing, Role, kernel_name};
use crate::syntax::relation_in_text;

/// Some relations with their indexes and sequences, and the views that read them.
#[derive(Debug, Default)]
pub struct Part {
    /// Those of the names asked for that a relation has.
    pub found: BTreeSet<String>,
    /// What stands for the catalogue in the dump.
    pub definitions: BTreeMap<String, Bytes>,
    /// The kernel's tables, but for the catalogue.
    pub tables: Vec<String>,
    /// The kernel's sequences.
    pub sequences: Vec<String>,
}

impl Part {
    /// A name is taken as it is, or else as SQL would read it. An index stands for its table.
    pub fn of(snapshot: &mut ControlSnapshot<'_>, names: &[String]) -> Result<Self> {
        let listing = Listing::read(snapshot)?;
        let mut part = Self::default();
        let mut relations = BTreeSet::new();
        for name in names {
            let lookup = |name: &str| listing.definitions.get_key_value(name);
            if let Some((relation, _)) = lookup(name).or_else(|| lookup(&relation_in_text(name))) {
                part.found.insert(name.clone());
                gather(&listing, relation, &mut relations);
            }
        }
        add_views(&listing, &mut relations);
        let mut record = |name: &str| snapshot.get(CATALOG, name).map(Option::unwrap_or_default);
        for &name in &relations {
            part.definitions.insert(name.to_owned(), record(name)?);
            match &listing.definitions[name] {
                Definition::Sequence(_) => part.sequences.push(kernel_name(name)),
                Definition::Table(table) => {
                    let indexes = table.indexes.iter().filter(|it| it.role != Role::PrimaryKey);
                    part.tables.extend(indexes.map(|index| kernel_name(&index.name)));
                    part.tables.push(kernel_name(name));
                    for child in table.referrers.iter().filter(|it| !relations.contains(&***it)) {
                        part.definitions.insert(format!("{REFERRER}{child}"), record(child)?);
                    }
                }
                Definition::View(_) | Definition::Index { .. } => {}
            }
        }
        Ok(part)
    }
}

fn gather<'a>(listing: &'a Listing, name: &str, relations: &mut BTreeSet<&'a str>) {
    let Some((name, definition)) = listing.definitions.get_key_value(name) else { return };
    if !relations.insert(name) {
        return;
    }
    match definition {
        Definition::Index { table } => gather(listing, table, relations),
        Definition::Table(table) => {
            let indexes = table.indexes.iter().map(|index| index.name.clone());
            let sequences = table.columns.iter().flat_map(|column| column.sequences_in(listing));
            indexes.chain(sequences).for_each(|name| gather(listing, &name, relations));
        }
        Definition::View(_) | Definition::Sequence(_) => {}
    }
}

/// Adds the views that read any of `relations`, also through other views.
fn add_views<'a>(listing: &'a Listing, relations: &mut BTreeSet<&'a str>) {
    let mut count = 0;
    while count < relations.len() {
        count = relations.len();
        for (name, definition) in &listing.definitions {
            if let Definition::View(view) = definition
                && view.uses.iter().any(|used| relations.contains(&*used.relation))
            {
                relations.insert(name);
            }
        }
    }
}
