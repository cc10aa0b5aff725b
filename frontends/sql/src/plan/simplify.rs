//! One pass down a query before it is planned. It computes what is constant, and finds the slots
//! that something needs. A column that nothing needs is neither read nor computed, so it cannot
//! fail either.

use koda_values::{Locale, Value};

use crate::expr::{Expr, Op, Slot};
use crate::functions::Comparison;
use crate::limits::{TREE_STACK_BYTES, with_stack};
use crate::logical::{
    Change, Frame, JoinKind, Operation, Recheck, Rel, Shared, Subquery, SubqueryKind,
};

/// Each is at the place of its id.
type ById<T> = Vec<Option<T>>;

pub struct Simplifier {
    pub is_needed: Vec<bool>,
    /// Each moves from the first list to the second when it is first met.
    subqueries: [ById<Subquery<Rel>>; 2],
    shared: [ById<Shared<Rel>>; 2],
    /// The size of the constants that have been computed.
    pub folded_bytes: usize,
    pub(super) derived: Vec<crate::logical::Derived>,
}

fn unmet<T>(all: ById<T>) -> [ById<T>; 2] {
    let met = all.iter().map(|_| None).collect();
    [all, met]
}

impl Simplifier {
    pub fn new(
        frame: &mut Frame,
        subqueries: ById<Subquery<Rel>>,
        shared: ById<Shared<Rel>>,
    ) -> Self {
        Self {
            is_needed: vec![false; frame.names.0.len()],
            subqueries: unmet(subqueries),
            shared: unmet(shared),
            folded_bytes: 0,
            derived: std::mem::take(&mut frame.derived),
        }
    }

    /// The subqueries and the queries of `WITH`, but for those that nothing needs.
    pub fn take_met(&mut self) -> (ById<Subquery<Rel>>, ById<Shared<Rel>>) {
        (std::mem::take(&mut self.subqueries[1]), std::mem::take(&mut self.shared[1]))
    }

    pub fn need(&mut self, slots: impl IntoIterator<Item = Slot>) {
        slots.into_iter().for_each(|slot| self.is_needed[slot.0] = true);
    }

    pub fn change(&mut self, change: &mut Change<Rel>) {
        self.exprs(change.returning.iter_mut().flatten());
        match &mut change.operation {
            Operation::Insert { values, conflict } => {
                self.exprs(values);
                if let Some(upsert) = conflict.as_mut().and_then(|own| own.update.as_mut()) {
                    self.exprs(upsert.assignments.iter_mut().map(|(_, value)| value));
                    self.exprs(&mut upsert.conditions);
                }
            }
            Operation::Update(assignments) => {
                self.exprs(assignments.iter_mut().map(|(_, value)| value))
            }
            Operation::Delete => {}
        }
        if !matches!(change.operation, Operation::Insert { .. }) {
            let table = &change.targets[0].table;
            self.need(table.stored_columns().map(|id| change.row[id]).chain([change.key]));
        }
        for target in &mut change.targets {
            self.exprs(target.generated.iter_mut().map(|(_, value)| value));
            self.exprs(target.checks.iter_mut().map(|(_, condition)| condition));
            for child in &mut target.children {
                self.need(child.row.table.stored_columns().map(|id| child.row.slot(id)));
                self.rel(&mut child.finder);
            }
        }
        change.source.iter_mut().for_each(|source| self.rel(source));
    }

    pub fn rel(&mut self, rel: &mut Rel) {
        with_stack(TREE_STACK_BYTES, || self.node(rel));
    }

    /// Whether a left join with this side can neither add a row, nor give anything that is needed.
    fn is_idle(&self, right: &Rel, on: &[Expr]) -> bool {
        let Rel::Table(table) = right else { return false };
        let is_fixed = |slot: Slot| {
            on.iter().any(|condition| match condition {
                Expr::Call(Op::Compare(Comparison::Equal), sides) => (0..2).any(|side| {
                    sides[side] == Expr::Slot(slot) && !table.extent().is_read_by(&sides[1 - side])
                }),
                _ => false,
            })
        };
        !self.is_needed[table.first.0..=table.key_slot().0].contains(&true)
            && !on.iter().any(Expr::is_volatile)
            && table.table.plain_keys().any(|key| key.columns().all(|id| is_fixed(table.slot(id))))
    }

    fn node(&mut self, rel: &mut Rel) {
        while let Rel::Join { kind: JoinKind::Left, left, right, on } = rel
            && self.is_idle(right, on)
        {
            *rel = left.take();
        }
        self.use_derived(rel);
        match rel {
            Rel::Table(_) | Rel::Outside(_) | Rel::System { .. } | Rel::Work { .. } => {}
            Rel::Values { rows, .. } => self.exprs(rows.iter_mut().flatten()),
            Rel::Series { arguments, .. } => self.exprs(&mut **arguments),
            Rel::Shared { id, .. } => self.shared(*id),
            Rel::Append { arms, slots } => {
                for (arm, exprs) in arms {
                    for (expr, slot) in exprs.iter_mut().zip(&*slots) {
                        if self.is_needed[slot.0] { self.expr(expr) } else { *expr = Expr::NULL }
                    }
                    self.rel(arm);
                }
            }
            Rel::Filter(_, conditions) | Rel::Join { on: conditions, .. } => {
                self.conditions(conditions)
            }
            Rel::Compute(_, columns) => {
                columns.retain(|(slot, expr)| self.is_needed[slot.0] || expr.is_volatile());
                self.exprs(columns.iter_mut().map(|(_, expr)| expr));
            }
            Rel::Aggregate { keys, calls, .. } => {
                self.need(keys.iter().copied());
                calls.iter_mut().for_each(|call| self.exprs(call.exprs()));
            }
            Rel::Window(_, window) => {
                self.need(window.partition.iter().copied());
                self.need(window.order.iter().map(|(slot, _)| *slot));
                for call in &mut window.calls {
                    call.frame.offsets().for_each(|offset| self.mark(offset));
                    self.exprs(call.exprs_mut());
                }
            }
            Rel::Sort { input, keys, kept } => {
                *kept = input.fills().slots().filter(|slot| self.is_needed[slot.0]).collect();
                self.need(keys.iter().map(|(slot, _)| *slot));
            }
            Rel::Unique { keys, .. } => self.need(keys.iter().copied()),
            Rel::Limit { offset, count, .. } => self.exprs([offset, count]),
            Rel::Expand { calls, .. } => {
                self.exprs(calls.iter_mut().flat_map(|call| &mut call.arguments))
            }
            Rel::Repeat(_, times) => self.expr(times),
            Rel::Lock { input, locks, recheck } => {
                self.need(locks.iter().flat_map(|lock| lock.needs()));
                *recheck = recheck.take().or_else(|| input.recheck(locks));
                self.exprs(recheck.iter_mut().flatten().filter_map(|step| match step {
                    Recheck::Test(expr) | Recheck::Compute(_, expr) => Some(expr),
                    Recheck::Keep(_) => None,
                }));
            }
            Rel::With(..) | Rel::Once(_) => {}
        }
        // The right side of a join may read the left.
        rel.inputs_mut().into_iter().flatten().rev().for_each(|input| self.rel(input));
    }

    fn shared(&mut self, id: usize) {
        let Some(mut shared) = self.shared[0][id].take() else { return };
        for (rel, exprs) in [&mut shared.first].into_iter().chain(&mut shared.again) {
            self.exprs(exprs);
            self.rel(rel);
        }
        self.shared[1][id] = Some(shared);
    }

    fn subquery(&mut self, id: usize) {
        let Some(mut subquery) = self.subqueries[0][id].take() else { return };
        match (&mut subquery.kind, &mut subquery.input) {
            // Not even a volatile call in its list is made.
            (SubqueryKind::Exists, Rel::Compute(_, columns)) => columns.clear(),
            (SubqueryKind::Exists, _) => {}
            (SubqueryKind::Value(slot), _) => self.need([*slot]),
            (SubqueryKind::Contains(expr) | SubqueryKind::Any { test: expr, .. }, _) => {
                self.expr(expr)
            }
        }
        self.rel(&mut subquery.input);
        self.subqueries[1][id] = Some(subquery);
    }

    fn conditions(&mut self, conditions: &mut Vec<Expr>) {
        let mut all = Expr::Call(Op::And, std::mem::take(conditions));
        self.expr(&mut all);
        *conditions = all.into_conjuncts();
    }

    fn exprs<'e>(&mut self, exprs: impl IntoIterator<Item = &'e mut Expr>) {
        exprs.into_iter().for_each(|expr| self.expr(expr));
    }

    fn expr(&mut self, expr: &mut Expr) {
        self.fold(expr);
        self.mark(expr);
    }

    fn mark(&mut self, expr: &Expr) {
        match expr {
            Expr::Constant(_) => {}
            Expr::Slot(slot) => self.need([*slot]),
            Expr::Call(op, operands) => {
                if let Op::Subquery(query) = op {
                    self.subquery(query.id);
                }
                operands.iter().for_each(|operand| self.mark(operand));
            }
        }
    }

    /// As in PostgreSQL, what a constant makes needless is not computed. A constant that would fail
    /// is left to do so, as it may never be reached.
    pub(super) fn fold(&mut self, expr: &mut Expr) {
        let Expr::Call(op, operands) = expr else { return };
        operands.iter_mut().for_each(|operand| self.fold(operand));
        let simpler = match op {
            Op::And | Op::Or => Some(junction(op.clone(), std::mem::take(operands))),
            Op::Not => Some(operands.remove(0).negated()),
            Op::In => into_set(operands),
            Op::Case => decide(operands),
            _ if op.is_strict() && operands.contains(&Expr::NULL) => Some(Expr::NULL),
            _ => None,
        };
        simpler.into_iter().for_each(|simpler| *expr = simpler);
        if let Expr::Call(op, operands) = expr
            && let Some(values) = operands.iter().map(Expr::as_constant).collect::<Option<Vec<_>>>()
            && let Some(Ok(value)) = op.fold(&values, &Locale::default())
        {
            self.folded_bytes += value.size_bytes();
            *expr = Expr::Constant(value);
        }
    }
}

fn junction(op: Op, mut operands: Vec<Expr>) -> Expr {
    let [neutral, decisive] = [op == Op::And, op == Op::Or].map(Expr::constant);
    operands.retain(|operand| *operand != neutral);
    match operands.contains(&decisive) {
        true => decisive,
        false if operands.is_empty() => neutral,
        false => Expr::junction(op, operands),
    }
}

/// `IN` with only constants is a search of them.
fn into_set(operands: &mut Vec<Expr>) -> Option<Expr> {
    let mut set: Vec<Value> = operands[1..].iter().map(Expr::as_constant).collect::<Option<_>>()?;
    set.sort();
    set.dedup();
    Some(Expr::Call(Op::InSet(set.into()), vec![operands.swap_remove(0)]))
}

/// The result of a `CASE` whose conditions are constant as far as one that holds.
fn decide(operands: &mut Vec<Expr>) -> Option<Expr> {
    for place in (0..operands.len()).step_by(2) {
        if place + 1 == operands.len() {
            return operands.pop();
        } else if operands[place].as_constant()? == true.into() {
            return Some(operands.swap_remove(place + 1));
        }
    }
    Some(Expr::NULL)
}
