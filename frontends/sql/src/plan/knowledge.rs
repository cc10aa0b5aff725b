//! What one planning has learnt of a statement's tables, and so depends on.

use std::cell::{OnceCell, RefCell};
use std::sync::Arc;

use foldhash::HashMap;

use super::Facts;
use super::cost::OTHER_ROWS;
use super::premises::{self, Premise};
use super::shares::{Shares, guess};
use crate::catalog::ColumnId;
use crate::catalog::statistics::{Count, Sample};
use crate::expr::{Expr, Op, Slot};
use crate::functions::Comparison;
use crate::logical::{OutsideUse, Rel, TableUse};
use crate::outside::Size;

/// The rows of a table that has not been counted.
pub const TABLE_ROWS: f64 = 1000.0;
/// If all of a statement's tables are smaller, any plan is quick. They are then taken to be alike,
/// so that the plan depends on the schema alone.
const FEW_ROWS: f64 = 100.0;

#[derive(Default)]
pub struct Knowledge<'a> {
    pub facts: Option<&'a Facts<'a>>,
    /// In the order of their slots, each with its sample.
    tables: Vec<(&'a TableUse, OnceCell<Option<Arc<Sample>>>)>,
    /// For each of those.
    counts: OnceCell<Vec<Option<Count>>>,
    outside: Vec<(&'a OutsideUse, OnceCell<Option<Arc<Size>>>)>,
    /// The slots that are copies of others.
    copies: HashMap<Slot, Slot>,
    tried: RefCell<Vec<(Expr, f64)>>,
    premises: RefCell<Vec<Premise>>,
}

impl<'a> Knowledge<'a> {
    pub fn new(facts: Option<&'a Facts<'a>>, rels: impl Iterator<Item = &'a Rel>) -> Self {
        let mut all = Self { facts, ..Self::default() };
        for rel in rels {
            rel.each(&mut |rel| match rel {
                Rel::Table(table) => all.tables.push((table, OnceCell::new())),
                Rel::Outside(own) => all.outside.push((own, OnceCell::new())),
                Rel::Compute(_, columns) => {
                    let copy = |(slot, expr): &(Slot, Expr)| Some((*slot, expr.as_slot()?));
                    all.copies.extend(columns.iter().filter_map(copy));
                }
                _ => {}
            });
        }
        all.tables.sort_by_key(|(table, _)| table.first);
        all.tables.dedup_by_key(|(table, _)| table.first);
        all
    }

    pub fn has_one_table(&self) -> bool {
        self.tables.len() == 1 && self.outside.is_empty()
    }

    fn place_of(&self, slot: Slot) -> Option<usize> {
        let place = self.tables.partition_point(|(table, _)| table.key_slot() < slot);
        self.tables.get(place).filter(|(table, _)| table.first <= slot).map(|_| place)
    }

    /// The column of a table that a slot holds, or holds a copy of.
    pub fn origin(&self, slot: Slot) -> Option<(&'a TableUse, ColumnId)> {
        let slot = self.original(slot);
        let table = self.tables[self.place_of(slot)?].0;
        Some((table, table.column_in(slot)?))
    }

    fn original(&self, mut slot: Slot) -> Slot {
        while let Some(original) = self.copies.get(&slot) {
            slot = *original;
        }
        slot
    }

    pub fn size(&self, source: &OutsideUse) -> Option<Arc<Size>> {
        let (_, size) = self.outside.iter().find(|(own, _)| own.first == source.first)?;
        size.get_or_init(|| source.table.size(self.facts?.survey)).clone()
    }

    /// That is known only for a column that one of its relation's keys starts with.
    fn distinct_outside(&self, slot: Slot) -> Option<f64> {
        let slot = self.original(slot);
        let (source, _) = self.outside.iter().find(|(own, _)| own.extent().contains(slot))?;
        let mut keys = source.table.shape.keys.iter();
        let place = keys.position(|key| source.slot(key.columns[0]) == slot)?;
        let size = self.size(source)?;
        Some((size.rows / size.keys.get(place)?.rows.max(1.0)).max(1.0))
    }

    fn counts(&self) -> &[Option<Count>] {
        self.counts.get_or_init(|| {
            let count = |table: &TableUse| self.facts?.survey.count(&table.table);
            self.tables.iter().map(|(table, _)| count(table)).collect()
        })
    }

    fn most_rows(&self) -> f64 {
        self.counts().iter().map(|own| own.map_or(TABLE_ROWS, |own| own.rows)).fold(0.0, f64::max)
    }

    pub fn rows(&self, table: &TableUse) -> f64 {
        match self.place_of(table.first).and_then(|place| self.counts()[place]) {
            None => TABLE_ROWS,
            Some(_) if self.most_rows() < FEW_ROWS => self.most_rows().max(10.0),
            Some(count) => count.rows.max(1.0),
        }
    }

    pub fn sample(&self, table: &TableUse) -> Option<&Arc<Sample>> {
        let place = self.place_of(table.first)?;
        let take = || {
            let count = self.counts()[place].filter(|_| self.most_rows() >= FEW_ROWS)?;
            self.facts?.survey.sample(&table.table, count)
        };
        self.tables[place].1.get_or_init(take).as_ref()
    }

    /// The share of a table's rows that meet these conditions.
    pub fn share(
        &self,
        table: &TableUse,
        conditions: &[&Expr],
        rows: &dyn Fn(usize) -> f64,
    ) -> f64 {
        let sample = (!conditions.is_empty()).then(|| self.sample(table)).flatten();
        match sample.zip(self.facts) {
            Some((sample, facts)) => {
                let tried = Some(&self.tried);
                Shares { facts, table, sample, tried, subquery_rows: rows }.of(conditions)
            }
            None => conditions.iter().copied().map(guess).product(),
        }
    }

    /// Notes that the plan is made for the share that these conditions' parameters let through.
    pub fn rely_on(&self, table: &TableUse, conditions: &[&Expr]) {
        let Some(facts) = self.facts else { return };
        let open = Vec::from_iter(conditions.iter().copied().filter(|c| facts.reads_parameter(c)));
        let Some(sample) = (!open.is_empty()).then(|| self.sample(table)).flatten() else { return };
        // One share for all would hide a column whose own had changed the other way.
        let column = |c: &Expr| c.slots().into_iter().find(|slot| table.extent().contains(*slot));
        let mut open = Vec::from_iter(open.into_iter().map(|c| (column(c), c)));
        open.sort_by_key(|(column, _)| *column);
        for group in open.chunk_by(|a, b| a.0 == b.0) {
            let group = Vec::from_iter(group.iter().map(|(_, condition)| *condition));
            let is_same = |known: &Premise| matches!(known, Premise::Share(_, _, own, _) if own.iter().eq(group.iter().copied()));
            if !self.premises.borrow().iter().any(is_same) {
                let share = Shares::quick(facts, table, sample).of(&group);
                let group = group.into_iter().cloned().collect();
                self.premises.borrow_mut().push(Premise::Share(
                    table.clone(),
                    sample.clone(),
                    group,
                    share,
                ));
            }
        }
    }

    /// About how many different values a slot takes in all of its table.
    pub fn distinct(&self, slot: Slot) -> Option<f64> {
        let Some((table, id)) = self.origin(slot) else { return self.distinct_outside(slot) };
        if table.table.plain_keys().any(|key| key.columns().eq([id])) {
            return Some(self.rows(table));
        }
        Some(self.sample(table)?.spread(&table.table, id, self.facts?.survey).distinct)
    }

    /// About how many rows of its table have each value of a slot.
    pub fn ties(&self, slot: Slot) -> Option<f64> {
        Some((self.rows(self.origin(slot)?.0) / self.distinct(slot)?).max(1.0))
    }

    /// The share of pairs of rows that meet a condition of a join, if it is known.
    pub fn join_share(&self, condition: &Expr) -> Option<f64> {
        let Expr::Call(Op::Compare(Comparison::Equal), sides) = condition else {
            return Some(guess(condition));
        };
        let distinct = sides.iter().filter_map(|side| self.distinct(side.as_slot()?));
        distinct.reduce(f64::max).map(f64::recip)
    }

    /// A limit or an offset, unless it is null.
    pub fn number(&self, expr: &Expr) -> Option<f64> {
        let Some(facts) = self.facts.filter(|_| *expr != Expr::NULL) else {
            return (*expr != Expr::NULL).then_some(OTHER_ROWS);
        };
        let number = premises::number(expr, facts);
        if facts.reads_parameter(expr) {
            let premise = Premise::Number(expr.clone(), number.unwrap_or(f64::MAX));
            self.premises.borrow_mut().push(premise);
        }
        number.or_else(|| facts.value(expr).is_none().then_some(OTHER_ROWS))
    }

    /// The conditions, without the arms of `OR` that the parameters settle, as in an optional
    /// filter: `$1 IS NULL OR a = $1`.
    pub fn settled(&self, conditions: &[Expr]) -> Vec<Expr> {
        let Some(facts) = self.facts.filter(|facts| facts.parameters > 0) else {
            return conditions.to_vec();
        };
        let outcome = |arm: &Expr| {
            if !arm.is_plain() || arm.reads(&mut |slot| !facts.is_parameter(slot)) {
                return None;
            }
            let value = facts.value(arm);
            self.premises.borrow_mut().push(Premise::Outcome(arm.clone(), value.clone()));
            Some(value? == true.into())
        };
        let settle = |condition: &Expr| {
            let Expr::Call(Op::Or, arms) = condition else { return vec![condition.clone()] };
            let outcomes = Vec::from_iter(arms.iter().map(outcome));
            let open = arms.iter().zip(&outcomes).filter(|(_, outcome)| outcome.is_none());
            match outcomes.contains(&Some(true)) {
                true => Vec::new(),
                false => Expr::junction(Op::Or, open.map(|(arm, _)| arm.clone())).into_conjuncts(),
            }
        };
        conditions
            .iter()
            .flat_map(|c| if c.is_volatile() { vec![c.clone()] } else { settle(c) })
            .collect()
    }

    pub fn into_premises(self) -> Vec<Premise> {
        let mut premises = self.premises.into_inner();
        if self.tables.iter().all(|(_, sample)| sample.get().is_none_or(Option::is_none)) {
            premises.retain(|premise| !matches!(premise, Premise::Number(..)));
        }
        if !premises.is_empty() && self.facts.is_some_and(|facts| facts.values.is_none()) {
            return vec![Premise::NoValues];
        }
        for ((table, _), count) in self.tables.iter().zip(self.counts.get().into_iter().flatten()) {
            premises.extend(count.map(|count| Premise::Size(table.table.clone(), count)));
        }
        for (source, size) in &self.outside {
            let rows = size.get().into_iter().flatten().map(|size| size.rows);
            premises.extend(rows.map(|rows| Premise::OutsideRows(source.table.clone(), rows)));
        }
        premises
    }
}
