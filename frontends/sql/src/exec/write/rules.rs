//! Keeping a table's constraints as its rows are written.
//!
//! A child's row shares the guard of its parent's key until its transaction ends (T4). So whoever
//! has that guard and the row alone knows that each child has committed, and that no new one can
//! come. It looks for them among the latest commits, and locks only those that it finds. A deferred
//! key takes the guard when it is tested, so its child may yet be refused.

use koda_kernel::{ErrorKind, LockMode, LockWait, MAX_KEY_BYTES};
use koda_values::{FromValue, Value};

use super::Doubt;
use crate::Result;
use crate::catalog::storage::describe_values;
use crate::catalog::{ColumnId, ForeignKey, Role, Table};
use crate::error::Remedy;
use crate::exec::{Context, Spool};
use crate::logical::Parent;
use crate::plan::Node;
use crate::syntax::{Action, bare};

type Target = crate::logical::Target<Node>;
type Child = crate::logical::Child<Node>;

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
    let place = format!("column \"{}\" of relation \"{}\"", column.name, bare(&table.name));
    Err(table
        .blame(error!(NOT_NULL_VIOLATION, "null value in {place} violates not-null constraint"))
        .of_column(&column.name)
        .with_detail(failing(row, table)))
}

impl Target {
    /// Works out a row's generated columns.
    #[inline]
    pub fn complete(&self, row: &mut [Value], cx: &mut Context<'_>) -> Result<()> {
        if !self.generated.is_empty() {
            cx.fill(&self.row, row.iter().cloned());
        }
        for (id, expr) in &self.generated {
            row[*id] = expr.eval(cx)?;
            cx.set(self.row[*id], row[*id].clone());
        }
        Ok(())
    }

    /// Tests what can be told from the row alone.
    #[inline]
    pub fn check(&self, row: &[Value], cx: &mut Context<'_>) -> Result<()> {
        check_not_null(&self.table, row)?;
        cx.fill(&self.row, row.iter().cloned());
        for (name, condition) in &self.checks {
            if condition.test(cx)? == Some(false) {
                let table = bare(&self.table.name);
                let error = error!(
                    CHECK_VIOLATION,
                    "new row for relation \"{table}\" violates check constraint \"{name}\""
                );
                return Err(self
                    .table
                    .blame(error)
                    .of_constraint(name)
                    .with_detail(failing(row, &self.table)));
            }
        }
        Ok(())
    }
}

impl Parent {
    /// Keeps a key from going. Whoever has its guard alone may be waiting for its row, which this
    /// transaction has changed. The lock on that row then serves as well.
    fn guard(&self, key: &[u8], cx: &mut Context<'_>) -> Result<()> {
        let entries = &self.table.entries[self.index];
        let is_primary = self.table.indexes[self.index].role == Role::PrimaryKey;
        let at_once = cx.access.waiting(Some(LockWait::Never), |txn| {
            match txn.lock_tag(entries, key, LockMode::Shared) {
                Err(error) if error.kind() == ErrorKind::LockTimeout => {}
                outcome => return outcome.map(|()| true),
            }
            let Some(entry) = txn.get_committed(entries, key)? else { return Ok(false) };
            let row_key = if is_primary { key } else { &entry };
            txn.lock_row(&self.table.rows, row_key, LockMode::Exclusive)?;
            Ok(txn.get_committed(entries, key)?.as_ref() == Some(&entry))
        });
        match at_once {
            Ok(true) => Ok(()),
            Err(error) if error.kernel_kind() != Some(ErrorKind::LockTimeout) => Err(error),
            _ => Ok(cx.access.transaction()?.lock_tag(entries, key, LockMode::Shared)?),
        }
    }

    /// Whether these values of the foreign key's columns are in order. A null refers to nothing.
    fn admits(&self, values: &[Value], cx: &mut Context<'_>) -> Result<bool> {
        if values.iter().any(Value::is_null) {
            return Ok(true);
        }
        let key = self.key.key_in(&self.table.indexes[self.index], values);
        let entries = &self.table.entries[self.index];
        if key.len() > MAX_KEY_BYTES {
            return Ok(false);
        }
        self.guard(&key, cx)?;
        let txn = cx.access.transaction()?;
        let is_there = txn.get_committed(entries, &key)?.is_some();
        if txn.reads_snapshot() {
            // A transaction that keeps one snapshot must not come to see an orphan there.
            let is_seen = txn.get(entries, &key)?.is_some();
            return if is_seen && !is_there { Err(crate::Error::conflict()) } else { Ok(is_seen) };
        } else if is_there {
            return Ok(true);
        }
        // The guard does not keep a key from being added, and a serial order needs that too.
        Ok(cx.access.is_serializable()
            && cx.access.firmly(|reader| reader.get(entries, &key))?.is_some())
    }

    fn require(&self, child: &Table, values: &[Value], cx: &mut Context<'_>) -> Result<()> {
        if self.admits(values, cx)? {
            return Ok(());
        }
        Err(self.missing(child, values))
    }

    fn missing(&self, child: &Table, values: &[Value]) -> crate::Error {
        let key = child.describe_key(self.key.columns.iter().copied(), values);
        let (name, parent, table) = (&self.key.name, bare(&self.key.parent), bare(&child.name));
        let error = error!(
            FOREIGN_KEY_VIOLATION,
            "insert or update on table \"{table}\" violates foreign key constraint \"{name}\""
        );
        let error = error.with_detail(format_args!("{key} is not present in table \"{parent}\"."));
        child.blame(error).of_constraint(name)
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
    /// A deferrable key that has been added. Its link is an index.
    added: Spool,
    /// The places of the targets in which a row has moved to another key.
    moved: Vec<usize>,
}

fn entry(target: usize, link: usize, values: Vec<Value>) -> Vec<Value> {
    [target, link].map(|place| Value::from(place as i64)).into_iter().chain(values).collect()
}

fn parts(entry: &[Value]) -> Result<(usize, usize, &[Value])> {
    Ok((i64::from_value(&entry[0])? as usize, i64::from_value(&entry[1])? as usize, &entry[2..]))
}

impl<'a> Writer<'a> {
    pub fn new(targets: &'a [Target], cx: &Context<'_>) -> Self {
        let spool = || Spool::new(cx.work_bytes());
        Self { targets, missing: spool(), gone: spool(), added: spool(), moved: Vec::new() }
    }

    /// Inserts into the first target a row that has been checked, and returns its key.
    pub fn insert(&mut self, row: &[Value], cx: &mut Context<'_>) -> Result<Vec<u8>> {
        self.find_parents(0, None, row, cx)?;
        self.note_keys(0, None, Some(row), cx)?;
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
        self.note_keys(target, Some(old), Some(new), cx)?;
        let table = &self.targets[target].table;
        let new_key = table.update(cx.access.transaction()?, key, old, new)?;
        if new_key.is_some() && !self.moved.contains(&target) {
            self.moved.push(target);
            cx.catalog().mark_move(&table.name)?;
        }
        Ok(new_key)
    }

    pub fn delete(
        &mut self,
        target: usize,
        key: &[u8],
        old: &[Value],
        cx: &mut Context<'_>,
    ) -> Result<()> {
        self.note_gone(target, old, None)?;
        self.note_keys(target, Some(old), None, cx)?;
        self.targets[target].table.delete(cx.access.transaction()?, key, old)
    }

    #[inline]
    fn note_keys(
        &mut self,
        target: usize,
        old: Option<&[Value]>,
        new: Option<&[Value]>,
        cx: &mut Context<'_>,
    ) -> Result<()> {
        let added = self.targets[target].table.guard_deferrable(old, new, cx)?;
        added
            .into_iter()
            .try_for_each(|(place, values)| self.added.push(entry(target, place, values)))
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
            if old.is_some_and(|old| pick(old, &parent.key.columns) == values)
                || values.iter().any(Value::is_null)
            {
                continue;
            } else if cx.defers(&parent.key.standing) {
                let constraint = (&*self.targets[target].table.name, &parent.key.standing);
                cx.put_off(constraint, false, &values)?;
            } else if !parent.admits(&values, cx)? {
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
        let room_bytes = cx.work_bytes();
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
                let outcome = child.require_none(old, cx);
                cx.doubt(outcome, (&child.row.table.name, &child.link.key.standing), true, old)?;
            }
        }
        while let Some(wanted) = missing.next()? {
            let (target, link, values) = parts(&wanted)?;
            let (table, parent) = (&targets[target].table, &targets[target].parents[link]);
            parent.require(table, values, cx)?;
        }
        if !self.added.is_empty() {
            let (mut added, latest) = (self.added.replay()?, cx.access.transaction()?.snapshot()?);
            while let Some(key) = added.next()? {
                let (target, place, values) = parts(&key)?;
                let table = &targets[target].table;
                let outcome = cx.tick().and_then(|()| table.require_single(place, values, &latest));
                cx.doubt(outcome, (&table.name, &table.indexes[place].standing), false, values)?;
            }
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
        let mut rows =
            child.search(old, cx, |rows, cx| Spool::keep(rows, &slots, cx))?.1.replay()?;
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
            self.targets[target].complete(&mut changed, cx)?;
            self.update(target, key, row, &changed, cx)?;
        }
        Ok(())
    }
}

impl Child {
    /// Gives `read` the rows that refer to a key, and again if one moves meanwhile.
    fn search<T>(
        &self,
        key: &[Value],
        cx: &mut Context<'_>,
        read: impl Fn(&mut dyn crate::exec::Operator, &mut Context<'_>) -> Result<T>,
    ) -> Result<T> {
        loop {
            cx.tick()?;
            cx.fill(&self.probes, key.iter().cloned());
            cx.state.statement.latest = None;
            match self.finder.open(cx).and_then(|mut rows| read(&mut *rows, cx)) {
                Err(error) if error.remedy() == Some(Remedy::SearchAgain) => {}
                found => return found,
            }
        }
    }

    /// Fails if a row still refers to a key that is missing.
    pub fn settle(&self, doubt: &Doubt<'_>, cx: &mut Context<'_>) -> Result<()> {
        match self.link.admits(doubt.values, cx)? {
            false if doubt.is_parents => self.require_none(doubt.values, cx),
            false if self.search(doubt.values, cx, |rows, cx| rows.next(cx))? => {
                Err(self.link.missing(&self.row.table, doubt.values))
            }
            _ => Ok(()),
        }
    }

    fn require_none(&self, values: &[Value], cx: &mut Context<'_>) -> Result<()> {
        if !self.search(values, cx, |rows, cx| rows.next(cx))? {
            return Ok(());
        }
        let ForeignKey { name, parent, parent_columns, .. } = &self.link.key;
        let (child, parent) = (bare(&self.row.table.name), bare(parent));
        let key = self.link.table.describe_key(parent_columns.iter().copied(), values);
        let rule = format!("foreign key constraint \"{name}\" on table \"{child}\"");
        let error =
            error!(FOREIGN_KEY_VIOLATION, "update or delete on table \"{parent}\" violates {rule}");
        let error = self.row.table.blame(error).of_constraint(name);
        Err(error.with_detail(format_args!("{key} is still referenced from table \"{child}\".")))
    }
}
