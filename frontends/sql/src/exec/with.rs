//! The queries of `WITH`. Each runs once, and only as far as one of its readers has come.
//!
//! Its rows are kept in a memo, where each reader has its own place. The memo is taken out while a
//! row is computed. That is safe because a query reads itself only through [`WorkScan`], which has
//! another memo.

use std::sync::Arc;

use foldhash::HashSet;
use koda_values::{Value, key, row};

use super::{Explainer, Memo, Node, Plan, Run, operator, row_bytes};
use crate::Result;
use crate::context::Context;
use crate::expr::{Expr, Slot};

pub struct Shared {
    pub name: String,
    /// A plan, and the columns from it.
    pub first: (Node, Vec<Expr>),
    /// The recursive part. It is run on the rows that its last run added, until there are none.
    pub again: Option<(Node, Vec<Expr>)>,
    pub is_distinct: bool,
    /// The slots of outer queries that it reads. It starts anew when they change.
    pub free: Vec<Slot>,
    /// The memo of its progress, and that of the last round's rows.
    pub memos: (usize, usize),
}

#[derive(Default)]
pub struct Progress {
    free_values: Vec<u8>,
    /// Until it has ended.
    run: Option<Run>,
    rows: Vec<Vec<Value>>,
    /// Where the present round's rows start, once the first part has ended.
    round_start: Option<usize>,
    seen: HashSet<Vec<u8>>,
    bytes: usize,
}

impl Shared {
    fn start(&self, cx: &mut Context<'_>) -> Result<()> {
        let free_values = row::encode(self.free.iter().map(|slot| cx.get(*slot)));
        let is_started = match &cx.state.memos[self.memos.0] {
            Memo::Shared(progress) => progress.free_values == free_values,
            _ => false,
        };
        if !is_started {
            let run = Some(self.first.0.clone().open(cx)?);
            cx.state.memos[self.memos.0] =
                Memo::Shared(Progress { free_values, run, ..Progress::default() }.into());
        }
        Ok(())
    }

    /// Adds a row, unless there are no more.
    fn advance(&self, progress: &mut Progress, cx: &mut Context<'_>) -> Result<()> {
        while let Some(run) = &mut progress.run {
            if !run.next(cx)? {
                progress.run = None;
                let added = &progress.rows[progress.round_start.unwrap_or(0)..];
                if let Some((again, _)) = self.again.as_ref().filter(|_| !added.is_empty()) {
                    cx.state.memos[self.memos.1] = Memo::Work(added.to_vec().into());
                    progress.round_start = Some(progress.rows.len());
                    progress.run = Some(again.clone().open(cx)?);
                }
                continue;
            }
            let part = self.again.as_ref().filter(|_| progress.round_start.is_some());
            let row = Expr::eval_all(&part.unwrap_or(&self.first).1, cx)?;
            if !self.is_distinct || progress.seen.insert(key::of(&row)) {
                progress.bytes += row_bytes(&row) * if self.is_distinct { 2 } else { 1 };
                progress.rows.push(row);
                return cx.check_memory(progress.bytes, "a query of WITH");
            }
        }
        Ok(())
    }
}

pub struct SharedScan {
    pub shared: Arc<Shared>,
    pub slots: Vec<Slot>,
}

impl Plan for SharedScan {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        self.shared.start(cx)?;
        let memo = self.shared.memos.0;
        let mut place = 0;
        operator(move |cx| {
            cx.tick()?;
            let Memo::Shared(mut progress) = std::mem::take(&mut cx.state.memos[memo]) else {
                unreachable!("it was started, and does not read itself")
            };
            if place == progress.rows.len() {
                self.shared.advance(&mut progress, cx)?;
            }
            let found =
                progress.rows.get(place).map(|row| cx.fill(&self.slots, row.iter().cloned()));
            cx.state.memos[memo] = Memo::Shared(progress);
            place += 1;
            Ok(found.is_some())
        })
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        let Shared { name, first, again, memos, .. } = &*self.shared;
        let is_first = out.is_first_showing(memos.0);
        let parts = [first].into_iter().chain(again).filter(|_| is_first);
        out.node(format_args!("Kept rows of {name}"), [], parts.map(|(node, _)| node));
    }
}

/// A recursive query's mention of itself.
pub struct WorkScan {
    pub memo: usize,
    pub slots: Vec<Slot>,
}

impl Plan for WorkScan {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        let Memo::Work(rows) = &cx.state.memos[self.memo] else {
            unreachable!("a round has begun")
        };
        let rows = rows.clone();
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
