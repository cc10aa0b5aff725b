//! The changes that go through all of a table's rows.

use koda_kernel::{Bytes, LockMode};
use koda_values::Value;

use crate::Result;
use crate::catalog::Table;
use crate::catalog::storage::StoredTable;
use crate::exec::Context;
use crate::exec::check_not_null;
use crate::limits::with_stack;
use crate::syntax::{Name, bare};

/// A write ends a cursor's reading ahead, so so much is read before any is visited.
const BATCH_BYTES: usize = 64 << 10;

fn each_record(
    cx: &mut Context<'_>,
    table: &koda_kernel::Table,
    mut visit: impl FnMut(&mut Context<'_>, &Bytes, &Bytes) -> Result<()>,
) -> Result<()> {
    let mut cursor = table.cursor(..);
    let mut is_done = false;
    while !is_done {
        let mut batch = Vec::new();
        let mut bytes = 0;
        while bytes < BATCH_BYTES && !is_done {
            let next = cx.access.firmly(|reader| cursor.next(reader))?;
            bytes += next.as_ref().map_or(0, |(key, record)| key.len() + record.len());
            is_done = next.is_none();
            batch.extend(next);
        }
        batch
            .iter()
            .try_for_each(|(key, record)| cx.tick().and_then(|()| visit(cx, key, record)))?;
    }
    Ok(())
}

impl Context<'_> {
    pub(super) fn each_row(
        &mut self,
        table: &StoredTable,
        mut visit: impl FnMut(&mut Context<'_>, &[u8], Vec<Value>) -> Result<()>,
    ) -> Result<()> {
        // One lock stands for all that the rows would need.
        self.access.transaction()?.lock_table(&table.rows, LockMode::Shared)?;
        // Afterwards an old snapshot of the transaction's own would not fit the new definition.
        self.access.check_unchanged(&table.rows, ..)?;
        each_record(self, &table.rows, |cx, key, record| visit(cx, key, table.decode(record)?))
    }

    /// Gives a table a new definition, and stores each row anew once `convert` has changed it.
    pub(super) fn rewrite(
        &mut self,
        old: &StoredTable,
        new: &Table,
        area: &str,
        mut convert: impl FnMut(&mut Context<'_>, &mut Vec<Value>) -> Result<()>,
    ) -> Result<()> {
        let aside = format!("sql.old:{}", self.catalog().kernel_name(&old.name));
        let txn = self.access.transaction()?;
        txn.rename_table(&old.rows, &aside)?;
        old.secondaries().try_for_each(|(place, _)| txn.truncate_table(&old.entries[place]))?;
        let rows = self.create_storage(&new.name, area, new.primary_key().is_some())?;
        self.access.transaction()?.stream_changes(&rows, old.rows.streams_changes())?;
        self.save_table(new)?;
        let new = self.catalog().table(&new.name)?;
        self.each_row(old, |cx, _, mut row| {
            convert(cx, &mut row)?;
            check_not_null(&new, &row)?;
            new.insert(cx.access.transaction()?, &row).map(drop)
        })?;
        Ok(self.access.transaction()?.drop_table(&old.rows)?)
    }

    /// Tests every row against `NOT NULL`, and against the checks, foreign keys and deferrable
    /// keys with chosen names, unless those are `NOT VALID`.
    pub(super) fn validate(&mut self, table: &str, is_chosen: impl Fn(&str) -> bool) -> Result<()> {
        let table = self.catalog().table(table)?;
        let is_chosen = |name: &str| {
            is_chosen(name) && table.standing(name).is_some_and(|own| !own.is_unproven)
        };
        let mut keys = Vec::from_iter(table.indexes.iter().enumerate());
        keys.retain(|(_, index)| index.is_deferrable() && is_chosen(bare(&index.name)));
        let latest = self.access.transaction()?.snapshot()?;
        let mut binder = self.binder(Vec::new());
        let name = Name { text: table.name.clone(), at: crate::Position::START };
        let (insert, _) = binder.load(&name, &[], None)?;
        let (mut insert, layout) = crate::plan::change(binder.frame(), insert);
        let mut target = insert.targets.remove(0);
        target.checks.retain(|(name, _)| is_chosen(name));
        target.parents.retain(|parent| is_chosen(&parent.key.name));
        self.reset(&layout);
        with_stack(layout.stack_bytes, || {
            self.each_row(&table, |cx, _, row| {
                target.check(&row, cx)?;
                for (place, index) in &keys {
                    let values = Vec::from_iter(index.columns().map(|id| row[id].clone()));
                    if !values.iter().any(Value::is_null) {
                        table.require_single(*place, &values, &latest)?;
                    }
                }
                target.parents.iter().try_for_each(|parent| parent.check(&table, &row, cx))
            })
        })
    }
}
