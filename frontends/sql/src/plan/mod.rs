//! Choosing how to run a query.
//!
//! A statement is [rewritten](rewrite) and [simplified](simplify) once, into a [`Draft`]. Planning
//! only reads that, so it can try several ways, and can be done again when the tables or the
//! parameters have changed. Conditions are pushed down as far as they can go, and so is what is
//! [wanted](Want) of the rows. At each choice the cheapest way wins.

mod access;
mod cost;
mod derived;
mod equalities;
mod facts;
mod graph;
mod groups;
mod joins;
mod knowledge;
mod nodes;
mod order;
mod outside;
mod premises;
mod rewrite;
mod scan;
mod shares;
mod simplify;
mod sources;
mod statement;
mod tables;

use std::cell::{Cell, RefCell};

pub use facts::Facts;
pub use nodes::*;
pub use outside::OutsideScan;
pub use premises::Premise;
pub use scan::{Bound, Covered, Probe, Scan, Span, key_range};
pub use statement::{Body, Course, Draft, Layout, Subplans, change, layout};

use crate::expr::{Expr, Slot};
use crate::logical::{Recheck, Rel, RowLock, Shared};
use cost::{Estimate, OTHER_ROWS, PROBE, STEP, Want};
use knowledge::Knowledge;

/// After planning so many parts, no query is planned in more than one way. Otherwise the work
/// could double with each level of a deep statement.
const EFFORT: usize = 4000;

#[derive(Clone)]
struct Planned {
    node: Node,
    /// The slots that it fills, and that are read somewhere.
    slots: Vec<Slot>,
    estimate: Estimate,
    /// Whether it is sure to give no more than one row.
    is_single: bool,
    /// Its rows come in the order of so many of the keys that were wanted.
    sorted: usize,
}

struct Planner<'a> {
    /// For each slot, whether anything reads it.
    is_needed: &'a [bool],
    shared: &'a [Option<Shared<Rel>>],
    known: Knowledge<'a>,
    has_joins: bool,
    /// Whether each node is to count its rows.
    is_counted: bool,
    effort: Cell<usize>,
    /// Of the subqueries and the queries of `WITH` that have been planned.
    subquery_estimates: RefCell<Vec<Option<Estimate>>>,
    shared_estimates: RefCell<Vec<Option<Estimate>>>,
}

/// Those that pass the test, and the rest.
fn split(conditions: Vec<Expr>, test: impl Fn(&Expr) -> bool) -> (Vec<Expr>, Vec<Expr>) {
    conditions.into_iter().partition(test)
}

fn guessed_share(conditions: &[Expr]) -> f64 {
    conditions.iter().map(shares::guess).product()
}

impl Planner<'_> {
    fn planned(&self, node: impl Into<Node>, slots: Vec<Slot>, estimate: Estimate) -> Planned {
        let node = match self.is_counted {
            true => Counted::new(node.into(), estimate.rows).into(),
            false => node.into(),
        };
        Planned { node, slots, estimate, is_single: false, sorted: 0 }
    }

    /// Puts a node on top that keeps the order, and adds no row.
    fn above<P: Into<Node>>(
        &self,
        input: Planned,
        estimate: Estimate,
        make: impl FnOnce(Node) -> P,
    ) -> Planned {
        let Planned { node, slots, is_single, sorted, .. } = input;
        Planned { is_single, sorted, ..self.planned(make(node), slots, estimate) }
    }

    fn computing(&self, mut input: Planned, columns: &[(Slot, Expr)]) -> Planned {
        if columns.is_empty() {
            return input;
        }
        input.slots.extend(columns.iter().map(|(slot, _)| *slot));
        let estimate = input.estimate.then(self.work(columns.iter().map(|(_, expr)| expr)), 1.0);
        self.above(input, estimate, |input| Compute { input, columns: columns.to_vec() })
    }

    fn filtered(&self, input: Planned, conditions: Vec<Expr>) -> Planned {
        if conditions.is_empty() {
            return input;
        }
        let estimate = input.estimate.then(self.work(&conditions), guessed_share(&conditions));
        self.above(input, estimate, |input| Filter { input, conditions })
    }

    /// What it costs to compute these once.
    fn work<'e>(&self, exprs: impl IntoIterator<Item = &'e Expr>) -> f64 {
        let mut cost = 0.0;
        for expr in exprs {
            cost += STEP;
            expr.each_subquery(&mut |query| {
                let estimate = self.subquery_estimate(query.id).filter(|_| !query.free.is_empty());
                cost += estimate.map_or(PROBE, |estimate| estimate.cost);
            });
        }
        cost
    }

    fn subquery_estimate(&self, id: usize) -> Option<Estimate> {
        self.subquery_estimates.borrow().get(id).copied().flatten()
    }

    fn subquery_rows(&self, id: usize) -> f64 {
        self.subquery_estimate(id).map_or(OTHER_ROWS, |estimate| estimate.rows)
    }

    fn may_try_more(&self) -> bool {
        self.effort.get() < EFFORT
    }

    fn plan(&self, rel: &Rel) -> Planned {
        self.plan_where(rel, Vec::new(), Want::default())
    }

    fn plan_where(&self, rel: &Rel, conditions: Vec<Expr>, want: Want<'_>) -> Planned {
        self.effort.set(self.effort.get() + 1);
        stacker::maybe_grow(256 << 10, 2 << 20, || self.plan_node(rel, conditions, want))
    }

    /// Plans it with the conditions `below`, and then tests those `above`.
    fn plan_between(
        &self,
        rel: &Rel,
        below: Vec<Expr>,
        above: Vec<Expr>,
        want: Want<'_>,
    ) -> Planned {
        self.filtered(self.plan_where(rel, below, want.before(guessed_share(&above))), above)
    }

    fn plan_node(&self, rel: &Rel, conditions: Vec<Expr>, want: Want<'_>) -> Planned {
        match rel {
            Rel::Table(table) => self.scan(table, conditions, want),
            Rel::Outside(source) => self.outside(source, conditions),
            Rel::Values { .. } | Rel::Series { .. } | Rel::Shared { .. } | Rel::Work { .. } => {
                self.filtered(self.source(rel), conditions)
            }
            Rel::System { table, slots } => self.system(table, slots, conditions),
            Rel::Append { arms, slots } => self.append(arms, slots, conditions, want),
            Rel::With(input, ids) => {
                let input = self.plan_where(input, conditions, want);
                Planned { node: With { input: input.node, ids: ids.clone() }.into(), ..input }
            }
            Rel::Once(input) => {
                let own = input.fills();
                let is_parameter = |slot| self.known.facts.is_some_and(|f| f.is_parameter(slot));
                let is_outside = |c: &Expr| {
                    c.is_volatile() || c.reads(&mut |s| !own.contains(s) && !is_parameter(s))
                };
                let (above, below) = split(conditions, is_outside);
                self.plan_between(input, below, above, want)
            }
            Rel::Repeat(input, times) => {
                let input = self.plan(input);
                let repeat = Repeat { input: input.node, times: times.clone() };
                self.filtered(self.planned(repeat, input.slots, input.estimate), conditions)
            }
            Rel::Expand { input, calls, number } => {
                self.expand(input, calls, *number, conditions, want)
            }
            Rel::Lock { input, locks, recheck } => {
                // A condition from outside must see the latest values, but also spares other rows a lock.
                let below = conditions.iter().filter(|own| !own.is_volatile()).cloned().collect();
                let input = self.plan_where(input, below, Want::first(want.rows_in(&[])));
                self.filtered(self.lock(input, locks, recheck), conditions)
            }
            Rel::Filter(input, own) => {
                let mut own = self.known.settled(own);
                own.extend(conditions);
                self.plan_where(input, own, want)
            }
            Rel::Compute(input, columns) => self.compute(input, columns, conditions, want),
            Rel::Join { .. } => self.joins(rel, conditions, want),
            Rel::Aggregate { input, keys, calls } => {
                self.aggregate(input, keys, calls, conditions, want)
            }
            Rel::Window(input, window) => self.window(input, window, conditions, want),
            Rel::Sort { input, keys, kept } => {
                let own = Want { order: keys, is_grouping: false, rows: want.rows_in(keys) };
                let input = self.plan_where(input, conditions, own);
                Planned { sorted: want.served_by(keys), ..self.sort(input, own, Some(kept), None) }
            }
            Rel::Unique { input, keys } => self.unique(input, keys, conditions, want),
            Rel::Limit { input, offset, count } => {
                self.filtered(self.limit(input, offset, count, want), conditions)
            }
        }
    }

    /// Conditions and order pass through computed columns to what those are computed from.
    fn compute(
        &self,
        input: &Rel,
        columns: &[(Slot, Expr)],
        conditions: Vec<Expr>,
        want: Want<'_>,
    ) -> Planned {
        let source = |slot| columns.iter().find(|(own, _)| *own == slot).map(|(_, expr)| expr);
        let reads_own = |condition: &Expr| condition.reads(&mut |slot| source(slot).is_some());
        let (mut above, mut below) = (Vec::new(), Vec::new());
        for condition in conditions {
            // One that stays may be what keeps a later one from failing.
            let may_pass = above.is_empty() || condition.is_plain();
            match reads_own(&condition).then(|| condition.substituted(&source)) {
                None => below.push(condition),
                Some(Some(lower)) if may_pass && !reads_own(&lower) => below.push(lower),
                Some(_) => above.push(condition),
            }
        }
        let original = |slot| source(slot).and_then(Expr::as_slot).unwrap_or(slot);
        let order = Vec::from_iter(want.order.iter().map(|(slot, way)| (original(*slot), *way)));
        let want = Want { order: &order, ..want.before(guessed_share(&above)) };
        self.filtered(self.computing(self.plan_where(input, below, want), columns), above)
    }

    fn lock(&self, input: Planned, locks: &[RowLock], recheck: &Option<Vec<Recheck>>) -> Planned {
        let (mut locks, recheck) = (locks.to_vec(), recheck.clone());
        for RowLock { table, columns, .. } in &mut locks {
            columns.extend(
                (0..table.table.columns.len()).filter(|id| input.slots.contains(&table.slot(*id))),
            );
        }
        let estimate = input.estimate;
        self.above(input, estimate, |input| Lock { input, locks, recheck })
    }
}
