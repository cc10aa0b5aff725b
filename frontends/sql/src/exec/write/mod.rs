//! Running `INSERT`, `UPDATE` and `DELETE`.
//!
//! W1. A statement finds all of its rows before it writes the first, so it never meets its own
//!     work. If it has subqueries to run for each row after that, it puts off writing until it has.
//! W2. `NOT NULL`, checks and unique keys are tested row by row. Foreign keys must hold when the
//!     statement ends, and that is when their actions are taken.
//! W3. A statement that fails is undone by its caller, with its transaction or to a savepoint.

mod doubts;
mod rules;
mod together;

use koda_values::{FromValue, Value};

pub use doubts::Doubt;
pub use rules::check_not_null;

use super::key_set::KeySet;
use super::{Context, Explainer, Spool};
use crate::Result;
use crate::catalog::{ColumnId, Role};
use crate::expr::Expr;
use crate::logical::{Change, Conflict, Operation};
use crate::plan::Node;
use rules::Writer;

impl Change<Node> {
    pub fn verb(&self) -> &'static str {
        match self.operation {
            Operation::Insert { .. } => "INSERT",
            Operation::Update(_) => "UPDATE",
            Operation::Delete => "DELETE",
        }
    }

    pub fn explain(&self, out: &mut Explainer<'_>) {
        out.node(
            format_args!("{} {}", self.verb(), crate::syntax::dotted(&self.targets[0].table.name)),
            [],
            &self.source,
        );
    }

    pub fn start(&self, cx: &Context<'_>) -> Changing<'_> {
        let writer = Writer::new(&self.targets, cx);
        let returned = Spool::new(cx.work_bytes());
        let put_off = self.has_late_subqueries.then(|| Spool::new(cx.work_bytes()));
        let written = KeySet::default();
        Changing { change: self, writer, returned, put_off, count: 0, written }
    }

    /// Returns how many rows it changed, and those of `RETURNING`.
    pub fn run(&self, cx: &mut Context<'_>) -> Result<(u64, Spool)> {
        self.search(cx)?.finish(cx)
    }

    /// Does the operation for each row of its source.
    #[inline]
    pub fn search(&self, cx: &mut Context<'_>) -> Result<Changing<'_>> {
        let mut changing = self.start(cx);
        let Some(source) = &self.source else {
            return changing.step(cx).map(|()| changing);
        };
        let mut rows = source.open(cx)?;
        if let Some(slots) = &self.kept {
            let mut found = Spool::keep(&mut *rows, slots, cx)?.1.replay()?;
            while let Some(row) = found.next()? {
                cx.fill(slots, row);
                changing.step(cx)?;
            }
        } else {
            while rows.next(cx)? {
                changing.step(cx)?;
            }
        }
        Ok(changing)
    }
}

/// A change that is under way.
pub struct Changing<'a> {
    change: &'a Change<Node>,
    writer: Writer<'a>,
    returned: Spool,
    /// The writes that are still to be made (W1). Each is a key, which is null for a new row, and
    /// then the old row and the new one, as far as it has those.
    put_off: Option<Spool>,
    count: u64,
    /// The rows so far, if one could come again.
    written: KeySet,
}

enum Written {
    /// By its key.
    Row(Vec<u8>),
    /// One that has been put off, by the place of a unique index and its key there.
    Claim(usize, Vec<u8>),
}

impl Written {
    fn into_key(self) -> Vec<u8> {
        let (place, mut key) = match self {
            Self::Row(key) => (u32::MAX, key),
            Self::Claim(place, key) => (place as u32, key),
        };
        key.extend(place.to_le_bytes());
        key
    }
}

fn twice() -> crate::Error {
    error!(CARDINALITY_VIOLATION, "ON CONFLICT DO UPDATE command cannot affect row a second time")
}

impl Changing<'_> {
    /// Does the operation for the row that is in the slots.
    pub fn step(&mut self, cx: &mut Context<'_>) -> Result<()> {
        cx.tick()?;
        let change = self.change;
        let written = match &change.operation {
            Operation::Insert { values, conflict } => {
                self.insert(Expr::eval_all(values, cx)?, conflict.as_ref(), cx)?
            }
            operation => {
                let key = cx.get(change.key).clone();
                let key = <&[u8]>::from_value(&key)?;
                if (change.has_joins && !self.is_first_time(Written::Row(key.to_vec()), cx)?)
                    || !self.is_unclaimed(key, cx)?
                {
                    return Ok(());
                }
                let old = cx.copy_of(&change.row);
                Some(match operation {
                    Operation::Update(assignments) => self.update(key, &old, assignments, cx)?.0,
                    _ => self.write(Some((key, &old)), None, cx).map(|_| old)?,
                })
            }
        };
        self.count += u64::from(written.is_some());
        if let Some((row, returning)) = written.zip(change.returning.as_ref()) {
            cx.fill(&change.row, row);
            self.returned.push(Expr::eval_all(returning, cx)?)?;
        }
        Ok(())
    }

    pub fn finish(mut self, cx: &mut Context<'_>) -> Result<(u64, Spool)> {
        self.write_put_off(cx)?;
        self.writer.finish(cx).map(|()| (self.count, self.returned))
    }

    fn write_put_off(&mut self, cx: &mut Context<'_>) -> Result<()> {
        let mut put_off = self.put_off.take().map(Spool::replay).transpose()?.unwrap_or_default();
        while let Some(write) = put_off.next()? {
            let key = Option::<&[u8]>::from_value(&write[0])?;
            let (old, new) =
                write[1..].split_at(if key.is_some() { self.change.row.len() } else { 0 });
            let is_delete = matches!(self.change.operation, Operation::Delete);
            cx.tick()?;
            self.write(key.zip(Some(old)), (!is_delete).then_some(new), cx)?;
        }
        self.change.targets[0].table.note_changes(self.count, &cx.state.session.db);
        Ok(())
    }

    /// Replaces `old`, which is a key and its row, by `new`. Returns the row's key if that is new.
    #[inline]
    fn write(
        &mut self,
        old: Option<(&[u8], &[Value])>,
        new: Option<&[Value]>,
        cx: &mut Context<'_>,
    ) -> Result<Option<Vec<u8>>> {
        match (&mut self.put_off, old, new) {
            (Some(put_off), ..) => {
                let rows = old.map(|(_, row)| row).into_iter().chain(new).flatten().cloned();
                put_off
                    .push([old.map(|(key, _)| key).into()].into_iter().chain(rows).collect())
                    .map(|()| None)
            }
            (None, Some((key, old)), Some(new)) => self.writer.update(0, key, old, new, cx),
            (None, Some((key, old)), None) => self.writer.delete(0, key, old, cx).map(|()| None),
            (None, None, new) => self.writer.insert(new.unwrap_or_default(), cx).map(Some),
        }
    }

    fn is_first_time(&mut self, row: Written, cx: &Context<'_>) -> Result<bool> {
        self.written.insert(&row.into_key(), cx.work_bytes())
    }

    fn has_written(&self, rows: impl IntoIterator<Item = Written>) -> Result<bool> {
        rows.into_iter()
            .try_fold(false, |has, row| Ok(has || self.written.contains(&row.into_key())?))
    }

    /// Returns the new row, and its key if that has changed.
    fn update(
        &mut self,
        key: &[u8],
        old: &[Value],
        assignments: &[(ColumnId, Expr)],
        cx: &mut Context<'_>,
    ) -> Result<(Vec<Value>, Option<Vec<u8>>)> {
        let mut new = old.to_vec();
        for (id, value) in assignments {
            new[*id] = value.eval(cx)?;
        }
        self.change.targets[0].complete(&mut new, cx)?;
        self.write(Some((key, old)), Some(&new), cx).map(|moved| (new, moved))
    }

    /// Returns the row as it was written, if it was.
    fn insert(
        &mut self,
        mut row: Vec<Value>,
        conflict: Option<&Conflict>,
        cx: &mut Context<'_>,
    ) -> Result<Option<Vec<Value>>> {
        self.change.targets[0].complete(&mut row, cx)?;
        self.change.targets[0].check(&row, cx)?;
        let Some(conflict) = conflict else {
            return self.write(None, Some(&row), cx).map(|_| Some(row));
        };
        if self.put_off.is_some() && self.has_written(self.claims(&row, conflict))? {
            return conflict.update.as_ref().map_or(Ok(None), |_| Err(twice()));
        }
        let (new, key) = match (self.find_conflict(&row, conflict, cx)?, &conflict.update) {
            (None, _) => self.write(None, Some(&row), cx).map(|key| (row, key))?,
            (Some(_), None) => return Ok(None),
            (Some((key, _)), _) if self.has_written([Written::Row(key.clone())])? => {
                return Err(twice());
            }
            (Some((key, old)), Some(upsert)) => {
                cx.fill(&upsert.excluded, row);
                cx.fill(&self.change.row, old.iter().cloned());
                if !Expr::all_hold(&upsert.conditions, cx)? {
                    return Ok(None);
                } else if !self.is_unclaimed(&key, cx)? {
                    return Err(twice());
                }
                let (new, moved) = self.update(&key, &old, &upsert.assignments, cx)?;
                (new, moved.or(Some(key)))
            }
        };
        let claims = self.put_off.is_some().then(|| Vec::from_iter(self.claims(&new, conflict)));
        let key = key.filter(|_| conflict.update.is_some()).map(Written::Row);
        for written in claims.into_iter().flatten().chain(key) {
            self.is_first_time(written, cx)?;
        }
        Ok(Some(new))
    }

    /// The keys by which another row could conflict with this one, each with the place of its index.
    fn keys<'k>(
        &'k self,
        row: &'k [Value],
        conflict: &'k Conflict,
    ) -> impl Iterator<Item = (usize, Vec<u8>)> {
        let indexes = &self.change.targets[0].table.indexes;
        let places = conflict.arbiters.iter().filter(|place| indexes[**place].is_unique_for(row));
        places.map(|place| (*place, indexes[*place].key_of(row)))
    }

    fn claims<'k>(
        &'k self,
        row: &'k [Value],
        conflict: &'k Conflict,
    ) -> impl Iterator<Item = Written> {
        self.keys(row, conflict).map(|(place, key)| Written::Claim(place, key))
    }

    /// The key and values of a row in the way. The lock on a key that is missing keeps it so.
    fn find_conflict(
        &self,
        row: &[Value],
        conflict: &Conflict,
        cx: &mut Context<'_>,
    ) -> Result<Option<(Vec<u8>, Vec<Value>)>> {
        let table = &self.change.targets[0].table;
        for (place, key) in self.keys(row, conflict) {
            let entries = &table.entries[place];
            // A row that only makes the statement do nothing needs no lock, but for a serial order.
            if conflict.update.is_none()
                && cx.access.is_free()
                && cx.access.transaction()?.get_committed(entries, &key)?.is_some()
            {
                return Ok(Some(Default::default()));
            }
            let txn = cx.access.transaction()?;
            let Some(record) = txn.get_for_update(entries, &key)? else { continue };
            if table.indexes[place].role == Role::PrimaryKey {
                return Ok(Some((key, table.decode(&record)?)));
            } else if let Some(found) = txn.get_for_update(&table.rows, &record)? {
                return Ok(Some((record.to_vec(), table.decode(&found)?)));
            }
        }
        Ok(None)
    }
}
