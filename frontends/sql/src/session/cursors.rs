//! Cursors.
//!
//! K1. A plain one is a query that is set aside. It is computed to its end before its transaction
//!     writes, so that it never shows a later change.
//! K2. One that is held or can scroll is computed as it is declared.
//! K3. A rollback closes those that were declared since. A commit closes those that are not held.

use std::sync::Arc;

use foldhash::HashMap;
use koda_values::Value;

use super::{Session, Suspended};
use crate::block::Moment;
use crate::exec::Spool;
use crate::ledger::Ledger;
use crate::limits::CURSORS;
use crate::rows::{Source, Started};
use crate::state::CursorFacts;
use crate::syntax::{Motion, Name};
use crate::{Column, Result, Rows};

/// How much of one `FETCH` stays in memory.
const FETCHED_BYTES: usize = 1 << 20;

#[derive(Default)]
pub struct Cursors(HashMap<String, Cursor>);

pub struct Cursor {
    columns: Arc<[Column]>,
    /// None once computing them has failed.
    rows: Option<Remaining>,
    is_held: bool,
    /// None once its transaction has committed.
    declared: Option<Moment>,
    /// None for a portal.
    #[expect(dead_code, reason = "while it lives, `pg_cursors` lists it")]
    facts: Option<Arc<CursorFacts>>,
}

enum Remaining {
    Forward(Box<Suspended>, Progress),
    Scrolling(Scroll),
}

#[derive(Default)]
struct Progress {
    /// The number of the present row, from 1.
    position: u64,
    is_past_end: bool,
}

/// The present row is between the two places. At either end they are the same.
#[derive(Default)]
struct Scroll {
    rows: Ledger,
    before: u64,
    after: u64,
}

impl Scroll {
    fn step(&mut self, is_forward: bool) -> Result<Option<Vec<Value>>> {
        let edge = if is_forward { self.after } else { self.before };
        (self.before, self.after) = (edge, edge);
        if edge == if is_forward { self.rows.end() } else { 0 } {
            return Ok(None);
        } else if !is_forward {
            self.before = self.rows.before(edge)?;
        }
        let (row, after) = self.rows.read(self.before)?;
        self.after = after;
        Ok(Some(row))
    }

    fn go(&mut self, motion: Motion, give: &mut Give<'_>) -> Result<()> {
        let (Motion::Over(count) | Motion::Relative(count) | Motion::Absolute(count)) = motion;
        if let Motion::Absolute(_) = motion {
            let end = if count < 0 { self.rows.end() } else { 0 };
            (self.before, self.after) = (end, end);
        }
        if count == 0 && self.before < self.after {
            return give(self.rows.read(self.before)?.0);
        }
        walk(count.unsigned_abs(), matches!(motion, Motion::Over(_)), || self.step(count > 0), give)
    }
}

type Give<'a> = dyn FnMut(Vec<Value>) -> Result<()> + 'a;

/// Takes so many steps, and gives each row or only the last.
fn walk(
    steps: u64,
    gives_each: bool,
    mut step: impl FnMut() -> Result<Option<Vec<Value>>>,
    give: &mut Give<'_>,
) -> Result<()> {
    for taken in 1..=steps {
        match step()? {
            Some(row) if gives_each || taken == steps => give(row)?,
            Some(_) => {}
            None => break,
        }
    }
    Ok(())
}

impl Progress {
    /// How many rows a motion goes forward.
    fn steps(&self, motion: Motion) -> Result<u64> {
        let is_on_row = self.position > 0 && !self.is_past_end;
        match motion {
            Motion::Over(count @ 1..) | Motion::Relative(count @ 1..) => Ok(count.unsigned_abs()),
            Motion::Over(0) | Motion::Relative(0) if !is_on_row => Ok(0),
            Motion::Absolute(0) if self.position == 0 => Ok(0),
            Motion::Absolute(row @ 1..) if row.unsigned_abs() > self.position => {
                Ok(row.unsigned_abs() - self.position)
            }
            _ => Err(error!(NOT_IN_PREREQUISITE_STATE, "cursor can only scan forward")
                .with_hint("Declare it with SCROLL option to enable backward scan.")),
        }
    }
}

impl Cursor {
    pub fn of(mut rows: Rows<'_>, scrolls: bool, is_held: bool, now: Moment) -> Result<Self> {
        let columns = rows.started.columns.clone().unwrap_or_default();
        let rows = if scrolls {
            let mut scroll = Scroll::default();
            rows.try_for_each(|row| scroll.rows.push(row?.values()))?;
            Remaining::Scrolling(scroll)
        } else {
            let rows = if is_held { rows.compute_rest()?.detached() } else { rows };
            Remaining::Forward(rows.suspend().into(), Progress::default())
        };
        Ok(Self { columns, rows: Some(rows), is_held, declared: Some(now), facts: None })
    }

    pub fn declared_as(self, facts: Arc<CursorFacts>) -> Self {
        let column = |own: &Column| Column { is_binary: facts.is_binary, ..own.clone() };
        Self { columns: self.columns.iter().map(column).collect(), facts: Some(facts), ..self }
    }

    pub fn of_portal(rows: Suspended, position: u64, bound: Moment) -> Self {
        let columns = rows.columns().unwrap_or_default();
        let progress = Progress { position, is_past_end: false };
        let rows = Some(Remaining::Forward(rows.into(), progress));
        Self { columns, rows, is_held: false, declared: Some(bound), facts: None }
    }

    fn sees_changes(&self) -> bool {
        matches!(&self.rows, Some(Remaining::Forward(rows, _)) if rows.sees_changes())
    }
}

fn undefined(name: &Name) -> crate::Error {
    error!(INVALID_CURSOR, "cursor {name} does not exist").at(name.at)
}

impl Cursors {
    pub fn check_room(&self, name: &str) -> Result<()> {
        if self.0.contains_key(name) {
            bail!(DUPLICATE_CURSOR, "cursor \"{name}\" already exists");
        } else if self.0.len() >= CURSORS {
            bail!(PROGRAM_LIMIT_EXCEEDED, "a session can have at most {CURSORS} cursors");
        }
        Ok(())
    }

    pub fn insert(&mut self, name: &str, cursor: Cursor) {
        self.0.insert(name.into(), cursor);
    }

    pub fn columns(&self, name: &str) -> Option<Arc<[Column]>> {
        self.0.get(name).map(|cursor| cursor.columns.clone())
    }

    pub fn close(&mut self, name: &Name) -> Result<()> {
        self.0.remove(&name.text).map(drop).ok_or_else(|| undefined(name))
    }

    #[inline]
    pub fn see_changes(&self) -> bool {
        !self.0.is_empty() && self.0.values().any(Cursor::sees_changes)
    }

    /// Whether one that is held was declared in the present transaction.
    pub fn has_new_held(&self) -> bool {
        self.0.values().any(|own| own.is_held && own.declared.is_some())
    }

    /// K3.
    pub fn undo_since(&mut self, moment: Moment) {
        self.0.retain(|_, own| own.declared.is_none_or(|declared| declared < moment));
    }

    #[inline]
    pub fn end_transaction(&mut self, has_committed: bool) {
        if !self.0.is_empty() {
            self.0.retain(|_, own| own.declared.take().is_none() || (own.is_held && has_committed));
        }
    }
}

impl Session {
    /// K1.
    pub(super) fn compute_cursors(&mut self) -> Result<()> {
        for cursor in self.cursors.0.values_mut().filter(|own| own.sees_changes()) {
            if let Some(Remaining::Forward(rows, progress)) = cursor.rows.take() {
                let rows = rows.resume(self.block.as_mut(), &mut self.state)?.compute_rest()?;
                cursor.rows = Some(Remaining::Forward(rows.suspend().into(), progress));
            }
        }
        Ok(())
    }

    pub(super) fn fetch(&mut self, name: &Name, motion: Motion, gives: bool) -> Result<Started> {
        let cursor = self.cursors.0.get_mut(&name.text).ok_or_else(|| undefined(name))?;
        let (mut count, mut spool) = (0, Spool::new(FETCHED_BYTES));
        let give = &mut |row| {
            count += 1;
            if gives { spool.push(row) } else { Ok(()) }
        };
        let steps = match &mut cursor.rows {
            Some(Remaining::Scrolling(scroll)) => scroll.go(motion, give).map(|()| 0)?,
            Some(Remaining::Forward(_, progress)) => progress.steps(motion)?,
            None => bail!(NOT_IN_PREREQUISITE_STATE, "cursor {name} has failed, and cannot be run"),
        };
        if let Some(Remaining::Forward(rows, mut progress)) = cursor.rows.take_if(|_| steps > 0) {
            let mut rows = rows.resume(self.block.as_mut(), &mut self.state)?;
            let step = || {
                let row = rows.next().transpose()?;
                progress.position += u64::from(!progress.is_past_end);
                progress.is_past_end = row.is_none();
                Ok(row.map(crate::Row::into_values))
            };
            walk(steps, matches!(motion, Motion::Over(_)), step, give)?;
            cursor.rows = Some(Remaining::Forward(rows.suspend().into(), progress));
        }
        Ok(Started {
            columns: gives.then(|| cursor.columns.clone()),
            source: Source::Kept(spool.replay()?),
            ..Started::done(if gives { "FETCH" } else { "MOVE" }, count)
        })
    }
}
