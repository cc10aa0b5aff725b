//! Planning the rows that come from no one table.

use super::cost::{Estimate, OTHER_ROWS, STEP, Want};
use super::{Append, Expand, Planned, Planner, Series, SharedScan, SystemScan, Values, WorkScan};
use super::{guessed_share, premises, split};
use crate::expr::{Expr, Op, SetCall, Slot};
use crate::functions::Comparison;
use crate::logical::Rel;
use crate::system::Computed;

/// More arms than this are sorted together, and not merged.
const MERGED_ARMS: usize = 32;

/// The rows that a function is taken to give, if that cannot be told.
const SET_ROWS: f64 = 10.0;

type Arm = (Rel, Vec<Expr>);

impl Planner<'_> {
    /// A query that leaves nothing to choose.
    pub(super) fn source(&self, rel: &Rel) -> Planned {
        let of = |rows: f64| Estimate::new(rows, 0.0, rows * STEP);
        match rel {
            Rel::Values { rows, slots } => {
                let values = Values { rows: rows.clone(), slots: slots.clone() };
                let planned = self.planned(values, slots.clone(), of(rows.len() as f64));
                Planned { is_single: rows.len() == 1, ..planned }
            }
            Rel::Series { arguments, slot } => {
                let number = |place: usize| premises::number(&arguments[place], self.known.facts?);
                let rows = (|| Some((number(1)? - number(0)? + 1.0) / number(2)?.max(1.0)))();
                let series = Series { arguments: (**arguments).clone(), slot: *slot };
                self.planned(series, vec![*slot], of(rows.unwrap_or(OTHER_ROWS)))
            }
            Rel::Shared { id, slots } => {
                let known = self.shared_estimates.borrow().get(*id).copied().flatten();
                let estimate = of(known.map_or(OTHER_ROWS, |estimate| estimate.rows));
                self.planned(SharedScan { id: *id, slots: slots.clone() }, slots.clone(), estimate)
            }
            Rel::Work { id, slots } => {
                self.planned(WorkScan { id: *id, slots: slots.clone() }, slots.clone(), of(2.0))
            }
            _ => unreachable!("it has an input"),
        }
    }

    /// One of the system's tables. Any of its columns can be searched for a value.
    pub(super) fn system(
        &self,
        table: &'static Computed,
        slots: &[Slot],
        mut conditions: Vec<Expr>,
    ) -> Planned {
        let key = |condition: &Expr| {
            let Expr::Call(Op::Compare(Comparison::Equal), sides) = condition else { return None };
            [(&sides[0], &sides[1]), (&sides[1], &sides[0])].into_iter().find_map(
                |(column, value)| {
                    let place = slots.iter().position(|slot| column.as_slot() == Some(*slot))?;
                    let is_fixed = !(value.is_volatile()
                        || value.has_subquery()
                        || value.reads(&mut |slot| slots.contains(&slot)));
                    is_fixed.then(|| (place, value.clone()))
                },
            )
        };
        // The columns that tell rows apart come first.
        let keys =
            conditions.iter().enumerate().filter_map(|(place, own)| Some((place, key(own)?)));
        let best = keys.min_by_key(|(_, (column, _))| *column);
        let key = best.map(|(place, key)| (conditions.remove(place), key).1);
        let rows = if key.is_some() { SET_ROWS } else { OTHER_ROWS };
        let scan = SystemScan { table, key, slots: slots.into() };
        self.filtered(
            self.planned(scan, slots.into(), Estimate::new(rows, 0.0, rows * STEP)),
            conditions,
        )
    }

    pub(super) fn expand(
        &self,
        input: &Rel,
        calls: &[SetCall],
        number: Option<Slot>,
        conditions: Vec<Expr>,
        want: Want<'_>,
    ) -> Planned {
        let own = Vec::from_iter(calls.iter().flat_map(|call| &call.slots).copied().chain(number));
        let (above, below) =
            split(conditions, |c| c.is_volatile() || c.reads(&mut |slot| own.contains(&slot)));
        let items = |call: &SetCall| match self.known.facts?.value(call.arguments.first()?)? {
            koda_values::Value::Array(array) => Some(array.items().len() as f64),
            _ => None,
        };
        let rows = calls.iter().filter_map(items).fold(SET_ROWS, f64::max);
        let mut input = self.plan_where(input, below, want.before(rows * guessed_share(&above)));
        input.slots.extend(own);
        let estimate = input.estimate.then(rows * STEP, rows);
        let expand = |input| Expand { input, calls: calls.to_vec(), number };
        self.filtered(Planned { is_single: false, ..self.above(input, estimate, expand) }, above)
    }

    /// Each arm gets its own copy of the conditions.
    pub(super) fn append(
        &self,
        arms: &[Arm],
        slots: &[Slot],
        conditions: Vec<Expr>,
        want: Want<'_>,
    ) -> Planned {
        let place_of = |slot| slots.iter().position(|own| *own == slot);
        let mut above = Vec::new();
        let mut below = vec![Vec::new(); arms.len()];
        for condition in conditions {
            let may_pass = !condition.is_volatile() && (above.is_empty() || condition.is_plain());
            let copies = arms.iter().map(|(_, exprs)| {
                condition.substituted(&|slot| place_of(slot).map(|place| &exprs[place]))
            });
            match may_pass.then(|| copies.collect::<Option<Vec<_>>>()).flatten() {
                Some(copies) => below.iter_mut().zip(copies).for_each(|(all, own)| all.push(own)),
                None => above.push(condition),
            }
        }
        let want = want.before(guessed_share(&above));
        let join = |planned: Vec<Planned>, order: &[(Slot, _)]| {
            let sum = |part: fn(&Estimate) -> f64| planned.iter().map(|p| part(&p.estimate)).sum();
            let startup =
                if order.is_empty() { planned[0].estimate.startup } else { sum(|e| e.startup) };
            let estimate = Estimate::new(sum(|e| e.rows), startup, sum(|e| e.cost)).then(STEP, 1.0);
            let inputs = planned.into_iter().zip(arms).map(|(own, arm)| (own.node, arm.1.clone()));
            let places = order.iter().filter_map(|(slot, way)| Some((place_of(*slot)?, *way)));
            let append =
                Append { inputs: inputs.collect(), slots: slots.to_vec(), order: places.collect() };
            Planned { sorted: order.len(), ..self.planned(append, slots.to_vec(), estimate) }
        };
        let first = Want::first(want.rows_in(&[]));
        let each = || arms.iter().zip(&below);
        let plain = each().map(|((arm, _), own)| self.plan_where(arm, own.clone(), first));
        let plain = join(plain.collect(), &[]);

        let sorted = |((arm, exprs), own): (&Arm, &Vec<Expr>)| {
            let key = |(slot, way): &(Slot, _)| Some((exprs[place_of(*slot)?].as_slot()?, *way));
            let order = want.order.iter().map(key).collect::<Option<Vec<_>>>()?;
            let want = Want { order: &order, is_grouping: false, ..want };
            let input = (!arm.is_volatile() && !arm.has_locks() && self.may_try_more())
                .then(|| self.plan_where(arm, own.clone(), want))?;
            Some(self.sort(input, Want { rows: None, ..want }, None, None))
        };
        let may_merge = !want.order.is_empty() && want.rows.is_some() && arms.len() <= MERGED_ARMS;
        let merged = may_merge.then(|| each().map(sorted).collect::<Option<Vec<_>>>()).flatten();
        let price = |own: &Planned| self.price(own.estimate, own.sorted, want);
        let merged =
            merged.map(|arms| join(arms, want.order)).filter(|own| price(own) < price(&plain));
        self.filtered(merged.unwrap_or(plain), above)
    }
}
