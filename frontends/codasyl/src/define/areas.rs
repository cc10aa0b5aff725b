//! Storage areas are made and dropped outside any transaction. So the catalogue first lists those that
//! may be left with no use, and a sweep drops them, even after a crash.

use std::collections::BTreeSet;

use koda_kernel::{Database, ErrorKind, Reader, Table};

use crate::Result;
use crate::catalog::{self, SPARE_AREAS};
use crate::schema::Model;

/// Makes those that `new` lacks. That takes a checkpoint, so it is done before anyone is kept waiting.
pub fn prepare(db: &Database, catalog: &Table, old: &Model, new: &Model) -> Result<()> {
    let exists = |name: &str| db.areas().iter().any(|area| area.name == name);
    let missing = Vec::from_iter(storage(new).filter(|name| !exists(name)));
    let gone = storage(old).filter(|name| !storage(new).any(|kept| kept == *name));
    let spare = Vec::from_iter(gone.chain(missing.iter().copied()).map(String::from));
    if !spare.is_empty() {
        db.transact(|txn| -> Result<()> {
            let mut all = listed(txn, catalog)?;
            all.extend(spare.iter().cloned());
            Ok(txn.put(catalog, SPARE_AREAS, Vec::from_iter(all).join(" "))?)
        })?;
    }
    Ok(missing.iter().try_for_each(|name| db.create_area(name, format!("{name}.area")))?)
}

/// Drops the listed ones that the schema has no use for, unless a restructuring is under way. The caller
/// must have the [turn](catalog::wait_for_turn).
pub fn sweep(db: &Database, catalog: &Table) -> Result<()> {
    let snapshot = db.snapshot()?;
    let spare = listed(&snapshot, catalog)?;
    if spare.is_empty() || snapshot.contains(catalog, catalog::PROGRESS)? {
        return Ok(());
    }
    let model = catalog::read(&snapshot, catalog)?.unwrap_or_default().1;
    drop(snapshot);
    let mut left = Vec::new();
    for name in spare.iter().filter(|name| !storage(&model).any(|used| used == *name)) {
        match db.drop_area(name) {
            Err(error) if error.kind() == ErrorKind::InUse => left.push(name.as_str()),
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            outcome => outcome?,
        }
    }
    Ok(db.transact(|txn| match left.is_empty() {
        true => txn.delete(catalog, SPARE_AREAS).map(drop),
        false => txn.put(catalog, SPARE_AREAS, left.join(" ")),
    })?)
}

fn storage(model: &Model) -> impl Iterator<Item = &str> {
    model.areas.iter().map(|area| &*area.storage)
}

fn listed(reader: &Reader, catalog: &Table) -> Result<BTreeSet<String>> {
    let names = reader.get(catalog, SPARE_AREAS)?.unwrap_or_default();
    Ok(String::from_utf8_lossy(&names).split_whitespace().map(String::from).collect())
}
