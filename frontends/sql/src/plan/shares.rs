//! The share of rows that conditions let through.

use std::cell::RefCell;
use std::ops::Range;

use koda_values::Value;

use super::Facts;
use crate::catalog::ColumnId;
use crate::catalog::statistics::{Sample, Spread};
use crate::expr::{Expr, Op};
use crate::functions::Comparison;
use crate::logical::TableUse;

/// A condition with more parts than this is not tried on a sample.
const TRIED_NODES: usize = 40;
/// Each value of a list up to this long is looked for in a sample.
const TRIED_VALUES: usize = 16;

/// With nothing to go by but its form.
pub fn guess(condition: &Expr) -> f64 {
    match condition {
        Expr::Constant(truth) => f64::from(*truth == true.into()),
        Expr::Call(Op::Compare(Comparison::Equal), _) => 0.01,
        Expr::Call(Op::In | Op::InSet(_), _) => 0.05,
        Expr::Call(op, _) if op.is_in_array() => 0.05,
        Expr::Call(Op::IsNull, _) => 0.1,
        Expr::Call(Op::Not | Op::Compare(Comparison::NotEqual), _) => 0.9,
        _ => 0.3,
    }
}

/// For the conditions of one table, by its sample.
pub struct Shares<'a> {
    pub facts: &'a Facts<'a>,
    pub table: &'a TableUse,
    pub sample: &'a Sample,
    /// The conditions that have been tried on each row. With `None`, such ones are guessed at.
    pub tried: Option<&'a RefCell<Vec<(Expr, f64)>>>,
    /// About how many rows each subquery gives.
    pub subquery_rows: &'a dyn Fn(usize) -> f64,
}

/// The places in a column's sample that its bounds leave, and how many bounds are not known.
struct Bounded(ColumnId, Range<usize>, i32);

impl<'a> Shares<'a> {
    pub fn quick(facts: &'a Facts<'a>, table: &'a TableUse, sample: &'a Sample) -> Self {
        Self { facts, table, sample, tried: None, subquery_rows: &|_| 10.0 }
    }

    pub fn of(&self, conditions: &[&Expr]) -> f64 {
        let mut share = 1.0;
        let mut ranges: Vec<Bounded> = Vec::new();
        for condition in conditions {
            let (id, test, value) = match self.comparison(condition) {
                Some((_, Comparison::Equal | Comparison::NotEqual, _)) | None => {
                    share *= self.one(condition);
                    continue;
                }
                Some(bound) => bound,
            };
            let values = &self.spread(id).values;
            let place = ranges.iter().position(|range| range.0 == id).unwrap_or_else(|| {
                ranges.push(Bounded(id, 0..values.len(), 0));
                ranges.len() - 1
            });
            let Bounded(_, places, unknown) = &mut ranges[place];
            let Some(value) = self.facts.value(value) else {
                *unknown += 1;
                continue;
            };
            let holds = |own: &Value| test.holds(own.cmp(&value));
            match test {
                Comparison::Less | Comparison::LessOrEqual => {
                    places.end = places.end.min(values.partition_point(holds));
                }
                _ => places.start = places.start.max(values.partition_point(|own| !holds(own))),
            }
        }
        let within = |Bounded(_, places, unknown): &Bounded| {
            self.seen(places.len()) * [1.0, 0.3, 0.01][(*unknown).min(2) as usize]
        };
        share * ranges.iter().map(within).product::<f64>()
    }

    /// The share that so many rows of the sample stand for. What it lacks may still exist.
    fn seen(&self, rows: usize) -> f64 {
        (rows as f64).max(0.5) / self.sample.rows.len() as f64
    }

    fn spread(&self, id: ColumnId) -> &Spread {
        self.sample.spread(&self.table.table, id, self.facts.survey)
    }

    fn column(&self, expr: &Expr) -> Option<ColumnId> {
        if let Expr::Slot(slot) = expr { self.table.column_in(*slot) } else { None }
    }

    /// The condition as a column, a test, and something from outside the table.
    fn comparison<'e>(&self, condition: &'e Expr) -> Option<(ColumnId, Comparison, &'e Expr)> {
        let Expr::Call(Op::Compare(test), sides) = condition else { return None };
        [(0, *test), (1, test.mirrored())].into_iter().find_map(|(side, test)| {
            let other = Some(&sides[1 - side]).filter(|own| !self.table.extent().is_read_by(own));
            Some((self.column(&sides[side])?, test, other?))
        })
    }

    fn equal(&self, id: ColumnId, value: Option<&Value>) -> f64 {
        let Spread { values, distinct } = self.spread(id);
        let usual = self.seen(values.len()) / distinct;
        let Some(value) = value else { return usual };
        let first = values.partition_point(|own| own < value);
        match values[first..].partition_point(|own| own == value) {
            count @ 4.. => self.seen(count),
            count => usual.min(self.seen(count + 1)),
        }
    }

    fn among(&self, id: ColumnId, count: usize, value: impl Fn(usize) -> Option<Value>) -> f64 {
        match count {
            ..=TRIED_VALUES => (0..count).map(|place| self.equal(id, value(place).as_ref())).sum(),
            _ => count as f64 * self.equal(id, None),
        }
    }

    fn one(&self, condition: &Expr) -> f64 {
        let Expr::Call(op, operands) = condition else { return self.tried(condition) };
        let column = operands.first().and_then(|first| self.column(first));
        let of = |operand: &Expr| self.of(&Vec::from_iter(operand.conjuncts()));
        let share = match (op, column, self.comparison(condition)) {
            (_, _, Some((id, test, value))) => {
                let equal = self.equal(id, self.facts.value(value).as_ref());
                let others = (self.seen(self.spread(id).values.len()) - equal).max(self.seen(0));
                if test == Comparison::Equal { equal } else { others }
            }
            (Op::Or, ..) => 1.0 - operands.iter().map(|arm| 1.0 - of(arm)).product::<f64>(),
            (Op::Not, ..) if !operands[0].has_subquery() => {
                (1.0 - of(&operands[0])).max(self.seen(0))
            }
            (Op::IsNull, Some(id), _) => {
                self.seen(self.sample.rows.len() - self.spread(id).values.len())
            }
            (Op::InSet(set), Some(id), _) => {
                self.among(id, set.len(), |place| Some(set[place].clone()))
            }
            (Op::In, Some(id), _) => {
                self.among(id, operands.len() - 1, |place| self.facts.value(&operands[place + 1]))
            }
            (_, Some(id), _) if op.is_in_array() => match self.facts.value(&operands[1]) {
                Some(Value::Array(array)) => {
                    self.among(id, array.items().len(), |place| Some(array.items()[place].clone()))
                }
                _ => 10.0 * self.equal(id, None),
            },
            (Op::Subquery(query), Some(id), _) if query.is_set => {
                (self.subquery_rows)(query.id) * self.equal(id, None)
            }
            _ => self.tried(condition),
        };
        share.min(1.0)
    }

    /// By testing each row of the sample, if that is sure to be quick.
    fn tried(&self, condition: &Expr) -> f64 {
        let is_slow = |expr: &Expr| match expr {
            Expr::Call(Op::Function(function, _), _) if self.table.extent().is_read_by(expr) => {
                let is_regex = matches!(function.name, "~" | "~*" | "!~" | "!~*");
                let is_light = ["lower", "upper", "length", "extract", "date_trunc", "timezone"];
                is_regex || !(function.is_operator() || is_light.contains(&function.name))
            }
            _ => false,
        };
        let is_fit = || condition.nodes() <= TRIED_NODES && !condition.has(&is_slow);
        let Some(tried) = self.tried.filter(|_| is_fit()) else { return guess(condition) };
        if let Some((_, share)) = tried.borrow().iter().find(|(known, _)| known == condition) {
            return *share;
        }
        let outcomes = self.sample.rows.iter().map(|row| {
            let column = |slot| self.table.column_in(slot).map(|id| row[id].clone());
            self.facts.value_in(condition, &column).map(|truth| usize::from(truth == true.into()))
        });
        let share = outcomes.sum::<Option<usize>>().map_or(guess(condition), |n| self.seen(n));
        tried.borrow_mut().push((condition.clone(), share));
        share
    }
}
