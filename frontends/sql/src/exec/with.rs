//! The queries of `WITH`. Each runs once, and only as far as one of its readers has come.
//!
//! Its rows are kept with the statement, and each reader has its own place in them. They are taken
//! out while a row is computed. That is safe because a query reads itself only through
//! [`WorkScan`], whose rows stay.

use std::sync::Arc;

use foldhash::HashSet;
use koda_values::{Value, key};

use super::{Context, Explainer, Plan, Run, operator, row_bytes};
use crate::Result;
use crate::expr::Expr;
use crate::plan::{SharedScan, With, WorkScan};

/// What a statement keeps for one such query.
#[derive(Default)]
pub struct Kept {
    progress: Option<Box<Progress>>,
    /// The rows that the last round of a recursive query added.
    work: Arc<Vec<Vec<Value>>>,
}

#[derive(Default)]
struct Progress {
    /// Until it has ended.
    run: Option<Run>,
    rows: Vec<Vec<Value>>,
    /// Where the present round's rows start, once the first part has ended.
    round_start: Option<usize>,
    seen: HashSet<Vec<u8>>,
    bytes: usize,
}

impl Progress {
    /// Adds a row, unless there are no more.
    fn advance(&mut self, id: usize, cx: &mut Context<'_>) -> Result<()> {
        let subplans = cx.subplans();
        let shared = subplans.shared(id);
        while let Some(run) = &mut self.run {
            if !run.next(cx)? {
                self.run = None;
                let added = &self.rows[self.round_start.unwrap_or(0)..];
                if let Some((again, _)) = shared.again.as_ref().filter(|_| !added.is_empty()) {
                    cx.state.statement.kept[id].work = added.to_vec().into();
                    self.round_start = Some(self.rows.len());
                    self.run = Some(again.open(cx)?);
                }
                continue;
            }
            let part = shared.again.as_ref().filter(|_| self.round_start.is_some());
            let row = Expr::eval_all(&part.unwrap_or(&shared.first).1, cx)?;
            if !shared.is_distinct || self.seen.insert(key::of(&row)) {
                self.bytes += row_bytes(&row) * if shared.is_distinct { 2 } else { 1 };
                self.rows.push(row);
                return cx.check_memory(self.bytes, "a query of WITH");
            }
        }
        Ok(())
    }
}

impl Plan for With {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        self.ids.iter().for_each(|id| cx.state.statement.kept[*id].progress = None);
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
            cx.tick()?;
            let mut progress = match cx.state.statement.kept[self.id].progress.take() {
                Some(progress) => progress,
                None => {
                    let run = Some(cx.subplans().shared(self.id).first.0.open(cx)?);
                    Progress { run, ..Progress::default() }.into()
                }
            };
            if place == progress.rows.len() {
                progress.advance(self.id, cx)?;
            }
            let found =
                progress.rows.get(place).map(|row| cx.fill(&self.slots, row.iter().cloned()));
            cx.state.statement.kept[self.id].progress = Some(progress);
            place += 1;
            Ok(found.is_some())
        })
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        out.shared(self.id);
    }
}

impl Plan for WorkScan {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        let rows = cx.state.statement.kept[self.id].work.clone();
        let mut place = 0;
        operator(move |cx| {
            cx.tick()?;
            place += 1;
            Ok(rows.get(place - 1).map(|row| cx.fill(&self.slots, row.iter().cloned())).is_some())
        })
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        out.node("Rows of the last round", [], []);
    }
}
