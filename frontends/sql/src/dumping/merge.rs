//! Joining the relations of a dump to those that a database has.
//!
//! M1. A relation that the database lacks comes in as the dump has it.
//! M2. One that it has keeps its definition. The dump's rows must fit that, and the table's indexes
//!     are built again, since its rows are now from two moments.
//! M3. Nothing is committed unless each relation that the load touched passes its check.

use std::collections::{BTreeMap, BTreeSet};

use koda_kernel::{ControlSnapshot, Database, Organization, Reader, Transaction};

use super::REFERRER;
use crate::catalog::{self, CATALOG, Definition, Listing, Table, kernel_name, relation_in};
use crate::context::{Access, Context, State};
use crate::syntax::quoted;
use crate::{Result, Session, verify};

/// SQL's side of one load.
pub struct Merge {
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
    warnings: Vec<String>,
}

impl Merge {
    /// Starts before any of SQL's tables is written.
    pub fn new(reader: &Reader) -> Result<Self> {
        Ok(Self {
            held: Listing::read(&mut reader.into())?,
            given: Listing::default(),
            new: BTreeMap::new(),
            referrers: Vec::new(),
            loaded: BTreeSet::new(),
            warnings: Vec::new(),
        })
    }

    /// Takes a row of the dump's catalogue.
    pub fn define(&mut self, key: &[u8], record: &[u8]) -> Result<()> {
        let name = String::from_utf8_lossy(key).into_owned();
        let definition = catalog::decode(&name, record)?;
        if name.starts_with(REFERRER) {
            if let Definition::Table(table) = definition {
                self.referrers.push(table);
            }
            return Ok(());
        }
        match (self.held.definitions.get(&name), &definition) {
            (_, Definition::Index { table }) if self.held.table(table).is_some() => {}
            (None, _) => drop(self.new.insert(name.clone(), record.to_vec())),
            (Some(Definition::Table(held)), Definition::Table(table)) => {
                if !held.can_hold_rows_of(table) {
                    bail!(
                        NOT_IN_PREREQUISITE_STATE,
                        "table \"{name}\" has other columns, or another primary key, than in the \
                         dump: drop it first, or load into a new database"
                    );
                } else if *held != (Table { referrers: held.referrers.clone(), ..table.clone() }) {
                    self.warn_of_change(&name);
                }
                self.referrers.push(table.clone());
            }
            (Some(Definition::View(held)), Definition::View(view)) if held != view => {
                self.warn_of_change(&name)
            }
            (Some(Definition::View(_)), Definition::View(_))
            | (Some(Definition::Sequence(_)), Definition::Sequence(_)) => {}
            (Some(held), _) => bail!(
                DUPLICATE_TABLE,
                "the dump's {} \"{name}\" has the name of another {} here: rename or drop that first",
                definition.kind(),
                held.kind()
            ),
        }
        self.given.definitions.insert(name, definition);
        Ok(())
    }

    fn warn_of_change(&mut self, name: &str) {
        self.warnings.push(format!("\"{name}\" keeps its definition, which is not the dump's"));
    }

    /// Notes that the dump has this table of the kernel's, and says whether to load it (M2).
    pub fn admit(&mut self, table: &str) -> bool {
        let Some(relation) = relation_in(table) else { return true };
        match self.given.definitions.get(relation) {
            Some(Definition::Index { table }) if self.held.table(table).is_some() => false,
            _ => {
                self.loaded.insert(relation.to_owned());
                true
            }
        }
    }

    /// How this table of the kernel's must be organized, if the dump has defined it.
    pub fn organization(&self, table: &str) -> Option<Organization> {
        self.given.table(relation_in(table)?).map(Table::organization)
    }

    /// Writes the catalogue, and returns warnings. `counts` has the next number of each of the
    /// kernel's sequences in the dump, and the caller has made those that were missing.
    pub fn finish(
        mut self,
        db: &Database,
        txn: &mut Transaction,
        counts: &BTreeMap<String, u64>,
    ) -> Result<Vec<String>> {
        let mut merged = self.merged();
        let mut touched = self.write(db, txn, &merged, counts)?;
        let mut session = Session::new(db);
        for table in self.held.tables().filter(|table| self.loaded.contains(&table.name)) {
            self.rebuild(&mut session, txn, table)?;
        }
        touched.extend(counts.keys().filter_map(|name| relation_in(name)).map(str::to_owned));
        for name in &self.loaded {
            touched.insert(name.clone());
            let table = match merged.definitions.get(name) {
                Some(Definition::Index { table }) => table,
                _ => name,
            };
            touched.insert(table.clone());
            touched.extend(merged.table(table).into_iter().flat_map(|it| it.referrers.clone()));
        }
        let found = verify::check(&mut ControlSnapshot::from(&**txn), |it| touched.contains(it))?;
        if let Some(fault) = found.faults.first() {
            bail!(NOT_IN_PREREQUISITE_STATE, "{fault}");
        }
        for name in self.advance_sequences(&mut session, txn, &mut merged, counts)? {
            save(db, txn, &name, &merged.definitions[&name])?;
        }
        Ok(self.warnings)
    }

    /// The catalogue as it is to be.
    fn merged(&mut self) -> Listing {
        let mut merged =
            Listing { definitions: self.held.definitions.clone(), ..Listing::default() };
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
    fn write(
        &mut self,
        db: &Database,
        txn: &mut Transaction,
        merged: &Listing,
        counts: &BTreeMap<String, u64>,
    ) -> Result<BTreeSet<String>> {
        let mut written = BTreeSet::new();
        for (name, definition) in &merged.definitions {
            match self.new.get(name) {
                Some(record) if self.given.definitions[name] == *definition => {
                    let catalog = txn.create_table(CATALOG)?;
                    txn.put(&catalog, name, record)?;
                }
                None if self.held.definitions[name] == *definition => continue,
                _ => save(db, txn, name, definition)?,
            }
            written.insert(name.clone());
            if let Definition::Sequence(sequence) = definition
                && !counts.contains_key(&kernel_name(name))
            {
                let numbers = txn.create_sequence(&kernel_name(name))?;
                txn.skip_values(&numbers, sequence.origin.try_into().unwrap_or_default())?;
                self.warnings.push(format!(
                    "the dump does not say how far sequence \"{name}\" had got, so it goes on from \
                     the last value in the columns that use it; setval can move it further"
                ));
            }
        }
        Ok(written)
    }

    /// M2, for a table that the database had.
    fn rebuild(&self, session: &mut Session, txn: &mut Transaction, table: &Table) -> Result<()> {
        let name = quoted(&table.name);
        let mut within = session.within(txn);
        within.execute(&format!("REINDEX TABLE {name}"), &[])?;
        let kept = self.given.table(&table.name).map_or(&[][..], |given| &given.checks);
        for check in table.checks.iter().filter(|check| !kept.contains(check)) {
            let query = format!("SELECT 1 FROM {name} WHERE NOT ({}\n) LIMIT 1", check.condition);
            if within.query(&query, &[])?.next().transpose()?.is_some() {
                bail!(CHECK_VIOLATION, "a row of {name} breaks check \"{}\"", check.name);
            }
        }
        Ok(())
    }

    /// Moves each sequence past the dump's count, or if it has none, past the values in the loaded
    /// rows. Returns the names of those that have moved.
    fn advance_sequences(
        &self,
        session: &mut Session,
        txn: &mut Transaction,
        merged: &mut Listing,
        counts: &BTreeMap<String, u64>,
    ) -> Result<BTreeSet<String>> {
        let mut taken: Vec<(String, i128)> = Vec::new();
        for (name, definition) in &self.given.definitions {
            if let Definition::Sequence(sequence) = definition
                && let Some(&count) = counts.get(&kernel_name(name))
            {
                taken.push((name.clone(), sequence.value_before(count)));
            }
        }
        for table in merged.tables().filter(|table| self.loaded.contains(&table.name)) {
            for column in &table.columns {
                for name in column.sequences_in(merged) {
                    if let Definition::Sequence(sequence) = &merged.definitions[&name]
                        && !counts.contains_key(&kernel_name(&name))
                    {
                        let last = sequence.last_in(session, txn, table, column)?;
                        taken.extend(last.map(|last| (name, last.into())));
                    }
                }
            }
        }
        let mut moved = BTreeSet::new();
        for (name, value) in taken {
            if let Some(Definition::Sequence(sequence)) = merged.definitions.get_mut(&name) {
                let before = sequence.clone();
                sequence.pass(txn, &name, value)?;
                moved.extend((*sequence != before).then_some(name));
            }
        }
        Ok(moved)
    }
}

impl Table {
    /// Whether the rows of `older` mean the same here. Columns may have been added since.
    fn can_hold_rows_of(&self, older: &Self) -> bool {
        let mut pairs = self.columns.iter().zip(&older.columns);
        self.columns.len() >= older.columns.len()
            && pairs.all(|(a, b)| (&a.name, a.ty, &a.missing) == (&b.name, b.ty, &b.missing))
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

fn save(db: &Database, txn: &mut Transaction, name: &str, definition: &Definition) -> Result<()> {
    let state = &mut State::new(db.clone());
    Context { access: Access::Transaction(txn), state }.save(name, definition)
}
