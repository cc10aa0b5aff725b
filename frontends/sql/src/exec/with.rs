//! The queries of `WITH`. Each runs once, and only as far as one of its readers has come.
//!
//! Its rows are kept with the statement, and each reader has its own place in them. Its progress is
//! taken out while a row is computed. That is safe because a query reads itself only through
//! [`WorkScan`], which needs only the rows.

use std::ops::Range;
use std::sync::Arc;

use koda_values::key;

use super::key_set::KeySet;
use super::row_store::RowStore;
use super::{Context, Explainer, Plan, Replay, Run, operator};
use crate::Result;
use crate::expr::{Expr, Slot};
use crate::plan::{SharedScan, With, WorkScan};

/// What a statement keeps for one such query.
#[derive(Default)]
pub struct Kept {
    progress: Option<Box<Progress>>,
    rows: RowStore,
    /// Those that the last round of a recursive query added.
    work: Range<usize>,
}

struct Progress {
    /// Until it has ended.
    run: Option<Run>,
    is_first_part: bool,
    seen: KeySet,
}

impl Progress {
    /// Adds a row, unless there are no more.
    fn advance(&mut self, id: usize, cx: &mut Context<'_>) -> Result<()> {
        let subplans = cx.subplans();
        let shared = subplans.shared(id);
        let room_bytes = cx.work_bytes() / if shared.is_distinct { 2 } else { 1 };
        while let Some(run) = &mut self.run {
            if !run.next(cx)? {
                (self.run, self.is_first_part) = (None, false);
                let Kept { rows, work, .. } = &mut cx.state.statement.kept[id];
                *work = work.end..rows.len();
                if let Some((again, _)) = shared.again.as_ref().filter(|_| work.start < work.end) {
                    self.run = Some(again.open(cx)?);
                }
                continue;
            }
            let part = shared.again.as_ref().filter(|_| !self.is_first_part);
            let row = Expr::eval_all(&part.unwrap_or(&shared.first).1, cx)?;
            if !shared.is_distinct || self.seen.insert(&key::of(&row), room_bytes)? {
                return cx.state.statement.kept[id].rows.push(&row, room_bytes);
            }
        }
        Ok(())
    }
}

/// Gives a query all of its rows, in place of running it.
pub fn supply(id: usize, mut rows: Replay, cx: &mut Context<'_>) -> Result<()> {
    let progress = Progress { run: None, is_first_part: false, seen: KeySet::default() };
    let mut kept = Kept { progress: Some(progress.into()), ..Kept::default() };
    while let Some(row) = rows.next()? {
        cx.tick().and_then(|()| kept.rows.push(&row, cx.work_bytes()))?;
    }
    cx.state.statement.kept[id] = kept;
    Ok(())
}

/// Puts a kept row in these slots.
fn give(id: usize, row: usize, slots: &[Slot], cx: &mut Context<'_>) -> Result<bool> {
    let statement = &mut cx.state.statement;
    for (slot, value) in slots.iter().zip(statement.kept[id].rows.get(row)?) {
        statement.slots[slot.0] = value.clone();
    }
    cx.tick().map(|()| true)
}

impl Plan for With {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        self.ids.iter().for_each(|id| cx.state.statement.kept[*id] = Kept::default());
        self.input.open(cx)
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        self.input.explain(out);
    }
}

impl Plan for SharedScan {
    fn open(self: Arc<Self>, _: &mut Context<'_>) -> Result<Run> {
        let mut place = 0;
        operator(move |cx| {
            if place == cx.state.statement.kept[self.id].rows.len() {
                let mut progress = match cx.state.statement.kept[self.id].progress.take() {
                    Some(progress) => progress,
                    None => {
                        let run = Some(cx.subplans().shared(self.id).first.0.open(cx)?);
                        Progress { run, is_first_part: true, seen: KeySet::default() }.into()
                    }
                };
                progress.advance(self.id, cx)?;
                cx.state.statement.kept[self.id].progress = Some(progress);
            }
            place += 1;
            Ok(place <= cx.state.statement.kept[self.id].rows.len()
                && give(self.id, place - 1, &self.slots, cx)?)
        })
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        out.shared(self.id);
    }
}

impl Plan for WorkScan {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        let mut rows = cx.state.statement.kept[self.id].work.clone();
        operator(move |cx| rows.next().map_or(Ok(false), |row| give(self.id, row, &self.slots, cx)))
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        out.node("Rows of the last round", [], []);
    }
}
