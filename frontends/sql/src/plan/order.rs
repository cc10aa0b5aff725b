//! Planning sorts, and what depends on order: limits, windows and `DISTINCT ON`.

use koda_values::key::Order;

use super::cost::{Estimate, KEEP, PROBE, STEP, Want};
use super::{Limit, Planned, Planner, Sort, Unique, Window, guessed_share, split};
use crate::expr::{Expr, Slot};
use crate::logical::{Rel, Windowing};

/// The rows that are taken to have the same value, where that is not known.
const TIES: f64 = 10.0;

/// Whether it lets all of the rows with the same keys through, or none.
fn reads_only(keys: &[Slot], input: &Rel) -> impl Fn(&Expr) -> bool {
    let own = input.fills();
    move |condition| {
        !condition.is_volatile()
            && !condition.reads(&mut |slot| own.contains(slot) && !keys.contains(&slot))
    }
}

impl Planner<'_> {
    /// About how many rows have each value of a slot.
    pub(super) fn ties(&self, slot: Slot) -> f64 {
        let is_worth_learning = self.known.origin(slot).is_some_and(|(table, id)| {
            !self.is_lone() || table.table.secondaries().any(|(_, index)| index.parts[0].0 == id)
        });
        is_worth_learning.then(|| self.known.ties(slot)).flatten().unwrap_or(TIES)
    }

    /// What it costs to get what is wanted from rows in the order of so many of its keys.
    pub(super) fn price(&self, estimate: Estimate, sorted: usize, want: Want<'_>) -> f64 {
        match sorted {
            _ if sorted >= want.order.len() => estimate.cost_for(want.rows),
            _ if want.is_grouping => estimate.then(KEEP, 1.0).cost,
            0 => estimate.sorted(want.rows, None).cost,
            _ => estimate.sorted(want.rows, Some(self.ties(want.order[0].0))).cost_for(want.rows),
        }
    }

    /// Finishes the order that `input` was planned for. It keeps the slots in `kept`, or else all.
    pub(super) fn sort(
        &self,
        input: Planned,
        want: Want<'_>,
        kept: Option<&[Slot]>,
        limit: Option<(Expr, Expr)>,
    ) -> Planned {
        let keys = want.order.to_vec();
        if input.sorted >= keys.len() || input.is_single {
            return Planned { sorted: keys.len(), ..input };
        }
        let Planned { node, slots, estimate, sorted: presorted, .. } = input;
        let is_kept = |slot: &Slot| kept.is_none_or(|kept| kept.contains(slot));
        let kept = Vec::from_iter(slots.into_iter().filter(is_kept));
        let ties = (presorted > 0).then(|| self.ties(keys[0].0));
        let estimate = estimate.sorted(want.rows.filter(|_| limit.is_some()), ties);
        let sort = Sort { input: node, keys, presorted, kept: kept.clone(), limit };
        Planned { sorted: want.order.len(), ..self.planned(sort, kept, estimate) }
    }

    pub(super) fn limit(
        &self,
        input: &Rel,
        offset: &Expr,
        count: &Expr,
        want: Want<'_>,
    ) -> Planned {
        let skipped = self.known.number(offset).unwrap_or(0.0);
        let given = self.known.number(count);
        let rows = given.map(|given| given + skipped);
        let is_steady = !offset.is_volatile() && !count.is_volatile();
        let limit = is_steady.then(|| (offset.clone(), count.clone()));
        let input = self.first_rows(input, limit, Want { rows, ..want });
        let all = input.estimate;
        let estimate = Estimate::new(
            (all.rows - skipped).min(given.unwrap_or(all.rows)),
            all.cost_for(Some(skipped)),
            all.cost_for(rows),
        );
        let is_single = input.is_single || *count == Expr::constant(1);
        let limit = |input| Limit { input, offset: offset.clone(), count: count.clone() };
        Planned { is_single, ..self.above(input, estimate, limit) }
    }

    /// The input of a limit, which a sort can make use of. The order that is wanted of the limit
    /// must not decide which rows come first.
    fn first_rows(&self, rel: &Rel, limit: Option<(Expr, Expr)>, want: Want<'_>) -> Planned {
        match rel {
            Rel::Sort { input, keys, kept } => {
                let own = Want { order: keys, is_grouping: false, rows: want.rows };
                let input = self.plan_where(input, Vec::new(), own);
                Planned { sorted: want.served_by(keys), ..self.sort(input, own, Some(kept), limit) }
            }
            Rel::Compute(input, columns)
                if matches!(**input, Rel::Sort { .. } | Rel::Lock { .. }) =>
            {
                self.computing(self.first_rows(input, limit, want), columns)
            }
            // Rows may yet be skipped or rejected, so a sort must keep them all.
            Rel::Lock { input, locks, recheck } => {
                self.lock(self.first_rows(input, None, Want::first(want.rows)), locks, recheck)
            }
            other => self.plan_where(other, Vec::new(), Want::first(want.rows)),
        }
    }

    pub(super) fn unique(
        &self,
        input: &Rel,
        keys: &[Slot],
        conditions: Vec<Expr>,
        want: Want<'_>,
    ) -> Planned {
        let (below, above) = split(conditions, reads_only(keys, input));
        let share = 1.0 / self.ties(keys[0]);
        let input = self.plan_where(input, below, want.before(share * guessed_share(&above)));
        let estimate = input.estimate.then(PROBE, share);
        let unique = self.above(input, estimate, |input| Unique { input, keys: keys.to_vec() });
        self.filtered(unique, above)
    }

    pub(super) fn window(
        &self,
        input: &Rel,
        window: &Windowing,
        conditions: Vec<Expr>,
        want: Want<'_>,
    ) -> Planned {
        let results = Vec::from_iter(window.calls.iter().map(|call| call.result));
        let is_of_partitions = reads_only(&window.partition, input);
        let (below, above) = split(conditions, |condition| {
            is_of_partitions(condition) && !condition.reads(&mut |slot| results.contains(&slot))
        });
        let partition = window.partition.iter().map(|slot| (*slot, Order::default()));
        let order = Vec::from_iter(partition.chain(window.order.iter().copied()));
        let rows = want.before(guessed_share(&above)).rows_in(&order);
        let own = Want { order: &order, is_grouping: false, rows };
        let mut input = self.sort(self.plan_where(input, below, own), own, None, None);
        let input_slots = input.slots.clone();
        input.slots.extend(&results);
        let estimate = input.estimate.then(KEEP + STEP * results.len() as f64, 1.0);
        let make = |input| Window { input, input_slots, window: window.clone() };
        let planned =
            Planned { sorted: want.served_by(&order), ..self.above(input, estimate, make) };
        self.filtered(planned, above)
    }
}
