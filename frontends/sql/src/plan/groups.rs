//! Planning aggregates, `GROUP BY` and `DISTINCT`.

use koda_values::key::Order;

use super::cost::{Estimate, KEEP, OTHER_ROWS, PROBE, STEP, Want};
use super::{Aggregate, Append, Grouping, Limit, Planned, Planner, guessed_share, split};
use crate::expr::{AggregateCall, Expr, Slot};
use crate::functions::Fold;
use crate::logical::{Rel, SlotSet};

/// So many calls of `min` and `max` may each search an index.
const EXTREMES: usize = 8;

impl Planner<'_> {
    pub(super) fn aggregate(
        &self,
        input: &Rel,
        keys: &[Slot],
        calls: &[AggregateCall],
        conditions: Vec<Expr>,
        want: Want<'_>,
    ) -> Planned {
        let results = SlotSet::of(calls.iter().map(|call| call.result));
        let (above, below) =
            split(conditions, |c| keys.is_empty() || results.is_read_by(c) || c.is_volatile());
        let grouped = match keys {
            [] => self.total(input, calls),
            _ => self.groups(input, keys, calls, below, want.before(guessed_share(&above))),
        };
        self.filtered(grouped, above)
    }

    /// The one group of all rows.
    fn total(&self, input: &Rel, calls: &[AggregateCall]) -> Planned {
        let all = self.plan(input);
        let firsts =
            self.extremes(input, calls).filter(|own| own.estimate.cost <= all.estimate.cost);
        let Planned { node: input, slots: input_slots, estimate, .. } = firsts.unwrap_or(all);
        let estimate = estimate.then(STEP * calls.len() as f64, 0.0).blocking();
        let (keys, carried, grouping) = (Vec::new(), Vec::new(), Grouping::InOrder);
        let node = Aggregate { input, input_slots, keys, carried, calls: calls.to_vec(), grouping };
        let slots = calls.iter().map(|call| call.result).collect();
        Planned { is_single: true, ..self.planned(node, slots, estimate) }
    }

    /// If each call is a `min` or a `max` that an index gives first, only those rows.
    fn extremes(&self, input: &Rel, calls: &[AggregateCall]) -> Option<Planned> {
        let first = |call: &AggregateCall| {
            let (Fold::Extreme(side), [Expr::Slot(slot)], []) =
                (call.fold, &call.arguments[..], &call.filter[..])
            else {
                return None;
            };
            let way = if side.is_lt() { Order::default() } else { Order::default().reversed() };
            let want = Want { order: &[(*slot, way)], is_grouping: false, rows: Some(1.0) };
            let known = vec![Expr::Slot(*slot).null_test().negated()];
            input.base_table().filter(|_| !input.is_volatile())?;
            let rows = Some(self.plan_where(input, known, want)).filter(|own| own.sorted > 0)?;
            let estimate = Estimate::new(1.0, 0.0, rows.estimate.cost_for(want.rows));
            let limit = |input| Limit { input, offset: Expr::NULL, count: Expr::constant(1) };
            Some(self.above(rows, estimate, limit))
        };
        let calls = Some(calls).filter(|calls| (1..=EXTREMES).contains(&calls.len()))?;
        let mut firsts = calls.iter().map(first).collect::<Option<Vec<_>>>()?;
        if firsts.len() == 1 {
            return firsts.pop();
        }
        // All fill the same slots, so the append has none of its own.
        let cost = firsts.iter().map(|own| own.estimate.cost).sum();
        let slots = firsts[0].slots.clone();
        let inputs = firsts.into_iter().map(|own| (own.node, Vec::new())).collect();
        let append = Append { inputs, slots: Vec::new(), order: Vec::new() };
        Some(self.planned(append, slots, Estimate::new(calls.len() as f64, 0.0, cost)))
    }

    /// The keys that tell groups apart, and those that follow from a primary key among them.
    fn deciding(&self, keys: &[Slot]) -> (Vec<Slot>, Vec<Slot>) {
        keys.iter().partition(|slot| {
            let Some((table, id)) = self.known.origin(**slot) else { return true };
            table.slot(id) != **slot
                || table.table.primary_key().is_none_or(|key| {
                    key.columns().any(|own| own == id)
                        || !key.columns().all(|own| keys.contains(&table.slot(own)))
                })
        })
    }

    fn groups(
        &self,
        input: &Rel,
        all_keys: &[Slot],
        calls: &[AggregateCall],
        conditions: Vec<Expr>,
        want: Want<'_>,
    ) -> Planned {
        let (keys, carried) = self.deciding(all_keys);
        let served = want.order.iter().take_while(|(slot, _)| all_keys.contains(slot));
        let mut order = Vec::from_iter(served.copied());
        let served = order.len();
        for key in &keys {
            if order.iter().all(|(slot, _)| slot != key) {
                order.push((*key, Order::default()));
            }
        }
        // A join may bring several rows to each of a table's.
        let size = if input.base_table().is_some() { 1.0 } else { 4.0 };
        let rows = want.rows_in(&order).map(|rows| rows * size * self.ties(keys[0]));
        // A call that keeps its values must have only one group's at a time.
        let must_sort = calls.iter().any(|call| !call.fold.is_running());
        let is_sifting = calls.is_empty();
        let own = Want { order: &order, is_grouping: !must_sort, rows };
        // `DISTINCT` keeps the order of its input, and so needs only what is wanted of itself.
        let is_direct = is_sifting && rows.is_some() && served > 0;
        let own = if is_direct {
            Want { order: &order[..served], is_grouping: false, rows }
        } else {
            own
        };
        let mut input = self.plan_where(input, conditions, own);
        if must_sort {
            input = self.sort(input, own, None, None);
        }
        let is_among_sorted = |key: &Slot| order[..input.sorted].iter().any(|own| own.0 == *key);
        let grouping = match input.is_single || keys.iter().all(is_among_sorted) {
            true => Grouping::InOrder,
            false if is_sifting => Grouping::Sifted,
            false => Grouping::Hashed,
        };
        let share = self.group_count(&keys, input.estimate.rows) / input.estimate.rows;
        let each = STEP * (1 + calls.len()) as f64;
        let (estimate, sorted) = match grouping {
            Grouping::InOrder => (input.estimate.then(each, share), input.sorted.min(served)),
            Grouping::Sifted => (input.estimate.then(KEEP, share), input.sorted.min(served)),
            Grouping::Hashed => {
                (input.estimate.then(each + PROBE + KEEP * share, share).blocking(), 0)
            }
        };
        let slots = all_keys.iter().copied().chain(calls.iter().map(|call| call.result)).collect();
        let Planned { node: input, slots: input_slots, is_single, .. } = input;
        let node = Aggregate { input, input_slots, keys, carried, calls: calls.to_vec(), grouping };
        Planned { sorted, is_single, ..self.planned(node, slots, estimate) }
    }

    /// How many different keys so many rows have, if each picks one at random.
    fn group_count(&self, keys: &[Slot], rows: f64) -> f64 {
        let distinct = |key: &Slot| (!self.is_lone()).then(|| self.known.distinct(*key)).flatten();
        let all: f64 = keys.iter().map(|key| distinct(key).unwrap_or(OTHER_ROWS)).product();
        let all = all.min(1e15);
        (-all * (-rows / all).exp_m1()).clamp(1.0, rows)
    }
}
