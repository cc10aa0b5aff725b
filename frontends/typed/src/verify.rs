//! Checking that each typed table is whole, and that its indexes match its records.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, RandomState};
use std::ops::ControlFlow::{Break, Continue};

use koda_kernel::{ControlSnapshot, Error, Organization, Result};

use crate::definition::{self, Definition};
use crate::entry;
use crate::names::{self, Role};
use crate::text::{self, KeyShape};

/// What [`verify`] found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verification {
    /// How many typed tables it checked.
    pub tables: u64,
    /// How many indexes it compared with their tables.
    pub indexes: u64,
    /// How many records it read.
    pub records: u64,
    /// What is wrong. Each names its table.
    pub faults: Vec<String>,
}

/// Checks that each typed table has all of its parts, that its keys are of their type and its
/// records are well formed, and that each index has just the entries that they call for. It reads
/// each once, in order. Without the Rust types, it cannot tell whether a record fits its own.
///
/// What is wrong is listed in [`Verification::faults`]. It fails only if the database cannot be
/// read.
pub fn verify(snapshot: &mut ControlSnapshot<'_>) -> Result<Verification> {
    let mut check = Check::new(snapshot)?;
    let owners = check.tables.keys().filter_map(|table| Some(names::split(table)?.0.to_owned()));
    for name in BTreeSet::from_iter(owners) {
        if check.is_typed(&name)?
            && let Some((definition, tallies)) = check.records(&name)?
        {
            check.indexes(&name, &definition, &tallies)?;
        }
    }
    Ok(check.found)
}

/// Stands for a set of entries, in whatever order they come.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Tally {
    entries: u64,
    sum: u64,
}

impl Tally {
    fn add(&mut self, hasher: &RandomState, entry: &[u8], key: &[u8]) {
        self.entries += 1;
        self.sum = self.sum.wrapping_add(hasher.hash_one((entry, key)));
    }
}

pub struct Check<'a, 'b> {
    snapshot: &'a mut ControlSnapshot<'b>,
    tables: BTreeMap<String, Organization>,
    hasher: RandomState,
    pub found: Verification,
}

impl<'a, 'b> Check<'a, 'b> {
    pub fn new(snapshot: &'a mut ControlSnapshot<'b>) -> Result<Self> {
        let tables = snapshot.tables()?.into_iter().map(|table| (table.name, table.organization));
        let tables = tables.filter(|(name, _)| names::split(name).is_some()).collect();
        Ok(Self { snapshot, tables, hasher: RandomState::new(), found: Verification::default() })
    }

    /// An application's own table may only happen to be named as a typed table's records are.
    pub fn is_typed(&mut self, name: &str) -> Result<bool> {
        let own = names::records(name);
        if self.tables.keys().any(|table| names::is_part_of(table, name) && *table != own) {
            return Ok(true);
        }
        let first = self.snapshot.for_each(&own, .., |key, record| {
            Ok::<_, Error>(Break(text::is_key(key) && text::record(record).is_ok()))
        })?;
        Ok(first.break_value().unwrap_or_default())
    }

    /// If the records are sound, returns what each index should hold.
    pub fn records(&mut self, name: &str) -> Result<Option<(Definition, Vec<Tally>)>> {
        self.found.tables += 1;
        let (guard, records) = (names::definition(name), names::records(name));
        if !(self.has(name, &guard) && self.has(name, &records)) {
            return Ok(None);
        }
        let row = self.snapshot.get(&guard, definition::KEY)?;
        let definition = match Definition::decode(name, row.as_deref()) {
            Ok(definition) => definition,
            Err(error) => {
                self.found.faults.push(error.to_string());
                return Ok(None);
            }
        };
        let Definition { types, indexes } = &definition;
        let shape = KeyShape::of(&types.key);
        let mut tallies = vec![Tally::default(); indexes.len()];
        let mut check_row = |key: &[u8], record: &[u8]| {
            let malformed = |flaw| types.malformed(name, key, flaw);
            let shown = shape.as_ref().and_then(|shape| shape.show(key));
            shown.ok_or_else(|| types.malformed_key(name, key))?;
            text::record(record).map_err(malformed)?;
            for (index, tally) in indexes.iter().zip(&mut tallies) {
                let entry = entry::of(types, index, key, record).map_err(malformed)?;
                tally.add(&self.hasher, entry.as_ref(), key);
            }
            self.found.records += 1;
            Ok::<_, Error>(())
        };
        let read = self.snapshot.for_each(&records, .., |key, record| {
            Ok::<_, Error>(check_row(key, record).map_or_else(Break, Continue))
        })?;
        if let Break(fault) = read {
            self.found.faults.push(fault.to_string());
            return Ok(None);
        }
        Ok(Some((definition, tallies)))
    }

    fn indexes(&mut self, name: &str, definition: &Definition, wanted: &[Tally]) -> Result<()> {
        let owns =
            Vec::from_iter(definition.indexes.iter().map(|it| names::index(name, &it.fields)));
        for ((index, own), wanted) in definition.indexes.iter().zip(&owns).zip(wanted) {
            if !self.has(name, own) {
                continue;
            }
            let mut tally = Tally::default();
            self.snapshot.for_each(own, .., |entry, key| {
                tally.add(&self.hasher, entry, key);
                Ok::<_, Error>(())
            })?;
            self.found.indexes += 1;
            if tally != *wanted {
                self.found.faults.push(format!(
                    "the {index} of typed table {name:?} does not match its records (entries: {}, \
                     records: {}); drop it, and open it again",
                    tally.entries, wanted.entries
                ));
            }
        }
        let is_stray = |table: &&String| {
            names::split(table) == Some((name, Role::Index)) && !owns.contains(table)
        };
        let stray = |table| format!("table {table:?} is no index that typed table {name:?} has");
        self.found.faults.extend(self.tables.keys().filter(is_stray).map(stray));
        Ok(())
    }

    /// Notes a fault unless `table` is there.
    fn has(&mut self, name: &str, table: &str) -> bool {
        let is_there = self.tables.get(table) == Some(&Organization::ByKey);
        let fault = || format!("typed table {name:?} has no table {table:?} that is by key");
        self.found.faults.extend((!is_there).then(fault));
        is_there
    }
}
