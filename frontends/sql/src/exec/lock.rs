//! Locking the rows that a search has chosen, for a change or for `FOR UPDATE`.
//!
//! A search of a snapshot locks nothing, so the rows that it rejects stay free. But a row may have
//! changed by the time that it is locked. Then its latest values are put in its slots and the
//! conditions are tested again, as in PostgreSQL's `READ COMMITTED`.
//!
//! That goes by the row's key, and so cannot follow a row that has moved to another. If any has,
//! the statement searches again in a newer snapshot. It keeps its locks, and so gets further.

use std::sync::Arc;

use koda_kernel::{Bytes, ErrorKind, LockMode, LockWait};
use koda_values::{FromValue, Value};

use super::{Context, Explainer, Plan, Run, operator};
use crate::catalog::Catalog;
use crate::error::Remedy;
use crate::expr::Slot;
use crate::logical::{Reading, Recheck, RowLock};
use crate::plan::Lock;
use crate::syntax::ast::Strength;
use crate::{Error, Result};

enum Found {
    Same,
    Changed,
    Gone,
    /// It is another's, and was not to be waited for.
    Skipped,
}

/// The slots that have been overwritten, and what they held. The input gets them back (X2).
type Displaced = Vec<(Slot, Value)>;

fn displace(slot: Slot, value: Value, displaced: &mut Displaced, cx: &mut Context<'_>) {
    displaced.push((slot, std::mem::replace(&mut cx.state.statement.slots[slot.0], value)));
}

fn search_again() -> Error {
    Error::conflict().with_remedy(Remedy::SearchAgain)
}

impl RowLock {
    /// Returns the row's latest record, or else why there is none.
    fn take(&self, key: &[u8], cx: &mut Context<'_>) -> Result<Result<Bytes, Found>> {
        let table = &self.table.table;
        let mode =
            if self.strength == Strength::Share { LockMode::Shared } else { cx.access.update_mode };
        let skips = self.wait == Some(LockWait::SkipLocked);
        let guarded = self.guards_keys().then(|| cx.copy_of(&self.table.column_slots()));
        let locked =
            cx.access.waiting(if skips { Some(LockWait::Never) } else { self.wait }, |txn| {
                // The keys come first, since a new child holds one and may go on to update the row.
                guarded.iter().try_for_each(|row| table.guard_keys(txn, row, None))?;
                txn.lock_row(&table.rows, key, mode)
            });
        match locked {
            Err(error) if skips && error.kernel_kind() == Some(ErrorKind::LockTimeout) => {
                Ok(Err(Found::Skipped))
            }
            locked => Ok(locked?.ok_or(Found::Gone)),
        }
    }

    fn lock(&self, displaced: &mut Displaced, cx: &mut Context<'_>) -> Result<Found> {
        let key = cx.get(self.table.key_slot()).clone();
        // An outer join may have found no row.
        let Some(key) = Option::<&[u8]>::from_value(&key)? else { return Ok(Found::Same) };
        let reading = self.table.reading;
        if !cx.reader(reading).reads_snapshot() {
            // The search has locked it, so it is as it was read.
            return match self.is_for_change {
                true => Ok(Found::Same),
                false => Ok(self.take(key, cx)?.err().unwrap_or(Found::Same)),
            };
        }
        let found = match self.take(key, cx)? {
            Ok(record) => self.put_in_slots(&record, displaced, cx)?,
            Err(why) => why,
        };
        let has_moves = || {
            Catalog::has_moves(&cx.state.session.cache, cx.reader(reading), &self.table.table.name)
        };
        match found {
            Found::Changed | Found::Gone if has_moves()? => Err(search_again()),
            found => Ok(found),
        }
    }

    fn put_in_slots(
        &self,
        record: &[u8],
        displaced: &mut Displaced,
        cx: &mut Context<'_>,
    ) -> Result<Found> {
        let mut found = Found::Same;
        let mut row = self.table.table.decode(record)?;
        for &id in &self.columns {
            let slot = self.table.slot(id);
            if row[id] != *cx.get(slot) {
                found = Found::Changed;
            }
            displace(slot, std::mem::take(&mut row[id]), displaced, cx);
        }
        Ok(found)
    }
}

impl Lock {
    /// Returns whether the present row is still there, and still meets its conditions.
    fn admit(&self, displaced: &mut Displaced, cx: &mut Context<'_>) -> Result<bool> {
        let mut has_changed = false;
        for lock in &self.locks {
            match lock.lock(displaced, cx)? {
                Found::Same => {}
                Found::Changed => has_changed = true,
                Found::Gone if self.recheck.is_none() => return Err(search_again()),
                Found::Gone | Found::Skipped => return Ok(false),
            }
        }
        if !has_changed {
            return Ok(true);
        }
        for step in self.recheck.as_ref().ok_or_else(search_again)? {
            match step {
                Recheck::Test(condition) if condition.test(cx)? != Some(true) => return Ok(false),
                Recheck::Test(_) => {}
                Recheck::Keep(slots) => {
                    displaced.extend(slots.iter().map(|slot| (*slot, cx.get(*slot).clone())));
                }
                Recheck::Compute(slot, expr) => displace(*slot, expr.eval(cx)?, displaced, cx),
            }
        }
        Ok(true)
    }
}

impl Plan for Lock {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        // Only rows are skipped. Whoever holds a whole table is waited for.
        for lock in self.locks.iter().filter(|lock| lock.wait == Some(LockWait::SkipLocked)) {
            let intent = match lock.strength {
                Strength::Share => LockMode::IntentShared,
                Strength::NoKeyUpdate | Strength::Update => LockMode::IntentExclusive,
            };
            cx.access.transaction()?.lock_table(&lock.table.table.rows, intent)?;
        }
        let is_needed = |lock: &RowLock| match lock.table.reading {
            Reading::Latest => true,
            Reading::Skipping => !cx.access.reader().reads_snapshot(),
            Reading::Plain | Reading::Locking { .. } => false,
        };
        if cx.state.statement.latest.is_none() && self.locks.iter().any(is_needed) {
            cx.state.statement.latest = Some(cx.access.transaction()?.snapshot()?);
        }
        let mut input = self.input.open(cx)?;
        let mut displaced = Displaced::new();
        operator(move |cx| {
            loop {
                displaced.drain(..).rev().for_each(|(slot, value)| cx.set(slot, value));
                if !input.next(cx)? {
                    return Ok(false);
                }
                cx.access.transaction()?.mark_locks();
                if self.admit(&mut displaced, cx)? {
                    return Ok(true);
                }
                // Whatever the search itself has locked came before the mark.
                cx.access.transaction()?.unlock_to_mark();
            }
        })
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        let tables = Vec::from_iter(self.locks.iter().map(|lock| &*lock.table.alias));
        out.node(format_args!("Lock rows of {}", tables.join(", ")), [], [&self.input]);
    }
}
