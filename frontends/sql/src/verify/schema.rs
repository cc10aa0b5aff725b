//! Checking each definition against the others, and against the kernel's tables and sequences.

use std::collections::{BTreeMap, BTreeSet};

use koda_kernel::{ControlSnapshot, Organization};

use crate::Result;
use crate::catalog::schemas::is_temporary;
use crate::catalog::{
    self, DatabaseId, Definition, ForeignKey, Index, Listing, Role, Sequence, StoredText, Table,
};
use crate::syntax::{self, Grammar};

/// The catalogue, and what the kernel holds for it, by the names of relations.
pub struct Schema<'a> {
    listing: &'a Listing,
    tables: BTreeMap<String, Organization>,
    sequences: BTreeSet<String>,
}

impl<'a> Schema<'a> {
    pub fn read(snapshot: &mut ControlSnapshot<'_>, listing: &'a Listing) -> Result<Self> {
        let own = |name: &str| {
            let (database, relation) = DatabaseId::relation_in(name)?;
            (database == listing.database).then_some(relation)
        };
        let tables = snapshot.tables()?.into_iter();
        let tables = tables.filter_map(|table| Some((own(&table.name)?, table.organization)));
        let sequences = snapshot.sequences()?.iter().filter_map(|name| own(name)).collect();
        Ok(Self { listing, tables: tables.collect(), sequences })
    }

    pub fn database(&self) -> DatabaseId {
        self.listing.database
    }

    /// A fault for each of the kernel's that has a name of SQL's, and no definition.
    pub fn strays(&self, is_chosen: impl Fn(&str) -> bool) -> Vec<String> {
        let definition = |name: &str| self.listing.definitions.get(name);
        let tables = self.tables.keys().filter(|name| {
            !matches!(definition(name), Some(Definition::Table(_) | Definition::Index { .. }))
        });
        let sequences = self.sequences.iter();
        let sequences =
            sequences.filter(|name| !matches!(definition(name), Some(Definition::Sequence(_))));
        let strays = tables.map(|name| ("table", name));
        let strays = strays.chain(sequences.map(|name| ("sequence", name)));
        strays
            .filter(|(_, name)| is_chosen(name) && !self.listing.unreadable.contains_key(*name))
            .map(|(kind, name)| {
                let name = self.database().kernel_name(name);
                format!("the kernel has a {kind} \"{name}\" that SQL's catalogue does not list")
            })
            .collect()
    }

    /// Fails with the first thing that is wrong with a definition.
    pub fn check(
        &self,
        snapshot: &mut ControlSnapshot<'_>,
        name: &str,
        definition: &Definition,
    ) -> Result<()> {
        match definition {
            Definition::Schema(_) => Ok(()),
            _ if !is_temporary(name) && !self.listing.has_schema(syntax::schema_of(name)) => {
                bail!(DATA_CORRUPTED, "its schema is missing")
            }
            Definition::Table(table) if table.name != name => {
                bail!(DATA_CORRUPTED, "its definition is that of \"{}\"", table.name)
            }
            Definition::Table(table) => self.check_table(table),
            Definition::Sequence(sequence) => self.check_sequence(snapshot, name, sequence),
            Definition::View(view) => match self.listing.lacks(view) {
                Some(used) => bail!(DATA_CORRUPTED, "what it reads of \"{used}\" is missing"),
                None => check_text(&view.query, syntax::query, "its query"),
            },
            Definition::Enum(labels) => match labels.name == name
                && labels.members.is_sorted_by(|a, b| a.rank < b.rank)
            {
                true => Ok(()),
                false => {
                    bail!(DATA_CORRUPTED, "it has another's name, or its labels are out of order")
                }
            },
            Definition::Index { table } => {
                let mut indexes = self.listing.table(table).into_iter().flat_map(|it| &it.indexes);
                match indexes.any(|index| index.name == name) {
                    true => Ok(()),
                    false => bail!(DATA_CORRUPTED, "no table \"{table}\" has it"),
                }
            }
        }
    }

    fn check_table(&self, table: &Table) -> Result<()> {
        let definitions = &self.listing.definitions;
        self.check_storage(&table.name, table.organization())?;
        for index in &table.indexes {
            if definitions.get(&index.name)
                != Some(&Definition::Index { table: table.name.clone() })
            {
                bail!(DATA_CORRUPTED, "the catalogue does not list its index \"{}\"", index.name);
            } else if index.role != Role::PrimaryKey {
                self.check_storage(&index.name, Organization::ByKey)?;
            }
        }
        for name in table.columns.iter().flat_map(|column| &column.sequences) {
            if !matches!(definitions.get(name), Some(Definition::Sequence(_))) {
                bail!(DATA_CORRUPTED, "the catalogue does not list its sequence \"{name}\"");
            }
        }
        for (_, column) in table.live_columns() {
            if let crate::Type::Enum(own) = column.ty.innermost()
                && let labels = own.definition()
                && definitions.get(&labels.name) != Some(&Definition::Enum((*labels).clone()))
            {
                bail!(
                    DATA_CORRUPTED,
                    "the catalogue does not list the type of \"{}\" as it is there",
                    column.name
                );
            }
            let Some(default) = &column.default else { continue };
            check_text(
                default,
                syntax::expression,
                &format!("the default of \"{}\"", column.name),
            )?;
        }
        for (id, column) in table.columns.iter().enumerate() {
            let Some(text) = &column.generated else { continue };
            check_text(text, syntax::expression, "the expression of a column or an index")?;
            if column.is_hidden()
                && table.indexes.iter().flat_map(Index::columns).all(|own| own != id)
            {
                bail!(DATA_CORRUPTED, "it keeps an expression that none of its indexes has");
            }
        }
        for check in &table.checks {
            check_text(&check.condition, syntax::expression, &format!("\"{}\"", check.name))?;
        }
        for key in &table.foreign_keys {
            if !self.parent(key)?.0.referrers.contains(&table.name) {
                bail!(DATA_CORRUPTED, "table \"{}\" does not know of \"{}\"", key.parent, key.name);
            }
        }
        for name in &table.referrers {
            let mut keys = self.listing.table(name).into_iter().flat_map(|it| &it.foreign_keys);
            if !keys.any(|key| key.parent == table.name) {
                bail!(DATA_CORRUPTED, "no table \"{name}\" refers to it, as the catalogue says");
            }
        }
        Ok(())
    }

    fn check_storage(&self, relation: &str, wanted: Organization) -> Result<()> {
        let name = self.database().kernel_name(relation);
        let found = *self.tables.get(relation).ok_or_else(|| catalog::lost(&name))?;
        if found != wanted {
            bail!(DATA_CORRUPTED, "the kernel's \"{name}\" is organized {found:?}, not {wanted:?}");
        }
        Ok(())
    }

    fn check_sequence(
        &self,
        snapshot: &mut ControlSnapshot<'_>,
        name: &str,
        sequence: &Sequence,
    ) -> Result<()> {
        let counter = self.database().kernel_name(name);
        if !self.sequences.contains(name) {
            return Err(catalog::lost(&counter));
        }
        if i128::from(snapshot.next_value(&counter)?) < sequence.position.origin.into() {
            bail!(DATA_CORRUPTED, "its count is behind its last restart: make it anew");
        }
        Ok(())
    }

    /// The table that a foreign key refers to, and the index that has its keys.
    pub fn parent(&self, key: &ForeignKey) -> Result<(&'a Table, &'a Index)> {
        let ForeignKey { name, parent, parent_columns, .. } = key;
        let Some(table) = self.listing.table(parent) else {
            bail!(
                DATA_CORRUPTED,
                "foreign key \"{name}\" needs table \"{parent}\", which is missing"
            );
        };
        match table.keys_on(parent_columns).next() {
            Some(place) => Ok((table, &table.indexes[place])),
            None => {
                bail!(DATA_CORRUPTED, "foreign key \"{name}\" refers to no key of \"{parent}\"")
            }
        }
    }
}

/// Reads a text by the rules that it was written under.
fn check_text<T>(
    stored: &StoredText,
    parse: fn(&str, Grammar) -> Result<T>,
    what: &str,
) -> Result<()> {
    match stored.locale().and_then(|_| parse(&stored.text, stored.grammar)) {
        Ok(_) => Ok(()),
        Err(error) => bail!(DATA_CORRUPTED, "{what} cannot be read: {}", error.message()),
    }
}
