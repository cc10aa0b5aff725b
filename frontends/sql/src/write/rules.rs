//! Keeping a table's constraints as its rows are written.
//!
//! A child's row locks its parent's key for reading until its transaction ends. So once a parent's
//! key is locked for writing, it gets no new child. An old one may still move, so the search for
//! them is serializable at any isolation.

use std::sync::Arc;

use koda_kernel::MAX_KEY_BYTES;
use koda_values::{FromValue, Value};

use crate::Result;
use crate::catalog::{Action, ColumnId, ForeignKey, Table};
use crate::context::Context;
use crate::exec::{Node, Spool};
use crate::expr::{Expr, Slot};
use crate::plan::TableUse;
use crate::storage::{StoredTable, describe_values};

/// A table, with those of its constraints that a statement could break.
pub struct Target {
    pub table: Arc<StoredTable>,
    /// The slots that the checks read.
    pub row: Vec<Slot>,
    pub checks: Vec<(String, Expr)>,
    pub parents: Vec<Parent>,
    pub children: Vec<Child>,
}

/// A foreign key, and the table and the place of the index that it refers to.
pub struct Parent {
    pub key: ForeignKey,
    pub table: Arc<StoredTable>,
    pub index: usize,
}

/// A foreign key that refers to the target.
pub struct Child {
    pub link: Parent,
    /// The child's own place among the targets, if an action may write it.
    pub target: Option<usize>,
    /// It gives, in `row`, the rows that refer to the key in `probes`.
    pub finder: Node,
    pub probes: Vec<Slot>,
    pub row: TableUse,
    pub defaults: Vec<Expr>,
}

fn pick(row: &[Value], columns: &[ColumnId]) -> Vec<Value> {
    columns.iter().map(|id| row[*id].clone()).collect()
}

fn failing(row: &[Value], table: &Table) -> String {
    format!(
        "Failing row contains ({}).",
        describe_values(table.live_columns().map(|(id, _)| &row[id]))
    )
}

#[inline]
pub fn check_not_null(table: &Table, row: &[Value]) -> Result<()> {
    let Some((column, _)) =
        table.columns.iter().zip(row).find(|(column, value)| column.not_null && value.is_null())
    else {
        return Ok(());
    };
    let place = format!("column \"{}\" of relation \"{}\"", column.name, table.name);
    Err(error!(NOT_NULL_VIOLATION, "null value in {place} violates not-null constraint")
        .with_detail(failing(row, table)))
}

impl Target {
    /// Tests what can be told from the row alone.
    #[inline]
    pub fn check(&self, row: &[Value], cx: &mut Context<'_>) -> Result<()> {
        check_not_null(&self.table, row)?;
        cx.fill(&self.row, row.iter().cloned());
        for (name, condition) in &self.checks {
            if condition.test(cx)? == Some(false) {
                let table = &self.table.name;
                let error = error!(
                    CHECK_VIOLATION,
                    "new row for relation \"{table}\" violates check constraint \"{name}\""
                );
                return Err(error.with_detail(failing(row, &self.table)));
            }
        }
        Ok(())
    }
}

impl Parent {
    /// Whether these values of the foreign key's columns are in order. A null refers to nothing.
    fn admits(&self, values: &[Value], cx: &mut Context<'_>) -> Result<bool> {
        if values.iter().any(Value::is_null) {
            return Ok(true);
        }
        let key = self.key.key_in(&self.table.indexes[self.index], values);
        let entries = &self.table.entries[self.index];
        Ok(key.len() <= MAX_KEY_BYTES
            && cx.access.firmly(|reader| reader.get(entries, &key))?.is_some())
    }

    fn require(&self, child: &Table, values: &[Value], cx: &mut Context<'_>) -> Result<()> {
        if self.admits(values, cx)? {
            return Ok(());
        }
        let key = child.describe_key(self.key.columns.iter().copied(), values);
        let ForeignKey { name, parent, .. } = &self.key;
        Err(error!(
            FOREIGN_KEY_VIOLATION,
            "insert or update on table \"{}\" violates foreign key constraint \"{name}\"",
            child.name
        )
        .with_detail(format_args!("{key} is not present in table \"{parent}\".")))
    }

    pub fn check(&self, child: &Table, row: &[Value], cx: &mut Context<'_>) -> Result<()> {
        self.require(child, &pick(row, &self.key.columns), cx)
    }
}

/// Writes rows, and keeps a list of what their foreign keys still need (W2). Each entry is the
/// place of a target, the place of one of its links, and values.
pub struct Writer<'a> {
    targets: &'a [Target],
    /// A parent that was missing, but that the statement may yet add.
    missing: Spool,
    /// A key that has gone, and then the new one if it was updated.
    gone: Spool,
}

fn entry(target: usize, link: usize, values: Vec<Value>) -> Vec<Value> {
    [target, link].map(|place| Value::from(place as i64)).into_iter().chain(values).collect()
}

fn parts(entry: &[Value]) -> Result<(usize, usize, &[Value])> {
    Ok((i64::from_value(&entry[0])? as usize, i64::from_value(&entry[1])? as usize, &entry[2..]))
}

impl<'a> Writer<'a> {
    pub fn new(targets: &'a [Target], cx: &Context<'_>) -> Self {
        let spool = || Spool::new(cx.state.settings.work_bytes);
        Self { targets, missing: spool(), gone: spool() }
    }

    /// Inserts into the first target a row that has been checked, and returns its key.
    pub fn insert(&mut self, row: &[Value], cx: &mut Context<'_>) -> Result<Vec<u8>> {
        self.find_parents(0, None, row, cx)?;
        self.targets[0].table.insert(cx.access.transaction()?, row)
    }

    pub fn update(
        &mut self,
        target: usize,
        key: &[u8],
        old: &[Value],
        new: &[Value],
        cx: &mut Context<'_>,
    ) -> Result<Option<Vec<u8>>> {
        self.targets[target].check(new, cx)?;
        self.find_parents(target, Some(old), new, cx)?;
        self.note_gone(target, old, Some(new))?;
        self.targets[target].table.update(cx.access.transaction()?, key, old, new)
    }

    pub fn delete(
        &mut self,
        target: usize,
        key: &[u8],
        old: &[Value],
        cx: &mut Context<'_>,
    ) -> Result<()> {
        self.note_gone(target, old, None)?;
        self.targets[target].table.delete(cx.access.transaction()?, key, old)
    }

    #[inline]
    fn find_parents(
        &mut self,
        target: usize,
        old: Option<&[Value]>,
        new: &[Value],
        cx: &mut Context<'_>,
    ) -> Result<()> {
        for (place, parent) in self.targets[target].parents.iter().enumerate() {
            let values = pick(new, &parent.key.columns);
            if old.is_none_or(|old| pick(old, &parent.key.columns) != values)
                && !parent.admits(&values, cx)?
            {
                self.missing.push(entry(target, place, values))?;
            }
        }
        Ok(())
    }

    #[inline]
    fn note_gone(&mut self, target: usize, old: &[Value], new: Option<&[Value]>) -> Result<()> {
        for (place, child) in self.targets[target].children.iter().enumerate() {
            let columns = &child.link.key.parent_columns;
            let mut old = pick(old, columns);
            let new = new.map(|new| pick(new, columns));
            if !old.iter().any(Value::is_null) && new.as_ref() != Some(&old) {
                old.extend(new.into_iter().flatten());
                self.gone.push(entry(target, place, old))?;
            }
        }
        Ok(())
    }

    /// Takes the actions, round after round, and then tests all that was put off.
    pub fn finish(mut self, cx: &mut Context<'_>) -> Result<()> {
        let targets = self.targets;
        let room_bytes = cx.state.settings.work_bytes;
        let mut unreferenced = Spool::new(room_bytes);
        while !self.gone.is_empty() {
            let mut round = std::mem::replace(&mut self.gone, Spool::new(room_bytes)).replay()?;
            while let Some(gone) = round.next()? {
                let (target, link, values) = parts(&gone)?;
                let child = &targets[target].children[link];
                let (old, new) = values.split_at(child.probes.len());
                match (
                    if new.is_empty() {
                        child.link.key.on_delete
                    } else {
                        child.link.key.on_update
                    },
                    child.target,
                ) {
                    (Action::Check, _) => unreferenced.push(gone)?,
                    (Action::Restrict, _) | (_, None) => child.require_none(old, cx)?,
                    (action, Some(written)) => {
                        self.act(child, written, action, old, new, cx)?;
                        // The default may be the very key that has gone.
                        if action == Action::SetDefault {
                            unreferenced.push(gone)?;
                        }
                    }
                }
            }
        }
        let mut unreferenced = unreferenced.replay()?;
        let mut missing = self.missing.replay()?;
        while let Some(gone) = unreferenced.next()? {
            let (target, link, values) = parts(&gone)?;
            let child = &targets[target].children[link];
            let old = &values[..child.probes.len()];
            if !child.link.admits(old, cx)? {
                child.require_none(old, cx)?;
            }
        }
        while let Some(wanted) = missing.next()? {
            let (target, link, values) = parts(&wanted)?;
            targets[target].parents[link].require(&targets[target].table, values, cx)?;
        }
        Ok(())
    }

    fn act(
        &mut self,
        child: &Child,
        target: usize,
        action: Action,
        old: &[Value],
        new: &[Value],
        cx: &mut Context<'_>,
    ) -> Result<()> {
        let mut slots = child.row.column_slots();
        slots.push(child.row.key_slot());
        let mut rows = Spool::keep(&mut *child.find(old, cx)?, &slots, cx)?.1.replay()?;
        while let Some(row) = rows.next()? {
            let (key, row) = row.split_last().expect("the key was kept");
            let key = FromValue::from_value(key)?;
            if action == Action::Cascade && new.is_empty() {
                self.delete(target, key, row, cx)?;
                continue;
            }
            let mut changed = row.to_vec();
            for (place, id) in child.link.key.columns.iter().enumerate() {
                changed[*id] = match action {
                    Action::Cascade => {
                        child.row.table.columns[*id].ty.assign(new[place].clone())?
                    }
                    Action::SetDefault => child.defaults[place].eval(cx)?,
                    _ => Value::Null,
                };
            }
            self.update(target, key, row, &changed, cx)?;
        }
        Ok(())
    }
}

impl Child {
    fn find(&self, key: &[Value], cx: &mut Context<'_>) -> Result<crate::exec::Run> {
        cx.tick()?;
        cx.fill(&self.probes, key.iter().cloned());
        self.finder.clone().open(cx)
    }

    fn require_none(&self, values: &[Value], cx: &mut Context<'_>) -> Result<()> {
        if !self.find(values, cx)?.next(cx)? {
            return Ok(());
        }
        let ForeignKey { name, parent, parent_columns, .. } = &self.link.key;
        let child = &self.row.table.name;
        let key = self.link.table.describe_key(parent_columns.iter().copied(), values);
        let rule = format!("foreign key constraint \"{name}\" on table \"{child}\"");
        let error =
            error!(FOREIGN_KEY_VIOLATION, "update or delete on table \"{parent}\" violates {rule}");
        Err(error.with_detail(format_args!("{key} is still referenced from table \"{child}\".")))
    }
}
