//! Joining the relations of a dump to those that a database has.
//!
//! M1. A relation that the database lacks comes in as the dump has it.
//! M2. One that it has keeps its definition. The dump's rows must fit that, and the table's indexes
//!     are built again, since its rows are now from two moments.
//! M3. Nothing is committed unless each relation that the load touched passes its check.

use std::collections::{BTreeMap, BTreeSet};

use koda_kernel::{ControlSnapshot, Database, Reader, Transaction};

use super::oids::Oids;
use super::{Admission, REFERRER, rows};
use crate::Result;
use crate::catalog::databases::DatabaseEntry;
use crate::catalog::schemas::is_temporary;
use crate::catalog::sequences::POSITIONS;
use crate::catalog::{self, DatabaseId, Definition, Listing, Table};
use crate::exec::Context;
use crate::verify::{self, Verification};

/// One database's side of a load.
pub struct Relations {
    /// What the database had before.
    held: Listing,
    /// What the dump defines.
    given: Listing,
    /// The dump's records of the relations that the database lacks.
    new: BTreeMap<String, Vec<u8>>,
    /// The dump's definitions of tables that the database may have already.
    referrers: Vec<Table>,
    /// The relations whose rows or entries have been loaded.
    loaded: BTreeSet<String>,
    /// The next count of each sequence in the dump.
    counts: BTreeMap<String, u64>,
    warnings: Vec<String>,
}

impl Relations {
    /// Starts before any of the database's tables is written.
    pub fn new(reader: &Reader, home: DatabaseId) -> Result<Self> {
        Ok(Self {
            held: Listing::read(&mut reader.into(), home)?,
            given: Listing::empty(home),
            new: BTreeMap::new(),
            referrers: Vec::new(),
            loaded: BTreeSet::new(),
            counts: BTreeMap::new(),
            warnings: Vec::new(),
        })
    }

    pub fn home(&self) -> DatabaseId {
        self.held.database
    }

    pub fn was_empty(&self) -> bool {
        self.held.definitions.is_empty()
    }

    /// Takes a row of the dump's catalogue.
    pub fn define(&mut self, name: &str, record: &[u8]) -> Result<()> {
        let (oid, definition) = catalog::decode(name, record)?;
        if is_temporary(name.trim_start_matches(REFERRER)) {
            return Ok(());
        } else if name.starts_with(REFERRER) {
            if let Definition::Table(table) = definition {
                self.referrers.push(table.unnumbered()?);
            }
            return Ok(());
        }
        match (self.held.definitions.get(name), &definition) {
            (_, Definition::Index { table }) if self.held.table(table).is_some() => {}
            // That the dump has no `public` says nothing of what is in it here.
            (_, Definition::Schema(own)) if own.is_dropped && !self.was_empty() => {}
            (Some(Definition::Schema(_)), Definition::Schema(_)) => {}
            (None, _) => drop(self.new.insert(name.into(), record.to_vec())),
            (Some(Definition::Table(held)), Definition::Table(table)) => {
                if !held.can_hold_rows_of(table) {
                    bail!(
                        NOT_IN_PREREQUISITE_STATE,
                        "table \"{name}\" has other columns, or another primary key, than in the \
                         dump: drop it first, or load into a new database"
                    );
                } else if held.unnumbered()?
                    != (Table { referrers: held.referrers.clone(), ..table.unnumbered()? })
                {
                    self.warn_of_change(name);
                }
                self.referrers.push(table.unnumbered()?);
            }
            (Some(Definition::View(held)), Definition::View(view)) if held != view => {
                self.warn_of_change(name)
            }
            (Some(Definition::View(_)), Definition::View(_))
            | (Some(Definition::Enum(_)), Definition::Enum(_))
            | (Some(Definition::Sequence(_)), Definition::Sequence(_)) => {}
            (Some(held), _) => bail!(
                DUPLICATE_TABLE,
                "the dump's {} \"{name}\" has the name of another {} here: rename or drop that first",
                definition.kind(),
                held.kind()
            ),
        }
        self.given.insert(name, oid, definition);
        Ok(())
    }

    fn warn_of_change(&mut self, name: &str) {
        self.warnings.push(format!("\"{name}\" keeps its definition, which is not the dump's"));
    }

    /// Takes what `setval` had set for a sequence that the dump has defined.
    pub fn set_position(&mut self, sequence: &str, record: &[u8]) -> Result<()> {
        self.given.set_position(sequence, record)
    }

    /// Makes the kernel's sequence if it is missing. One that is here keeps its own count.
    pub fn set_count(&mut self, txn: &mut Transaction, sequence: &str, count: u64) -> Result<()> {
        if is_temporary(sequence) {
            return Ok(());
        }
        let name = self.home().kernel_name(sequence);
        if txn.sequence(&name)?.is_none() {
            let counter = txn.create_sequence(&name)?;
            txn.skip_values(&counter, count)?;
        }
        self.counts.insert(sequence.into(), count);
        Ok(())
    }

    /// Notes that the dump has the rows or entries of a relation (M2).
    pub fn admit(&mut self, relation: &str) -> Admission {
        if is_temporary(relation) {
            return Admission::Nothing;
        } else if let Some(Definition::Index { table }) = self.given.definitions.get(relation)
            && self.held.table(table).is_some()
        {
            return Admission::Nothing;
        }
        self.loaded.insert(relation.to_owned());
        let organization = self.given.table(relation).map(Table::organization);
        Admission::Rows(self.home().kernel_name(relation), organization)
    }

    /// Writes the catalogue, and returns warnings.
    pub fn finish(
        mut self,
        db: &Database,
        txn: &mut Transaction,
        entry: &DatabaseEntry,
        oids: &mut Oids,
    ) -> Result<Vec<String>> {
        oids.reserve(self.held.oids.values().copied());
        for name in super::enums::settle(&mut self.given, &self.held, txn, oids)? {
            // The dump's record no longer says what is to be stored.
            self.new.entry(name).and_modify(Vec::clear);
        }
        let mut merged = self.merged();
        for name in merged.definitions.keys().filter(|name| self.new.contains_key(*name)) {
            let oid = match &merged.definitions[name] {
                Definition::Enum(labels) => catalog::Oid(labels.oid),
                _ => oids.give(txn, self.given.oids[name])?,
            };
            merged.oids.insert(name.clone(), oid);
        }
        // All numbers that can be kept come first, since the counter might give one of them anew.
        for keeps in [true, false] {
            for (name, definition) in &mut merged.definitions {
                let Definition::Table(table) = definition else { continue };
                table.each_number(|_, own| match keeps {
                    true if own.0 > 0 && self.new.contains_key(name) => {
                        oids.give(txn, *own).map(|it| *own = it)
                    }
                    true => Ok(()),
                    false => own.fill(txn),
                })?;
            }
        }
        let written = self.write(txn, &merged)?;
        rows::within(db, txn, self.home(), |cx| {
            let mut tables = self.held.tables().filter(|table| self.loaded.contains(&table.name));
            tables.try_for_each(|Table { name, .. }| {
                rows::rebuild(cx, name, self.given.table(name).map_or(&[], |given| &given.checks))
            })
        })?;
        if let Some(fault) = self.check(txn, &merged, written)?.first() {
            bail!(NOT_IN_PREREQUISITE_STATE, "{}", entry.place(fault));
        }
        for (name, value) in rows::within(db, txn, self.home(), |cx| self.taken(cx, &merged))? {
            if let Some(Definition::Sequence(sequence)) = merged.definitions.get_mut(&name) {
                let before = sequence.position;
                sequence.pass(txn, &self.home().kernel_name(&name), value)?;
                if sequence.position != before {
                    save(txn, &merged, &name, None)?;
                }
            }
        }
        Ok(self.warnings)
    }

    /// The faults of the relations that the load has `touched` or otherwise bears on (M3).
    fn check(
        &self,
        reader: &Reader,
        merged: &Listing,
        mut touched: BTreeSet<String>,
    ) -> Result<Vec<String>> {
        touched.extend(self.counts.keys().cloned());
        for name in &self.loaded {
            touched.insert(name.clone());
            let table = match merged.definitions.get(name) {
                Some(Definition::Index { table }) => table,
                _ => name,
            };
            touched.insert(table.clone());
            touched.extend(merged.table(table).into_iter().flat_map(|it| it.referrers.clone()));
        }
        let snapshot = &mut ControlSnapshot::from(reader);
        let listing = Listing::read(snapshot, self.home())?;
        let mut found = Verification::default();
        verify::check(snapshot, &listing, |name| touched.contains(name), &mut found)?;
        Ok(found.faults)
    }

    /// The catalogue as it is to be.
    fn merged(&mut self) -> Listing {
        let mut merged = Listing::empty(self.home());
        merged.definitions.clone_from(&self.held.definitions);
        merged.oids.clone_from(&self.held.oids);
        let new = self.new.keys().map(|name| (name.clone(), self.given.definitions[name].clone()));
        merged.definitions.extend(new);
        while let Some((name, used)) = self.new.keys().find_map(|name| {
            let Definition::View(view) = merged.definitions.get(name)? else { return None };
            Some((name, merged.lacks(view)?.to_owned()))
        }) {
            self.warnings.push(format!("view \"{name}\" is left out, since it needs \"{used}\""));
            merged.definitions.remove(name);
        }
        for child in &self.referrers {
            if let Some(Definition::Table(table)) = merged.definitions.get_mut(&child.name)
                && table.can_hold_rows_of(child)
            {
                let mut lost = child.foreign_keys.clone();
                lost.retain(|key| {
                    self.new.contains_key(&key.parent) && !table.has_constraint(&key.name)
                });
                table.foreign_keys.extend(lost);
            }
        }
        link_referrers(&mut merged);
        merged
    }

    /// Stores what is new or has changed, and returns those names.
    fn write(&mut self, txn: &mut Transaction, merged: &Listing) -> Result<BTreeSet<String>> {
        let mut written = BTreeSet::new();
        for (name, definition) in &merged.definitions {
            if self.held.definitions.get(name) == Some(definition) {
                continue;
            }
            save(txn, merged, name, self.new.get(name).map(Vec::as_slice))?;
            written.insert(name.clone());
            if let Definition::Sequence(sequence) = definition
                && !self.counts.contains_key(name)
            {
                let counter = txn.create_sequence(&self.home().kernel_name(name))?;
                txn.skip_values(&counter, sequence.position.origin.try_into().unwrap_or_default())?;
                self.warnings.push(format!(
                    "the dump does not say how far sequence \"{name}\" had got, so it goes on from \
                     the last value in the columns that use it; setval can move it further"
                ));
            }
        }
        Ok(written)
    }

    /// The values that each sequence must be past: the last that it had given in the dump, or if the
    /// dump does not say, the last in the loaded rows.
    fn taken(&self, cx: &mut Context<'_>, merged: &Listing) -> Result<Vec<(String, i128)>> {
        let mut taken = Vec::new();
        for (name, &count) in &self.counts {
            if let Some(Definition::Sequence(sequence)) = self.given.definitions.get(name) {
                taken.push((name.clone(), sequence.value_before(count)));
            }
        }
        for table in merged.tables().filter(|table| self.loaded.contains(&table.name)) {
            for (id, column) in table.live_columns() {
                for name in column.sequences_in(merged) {
                    if let Definition::Sequence(sequence) = &merged.definitions[&name]
                        && !self.counts.contains_key(&name)
                    {
                        let last = rows::last_taken(cx, sequence, &table.name, id)?;
                        taken.extend(last.map(|last| (name, last.into())));
                    }
                }
            }
        }
        Ok(taken)
    }
}

impl Table {
    /// Without the numbers of its constraints and defaults, which hold only where they were given.
    fn unnumbered(&self) -> Result<Self> {
        let mut table = self.clone();
        table.each_number(|_, own| {
            own.0 = 0;
            Ok(())
        })?;
        Ok(table)
    }

    /// Whether the rows of `older` mean the same here. Columns may have been added since.
    fn can_hold_rows_of(&self, older: &Self) -> bool {
        let mut pairs = self.columns.iter().zip(&older.columns);
        self.columns.len() >= older.columns.len()
            && pairs.all(|(a, b)| {
                a.name == b.name
                    && (a.name.is_empty()
                        || (a.ty.to_string(), &a.missing) == (b.ty.to_string(), &b.missing))
            })
            && self.primary_key().map(|key| &key.parts) == older.primary_key().map(|key| &key.parts)
    }
}

/// Makes each table list just those that refer to it, and keeps the order of any that it did list.
fn link_referrers(listing: &mut Listing) {
    let mut children = BTreeMap::<String, BTreeSet<String>>::new();
    for table in listing.tables() {
        for key in &table.foreign_keys {
            children.entry(key.parent.clone()).or_default().insert(table.name.clone());
        }
    }
    for (name, definition) in &mut listing.definitions {
        if let Definition::Table(table) = definition {
            let mut unlisted = children.remove(name).unwrap_or_default();
            table.referrers.retain(|child| unlisted.remove(child));
            table.referrers.extend(unlisted);
        }
    }
}

/// Stores a relation's definition. If the `dumped` record says just that, it is kept as it is.
fn save(txn: &mut Transaction, listing: &Listing, name: &str, dumped: Option<&[u8]>) -> Result<()> {
    let (oid, definition) = (listing.oids[name], &listing.definitions[name]);
    let says_so = |record: &&[u8]| {
        catalog::decode(name, record).is_ok_and(|found| found.0 == oid && found.1 == *definition)
    };
    let record = dumped.filter(says_so).map_or_else(|| catalog::encode(oid, definition), Vec::from);
    let catalog = txn.create_table(&listing.database.catalog())?;
    txn.put(&catalog, name, record)?;
    // The definition has the latest position, and what `setval` left might be taken for a later.
    if let (Definition::Sequence(_), Some(positions)) = (definition, txn.table(POSITIONS)?) {
        txn.delete(&positions, listing.database.kernel_name(name))?;
    }
    Ok(())
}
