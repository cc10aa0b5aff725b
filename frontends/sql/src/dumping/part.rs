//! Finding what belongs to some relations.

use std::collections::{BTreeMap, BTreeSet};

use koda_kernel::{Bytes, ControlSnapshot};

use super::{DATABASES, REFERRER};
use crate::Result;
use crate::catalog::databases::{DEFAULT_NAMES, DatabaseEntry};
use crate::catalog::sequences::POSITIONS;
use crate::catalog::{DatabaseId, Definition, Listing, Role};
use crate::syntax::{PUBLIC, relation_in_text, schema_key, schema_of};

/// Some relations with their indexes and sequences, and the views that read them.
#[derive(Debug, Default)]
pub struct Part {
    /// Those of the names asked for that a relation or a database has.
    pub found: BTreeSet<String>,
    /// The kernel's tables of which the dump has only these records.
    pub extracts: BTreeMap<String, BTreeMap<String, Bytes>>,
    /// Those that it has whole.
    pub tables: Vec<String>,
    /// The kernel's sequences.
    pub sequences: Vec<String>,
}

impl Part {
    /// A name is that of a relation in the default database, or `DATABASE.RELATION`, or that of
    /// another database, which stands for all of its relations. A relation's name is taken as it
    /// is, or else as SQL would read it. An index stands for its table.
    pub fn of(snapshot: &mut ControlSnapshot<'_>, names: &[String]) -> Result<Self> {
        let mut part = Self::default();
        let mut default_names = Vec::from(DEFAULT_NAMES.map(String::from));
        for (own_name, record) in Listing::records(snapshot, DATABASES)? {
            let database = DatabaseEntry::decode(own_name.as_bytes(), &record)?.id;
            let asked = Vec::from_iter(names.iter().filter_map(|name| match *name == own_name {
                true => Some((name, None)),
                false => Some((name, Some(after(&own_name, name)?))),
            }));
            if database == DatabaseId::DEFAULT {
                default_names.push(own_name);
            } else if !asked.is_empty() && part.add(snapshot, database, &asked)? {
                part.extract(DATABASES).insert(own_name, record);
            }
        }
        let asked = names.iter().flat_map(|name| {
            let qualified = default_names.iter().filter_map(|own| after(own, name));
            qualified.chain([&**name]).map(move |relation| (name, Some(relation)))
        });
        part.add(snapshot, DatabaseId::DEFAULT, &Vec::from_iter(asked))?;
        Ok(part)
    }

    /// `asked` has names as they were given, each with the relation that it would stand for here,
    /// or none for all of them. Returns whether any was found.
    fn add(
        &mut self,
        snapshot: &mut ControlSnapshot<'_>,
        database: DatabaseId,
        asked: &[(&String, Option<&str>)],
    ) -> Result<bool> {
        let listing = Listing::read(snapshot, database)?;
        let lookup = |name: &str| listing.definitions.get_key_value(name);
        let mut relations = BTreeSet::new();
        let mut is_found = false;
        for &(name, relation) in asked {
            match relation.map(|it| lookup(it).or_else(|| lookup(&relation_in_text(it)))) {
                Some(Some((relation, _))) => gather(&listing, relation, &mut relations),
                Some(None) => continue,
                None => relations.extend(listing.definitions.keys().map(String::as_str)),
            }
            self.found.insert(name.clone());
            is_found = true;
        }
        if is_found {
            add_views(&listing, &mut relations);
            add_types(&listing, &mut relations);
            self.add_relations(snapshot, &listing, &relations)?;
        }
        Ok(is_found)
    }

    fn add_relations(
        &mut self,
        snapshot: &mut ControlSnapshot<'_>,
        listing: &Listing,
        relations: &BTreeSet<&str>,
    ) -> Result<()> {
        let database = listing.database;
        let records = Listing::records(snapshot, &database.catalog())?;
        let record = |name: &str| records.get(name).cloned().unwrap_or_default();
        let mut positions = Listing::records(snapshot, POSITIONS)?;
        let mut catalog = BTreeMap::new();
        for &name in relations {
            catalog.insert(name.to_owned(), record(name));
            let kernel_name = database.kernel_name(name);
            match &listing.definitions[name] {
                Definition::Sequence(_) => {
                    if let Some(position) = positions.remove(&kernel_name) {
                        self.extract(POSITIONS).insert(kernel_name.clone(), position);
                    }
                    self.sequences.push(kernel_name);
                }
                Definition::Table(table) => {
                    let indexes = table.indexes.iter().filter(|it| it.role != Role::PrimaryKey);
                    self.tables.extend(indexes.map(|index| database.kernel_name(&index.name)));
                    self.tables.push(kernel_name);
                    for child in table.referrers.iter().filter(|it| !relations.contains(&***it)) {
                        catalog.insert(format!("{REFERRER}{child}"), record(child));
                    }
                }
                _ => {}
            }
        }
        self.extracts.insert(database.catalog(), catalog);
        Ok(())
    }

    fn extract(&mut self, table: &str) -> &mut BTreeMap<String, Bytes> {
        self.extracts.entry(table.into()).or_default()
    }
}

/// The relation in `DATABASE.RELATION`.
fn after<'a>(database: &str, name: &'a str) -> Option<&'a str> {
    name.strip_prefix(database)?.strip_prefix('.')
}

fn gather<'a>(listing: &'a Listing, name: &str, relations: &mut BTreeSet<&'a str>) {
    let Some((name, definition)) = listing.definitions.get_key_value(name) else { return };
    if !relations.insert(name) {
        return;
    }
    if schema_of(name) != PUBLIC {
        gather(listing, &schema_key(schema_of(name)), relations);
    }
    match definition {
        Definition::Index { table } => gather(listing, table, relations),
        Definition::Table(table) => {
            let indexes = table.indexes.iter().map(|index| index.name.clone());
            let sequences = table.columns.iter().flat_map(|column| column.sequences_in(listing));
            indexes.chain(sequences).for_each(|name| gather(listing, &name, relations));
        }
        _ => {}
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

/// Adds the enumerations that any of `relations` has a column of, or that one of their views names.
fn add_types<'a>(listing: &'a Listing, relations: &mut BTreeSet<&'a str>) {
    for (name, definition) in &listing.definitions {
        let Definition::Enum(labels) = definition else { continue };
        let is_it = |ty: crate::Type| ty.innermost().oid() == labels.oid;
        let needs_it = |user: &&str| match &listing.definitions[*user] {
            Definition::Table(table) => table.columns.iter().any(|column| is_it(column.ty)),
            Definition::View(view) => view.uses.iter().any(|used| used.relation == *name),
            _ => false,
        };
        if relations.iter().any(needs_it) {
            relations.insert(name);
        }
    }
}
