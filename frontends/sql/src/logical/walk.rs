//! What a query fills and what it reads. Unlike an [extent](super::Extent), these stay exact once
//! parts of a statement have been moved.

use super::{Rel, Shared};
use crate::expr::{Expr, Slot};
use crate::limits::{TREE_STACK_BYTES, with_stack};

/// Runs of slots, in order, each by its first and its last.
#[derive(Clone, Default)]
pub struct SlotSet(Vec<(Slot, Slot)>);

impl SlotSet {
    pub fn of(slots: impl IntoIterator<Item = Slot>) -> Self {
        Self::of_runs(slots.into_iter().map(|slot| (slot, slot)).collect())
    }

    fn of_runs(mut runs: Vec<(Slot, Slot)>) -> Self {
        runs.sort_unstable();
        runs.dedup_by(|next, kept| {
            let touches = next.0.0 <= kept.1.0 + 1;
            kept.1 = if touches { kept.1.max(next.1) } else { kept.1 };
            touches
        });
        Self(runs)
    }

    pub fn contains(&self, slot: Slot) -> bool {
        let place = self.0.partition_point(|(_, last)| *last < slot);
        self.0.get(place).is_some_and(|(first, _)| *first <= slot)
    }

    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        self.0.iter().flat_map(|(first, last)| first.0..=last.0).map(Slot)
    }

    pub fn is_read_by(&self, expr: &Expr) -> bool {
        expr.reads(&mut |slot| self.contains(slot))
    }
}

impl Rel {
    /// Visits it and all that it is made of, the arms of an append too.
    pub fn each<'r>(&'r self, visit: &mut dyn FnMut(&'r Self)) {
        let mut ahead = Vec::new();
        let mut next = Some(self);
        while let Some(rel) = next {
            visit(rel);
            if let Self::Append { arms, .. } = rel {
                ahead.extend(arms.iter().map(|(arm, _)| arm));
            }
            let [first, second] = rel.inputs();
            ahead.extend(second);
            next = first.or_else(|| ahead.pop());
        }
    }

    pub fn has(&self, test: impl Fn(&Self) -> bool) -> bool {
        let mut is_found = false;
        self.each(&mut |rel| is_found |= test(rel));
        is_found
    }

    /// Visits its own expressions, and not those of its inputs.
    pub fn each_expr<'r>(&'r self, visit: &mut dyn FnMut(&'r Expr)) {
        match self {
            Self::Values { rows, .. } => rows.iter().flatten().for_each(visit),
            Self::Series { arguments, .. } => arguments.iter().for_each(visit),
            Self::Append { arms, .. } => arms.iter().flat_map(|(_, exprs)| exprs).for_each(visit),
            Self::Repeat(_, times) => visit(times),
            Self::Expand { calls, .. } => {
                calls.iter().flat_map(|call| &call.arguments).for_each(visit)
            }
            Self::Filter(_, conditions) | Self::Join { on: conditions, .. } => {
                conditions.iter().for_each(visit);
            }
            Self::Compute(_, columns) => columns.iter().for_each(|(_, expr)| visit(expr)),
            Self::Aggregate { calls, .. } => {
                for call in calls {
                    let keys = call.order.iter().map(|(key, _)| key);
                    call.arguments.iter().chain(&call.filter).chain(keys).for_each(&mut *visit);
                }
            }
            Self::Window(_, window) => {
                let calls = window.calls.iter();
                calls.flat_map(|call| call.exprs().chain(call.frame.offsets())).for_each(visit);
            }
            Self::Limit { offset, count, .. } => [offset, count].into_iter().for_each(visit),
            Self::Table(_)
            | Self::Outside(_)
            | Self::System { .. }
            | Self::Shared { .. }
            | Self::Work { .. }
            | Self::With(..)
            | Self::Once(_)
            | Self::Lock { .. }
            | Self::Sort { .. }
            | Self::Unique { .. } => {}
        }
    }

    /// Every slot that it or a part of it writes.
    pub fn fills(&self) -> SlotSet {
        let mut runs = Vec::new();
        self.each(&mut |rel| {
            let mut add = |slot: Slot| runs.push((slot, slot));
            match rel {
                Self::Table(table) => runs.push((table.first, table.key_slot())),
                Self::Outside(own) => runs.push((own.first, own.last())),
                Self::Series { slot, .. } => add(*slot),
                Self::Values { slots, .. }
                | Self::System { slots, .. }
                | Self::Append { slots, .. }
                | Self::Shared { slots, .. }
                | Self::Work { slots, .. } => slots.iter().copied().for_each(add),
                Self::Expand { calls, number, .. } => {
                    calls.iter().flat_map(|call| &call.slots).chain(number).copied().for_each(add);
                }
                Self::Compute(_, columns) => columns.iter().for_each(|(slot, _)| add(*slot)),
                Self::Aggregate { calls, .. } => calls.iter().for_each(|call| add(call.result)),
                Self::Window(_, window) => window.calls.iter().for_each(|call| add(call.result)),
                Self::With(..)
                | Self::Once(_)
                | Self::Repeat(..)
                | Self::Lock { .. }
                | Self::Filter(..)
                | Self::Join { .. }
                | Self::Sort { .. }
                | Self::Unique { .. }
                | Self::Limit { .. } => {}
            }
        });
        SlotSet::of_runs(runs)
    }

    /// Every slot that it or a part of it reads, with those of the queries of its own `WITH`s.
    pub fn reads(&self, shared: &[Option<Shared<Self>>]) -> Vec<Slot> {
        let mut slots = Vec::new();
        self.each(&mut |rel| {
            rel.each_expr(&mut |expr| slots.extend(expr.slots()));
            let Self::With(_, ids) = rel else { return };
            for own in ids.iter().filter_map(|id| shared[*id].as_ref()) {
                for (part, _) in [&own.first].into_iter().chain(&own.again) {
                    slots.extend(with_stack(TREE_STACK_BYTES, || part.reads(shared)));
                }
            }
        });
        slots
    }

    pub fn is_volatile(&self) -> bool {
        self.has(|rel| {
            let mut is_volatile = matches!(rel, Self::Once(_));
            rel.each_expr(&mut |expr| is_volatile |= expr.is_volatile());
            is_volatile
        })
    }

    pub fn has_locks(&self) -> bool {
        self.has(|rel| matches!(rel, Self::Lock { .. }))
    }

    /// Takes it out, and leaves one with no rows.
    pub fn take(&mut self) -> Self {
        std::mem::replace(self, Self::Values { rows: Vec::new(), slots: Vec::new() })
    }
}
