//! Choosing how to run a query.
//!
//! Conditions are pushed down as far as they can go, and so is any interesting order. There are
//! no statistics: every table is taken to be large, so an index that fits is always used, and a
//! plan depends on the schema alone.

mod access;
mod derived;
mod equalities;
mod joins;
mod nodes;
mod scan;
mod simplify;
mod statement;

use std::cmp::Ordering;

use koda_values::key::Order;

pub use nodes::*;
pub use scan::{Bound, Probe, Scan, Span};
pub use statement::{Layout, Subplans, change, layout, query};

use crate::expr::{AggregateCall, Expr, Slot};
use crate::functions::Fold;
use crate::logical::{Extent, JoinKind, Recheck, Rel, RowLock, TableUse};
use access::Path;
use equalities::Equalities;

/// The rows that a table is taken to have.
const TABLE_ROWS: f64 = 1000.0;
/// The same of anything else that cannot be told.
const OTHER_ROWS: f64 = 100.0;

struct Planned {
    node: Node,
    /// The slots that it fills, and that are read somewhere.
    slots: Vec<Slot>,
    rows: f64,
    /// Whether it is sure to give no more than one row.
    is_single: bool,
    /// Whether its rows come in the interesting order.
    is_ordered: bool,
    /// Whether running it again would make volatile calls that must be made only once.
    is_once: bool,
}

/// An order that would save a sort.
#[derive(Clone, Copy, Default)]
struct InterestingOrder<'a> {
    order: &'a [(Slot, Order)],
    /// Whether only the first rows will be read.
    is_limited: bool,
}

impl Planned {
    fn new(plan: impl Into<Node>, slots: Vec<Slot>, rows: f64) -> Self {
        Self { node: plan.into(), slots, rows, is_single: false, is_ordered: false, is_once: false }
    }

    fn single(self, is_single: bool) -> Self {
        Self { is_single, ..self }
    }

    /// Puts a node on top that keeps the order, and adds no row.
    fn under<P: Into<Node>>(self, make: impl FnOnce(Node) -> P) -> Self {
        Self { node: make(self.node).into(), ..self }
    }

    fn computing(mut self, columns: Vec<(Slot, Expr)>) -> Self {
        if columns.is_empty() {
            return self;
        }
        self.slots.extend(columns.iter().map(|(slot, _)| *slot));
        self.under(|input| Compute { input, columns })
    }

    fn filtered(self, conditions: Vec<Expr>) -> Self {
        if conditions.is_empty() {
            return self;
        }
        let rows = self.rows * access::selectivity(&conditions);
        Self { rows, ..self.under(|input| Filter { input, conditions }) }
    }
}

struct Planner<'a> {
    /// For each slot, whether anything reads it.
    is_needed: &'a [bool],
}

/// Those that pass the test, and the rest.
fn split(conditions: Vec<Expr>, test: impl Fn(&Expr) -> bool) -> (Vec<Expr>, Vec<Expr>) {
    conditions.into_iter().partition(test)
}

impl Planner<'_> {
    fn plan(&self, rel: Rel) -> Planned {
        self.plan_where(rel, Vec::new(), InterestingOrder::default())
    }

    fn plan_where(
        &self,
        rel: Rel,
        conditions: Vec<Expr>,
        interesting: InterestingOrder<'_>,
    ) -> Planned {
        stacker::maybe_grow(256 << 10, 2 << 20, || self.plan_node(rel, conditions, interesting))
    }

    fn plan_node(
        &self,
        rel: Rel,
        conditions: Vec<Expr>,
        interesting: InterestingOrder<'_>,
    ) -> Planned {
        match rel {
            Rel::Table(table) => self.scan(table, conditions, interesting),
            Rel::Values { .. }
            | Rel::Series { .. }
            | Rel::System { .. }
            | Rel::Append { .. }
            | Rel::Shared { .. }
            | Rel::Work { .. } => self.source(rel).filtered(conditions),
            Rel::With(input, ids) => {
                self.plan_where(*input, conditions, interesting).under(|input| With { input, ids })
            }
            Rel::Once(input) => {
                let own = input.extent();
                let is_outside =
                    |c: &Expr| c.is_volatile() || c.reads(&mut |slot| !own.contains(slot));
                let (above, below) = split(conditions, is_outside);
                Planned {
                    is_once: true,
                    ..self.plan_where(*input, below, interesting).filtered(above)
                }
            }
            Rel::Repeat(input, times) => self
                .plan(*input)
                .under(|input| Repeat { input, times })
                .single(false)
                .filtered(conditions),
            Rel::Expand { input, calls, number } => {
                let own = Vec::from_iter(
                    calls.iter().flat_map(|call| &call.slots).copied().chain(number),
                );
                let (above, below) = split(conditions, |c| {
                    c.is_volatile() || c.reads(&mut |slot| own.contains(&slot))
                });
                let mut input = self.plan_where(*input, below, InterestingOrder::default());
                input.slots.extend(own);
                input.rows *= OTHER_ROWS / 10.0;
                input.under(|input| Expand { input, calls, number }).single(false).filtered(above)
            }
            Rel::Lock { input, locks, recheck } => {
                // A condition from outside must see the latest values, but also spares other rows a lock.
                let below = conditions.iter().filter(|own| !own.is_volatile()).cloned().collect();
                let input = self.plan_where(*input, below, InterestingOrder::default());
                self.lock(input, locks, recheck).filtered(conditions)
            }
            Rel::Filter(input, mut own) => {
                own.extend(conditions);
                self.plan_where(*input, own, interesting)
            }
            Rel::Compute(input, columns) => {
                let computed = Extent::of(columns.iter().map(|(slot, _)| *slot));
                let (above, below) = split(conditions, |condition| computed.is_read_by(condition));
                self.plan_where(*input, below, interesting).computing(columns).filtered(above)
            }
            Rel::Join { kind: JoinKind::Inner, .. } => {
                self.inner_joins(rel, conditions, interesting)
            }
            Rel::Join { kind, left, right, on } => {
                self.outer_join(kind, *left, *right, on, conditions, interesting)
            }
            Rel::Aggregate { input, keys, calls } => {
                self.aggregate(*input, keys, calls, conditions)
            }
            Rel::Sort { input, keys, kept } => self.sort(*input, keys, kept, conditions, None),
            Rel::Unique { input, keys } => {
                self.plan(*input).under(|input| Unique { input, keys }).filtered(conditions)
            }
            Rel::Limit { input, offset, count } => {
                let is_steady = !offset.is_volatile() && !count.is_volatile();
                let input =
                    self.first_rows(*input, is_steady.then(|| (offset.clone(), count.clone())));
                let rows = input.rows.min(OTHER_ROWS / 10.0);
                Planned { rows, ..input.under(|input| Limit { input, offset, count }) }
                    .filtered(conditions)
            }
        }
    }

    /// The input of a limit, which a sort can make use of.
    fn first_rows(&self, rel: Rel, limit: Option<(Expr, Expr)>) -> Planned {
        match rel {
            Rel::Sort { input, keys, kept } => self.sort(*input, keys, kept, Vec::new(), limit),
            Rel::Compute(input, columns) if matches!(*input, Rel::Sort { .. }) => {
                self.first_rows(*input, limit).computing(columns)
            }
            Rel::Compute(input, columns) if matches!(*input, Rel::Lock { .. }) => {
                self.first_rows(*input, limit).computing(columns)
            }
            Rel::Lock { input, locks, recheck } => {
                // Rows may yet be skipped or rejected, so a sort must keep them all.
                let unlimited = limit.map(|_| (Expr::NULL, Expr::NULL));
                self.lock(self.first_rows(*input, unlimited), locks, recheck)
            }
            other => self.plan(other),
        }
    }

    fn lock(
        &self,
        input: Planned,
        mut locks: Vec<RowLock>,
        recheck: Option<Vec<Recheck>>,
    ) -> Planned {
        for RowLock { table, columns, .. } in &mut locks {
            columns.extend(
                (0..table.table.columns.len()).filter(|id| input.slots.contains(&table.slot(*id))),
            );
        }
        input.under(|input| Lock { input, locks, recheck })
    }

    /// A query that leaves nothing to choose but within it.
    fn source(&self, rel: Rel) -> Planned {
        let guess = guessed_rows(&rel);
        match rel {
            Rel::Values { rows, slots } => {
                let is_single = rows.len() == 1;
                Planned::new(Values { rows, slots: slots.clone() }, slots, guess).single(is_single)
            }
            Rel::Series { arguments, slot } => {
                Planned::new(Series { arguments: *arguments, slot }, vec![slot], guess)
            }
            Rel::System { table, slots } => {
                Planned::new(SystemScan { table, slots: slots.clone() }, slots, guess)
            }
            Rel::Append { arms, slots } => {
                let (arms, exprs): (Vec<_>, Vec<_>) =
                    arms.into_iter().map(|(arm, exprs)| (self.plan(arm), exprs)).unzip();
                let rows = arms.iter().map(|arm| arm.rows).sum();
                let inputs = arms.into_iter().map(|arm| arm.node).zip(exprs).collect();
                Planned::new(Append { inputs, slots: slots.clone() }, slots, rows)
            }
            Rel::Shared { id, slots } => {
                Planned::new(SharedScan { id, slots: slots.clone() }, slots, guess)
            }
            Rel::Work { id, slots } => {
                Planned::new(WorkScan { id, slots: slots.clone() }, slots, guess)
            }
            _ => unreachable!("it has an input"),
        }
    }

    fn scan(
        &self,
        table: TableUse,
        conditions: Vec<Expr>,
        interesting: InterestingOrder<'_>,
    ) -> Planned {
        let Path { spans, rows, order, .. } =
            access::best_path(&table, &Vec::from_iter(&conditions), table.extent(), interesting);
        let is_read = |slot: &Slot| self.is_needed[slot.0];
        let tested = conditions.iter().flat_map(Expr::slots);
        let tested: foldhash::HashSet<Slot> = tested.collect();
        let columns =
            table.column_slots().into_iter().enumerate().filter(|(_, slot)| is_read(slot));
        let equal = Equalities::of(&table, &spans);
        // If no row is going to be rejected, one pass over each is enough.
        let is_exact = conditions.iter().all(|condition| equal.imply(condition));
        let (tested, others) =
            columns.clone().partition(|(_, slot)| is_exact || tested.contains(slot));
        let key = Some(table.key_slot()).filter(is_read);
        let fixed = columns.clone().map(|(_, slot)| Some((slot, equal.value_of(slot)?.clone())));
        let fixed = fixed.collect::<Option<_>>().filter(|_| key.is_none());
        let slots = columns.map(|(_, slot)| slot).chain(key).collect();
        let TableUse { table, alias, reading, .. } = table;
        let is_backward = order == Some(Ordering::Greater);
        let is_limited = interesting.is_limited && order.is_some();
        let scan = Scan {
            table,
            alias,
            spans,
            is_backward,
            is_limited,
            conditions,
            is_exact,
            tested,
            others,
            fixed,
            key,
            reading,
        };
        Planned {
            is_single: scan.is_point(),
            is_ordered: order.is_some(),
            ..Planned::new(scan, slots, rows)
        }
    }

    fn sort(
        &self,
        input: Rel,
        keys: Vec<(Slot, Order)>,
        mut kept: Vec<Slot>,
        conditions: Vec<Expr>,
        limit: Option<(Expr, Expr)>,
    ) -> Planned {
        let input = self.plan_where(
            input,
            conditions,
            InterestingOrder { order: &keys, is_limited: limit.is_some() },
        );
        if input.is_ordered || input.is_single {
            return Planned { is_ordered: false, ..input };
        }
        kept.retain(|slot| input.slots.contains(slot));
        Planned { slots: kept.clone(), ..input.under(|input| Sort { input, keys, kept, limit }) }
    }

    fn aggregate(
        &self,
        input: Rel,
        keys: Vec<Slot>,
        calls: Vec<AggregateCall>,
        conditions: Vec<Expr>,
    ) -> Planned {
        let results = Extent::of(calls.iter().map(|call| call.result));
        let (above, below) =
            split(conditions, |c| keys.is_empty() || results.is_read_by(c) || c.is_volatile());
        let input = match extreme_by_index(&input, &calls).filter(|_| keys.is_empty()) {
            Some(key) => {
                let known = vec![Expr::Slot(key.0).null_test().negated()];
                let first = self.plan_where(
                    input,
                    known,
                    InterestingOrder { order: &[key], is_limited: true },
                );
                let count = if first.is_ordered { Expr::constant(1) } else { Expr::NULL };
                first.under(|input| Limit { input, offset: Expr::NULL, count })
            }
            None => self.plan_where(input, below, InterestingOrder::default()),
        };
        let slots = keys.iter().copied().chain(calls.iter().map(|call| call.result)).collect();
        let is_single = keys.is_empty();
        let rows = if keys.is_empty() { 1.0 } else { input.rows.min(OTHER_ROWS) };
        let aggregate = Aggregate { input: input.node, input_slots: input.slots, keys, calls };
        Planned::new(aggregate, slots, rows).single(is_single).filtered(above)
    }
}

/// For anything but a table.
fn guessed_rows(rel: &Rel) -> f64 {
    match rel {
        Rel::Values { rows, .. } => rows.len() as f64,
        Rel::Work { .. } => 2.0,
        _ => OTHER_ROWS,
    }
}

/// The order in which an index gives a lone `min` or `max` first, if one does.
fn extreme_by_index(input: &Rel, calls: &[AggregateCall]) -> Option<(Slot, Order)> {
    let [AggregateCall { fold: Fold::Extreme(side), arguments, filter, .. }] = calls else {
        return None;
    };
    let ([Expr::Slot(slot)], []) = (&arguments[..], &filter[..]) else { return None };
    let mut conditions = Vec::new();
    let table = input.base_table(&mut conditions)?;
    let key = (*slot, if side.is_lt() { Order::default() } else { Order::default().reversed() });
    let interesting = InterestingOrder { order: &[key], is_limited: true };
    access::best_path(table, &conditions, input.extent(), interesting).order.map(|_| key)
}
