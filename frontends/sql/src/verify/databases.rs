//! Checking what all of SQL's databases share.

use std::collections::{BTreeMap, BTreeSet};

use koda_kernel::{ControlSnapshot, ErrorKind};
use koda_values::row;

use crate::Result;
use crate::catalog::databases::{DATABASES, DEFAULT_NAMES, DatabaseEntry};
use crate::catalog::preparers::PREPARERS;
use crate::catalog::{DatabaseId, Listing, OIDS, Oid};
use crate::notifications::SENT;

/// Checks the list of databases against the kernel's tables and sequences. Returns those that can
/// be checked further.
pub fn check(
    snapshot: &mut ControlSnapshot<'_>,
    faults: &mut Vec<String>,
) -> Result<Vec<DatabaseEntry>> {
    let tables = BTreeSet::from_iter(snapshot.tables()?.into_iter().map(|table| table.name));
    let mut listed = BTreeMap::new();
    for (name, record) in Listing::records(snapshot, DATABASES)? {
        let Ok(entry) = DatabaseEntry::decode(name.as_bytes(), &record) else {
            faults.push(format!("the record of database \"{name}\" is damaged"));
            continue;
        };
        let catalog = entry.id.catalog();
        if entry.id != DatabaseId::DEFAULT && !tables.contains(&catalog) {
            faults.push(format!("the kernel has no \"{catalog}\" for database \"{name}\""));
        }
        if let Some(DatabaseEntry { name: other, .. }) = listed.insert(entry.id, entry) {
            faults.push(format!("databases \"{other}\" and \"{name}\" have the same number"));
        }
    }
    let id = DatabaseId::DEFAULT;
    let default = DatabaseEntry { name: DEFAULT_NAMES[0].into(), id, settings: Vec::new() };
    listed.entry(id).or_insert(default);
    for name in tables.iter().chain(&snapshot.sequences()?) {
        if DatabaseId::owning(name).is_some_and(|database| !listed.contains_key(&database)) {
            faults.push(format!("the kernel has \"{name}\", of a database that SQL does not list"));
        }
    }
    if tables.contains(PREPARERS) {
        snapshot.for_each(PREPARERS, .., |_, record| -> Result<()> {
            if !row::decode(record).is_ok_and(|names| names.len() == 2) {
                faults.push(format!("a record of \"{PREPARERS}\" is damaged"));
            }
            Ok(())
        })?;
    }
    if tables.contains(SENT) {
        snapshot.for_each(SENT, &1_u64.to_be_bytes()[..].., |_, record| -> Result<()> {
            let is_damaged = crate::notifications::decode(record).is_err();
            faults.extend(is_damaged.then(|| format!("a record of \"{SENT}\" is damaged")));
            Ok(())
        })?;
    }
    Ok(listed.into_values().collect())
}

/// Checks that no number has been given twice, or could be.
pub struct Numbering {
    next: u64,
    seen: BTreeSet<Oid>,
}

impl Numbering {
    pub fn read(snapshot: &mut ControlSnapshot<'_>) -> Result<Self> {
        let next = match snapshot.next_value(OIDS) {
            Err(error) if error.kind() == ErrorKind::NotFound => 0,
            next => next?,
        };
        Ok(Self { next, seen: BTreeSet::new() })
    }

    /// The faults in the numbers of a database, its relations, and their constraints and defaults.
    pub fn check(&mut self, entry: &DatabaseEntry, listing: &Listing) -> Vec<String> {
        let own = (entry.id != DatabaseId::DEFAULT).then_some((&entry.name, &entry.id.0));
        let mut parts = Vec::new();
        for table in listing.tables() {
            let defaults = table.live_columns().map(|(_, column)| &column.default_oid);
            let own =
                table.standings().map(|(_, own)| &own.oid).chain(defaults.filter(|oid| oid.0 > 0));
            parts.extend(own.map(|oid| (&table.name, oid)));
        }
        // Two names may hash alike, and that is no damage.
        let counted =
            own.into_iter().chain(&listing.oids).chain(parts).filter(|(_, oid)| !oid.is_hashed());
        let faults = counted.filter_map(|(name, &oid)| {
            let why = if !self.seen.insert(oid) {
                "another has too".into()
            } else if u64::from(oid.0) >= self.next {
                format!("\"{OIDS}\" has yet to give")
            } else {
                return None;
            };
            Some(format!("\"{name}\" has the number {}, which {why}", oid.0))
        });
        faults.collect()
    }
}
