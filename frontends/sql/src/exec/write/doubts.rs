//! Constraints that may be broken for a while.
//!
//! Each is tested as its statement ends, like any other. If it fails and is deferred, the key is
//! noted as a *doubt*, to be tested again. What then counts is only how the rows are, so a doubt does
//! no harm if its row, or its constraint, has gone meanwhile. A child's deferred key is a doubt from
//! the start, so that it takes no guard before it is tested.
//!
//! A deferrable unique key is stored as a plain index. Whoever adds or removes an entry has a tag for
//! its values, and so can count the others among the latest commits.

use koda_kernel::{LockMode, Reader};
use koda_values::{FromValue, Value, key};

use crate::Result;
use crate::catalog::storage::StoredTable;
use crate::catalog::{Oid, Standing};
use crate::error::state::{FOREIGN_KEY_VIOLATION, UNIQUE_VIOLATION};
use crate::exec::Context;

pub struct Doubt<'a> {
    /// The table that had the constraint then.
    pub table: &'a str,
    pub constraint: Oid,
    /// Whether a parent's key went, and not a child's came.
    pub is_parents: bool,
    pub values: &'a [Value],
}

impl<'a> Doubt<'a> {
    pub fn read(row: &'a [Value]) -> Result<Self> {
        Ok(Self {
            table: FromValue::from_value(&row[0])?,
            constraint: Oid(u32::from_value(&row[1])?),
            is_parents: bool::from_value(&row[2])?,
            values: &row[3..],
        })
    }
}

impl Context<'_> {
    /// Takes the outcome of a test of a constraint, and puts off its failure if that is allowed.
    pub(super) fn doubt(
        &mut self,
        outcome: Result<()>,
        (table, constraint): (&str, &Standing),
        is_parents: bool,
        values: &[Value],
    ) -> Result<()> {
        match outcome {
            Err(error)
                if matches!(error.sqlstate(), FOREIGN_KEY_VIOLATION | UNIQUE_VIOLATION)
                    && self.defers(constraint) =>
            {
                self.put_off((table, constraint), is_parents, values)
            }
            outcome => outcome,
        }
    }

    #[inline]
    pub(super) fn defers(&self, constraint: &Standing) -> bool {
        self.state.session.pending.modes.defers(constraint)
    }

    pub(super) fn put_off(
        &mut self,
        (table, constraint): (&str, &Standing),
        is_parents: bool,
        values: &[Value],
    ) -> Result<()> {
        let head = [table.into(), constraint.oid.into(), is_parents.into()];
        self.state.session.pending.doubts.push(&[&head, values].concat())
    }
}

impl StoredTable {
    /// Takes the tags for a change of a row. Returns the place and the values of each deferrable key
    /// that it adds.
    #[inline]
    pub(super) fn guard_deferrable(
        &self,
        old: Option<&[Value]>,
        new: Option<&[Value]>,
        cx: &mut Context<'_>,
    ) -> Result<Vec<(usize, Vec<Value>)>> {
        let mut added = Vec::new();
        for (place, index) in self.indexes.iter().enumerate().filter(|own| own.1.is_deferrable()) {
            let keyed = [old, new].map(|row| {
                row.filter(|row| index.columns().all(|id| !row[id].is_null()))
                    .map(|row| (index.key_of(row), row))
            });
            if keyed[0].as_ref().map(|own| &own.0) == keyed[1].as_ref().map(|own| &own.0) {
                continue;
            }
            for (key, _) in keyed.iter().flatten() {
                index.check_length(key)?;
                cx.access.transaction()?.lock_tag(
                    &self.entries[place],
                    key,
                    LockMode::Exclusive,
                )?;
            }
            if let Some((_, row)) = keyed[1] {
                added.push((place, index.columns().map(|id| row[id].clone()).collect()));
            }
        }
        Ok(added)
    }

    /// Fails if two entries of a deferrable key have these values.
    pub fn require_single(&self, place: usize, values: &[Value], latest: &Reader) -> Result<()> {
        let index = &self.indexes[place];
        let mut start = Vec::new();
        values.iter().zip(&index.parts).for_each(|(own, part)| key::push(&mut start, own, part.1));
        match latest.range(&self.entries[place], &start[..]..).nth(1).transpose()? {
            Some((key, _)) if key.starts_with(&start) => Err(self.duplicate_of(index, values)),
            _ => Ok(()),
        }
    }
}
