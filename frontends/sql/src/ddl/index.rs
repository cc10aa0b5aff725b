//! Building and dropping indexes.
//!
//! A concurrent build has three steps. First the index is listed as not ready. That waits for the
//! table's present users, and each later writer keeps the index up. Then short transactions add the
//! entries of the older rows, each under a lock on its row. Last it is marked ready. A crash
//! between these leaves an index that is right as far as it goes, and that no query reads.

use std::time::Duration;

use koda_kernel::{Bytes, ErrorKind, Isolation, LockWait};

use crate::Result;
use crate::catalog::storage::StoredTable;
use crate::catalog::{Column, Definition, Index, Role, Table};
use crate::exec::{Context, State};
use crate::syntax::{CreateIndex, IndexKey, Kind, Level, Name};

/// The rows that one transaction of a concurrent build locks.
const BATCH_ROWS: usize = 1000;
const CLEAN_UP_WAIT: Duration = Duration::from_secs(10);

pub(super) fn place_of(table: &Table, index: &str) -> Result<usize> {
    table
        .indexes
        .iter()
        .position(|own| own.name == index)
        .ok_or_else(|| crate::catalog::undefined(index))
}

impl Context<'_> {
    /// Returns its name, unless it was there already.
    pub(super) fn create_index(
        &mut self,
        create: &CreateIndex,
        is_ready: bool,
    ) -> Result<Option<String>> {
        let CreateIndex { name, table, keys, unique, if_not_exists, tablespace, .. } = create;
        let table = self.existing(table)?;
        let mut table = self.edit(&table.text).map_err(|error| error.at(table.at))?;
        let name = match name {
            Some(name) => name.clone(),
            None => {
                let columns = Vec::from_iter(
                    keys.iter().map(|key| &*key.label).chain(super::texts(&create.included)),
                );
                Name { text: self.invent_name(&table, &columns, "idx")?, at: create.table.at }
            }
        };
        let name = Name { text: super::beside(&table, &name.text), ..name };
        if !self.claim_or_skip(&name, *if_not_exists)? {
            return Ok(None);
        }
        let name = name.text;
        let role = if *unique { Role::Unique } else { Role::Plain };
        let mut index = Index { is_ready, ..Index::new(name.clone(), role, Vec::new()) };
        index.nulls_collide = create.nulls_collide;
        index.included = table.columns(&create.included)?;
        if let Some(condition) = &create.condition {
            index.parts.push((self.column_for(&mut table, condition, true)?, Default::default()));
            index.is_partial = true;
        }
        for IndexKey { source, class, order, .. } in keys {
            let id = self.column_for(&mut table, source, false)?;
            if let Some(class) = class {
                let ty = table.columns[id].ty;
                let is_for_strings =
                    ["text", "varchar", "bpchar"].iter().any(|own| class.text.starts_with(own));
                if is_for_strings != ty.is_string() {
                    let error = error!(
                        DATATYPE_MISMATCH,
                        "operator class {class} does not accept data type {ty}"
                    );
                    return Err(error.at(class.at));
                }
                index.classes.push((index.parts.len(), class.text.clone()));
            }
            index.parts.push((id, *order));
        }
        let area = self.area(tablespace.as_ref())?;
        self.catalog().save(&name, &Definition::Index { table: table.name.clone() })?;
        self.add_index(table, index, &area).map(|()| Some(name))
    }

    pub(super) fn add_index(&mut self, mut table: Table, index: Index, area: &str) -> Result<()> {
        index.columns().try_for_each(|id| check_indexable(table.columns[id].ty))?;
        self.create_storage(&index.name, area, true)?;
        let place = table.indexes.len();
        let is_ready = index.is_ready;
        table.indexes.push(index);
        self.save_table(&table)?;
        if is_ready { self.fill_rows(&table.name, &[place]) } else { Ok(()) }
    }

    /// Builds one index anew, or all of a table's.
    pub(super) fn reindex(&mut self, name: &Name) -> Result<()> {
        let relation = self.catalog().take(&name.text).map_err(|error| error.at(name.at))?;
        let (table, only) = match &relation.definition {
            Definition::Index { table } => (table, Some(&name.text)),
            _ => (&name.text, None),
        };
        let mut new = self.edit(table)?;
        let old = self.catalog().table(table)?;
        for (place, _) in
            old.secondaries().filter(|(_, index)| only.is_none_or(|only| *only == index.name))
        {
            self.access.transaction()?.truncate_table(&old.entries[place])?;
            self.fill_rows(table, &[place])?;
            new.indexes[place].is_ready = true;
        }
        self.save_table(&new)
    }

    pub(super) fn drop_index(&mut self, table: &str, index: &str, cascade: bool) -> Result<()> {
        let mut without = self.edit(table)?;
        without.indexes.remove(place_of(&without, index)?);
        self.drop_references(&without, &format!("{} \"{index}\"", Kind::Index), cascade, |key| {
            without.keys_on(&key.parent_columns).next().is_none()
        })?;
        let mut new = self.edit(table)?;
        let old = self.catalog().table(table)?;
        let place = place_of(&new, index)?;
        self.catalog().forget(index)?;
        let dropped = new.indexes.remove(place);
        for id in dropped.columns().filter(|id| old.columns[*id].is_hidden()) {
            new.columns[id] = Column::dropped();
        }
        if dropped.role == Role::PrimaryKey {
            self.rewrite(&old, &new, old.rows.area(), |_, _| Ok(()))?;
            return self.drop_ungrouped_views(table, &format!("constraint \"{index}\""), cascade);
        }
        self.access.transaction()?.drop_table(&old.entries[place])?;
        self.save_table(&new)
    }

    /// Adds the entries of some rows from `start` up to `last`, and returns where to go on.
    fn fill_some(
        &mut self,
        table: &StoredTable,
        place: usize,
        start: &Bytes,
        last: &Bytes,
    ) -> Result<Option<Bytes>> {
        let mut cursor = table.rows.cursor(start..=last);
        let mut rows = Vec::new();
        self.access.transaction()?.set_isolation(Isolation::RepeatableRead);
        // It waits for a row only while it holds none, so that it seldom deadlocks with a writer.
        while rows.len() < BATCH_ROWS {
            self.tick()?;
            match self
                .access
                .waiting((!rows.is_empty()).then_some(LockWait::Never), |txn| cursor.next(txn))
            {
                Ok(Some(row)) => rows.push(row),
                Ok(None) => break,
                Err(error)
                    if !rows.is_empty() && error.kernel_kind() == Some(ErrorKind::LockTimeout) =>
                {
                    break;
                }
                Err(error) => return Err(error),
            }
        }
        let filler = self.filler(&table.name, &[place])?;
        for (key, record) in &rows {
            filler.fill(&[place], key, table.decode(record)?, self)?;
        }
        Ok(rows.last().map(|(key, _)| [key, &[0][..]].concat().into()))
    }
}

pub fn create_concurrently(state: &mut State, create: &CreateIndex) -> Result<()> {
    let Some((name, listed)) = state.transact(Level::Serializable, |cx| {
        let name = cx.create_index(create, false)?;
        name.map(|name| Ok((name, cx.catalog().resolve(&create.table.text)?))).transpose()
    })?
    else {
        return Ok(());
    };
    let table = listed.table()?;
    let place = place_of(listed.table()?, &name)?;
    // Rows could move behind the build if the table were rewritten.
    let check_unchanged = |cx: &mut Context<'_>| match cx.catalog().is_current(&listed)? {
        true => Ok(()),
        false => bail!(
            NOT_IN_PREREQUISITE_STATE,
            "table \"{}\" was altered while index \"{name}\" was being built",
            table.name
        ),
    };
    let mut build = || {
        let last = state
            .session
            .db
            .snapshot()?
            .range(&table.rows, ..)
            .next_back()
            .transpose()?
            .map(|(key, _)| key);
        let mut start = last.as_ref().map(|_| Bytes::new());
        while let Some((from, last)) = start.zip(last.as_ref()) {
            start = state.transact(Level::Serializable, |cx| {
                check_unchanged(cx).and_then(|()| cx.fill_some(table, place, &from, last))
            })?;
        }
        state.transact(Level::Serializable, |cx| {
            cx.catalog().find_for_update(&table.name).and_then(|_| check_unchanged(cx))?;
            let mut ready = cx.edit(&table.name)?;
            ready.indexes[place].is_ready = true;
            cx.save_table(&ready)
        })
    };
    build().inspect_err(|_| drop_unfinished(state, &table.name, &name))
}

/// What stopped the build must not stop this too. So that it ends all the same, it never waits for
/// ever.
fn drop_unfinished(state: &mut State, table: &str, index: &str) {
    let drop = |cx: &mut Context<'_>| {
        let txn = cx.access.transaction()?;
        if txn.lock_wait() == LockWait::Forever {
            txn.set_lock_wait(LockWait::Timeout(CLEAN_UP_WAIT));
        }
        match place_of(&cx.edit(table)?, index) {
            Ok(place) if !cx.catalog().table(table)?.indexes[place].is_ready => {
                cx.drop_index(table, index, false)
            }
            _ => Ok(()),
        }
    };
    if state
        .session
        .interrupts
        .clone()
        .shielded(|| state.transact(Level::Serializable, drop))
        .is_err()
    {
        state
            .session
            .notices
            .push(format!("index \"{index}\" may be left unfinished: drop it, or use REINDEX"));
    }
}

pub(super) fn check_indexable(ty: crate::Type) -> Result<()> {
    ty.check_comparable().map_err(|_| {
        error!(
            UNDEFINED_OBJECT,
            "data type {ty} has no default operator class for access method \"btree\""
        )
    })
}
