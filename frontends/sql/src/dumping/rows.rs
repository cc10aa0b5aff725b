//! Going through the rows of a table that has been loaded.

use koda_kernel::{Database, Transaction};
use koda_values::Value;

use crate::access::Access;
use crate::catalog::storage::StoredTable;
use crate::catalog::{Cache, Check, ColumnId, DatabaseId, Sequence};
use crate::exec::{Context, State};
use crate::limits::with_stack;
use crate::syntax::{Definition, Name};
use crate::{Position, Result, Type};

/// Works on one database as a statement that writes would.
pub fn within<T>(
    db: &Database,
    txn: &mut Transaction,
    database: DatabaseId,
    work: impl FnOnce(&mut Context<'_>) -> Result<T>,
) -> Result<T> {
    let mut state = State::new(db.clone());
    state.session.cache = Cache::new(db.clone(), database);
    let mut access = Access::callers(txn);
    access.begin_writing()?;
    work(&mut Context { access, state: &mut state }).map_err(crate::Error::without_position)
}

fn each_row(
    cx: &mut Context<'_>,
    table: &StoredTable,
    mut visit: impl FnMut(&mut Context<'_>, Vec<Value>) -> Result<()>,
) -> Result<()> {
    let mut cursor = table.rows.cursor(..);
    while let Some((_, record)) = cursor.next(cx.access.reader())? {
        visit(cx, table.decode(&record)?)?;
    }
    Ok(())
}

/// Builds a table's indexes again, and tests its rows against each check that is not `kept` by
/// them already.
pub fn rebuild(cx: &mut Context<'_>, table: &str, kept: &[Check]) -> Result<()> {
    let name = Name { text: table.into(), at: Position::START };
    if cx.catalog().table(table)?.columns.iter().any(|column| column.generated.is_some()) {
        cx.fill_rows(table, &[])?;
    }
    cx.define(&Definition::Reindex(Name { text: crate::syntax::as_written(table), ..name }))?;
    let table = cx.catalog().table(table)?;
    let is_new = |name: &str| {
        table
            .checks
            .iter()
            .any(|it| it.name == name && !it.standing.is_unproven && !kept.contains(it))
    };
    if table.checks.iter().all(|check| kept.contains(check)) {
        return Ok(());
    }
    let mut binder = cx.binder(Vec::new());
    let (insert, _) = binder.load(&name, &[], None)?;
    let (mut insert, layout) = crate::plan::change(binder.frame(), insert);
    let mut target = insert.targets.remove(0);
    target.checks.retain(|(name, _)| is_new(name));
    cx.reset(&layout);
    with_stack(layout.stack_bytes, || each_row(cx, &table, |cx, row| target.check(&row, cx)))
}

/// The last of a sequence's values that a column of numbers holds.
pub fn last_taken(
    cx: &mut Context<'_>,
    sequence: &Sequence,
    table: &str,
    column: ColumnId,
) -> Result<Option<i64>> {
    let table = cx.catalog().table(table)?;
    if !matches!(table.columns[column].ty.widest(), Type::BigInt | Type::Numeric) {
        return Ok(None);
    }
    let later = if sequence.increment > 0 { i64::max } else { i64::min };
    let mut last = None;
    each_row(cx, &table, |_, mut row| {
        if let Ok(Value::Integer(value)) = Type::BigInt.assign(row.swap_remove(column))
            && (sequence.min..=sequence.max).contains(&value)
        {
            last = Some(later(last.unwrap_or(value), value));
        }
        Ok(())
    })?;
    Ok(last)
}
