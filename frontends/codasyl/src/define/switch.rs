//! The end of a change of schema: the new tables take the places of the old, or are thrown away.

use koda_kernel::{ControlSnapshot, Table, Transaction};

use super::change::Change;
use super::progress::Mark;
use crate::catalog::{self, PROGRESS, TARGET};
use crate::schema::{AreaNo, RecordNo};
use crate::store::{Base, NOTES, SCRATCH, WATCH, each_record, record_table, set_table};
use crate::{DbKey, Result};

/// Gives every table the name that the new schema has for it, drops the rest, and stores the schema.
/// `made` has the tables that have been filled for it.
///
/// `in_place`, the new records are written over the old ones. That is slow, but leaves open readers
/// their tables. It suits only a change that moves no value and no old entry.
pub fn switch(
    txn: &mut Transaction,
    change: Change<'_>,
    made: Option<&Base>,
    in_place: bool,
) -> Result<()> {
    let Change { old, new, plan, .. } = change;
    let view = txn.snapshot()?;
    change.check_dropped_records(&view)?;
    let mut names: Vec<(&Table, String)> = Vec::new();
    for was in old.model.records.iter() {
        for (area, table) in old.homes(was.no) {
            let Some(record) = new.records.get(was.no).filter(|it| it.areas.contains(area)) else {
                if new.records.get(was.no).and(new.areas.get(*area)).is_some() {
                    let next_id = ControlSnapshot::from(&**txn).next_id(&table.name())?;
                    txn.put(&old.catalog, line_row(*area, was.no), next_id.to_be_bytes())?;
                }
                txn.drop_table(table)?;
                continue;
            };
            let copy = made.and_then(|made| made.home(DbKey::start_of(*area, was.no)));
            if let Some(copy) = copy.filter(|_| !in_place) {
                // The keys of erased records are not to be used again.
                let next_id = ControlSnapshot::from(&**txn).next_id(&table.name())?;
                txn.skip_ids(copy, next_id)?;
            }
            let table = succeed(txn, table, copy.filter(|_| !in_place))?;
            names.push((table, record_table(record, &new.areas[*area])));
        }
    }
    for was in old.model.sets.iter().filter(|was| new.sets.get(was.no).is_none()) {
        txn.drop_table(old.entries(was.no))?;
    }
    for set in new.sets.iter() {
        let copy = made.filter(|_| plan.built.contains(&set.no)).map(|made| made.entries(set.no));
        let table = match old.model.sets.get(set.no) {
            Some(_) => Some(succeed(txn, old.entries(set.no), copy.filter(|_| !in_place))?),
            None => copy,
        };
        names.extend(table.map(|table| (table, set_table(set))));
    }
    names.retain(|(table, name)| table.name() != *name);
    // Each steps aside first, since names may be swapped.
    for (place, (table, _)) in names.iter().enumerate() {
        txn.rename_table(table, &format!("{SCRATCH}renamed) {place}"))?;
    }
    names.iter().try_for_each(|(table, name)| txn.rename_table(table, name))?;
    let model = crate::ddl::compile(&new.source.schema, &new.source)?;
    let base = Base::create(txn, model, old.version.wrapping_add(1))?;
    continue_lines(txn, old, &base)?;
    if let Some(made) = made {
        for no in plan.copied.iter().filter(|_| in_place) {
            each_record(txn, made, *no, |txn, stored| {
                base.save(txn, &mut stored.draft(base.type_of(stored.key))?).map(drop)
            })?;
        }
        clear_away(txn, &old.catalog)?;
    }
    catalog::write(txn, &old.catalog, base.version, &new.source)
}

/// The catalogue's row for the next line of a record type in an area that it has left.
fn line_row(area: AreaNo, record: RecordNo) -> String {
    format!("next line {}:{}", area.0, record.0)
}

/// A record type that comes back to an area does not use its old keys there again.
fn continue_lines(txn: &mut Transaction, old: &Base, new: &Base) -> Result<()> {
    for was in old.model.records.iter() {
        for (area, table) in new.homes(was.no).iter().filter(|it| !was.areas.contains(&it.0)) {
            let row = line_row(*area, was.no);
            let Some(line) = txn.get_for_update(&old.catalog, &row)? else { continue };
            let line =
                line[..].try_into().map_err(|_| error!(Damaged, "{row:?} cannot be read"))?;
            txn.skip_ids(table, u64::from_be_bytes(line))?;
            txn.delete(&old.catalog, row)?;
        }
    }
    Ok(())
}

/// The table that goes on: the copy, if there is one.
fn succeed<'a>(
    txn: &mut Transaction,
    old: &'a Table,
    copy: Option<&'a Table>,
) -> Result<&'a Table> {
    let Some(copy) = copy else { return Ok(old) };
    if old.streams_changes() {
        txn.stream_changes(copy, true)?;
    }
    txn.drop_table(old)?;
    Ok(copy)
}

/// Throws away the restructuring that is under way, unless a `version` is given and began another.
/// Returns whether it did.
pub fn abandon(txn: &mut Transaction, catalog: &Table, version: Option<i64>) -> Result<bool> {
    let mark = Mark::lock(txn, catalog)?;
    if mark.is_none_or(|mark| version.is_some_and(|own| own != mark.version)) {
        return Ok(false);
    }
    clear_away(txn, catalog)?;
    let (version, model) = catalog::read(txn, catalog)?.ok_or_else(catalog::no_schema)?;
    catalog::write(txn, catalog, version.wrapping_add(1), &model.source)?;
    Ok(true)
}

fn clear_away(txn: &mut Transaction, catalog: &Table) -> Result<()> {
    let mut tables = txn.snapshot()?.tables()?;
    tables.retain(|table| table.name().starts_with(SCRATCH));
    // Writers use only the notes, and so wait for the least time if that goes last.
    tables.sort_by_key(|table| table.name() == NOTES);
    tables.iter().try_for_each(|table| txn.drop_table(table))?;
    Ok([PROGRESS, TARGET, WATCH].iter().try_for_each(|row| txn.delete(catalog, row).map(drop))?)
}
