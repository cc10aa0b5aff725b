//! Joining the databases of a dump to those that are here.
//!
//! A database is known by its name. Its number means something only where it was given, so each
//! of the dump's databases has a *home*: its number here, which names its tables in the kernel.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use koda_kernel::{Database, Organization, Transaction};

use super::oids::Oids;
use super::relations::Relations;
use crate::Result;
use crate::catalog::databases::{self, DATABASES, DEFAULT_NAMES, DatabaseEntry};
use crate::catalog::sequences::POSITIONS;
use crate::catalog::{DatabaseId, OIDS};

/// SQL's side of one load.
pub struct Merge {
    /// The databases that are here so far, the default one first.
    here: Vec<DatabaseEntry>,
    /// By the number in the dump.
    homes: BTreeMap<DatabaseId, DatabaseId>,
    /// The numbers that the dump has used, and has not yet given a name.
    unnamed: BTreeSet<DatabaseId>,
    /// By home.
    relations: BTreeMap<DatabaseId, Relations>,
    oids: Oids,
    warnings: Vec<String>,
}

/// What becomes of one of the kernel's tables in a dump.
#[derive(Debug)]
pub enum Admission {
    /// Its rows go into the table with this name, which is so organized if the dump defines it.
    Rows(String, Option<Organization>),
    /// The table with this name is to be made, and the rows go to [`Merge::take`].
    Records(String),
    /// It is worked out from other tables, or means nothing here.
    Nothing,
}

impl Merge {
    /// Starts before any of SQL's tables is written.
    pub fn new(txn: &mut Transaction) -> Result<Self> {
        Ok(Self {
            here: databases::all(txn)?,
            homes: BTreeMap::from([(DatabaseId::DEFAULT, DatabaseId::DEFAULT)]),
            unnamed: BTreeSet::new(),
            relations: BTreeMap::new(),
            oids: Oids::new(txn)?,
            warnings: Vec::new(),
        })
    }

    /// Notes that the dump has this table, which SQL [owns](super::owns).
    pub fn admit(&mut self, txn: &mut Transaction, table: &str) -> Result<Admission> {
        Ok(if let Some((dumped, relation)) = DatabaseId::relation_in(table) {
            self.relations_of(txn, dumped)?.admit(&relation)
        } else if let Some(dumped) = DatabaseId::of_catalog(table) {
            Admission::Records(self.relations_of(txn, dumped)?.home().catalog())
        } else if [DATABASES, POSITIONS].contains(&table) {
            Admission::Records(table.into())
        } else {
            Admission::Nothing
        })
    }

    /// Takes a row of a table that was admitted as [records](Admission::Records).
    pub fn take(
        &mut self,
        txn: &mut Transaction,
        table: &str,
        key: &[u8],
        record: &[u8],
    ) -> Result<()> {
        let name = String::from_utf8_lossy(key);
        if let Some(dumped) = DatabaseId::of_catalog(table) {
            self.relations_of(txn, dumped)?.define(&name, record)
        } else if table == DATABASES {
            self.name_database(txn, DatabaseEntry::decode(key, record)?)
        } else if let Some((dumped, sequence)) = DatabaseId::relation_in(&name) {
            // A position may outlive its database.
            let relations = self.homes.get(&dumped).and_then(|home| self.relations.get_mut(home));
            relations.map_or(Ok(()), |relations| relations.set_position(&sequence, record))
        } else {
            bail!(DATA_CORRUPTED, "the dump has a position for \"{name}\", which is not SQL's")
        }
    }

    /// The name here of a table that has been admitted as rows.
    pub fn home_of(&self, table: &str) -> Option<String> {
        let (dumped, relation) = DatabaseId::relation_in(table)?;
        Some(self.homes.get(&dumped)?.kernel_name(&relation))
    }

    /// Writes the catalogues and makes the sequences, and returns warnings. `counts` has the next
    /// number of each of the kernel's sequences in the dump.
    pub fn finish(
        mut self,
        db: &Database,
        txn: &mut Transaction,
        counts: &BTreeMap<String, u64>,
    ) -> Result<Vec<String>> {
        for (name, &count) in counts {
            if let Some((dumped, sequence)) = DatabaseId::relation_in(name) {
                self.relations_of(txn, dumped)?.set_count(txn, &sequence, count)?;
            } else if name == OIDS {
                Oids::skip_to(txn, count)?;
            }
        }
        if let Some(DatabaseId(number)) = self.unnamed.first() {
            bail!(
                NOT_IN_PREREQUISITE_STATE,
                "the dump has tables of SQL's database number {}, and does not say its name",
                number.0
            );
        }
        for entry in &self.here {
            let Some(relations) = self.relations.remove(&entry.id) else { continue };
            let warnings = relations.finish(db, txn, entry, &mut self.oids)?;
            self.warnings.extend(warnings.iter().map(|warning| entry.place(warning)));
        }
        Ok(self.warnings)
    }

    fn relations_of(
        &mut self,
        txn: &mut Transaction,
        dumped: DatabaseId,
    ) -> Result<&mut Relations> {
        if let Entry::Vacant(home) = self.homes.entry(dumped) {
            // A dump that has been through another program may name its databases last. This is a
            // guess until then.
            let is_here = self.here.iter().any(|entry| entry.id == dumped);
            home.insert(if is_here { dumped } else { DatabaseId(self.oids.give(txn, dumped.0)?) });
            self.unnamed.insert(dumped);
        }
        let home = self.homes[&dumped];
        Ok(match self.relations.entry(home) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(place) => place.insert(Relations::new(txn, home)?),
        })
    }

    /// Finds or makes the home of one of the dump's databases.
    fn name_database(&mut self, txn: &mut Transaction, dumped: DatabaseEntry) -> Result<()> {
        let name = &dumped.name;
        let is_default = dumped.id == DatabaseId::DEFAULT;
        let namesake = self.here.iter().find(|entry| entry.name == *name).cloned();
        if namesake.as_ref().is_some_and(|entry| (entry.id == DatabaseId::DEFAULT) != is_default) {
            bail!(
                DUPLICATE_DATABASE,
                "\"{name}\" is the default database only {}: rename the one here first",
                if is_default { "in the dump" } else { "here" }
            );
        } else if is_default {
            return self.name_default(txn, dumped);
        }
        let home = match (self.homes.get(&dumped.id), &namesake) {
            (Some(&guess), _)
                if self.here.iter().find(|it| it.id == guess) == namesake.as_ref() =>
            {
                guess
            }
            (Some(_), _) => bail!(
                DUPLICATE_DATABASE,
                "database \"{name}\" cannot be told from another by its number: load one dump at a \
                 time, with its sections in the order that `koda dump` wrote them"
            ),
            (None, Some(namesake)) => namesake.id,
            (None, None) => DatabaseId(self.oids.give(txn, dumped.id.0)?),
        };
        self.homes.insert(dumped.id, home);
        self.unnamed.remove(&dumped.id);
        match namesake {
            Some(namesake) if namesake.settings == dumped.settings => {}
            Some(_) => self
                .warnings
                .push(format!("database \"{name}\" keeps its settings, which are not the dump's")),
            None => {
                let entry = DatabaseEntry { id: home, ..dumped };
                entry.save(txn)?;
                self.here.push(entry);
            }
        }
        Ok(())
    }

    /// The default database takes the dump's name and settings only if it has never been used.
    fn name_default(&mut self, txn: &mut Transaction, dumped: DatabaseEntry) -> Result<()> {
        let was_empty = self.relations_of(txn, DatabaseId::DEFAULT)?.was_empty();
        let held = &mut self.here[0];
        if was_empty && held.name == DEFAULT_NAMES[0] && held.settings.is_empty() {
            held.forget(txn)?;
            dumped.save(txn)?;
            *held = dumped;
        } else if *held != dumped {
            self.warnings.push(format!(
                "the default database keeps its name and settings, which are not those of the \
                 dump's \"{}\"",
                dumped.name
            ));
        }
        Ok(())
    }
}
