//! Planning a whole statement: its own query, and those within it.

use std::sync::Arc;

use super::simplify::Simplifier;
use super::{Node, Planner};
use crate::expr::Slot;
use crate::limits::with_stack;
use crate::logical::{Change, Child, Frame, Rel, Shared, Subquery, Target};

/// What running a statement takes besides its own plan.
pub struct Layout {
    pub slots: usize,
    pub subplans: Option<Arc<Subplans>>,
    /// Those in its `WITH`.
    pub changes: Vec<Change<Node>>,
    pub stack_bytes: usize,
    /// The size of the constants that planning has computed.
    pub folded_bytes: usize,
}

/// One that nothing needs has no plan.
pub struct Subplans {
    pub subqueries: Vec<Option<Subquery<Node>>>,
    pub shared: Vec<Option<Shared<Node>>>,
}

impl Subplans {
    pub fn subquery(&self, id: usize) -> &Subquery<Node> {
        self.subqueries[id].as_ref().expect("what is called was found to be needed")
    }

    pub fn shared(&self, id: usize) -> &Shared<Node> {
        self.shared[id].as_ref().expect("what is read was found to be needed")
    }
}

/// For expressions alone, such as a default.
pub fn layout(frame: &Frame) -> Layout {
    let slots = frame.names.0.len();
    Layout {
        slots,
        subplans: None,
        changes: Vec::new(),
        stack_bytes: frame.stack_bytes,
        folded_bytes: 0,
    }
}

pub fn query(frame: &mut Frame, mut rel: Rel, outputs: &[Slot]) -> (Node, Layout) {
    with_stack(frame.stack_bytes, || {
        let mut simplifier = Simplifier::new(frame);
        simplifier.need(outputs.iter().copied());
        simplifier.rel(&mut rel);
        finish(frame, simplifier, |planner| planner.plan(rel).node)
    })
}

pub fn change(frame: &mut Frame, mut change: Change<Rel>) -> (Change<Node>, Layout) {
    with_stack(frame.stack_bytes, || {
        let mut simplifier = Simplifier::new(frame);
        simplifier.change(&mut change);
        finish(frame, simplifier, |planner| planner.change(change))
    })
}

fn finish<T>(
    frame: &mut Frame,
    mut simplifier: Simplifier,
    own: impl FnOnce(&Planner<'_>) -> T,
) -> (T, Layout) {
    let mut changes = std::mem::take(&mut frame.changes);
    changes.iter_mut().for_each(|change| simplifier.change(change));
    let (subqueries, shared) = simplifier.take_met();
    let planner = Planner { is_needed: &simplifier.is_needed };
    let part = |(rel, exprs)| (planner.plan(rel).node, exprs);
    let subquery = |Subquery { input, kind }| Subquery { input: planner.plan(input).node, kind };
    let kept = |Shared { name, first, again, is_distinct }| Shared {
        name,
        first: part(first),
        again: again.map(part),
        is_distinct,
    };
    let subplans = (subqueries.len() + shared.len() > 0).then(|| Subplans {
        subqueries: subqueries.into_iter().map(|own| own.map(subquery)).collect(),
        shared: shared.into_iter().map(|own| own.map(kept)).collect(),
    });
    let changes = changes.into_iter().map(|change| planner.change(change)).collect();
    let folded_bytes = simplifier.folded_bytes;
    (
        own(&planner),
        Layout { subplans: subplans.map(Arc::new), changes, folded_bytes, ..layout(frame) },
    )
}

impl Planner<'_> {
    fn change(&self, change: Change<Rel>) -> Change<Node> {
        let Change {
            source,
            reads_tables,
            kept: _,
            operation,
            targets,
            row,
            key,
            has_joins,
            has_late_subqueries,
            returning,
        } = change;
        let source = source.map(|rel| self.plan(rel));
        let kept = source
            .as_ref()
            .filter(|own| reads_tables && !own.is_single)
            .map(|own| own.slots.clone());
        Change {
            source: source.map(|planned| planned.node),
            reads_tables,
            kept,
            operation,
            targets: targets.into_iter().map(|target| self.target(target)).collect(),
            row,
            key,
            has_joins,
            has_late_subqueries,
            returning,
        }
    }

    fn target(
        &self,
        Target { table, row, generated, checks, parents, children }: Target<Rel>,
    ) -> Target<Node> {
        let child = |Child { link, target, finder, probes, row, defaults }| Child {
            link,
            target,
            finder: self.plan(finder).node,
            probes,
            row,
            defaults,
        };
        Target {
            table,
            row,
            generated,
            checks,
            parents,
            children: children.into_iter().map(child).collect(),
        }
    }
}
