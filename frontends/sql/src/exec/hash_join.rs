//! Joining by keeping one side's rows in a hash table, and *probing* that with the other side's.
//! A null key matches nothing.
//!
//! Each input is read only once. If the kept rows outgrow `work_mem`, both sides are dealt out to
//! files by their keys, and each pair of files is joined in the same way. Where dealing does not
//! help, the kept rows are taken a part at a time, and the others are carried from part to part.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::fast::RandomState;
use koda_values::Value;
use koda_values::key::Order;

use super::join::clear;
use super::key_set::KeyTable;
use super::{Context, Explainer, Operator, Plan, Replay, Run, Spool};
use crate::Result;
use crate::expr::Expr;
use crate::functions::Comparison;
use crate::logical::JoinKind;
use crate::plan::{HashJoin, Side};

const FILES: usize = 16;
/// How often rows may be dealt out again.
const DEALS: u32 = 3;

impl HashJoin {
    /// The side that is kept, and the side that probes.
    #[inline]
    fn sides(&self) -> (&Side, &Side) {
        if self.keeps_left { (&self.left, &self.right) } else { (&self.right, &self.left) }
    }

    /// Whether a row of the kept side, or else of the other, is given if it finds no partner.
    #[inline]
    fn gives_lone(&self, is_kept: bool) -> bool {
        match self.kind {
            JoinKind::Inner | JoinKind::Semi => false,
            JoinKind::Left | JoinKind::Anti => is_kept == self.keeps_left,
            JoinKind::Full => true,
        }
    }
}

impl Plan for HashJoin {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        // With no row on the left, the right need not be read.
        let mut left = self.left.input.open(cx)?;
        let left = match left.next(cx)? {
            true => Rows::Begun(left),
            false if self.kind == JoinKind::Full => Rows::Spent,
            false => return super::operator(|_| Ok(false)),
        };
        let right = Rows::Unopened;
        let (kept, probing) = if self.keeps_left { (left, right) } else { (right, left) };
        Ok(Box::new(Hashing {
            plan: self,
            ahead: vec![Task { kept, probing, deals: 0 }],
            table: Table::default(),
            probing: Rows::Spent,
            carried: None,
            phase: Phase::NextTask,
            key: Vec::new(),
        }))
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        let pairs = self.left.keys.iter().zip(&self.right.keys);
        let equal = Comparison::Equal;
        let keys: Vec<_> =
            pairs.map(|(left, right)| equal.of(left.clone(), right.clone())).collect();
        let way = if keys.is_empty() { "of all pairs" } else { "by hash" };
        let kept = if self.keeps_left { ", keeping the first," } else { "" };
        let tests = out.conditions("on", &keys) + &out.conditions("where", &self.conditions);
        let title = format!("{:?} join {way}{kept}{tests}", self.kind);
        let exprs = keys.iter().chain(&self.conditions);
        out.node(title.trim_end_matches(','), exprs, [&self.left.input, &self.right.input]);
    }
}

/// The rows of one side that are still to come.
enum Rows {
    Unopened,
    /// Its first row is in the slots.
    Begun(Run),
    Running(Run),
    /// Each row ends in whether it has found a partner in an earlier part.
    Spooled(Replay),
    Spent,
}

impl Rows {
    /// If there is another row, whether that has found a partner.
    #[inline]
    fn next(&mut self, side: &Side, cx: &mut Context<'_>) -> Result<Option<bool>> {
        let found = match self {
            Self::Running(run) => run.next(cx)?.then_some(false),
            Self::Spooled(rows) => cx.tick().and_then(|()| rows.next())?.map(|mut row| {
                let has_partner = row.pop() == Some(true.into());
                cx.fill(&side.slots, row);
                has_partner
            }),
            Self::Spent => None,
            Self::Unopened | Self::Begun(_) => return self.begin(side, cx),
        };
        if found.is_none() {
            *self = Self::Spent;
        }
        Ok(found)
    }

    fn begin(&mut self, side: &Side, cx: &mut Context<'_>) -> Result<Option<bool>> {
        if let Self::Begun(run) = std::mem::replace(self, Self::Spent) {
            *self = Self::Running(run);
            return Ok(Some(false));
        }
        *self = Self::Running(side.input.open(cx)?);
        self.next(side, cx)
    }
}

fn spool(file: &mut Spool, side: &Side, has_partner: bool, cx: &Context<'_>) -> Result<()> {
    file.push(
        side.slots.iter().map(|slot| cx.get(*slot).clone()).chain([has_partner.into()]).collect(),
    )
}

/// Returns false if a value is null, and so equals nothing.
#[inline]
fn encode(side: &Side, key: &mut Vec<u8>, cx: &mut Context<'_>) -> Result<bool> {
    key.clear();
    for expr in &side.keys {
        if !expr.push_key(key, Order::default(), cx)? {
            return Ok(false);
        }
    }
    Ok(true)
}

struct Task {
    kept: Rows,
    probing: Rows,
    deals: u32,
}

#[derive(Default)]
struct Table {
    /// Row after row.
    values: Vec<Value>,
    /// For each row, the next with the same key, and whether it has found a partner.
    links: Vec<(Option<usize>, bool)>,
    keys: KeyTable,
    /// The first and the last row with each key.
    chains: Vec<(usize, usize)>,
}

impl Table {
    #[inline]
    fn restore(&self, row: usize, side: &Side, cx: &mut Context<'_>) {
        let width = side.slots.len();
        cx.fill(&side.slots, self.values[row * width..][..width].iter().cloned());
    }
}

#[derive(Clone, Copy)]
enum Phase {
    NextTask,
    NextProbe,
    Match {
        candidate: Option<usize>,
        has_partner: bool,
    },
    /// The kept rows, from this one on, that found no partner.
    Leftovers(usize),
}

struct Hashing {
    plan: Arc<HashJoin>,
    ahead: Vec<Task>,
    table: Table,
    probing: Rows,
    /// If the table holds only a part: the rest, and the probing rows so far.
    carried: Option<(Rows, Spool)>,
    phase: Phase,
    key: Vec<u8>,
}

impl Hashing {
    /// Fills the table. Returns whether all of the rows went in.
    fn build(&mut self, rows: &mut Rows, cx: &mut Context<'_>) -> Result<bool> {
        let (side, _) = self.plan.sides();
        // A row whose key is there adds nothing, if it only has to exist.
        let is_one_enough = matches!(self.plan.kind, JoinKind::Semi | JoinKind::Anti)
            && !self.plan.keeps_left
            && self.plan.conditions.is_empty();
        self.table = Table::default();
        let Table { values, links, keys, chains } = &mut self.table;
        let mut bytes = 0;
        while rows.next(side, cx)?.is_some() {
            let row = links.len();
            match encode(side, &mut self.key, cx)?.then(|| keys.insert(&self.key)) {
                Some((_, true)) => chains.push((row, row)),
                Some(_) if is_one_enough => continue,
                Some((key, _)) => links[std::mem::replace(&mut chains[key].1, row)].0 = Some(row),
                None if self.plan.gives_lone(true) => {}
                None => continue,
            }
            links.push((None, false));
            let start = values.len();
            values.extend(side.slots.iter().map(|slot| cx.get(*slot).clone()));
            bytes += values[start..].iter().map(Value::size_bytes).sum::<usize>()
                + size_of_val(&links[row])
                + size_of::<(usize, usize)>();
            if bytes + keys.size_bytes() > cx.work_bytes() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn start(&mut self, mut task: Task, cx: &mut Context<'_>) -> Result<()> {
        let has_keys = !self.plan.left.keys.is_empty();
        if !self.build(&mut task.kept, cx)? {
            if task.deals == 0 || (has_keys && task.deals < DEALS) {
                return self.deal(task, cx);
            }
            self.carried = Some((task.kept, Spool::new(0)));
        }
        let is_hopeless =
            self.table.keys.is_empty() && self.carried.is_none() && !self.plan.gives_lone(false);
        self.probing = if is_hopeless { Rows::Spent } else { task.probing };
        self.phase = Phase::NextProbe;
        Ok(())
    }

    fn deal(&mut self, mut task: Task, cx: &mut Context<'_>) -> Result<()> {
        let (kept, probing) = self.plan.sides();
        let hasher = RandomState::default();
        let mut files: [_; FILES] = std::array::from_fn(|_| [Spool::new(0), Spool::new(0)]);
        let mut add = |place: usize, side: &Side, cx: &mut Context<'_>| {
            encode(side, &mut self.key, cx)?;
            spool(&mut files[hasher.hash_one(&self.key) as usize % FILES][place], side, false, cx)
        };
        // The last of these leaves the slots as the input did (X2).
        let table = std::mem::take(&mut self.table);
        for row in 0..table.links.len() {
            table.restore(row, kept, cx);
            add(0, kept, cx)?;
        }
        drop(table);
        for (place, (rows, side)) in
            [(&mut task.kept, kept), (&mut task.probing, probing)].into_iter().enumerate()
        {
            while rows.next(side, cx)?.is_some() {
                add(place, side, cx)?;
            }
        }
        for [kept, probing] in files {
            let (kept, probing) = (Rows::Spooled(kept.replay()?), Rows::Spooled(probing.replay()?));
            self.ahead.push(Task { kept, probing, deals: task.deals + 1 });
        }
        Ok(())
    }

    /// Tries a kept row for the present one. Returns whether that makes a row to give.
    #[inline]
    fn try_row(&mut self, row: usize, had_partner: bool, cx: &mut Context<'_>) -> Result<bool> {
        let plan = &*self.plan;
        let is_test = matches!(plan.kind, JoinKind::Semi | JoinKind::Anti);
        let (mut candidate, was_found) = self.table.links[row];
        let is_settled = is_test && plan.keeps_left && was_found;
        let is_match = !is_settled && {
            cx.tick()?;
            self.table.restore(row, plan.sides().0, cx);
            Expr::all_hold(&plan.conditions, cx)?
        };
        self.table.links[row].1 |= is_match;
        // Either the present row has its answer, or all of the kept ones with its key have theirs.
        if (is_test && is_match && !plan.keeps_left) || (is_settled && plan.conditions.is_empty()) {
            candidate = None;
        }
        self.phase = Phase::Match { candidate, has_partner: had_partner || is_match };
        Ok(is_match && plan.kind != JoinKind::Anti)
    }
}

impl Operator for Hashing {
    fn next(&mut self, cx: &mut Context<'_>) -> Result<bool> {
        loop {
            let (kept, probing) = self.plan.sides();
            match self.phase {
                Phase::NextTask => match self.ahead.pop() {
                    Some(task) => self.start(task, cx)?,
                    None => return Ok(false),
                },
                Phase::NextProbe => {
                    let Some(has_partner) = self.probing.next(probing, cx)? else {
                        self.phase = Phase::Leftovers(0);
                        continue;
                    };
                    let is_answered = has_partner
                        && !self.plan.keeps_left
                        && matches!(self.plan.kind, JoinKind::Semi | JoinKind::Anti);
                    let has_key = !is_answered && encode(probing, &mut self.key, cx)?;
                    let key = if has_key { self.table.keys.find(&self.key) } else { None };
                    let candidate = key.map(|key| self.table.chains[key].0);
                    self.phase = Phase::Match { candidate, has_partner };
                }
                Phase::Match { candidate: Some(row), has_partner } => {
                    if self.try_row(row, has_partner, cx)? {
                        return Ok(true);
                    }
                }
                Phase::Match { candidate: None, has_partner } => {
                    self.phase = Phase::NextProbe;
                    if let Some((_, carried)) = &mut self.carried {
                        spool(carried, probing, has_partner, cx)?;
                    } else if !has_partner && self.plan.gives_lone(false) {
                        clear(&kept.slots, cx);
                        return Ok(true);
                    }
                }
                Phase::Leftovers(from) => {
                    let links = &self.table.links;
                    let end = if self.plan.gives_lone(true) { links.len() } else { 0 };
                    if let Some(row) = (from..end).find(|row| !links[*row].1) {
                        self.phase = Phase::Leftovers(row + 1);
                        clear(&probing.slots, cx);
                        self.table.restore(row, kept, cx);
                        return cx.tick().map(|()| true);
                    }
                    if let Some((kept, carried)) = self.carried.take() {
                        let probing = Rows::Spooled(carried.replay()?);
                        self.ahead.push(Task { kept, probing, deals: DEALS });
                    }
                    self.phase = Phase::NextTask;
                }
            }
        }
    }
}
