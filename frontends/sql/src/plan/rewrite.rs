//! Changes to a query's shape that open more ways to run it, and change no answer.
//!
//! - A query of `WITH` that has one reader becomes a part of that reader.
//! - `EXISTS`, `NOT EXISTS` and `IN` among a filter's conditions become joins. `NOT IN` does not,
//!   since a null makes it unknown.
//! - Under a limit, a column that the sort does not need is computed only for the rows that are left.
//!
//! Nothing that is volatile or that locks rows is moved. Nor is anything that runs once moved into
//! a part that runs again and again.

use crate::expr::{Expr, Op, Slot};
use crate::limits::{TREE_STACK_BYTES, with_stack};
use crate::logical::{Frame, JoinKind, Recheck, Rel, Shared, SlotSet, Subquery, SubqueryKind};

pub struct Rewriter {
    pub subqueries: Vec<Option<Subquery<Rel>>>,
    pub shared: Vec<Option<Shared<Rel>>>,
    /// How often the statement calls each subquery, and reads each query of `WITH`.
    calls: Vec<usize>,
    readers: Vec<usize>,
    /// A query that has moved into one copy of its reader must move into all, as they share slots.
    has_moved: Vec<bool>,
    /// The slots of the subqueries that have become joins.
    joined: Vec<Slot>,
    parameters: usize,
}

impl Rewriter {
    /// Takes a frame's subqueries and queries of `WITH`. `roots` are the statement's own queries.
    pub fn new<'r>(frame: &mut Frame, roots: impl IntoIterator<Item = &'r Rel>) -> Self {
        let mut calls = vec![0; frame.subqueries.len()];
        let mut readers = vec![0; frame.shared.len()];
        let mut count = |rel: &Rel| {
            rel.each(&mut |rel| {
                rel.each_expr(&mut |expr| expr.each_subquery(&mut |query| calls[query.id] += 1));
                if let Rel::Shared { id, .. } = rel {
                    readers[*id] += 1;
                }
            });
        };
        if frame.subqueries.len() + frame.shared.len() > 0 {
            roots.into_iter().for_each(&mut count);
            frame.subqueries.iter().for_each(|subquery| count(&subquery.input));
            let parts =
                frame.shared.iter().flat_map(|own| [&own.first].into_iter().chain(&own.again));
            parts.for_each(|(part, _)| count(part));
        }
        let subqueries = frame.subqueries.drain(..).map(Some).collect();
        let shared = frame.shared.drain(..).map(Some).collect();
        let has_moved = vec![false; readers.len()];
        Self {
            subqueries,
            shared,
            has_moved,
            calls,
            readers,
            joined: Vec::new(),
            parameters: frame.parameters,
        }
    }

    /// Rewrites the subqueries and the queries of `WITH`. The joins that were made have copies.
    pub fn finish(&mut self) {
        for id in (0..self.shared.len()).rev() {
            let Some(mut shared) = self.shared[id].take_if(|_| !self.has_moved[id]) else {
                continue;
            };
            let is_repeated = self.is_correlated(&shared.first.0);
            self.rel(&mut shared.first.0, is_repeated);
            shared.again.iter_mut().for_each(|(again, _)| self.rel(again, true));
            self.shared[id] = Some(shared);
        }
        for id in (0..self.subqueries.len()).rev() {
            let Some(mut subquery) = self.subqueries[id].take() else { continue };
            let is_repeated = self.is_correlated(&subquery.input)
                || matches!(subquery.kind, SubqueryKind::Any { .. });
            self.rel(&mut subquery.input, is_repeated);
            self.subqueries[id] = Some(subquery);
        }
    }

    fn is_correlated(&self, rel: &Rel) -> bool {
        let own = rel.fills();
        rel.reads(&self.shared).iter().any(|slot| slot.0 > self.parameters && !own.contains(*slot))
    }

    pub fn rel(&mut self, rel: &mut Rel, is_repeated: bool) {
        with_stack(TREE_STACK_BYTES, || self.node(rel, is_repeated));
    }

    fn node(&mut self, rel: &mut Rel, is_repeated: bool) {
        match rel {
            Rel::Shared { id, slots }
                if (!is_repeated || self.has_moved[*id]) && self.readers[*id] == 1 =>
            {
                let can_move = |own: &&Shared<Rel>| own.can_move && !own.first.0.has_locks();
                if let Some(shared) = self.shared[*id].as_ref().filter(can_move) {
                    let (query, columns) = shared.first.clone();
                    self.has_moved[*id] = true;
                    *rel = query.computing(slots.iter().copied().zip(columns).collect());
                    return self.rel(rel, is_repeated);
                }
            }
            Rel::Append { arms, .. } => {
                arms.iter_mut().for_each(|(arm, _)| self.rel(arm, is_repeated))
            }
            Rel::Filter(input, conditions)
                if conditions.iter().any(Expr::has_subquery)
                    && !conditions.iter().any(Expr::is_volatile) =>
            {
                let (input, conditions) = (input.take(), std::mem::take(conditions));
                *rel = self.joins_for(input, conditions, is_repeated);
                return;
            }
            Rel::Join { left, right, .. } => {
                let is_lateral = !matches!(**right, Rel::Table(_)) && self.is_correlated(right);
                self.rel(left, is_repeated);
                return self.rel(right, is_repeated || is_lateral);
            }
            Rel::Lock { input, locks, recheck } => {
                // A row that has changed is tested again by the subqueries as they were written.
                *recheck = input.recheck(locks);
                let before = self.joined.len();
                self.rel(input, is_repeated);
                if let Some(steps) = recheck.as_mut().filter(|_| self.joined.len() > before) {
                    steps.insert(0, Recheck::Keep(self.joined[before..].to_vec()));
                }
                return;
            }
            Rel::Limit { input, .. } => {
                let late = take_late(input);
                self.rel(input, is_repeated);
                *rel = rel.take().computing(late);
                return;
            }
            _ => {}
        }
        rel.inputs_mut().into_iter().flatten().for_each(|input| self.rel(input, is_repeated));
    }

    fn joins_for(&mut self, mut rel: Rel, conditions: Vec<Expr>, is_repeated: bool) -> Rel {
        let outer = rel.fills();
        self.rel(&mut rel, is_repeated);
        let mut kept = Vec::new();
        let mut joins = Vec::new();
        for condition in conditions {
            match self.as_join(&condition, &outer, is_repeated) {
                Some(join) => joins.push(join),
                None => kept.push(condition),
            }
        }
        rel = rel.filtered(kept);
        for (kind, mut right, on) in joins {
            self.rel(&mut right, is_repeated);
            self.joined.extend(right.fills().slots());
            rel = rel.join(kind, right, on);
        }
        rel
    }

    /// The kind, the right side and the conditions of a join that does what this condition does to
    /// rows in the slots `outer`.
    fn as_join(
        &self,
        condition: &Expr,
        outer: &SlotSet,
        is_repeated: bool,
    ) -> Option<(JoinKind, Rel, Vec<Expr>)> {
        let (kind, call) = match condition {
            Expr::Call(Op::Not, operand) => (JoinKind::Anti, &operand[0]),
            other => (JoinKind::Semi, other),
        };
        let Expr::Call(Op::Subquery(query), operands) = call else { return None };
        let is_fit = !query.is_volatile
            && self.calls[query.id] == 1
            && outer.is_read_by(call)
            && !(is_repeated && query.free.is_empty());
        let subquery = self.subqueries[query.id].as_ref().filter(|_| is_fit)?;
        let mut on = match (&subquery.kind, kind) {
            (SubqueryKind::Exists, _) => Vec::new(),
            (SubqueryKind::Contains(item), JoinKind::Semi) => {
                vec![crate::functions::Comparison::Equal.of(operands[0].clone(), item.clone())]
            }
            (SubqueryKind::Any { operands: holders, test }, JoinKind::Semi) => {
                let source =
                    |slot| holders.iter().position(|own| *own == slot).map(|n| &operands[n]);
                test.substituted(&source)?.into_conjuncts()
            }
            _ => return None,
        };
        let is_exists = matches!(subquery.kind, SubqueryKind::Exists);
        let mut right = Some(&subquery.input).filter(|input| !input.has_locks())?.clone();
        strip(&mut right, is_exists);
        pull_out(&mut right, outer, &mut on);
        let is_apart = !right.reads(&self.shared).iter().any(|slot| outer.contains(*slot));
        let own = right.fills();
        let is_link = |c: &Expr| outer.is_read_by(c) && own.is_read_by(c);
        (is_apart && on.iter().any(is_link)).then_some((kind, right, on))
    }
}

/// Removes what changes neither whether there are rows, nor which values they have. If `is_exists`,
/// the values do not matter either.
fn strip(rel: &mut Rel, is_exists: bool) {
    loop {
        *rel = match rel {
            Rel::Sort { input, .. } => input.take(),
            Rel::Aggregate { input, keys, calls } if calls.is_empty() && !keys.is_empty() => {
                input.take()
            }
            Rel::Compute(input, _) if is_exists => input.take(),
            Rel::Limit {
                input,
                offset,
                count: Expr::Constant(koda_values::Value::Integer(1..)),
            } if is_exists && *offset == Expr::NULL => input.take(),
            _ => return,
        }
    }
}

/// Moves the conditions that read the slots `outer` into `on`, where that changes nothing.
fn pull_out(rel: &mut Rel, outer: &SlotSet, on: &mut Vec<Expr>) {
    let mut ahead = vec![rel];
    while let Some(rel) = ahead.pop() {
        let mut take = |own: &mut Vec<Expr>| on.extend(own.extract_if(.., |c| outer.is_read_by(c)));
        match rel {
            Rel::Filter(input, conditions) => {
                take(conditions);
                ahead.push(input);
            }
            Rel::Join { kind: JoinKind::Inner, left, right, on: conditions } => {
                take(conditions);
                ahead.extend([&mut **left, &mut **right]);
            }
            Rel::Compute(input, _) | Rel::Join { kind: JoinKind::Left, left: input, .. } => {
                ahead.push(input);
            }
            _ => {}
        }
    }
}

/// Takes from under a sort the columns that only the rows after it need.
fn take_late(rel: &mut Rel) -> Vec<(Slot, Expr)> {
    let Rel::Sort { input, keys, .. } = rel else { return Vec::new() };
    let Rel::Compute(_, columns) = &mut **input else { return Vec::new() };
    let read = SlotSet::of(columns.iter().flat_map(|(_, expr)| expr.slots()));
    let is_late = |(slot, expr): &mut (Slot, Expr)| {
        !expr.is_volatile() && !read.contains(*slot) && keys.iter().all(|(key, _)| key != slot)
    };
    columns.extract_if(.., is_late).collect()
}
