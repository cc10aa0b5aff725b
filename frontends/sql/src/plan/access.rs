//! Matching conditions and orders to a table's indexes.

use std::cmp::Ordering;

use koda_values::Value;
use koda_values::key::Order;

use super::{Bound, Probe, Span};
use crate::Type;
use crate::catalog::{ColumnId, Index};
use crate::expr::{Cast, Expr, Op, Slot};
use crate::functions::{Comparison, LOCAL_BOUND};
use crate::logical::{Extent, TableUse};
use crate::strings::Letters;

/// One way to use an index, and the conditions that narrow it.
pub struct Search<'e> {
    pub span: Span,
    pub used: Vec<&'e Expr>,
}

pub struct Finder<'a> {
    table: &'a TableUse,
    matcher: Matcher,
}

/// Finds the conditions that narrow a search by some columns.
pub struct Matcher {
    /// No slot within this has its value before the table is read.
    pub unknown: Extent,
}

impl<'a> Finder<'a> {
    pub fn new(table: &'a TableUse) -> Self {
        Self { table, matcher: Matcher { unknown: table.extent() } }
    }

    /// Each index in which every row can be found.
    pub fn wholes(&self) -> impl Iterator<Item = Span> {
        self.table.table.whole_indexes().map(|(place, _)| Span::whole(place))
    }

    /// One for each index that fits.
    pub fn searches<'e>(&self, conditions: &[&'e Expr]) -> Vec<Search<'e>> {
        let indexes = self.table.table.ready_indexes();
        indexes.filter_map(|(place, index)| self.search(place, index, conditions)).collect()
    }

    /// The lookup of one key of a unique index, which no other way can beat.
    pub fn point(&self, conditions: &[&Expr]) -> Option<Span> {
        let mut keys = self.table.table.ready_indexes().filter(|(_, index)| index.is_unique());
        keys.find_map(|(place, index)| {
            let span = self.search(place, index, conditions)?.span;
            (span.is_unique(index) && span.probes.iter().all(Probe::is_single)).then_some(span)
        })
    }

    /// Whether an index other than the primary key might serve.
    pub fn has_choice(&self, conditions: &[&Expr], order: &[(Slot, Order)]) -> bool {
        self.table.table.secondaries().any(|(_, index)| {
            let first = self.table.slot(index.parts[0].0);
            order.first().is_some_and(|(slot, _)| *slot == first)
                || conditions.iter().any(|condition| condition.reads(&mut |slot| slot == first))
        })
    }

    fn search<'e>(
        &self,
        place: usize,
        index: &Index,
        conditions: &[&'e Expr],
    ) -> Option<Search<'e>> {
        self.matcher.search(place, index.columns().map(|id| self.table.slot(id)), conditions)
    }

    /// How many of the keys `wanted` these spans give rows in the order of, and whether they must
    /// be read backward for that.
    pub fn sorted(&self, spans: &[Span], wanted: &[(Slot, Order)]) -> (usize, bool) {
        let table = &self.table.table;
        let is_one_index = |first: &&Span| spans.iter().all(|span| span.index == first.index);
        let Some(first) = spans.first().filter(|_| !wanted.is_empty()).filter(is_one_index) else {
            return (0, false);
        };
        let index = &table.indexes[first.index];
        let singles = first.probes.iter().take_while(|probe| probe.is_single()).count();
        let fixed = if spans.len() == 1 { singles } else { 0 };
        let is_fixed = |slot| index.columns().take(fixed).any(|id| self.table.slot(id) == slot);
        // Rows with the same values follow the primary key.
        let ties = table.primary_key().filter(|_| !index.is_unique());
        let parts = index.parts.iter().chain(ties.into_iter().flat_map(|key| &key.parts));
        let parts: Vec<&(ColumnId, Order)> =
            parts.filter(|(id, _)| !is_fixed(self.table.slot(*id))).collect();
        let is_never_null = |id: ColumnId| table.columns[id].not_null;
        let is_total = ties.is_some()
            || (spans.len() == 1 && first.is_unique(index))
            || (index.is_unique() && index.columns().all(is_never_null));
        let count = |is_backward: bool| {
            let mut parts = parts.iter();
            let fits = |(slot, asked): &&(Slot, Order)| {
                is_fixed(*slot)
                    || match parts.next() {
                        // No two rows are tied any longer, so its other columns change nothing.
                        None => is_total && self.matcher.unknown.contains(*slot),
                        Some((id, order)) => {
                            let given = if is_backward { order.reversed() } else { *order };
                            *slot == self.table.slot(*id)
                                && given.descending == asked.descending
                                && (given.nulls_first == asked.nulls_first || is_never_null(*id))
                        }
                    }
            };
            wanted.iter().take_while(fits).count()
        };
        let (forward, backward) = (count(false), count(true));
        (forward.max(backward), backward > forward)
    }
}

impl Matcher {
    /// For the index at this place, whose columns have these slots.
    pub fn search<'e>(
        &self,
        place: usize,
        slots: impl Iterator<Item = Slot>,
        conditions: &[&'e Expr],
    ) -> Option<Search<'e>> {
        let mut span = Span::whole(place);
        let mut used = Vec::new();
        for slot in slots {
            // The values of two lists would have to be tried in every combination.
            let takes_list = span.probes.iter().all(Probe::is_single);
            let probes = conditions.iter().filter_map(|own| Some((self.probe(slot, own)?, *own)));
            if let Some((probe, condition)) =
                probes.filter(|(p, _)| takes_list || p.is_single()).min_by_key(|(p, _)| p.count())
            {
                span.probes.push(probe);
                used.push(condition);
                continue;
            }
            let exact = conditions.iter().filter_map(|own| {
                let (test, value) = self.comparison(slot, own)?;
                Some((vec![(test, value.clone())], *own))
            });
            let loose = conditions.iter().filter_map(|own| {
                Some((self.time_bounds(slot, own).or_else(|| prefix_bounds(slot, own))?, *own))
            });
            for (bounds, condition) in exact.chain(loose) {
                let mut is_used = false;
                for (test, value) in bounds {
                    let end = match test {
                        Comparison::Greater | Comparison::GreaterOrEqual => &mut span.low,
                        Comparison::Less | Comparison::LessOrEqual => &mut span.high,
                        Comparison::Equal | Comparison::NotEqual => continue,
                    };
                    is_used |= end.is_none();
                    end.get_or_insert(Bound { value, is_included: test.holds(Ordering::Equal) });
                }
                used.extend(is_used.then_some(condition));
            }
            break;
        }
        (!used.is_empty()).then_some(Search { span, used })
    }

    fn is_known(&self, expr: &Expr) -> bool {
        !self.unknown.is_read_by(expr) && !expr.is_volatile()
    }

    /// The condition as `slot`, a test, and something that is known.
    fn comparison<'e>(&self, slot: Slot, condition: &'e Expr) -> Option<(Comparison, &'e Expr)> {
        let Expr::Call(Op::Compare(test), operands) = condition else { return None };
        let found = match &operands[..] {
            [Expr::Slot(own), value] if *own == slot => (*test, value),
            [value, Expr::Slot(own)] if *own == slot => (test.mirrored(), value),
            _ => return None,
        };
        self.is_known(found.1).then_some(found)
    }

    /// Bounds for a column of dates or local times that the condition casts to a finer type, as
    /// `placed > now()` does. They may let more rows through, which the condition then rejects.
    fn time_bounds(&self, slot: Slot, condition: &Expr) -> Option<Vec<(Comparison, Expr)>> {
        use Comparison::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual};
        let Expr::Call(Op::Compare(test), operands) = condition else { return None };
        let cast_of = |side: usize| match &operands[side] {
            Expr::Call(Op::Cast(cast), column) if column[0] == Expr::Slot(slot) => Some(*cast),
            _ => None,
        };
        let (side, Cast { from, to, .. }) = (0..2).find_map(|side| Some((side, cast_of(side)?)))?;
        let value = Some(&operands[1 - side]).filter(|value| self.is_known(value))?;
        let is_finer = matches!(
            (from.unlimited(), to),
            (Type::Date, Type::Timestamp) | (Type::Date | Type::Timestamp, Type::TimestampTz)
        );
        let bound = |test: Comparison| {
            let mut bound = value.clone();
            if to == Type::TimestampTz {
                let operands = vec![bound, Expr::constant(test == LessOrEqual)];
                bound = Expr::Call(Op::Function(&LOCAL_BOUND, Letters::Unicode), operands);
            }
            let cast = Cast { from: Type::Timestamp, to: from.unlimited(), is_explicit: true };
            (test, Expr::Call(Op::Cast(cast), vec![bound]))
        };
        match if side == 0 { *test } else { test.mirrored() } {
            Greater | GreaterOrEqual if is_finer => Some(vec![bound(GreaterOrEqual)]),
            Less | LessOrEqual if is_finer => Some(vec![bound(LessOrEqual)]),
            Equal if is_finer => Some(vec![bound(GreaterOrEqual), bound(LessOrEqual)]),
            _ => None,
        }
    }

    /// The values to which the condition holds `slot`.
    fn probe(&self, slot: Slot, condition: &Expr) -> Option<Probe> {
        if let Some((Comparison::Equal, value)) = self.comparison(slot, condition) {
            return Some(Probe::One(value.clone()));
        }
        let Expr::Call(op, operands) = condition else {
            return (*condition == Expr::Slot(slot)).then(|| Probe::One(Expr::constant(true)));
        };
        let (_, rest) = operands.split_first().filter(|(first, _)| **first == Expr::Slot(slot))?;
        match op {
            Op::Not => Some(Probe::One(Expr::constant(false))),
            Op::IsNull => Some(Probe::Null),
            Op::InSet(set) => Some(Probe::Set(set.clone())),
            Op::In if rest.iter().all(|item| self.is_known(item)) => {
                Some(Probe::List(rest.to_vec()))
            }
            _ if op.is_in_array() && self.is_known(&rest[0]) => Some(Probe::Array(rest[0].clone())),
            Op::Subquery(query) if query.is_set => Some(Probe::Subquery(query.id)),
            _ => None,
        }
    }
}

/// Bounds for a column that `LIKE` holds to a constant start. Strings sort by their code points.
fn prefix_bounds(slot: Slot, condition: &Expr) -> Option<Vec<(Comparison, Expr)>> {
    let Expr::Call(Op::Function(function, _), operands) = condition else { return None };
    let [Expr::Slot(own), Expr::Constant(Value::Text(pattern))] = &operands[..] else {
        return None;
    };
    if *own != slot || function.name != "~~" || function.parameter(0) != Type::Text {
        return None;
    }
    let start = pattern.split(['%', '_', '\\']).next()?;
    let mut end = start.to_owned();
    let last = char::from_u32(u32::from(end.pop()?) + 1)?;
    end.push(last);
    Some(vec![
        (Comparison::GreaterOrEqual, Expr::constant(start)),
        (Comparison::Less, Expr::constant(end)),
    ])
}
