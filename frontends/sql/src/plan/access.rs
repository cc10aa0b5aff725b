//! Choosing the way into one table.

use std::cmp::Ordering;

use koda_values::key::Order;

use super::{Bound, InterestingOrder, Probe, Span, TABLE_ROWS};
use crate::Type;
use crate::catalog::{ColumnId, Index, Role};
use crate::expr::{Cast, Expr, Op, Slot};
use crate::functions::{Comparison, LOCAL_BOUND};
use crate::logical::{Extent, TableUse};
use crate::strings::Letters;

/// However many values are looked up, that is taken to beat reading the whole table.
const MOST_ROWS_BY_INDEX: f64 = TABLE_ROWS * 0.4;
/// The rows that are read in order before a limit is met.
const ROWS_TO_LIMIT: f64 = 50.0;

pub struct Path {
    /// None at all means the whole table.
    pub spans: Vec<Span>,
    /// The estimated cost, in rows read.
    pub cost: f64,
    pub rows: f64,
    /// Set if it gives the interesting order: `Less` going forward, `Greater` going backward.
    pub order: Option<Ordering>,
}

/// The share of rows that are taken to meet all of these.
pub fn selectivity<'a>(conditions: impl IntoIterator<Item = &'a Expr>) -> f64 {
    let share = |condition: &Expr| match condition {
        Expr::Call(Op::Compare(Comparison::Equal), _) => 0.01,
        Expr::Call(Op::In | Op::InSet(_) | Op::IsNull, _) => 0.05,
        Expr::Call(op, _) if op.is_in_array() => 0.05,
        Expr::Call(Op::Not | Op::Compare(Comparison::NotEqual), _) => 0.9,
        _ => 0.3,
    };
    conditions.into_iter().map(share).product::<f64>().max(1.0 / TABLE_ROWS)
}

/// No slot within `unknown` has its value before the table is read.
pub fn best_path(
    table: &TableUse,
    conditions: &[&Expr],
    unknown: Extent,
    interesting: InterestingOrder<'_>,
) -> Path {
    let finder = Finder { table, unknown };
    let mut paths = finder.searches(conditions);
    paths.push(Path { spans: Vec::new(), cost: TABLE_ROWS, rows: TABLE_ROWS, order: None });
    if !interesting.order.is_empty() {
        paths.extend(finder.ready_indexes().map(|(place, index)| {
            let cost = TABLE_ROWS * cost_per_row(index) + 1.0;
            Path { spans: vec![Span::whole(place)], cost, rows: TABLE_ROWS, order: None }
        }));
    }
    for path in paths.iter_mut().filter(|_| !interesting.order.is_empty()) {
        path.order = finder.direction(&path.spans, interesting.order);
        match path.order {
            Some(_) if interesting.is_limited => {
                path.cost = path.cost.min(ROWS_TO_LIMIT + path.cost / TABLE_ROWS)
            }
            Some(_) => {}
            None => path.cost += path.rows / 2.0,
        }
    }
    let best = cheapest(paths).expect("the whole table can be read");
    Path { rows: best.rows.min(TABLE_ROWS * selectivity(conditions.iter().copied())), ..best }
}

fn cheapest(paths: Vec<Path>) -> Option<Path> {
    paths.into_iter().min_by(|a, b| a.cost.total_cmp(&b.cost))
}

/// Any other index leads to a row by a second search.
fn cost_per_row(index: &Index) -> f64 {
    if index.role == Role::PrimaryKey { 1.0 } else { 2.0 }
}

struct Finder<'a> {
    table: &'a TableUse,
    unknown: Extent,
}

impl Finder<'_> {
    fn ready_indexes(&self) -> impl Iterator<Item = (usize, &Index)> {
        self.table.table.indexes.iter().enumerate().filter(|(_, index)| index.is_ready)
    }

    /// The ways to use an index: one for each that fits, and one for each `OR` whose arms all have
    /// one.
    fn searches(&self, conditions: &[&Expr]) -> Vec<Path> {
        let by_index =
            self.ready_indexes().filter_map(|(place, index)| self.search(place, index, conditions));
        by_index.chain(conditions.iter().filter_map(|condition| self.union(condition))).collect()
    }

    fn union(&self, condition: &Expr) -> Option<Path> {
        let Expr::Call(Op::Or, arms) = condition else { return None };
        let mut all = Path { spans: Vec::new(), cost: 0.0, rows: 0.0, order: None };
        for arm in arms {
            let path = cheapest(self.searches(&Vec::from_iter(arm.conjuncts())))?;
            all.spans.extend(path.spans);
            all.cost = (all.cost + path.cost).min(2.0 * MOST_ROWS_BY_INDEX);
            all.rows = (all.rows + path.rows).min(MOST_ROWS_BY_INDEX);
        }
        Some(all)
    }

    fn search(&self, place: usize, index: &Index, conditions: &[&Expr]) -> Option<Path> {
        let mut span = Span::whole(place);
        let mut rows = TABLE_ROWS;
        let mut lookups = 1;
        for slot in index.columns().map(|id| self.table.slot(id)) {
            // The values of two lists would have to be tried in every combination.
            let takes_list = span.probes.iter().all(Probe::is_single);
            let probes = conditions.iter().filter_map(|condition| self.probe(slot, condition));
            if let Some((probe, count)) =
                probes.filter(|(p, _)| takes_list || p.is_single()).min_by_key(|p| p.1)
            {
                rows = if span.probes.is_empty() { rows / 100.0 } else { 1.0 + rows / 4.0 };
                lookups *= count;
                span.probes.push(probe);
                continue;
            }
            let exact = conditions.iter().filter_map(|condition| self.comparison(slot, condition));
            let exact = exact.map(|(test, value)| (test, value.clone()));
            let loose = conditions.iter().filter_map(|condition| self.time_bounds(slot, condition));
            for (test, value) in exact.chain(loose.flatten()) {
                let end = match test {
                    Comparison::Greater | Comparison::GreaterOrEqual => &mut span.low,
                    Comparison::Less | Comparison::LessOrEqual => &mut span.high,
                    Comparison::Equal | Comparison::NotEqual => continue,
                };
                if end.is_none() {
                    *end = Some(Bound { value, is_included: test.holds(Ordering::Equal) });
                    rows *= if span.probes.is_empty() { 0.15 } else { 0.5 };
                }
            }
            break;
        }
        let each = if span.is_unique(index) { 1.0 } else { rows.max(1.5) };
        let found = (each * lookups as f64).min(MOST_ROWS_BY_INDEX);
        let path =
            Path { spans: vec![span], cost: found * cost_per_row(index), rows: found, order: None };
        (rows < TABLE_ROWS).then_some(path)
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

    /// The values to which the condition holds `slot`, and about how many they are.
    fn probe(&self, slot: Slot, condition: &Expr) -> Option<(Probe, usize)> {
        if let Some((Comparison::Equal, value)) = self.comparison(slot, condition) {
            return Some((Probe::One(value.clone()), 1));
        }
        let Expr::Call(op, operands) = condition else { return None };
        let (_, rest) = operands.split_first().filter(|(first, _)| **first == Expr::Slot(slot))?;
        match op {
            Op::IsNull => Some((Probe::Null, 2)),
            Op::InSet(set) => Some((Probe::Set(set.clone()), set.len())),
            Op::In if rest.iter().all(|item| self.is_known(item)) => {
                Some((Probe::List(rest.to_vec()), rest.len()))
            }
            _ if op.is_in_array() && self.is_known(&rest[0]) => {
                Some((Probe::Array(rest[0].clone()), 10))
            }
            Op::Subquery(query) if query.is_set => Some((Probe::Subquery(query.id), 10)),
            _ => None,
        }
    }

    /// The way to go through these spans for rows to come in the order `wanted`, if there is one.
    fn direction(&self, spans: &[Span], wanted: &[(Slot, Order)]) -> Option<Ordering> {
        let table = &self.table.table;
        let first = spans.first()?;
        let index = Some(&table.indexes[first.index])
            .filter(|_| spans.iter().all(|s| s.index == first.index))?;
        let fixed = if spans.len() == 1 {
            first.probes.iter().take_while(|p| p.is_single()).count()
        } else {
            0
        };
        // Rows with the same values follow the primary key.
        let ties =
            table.primary_key().filter(|_| !index.is_unique()).map_or(&[][..], |key| &key.parts);
        let parts: Vec<&(ColumnId, Order)> = index.parts[fixed..].iter().chain(ties).collect();
        let is_fixed = |slot| index.columns().take(fixed).any(|id| self.table.slot(id) == slot);
        let wanted: Vec<_> = wanted.iter().filter(|(slot, _)| !is_fixed(*slot)).collect();
        let fits = |is_backward: bool| {
            wanted.len() <= parts.len()
                && wanted.iter().zip(&parts).all(|((slot, asked), (id, order))| {
                    let given = if is_backward { order.reversed() } else { *order };
                    *slot == self.table.slot(*id)
                        && given.descending == asked.descending
                        && (given.nulls_first == asked.nulls_first || table.columns[*id].not_null)
                })
        };
        if fits(false) { Some(Ordering::Less) } else { fits(true).then_some(Ordering::Greater) }
    }
}
