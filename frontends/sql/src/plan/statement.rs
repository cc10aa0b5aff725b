//! Planning a whole statement: its own query, and those within it.

use std::sync::Arc;

use super::cost::{Estimate, Want};
use super::knowledge::Knowledge;
use super::rewrite::Rewriter;
use super::simplify::Simplifier;
use super::{Facts, Node, Planner, Premise};
use crate::expr::Slot;
use crate::limits::with_stack;
use crate::logical::{Change, Child, Frame, Rel, Shared, Subquery, SubqueryKind, Target};

/// A recursive query is taken to go round so many times.
const ROUNDS: f64 = 10.0;

/// A statement's own query or change. `R` is a search: as it was bound, and then as it was planned.
pub enum Body<R> {
    Query(R),
    Change(Box<Change<R>>),
}

/// A statement that is ready to be planned, as often as need be.
pub struct Draft {
    body: Body<Rel>,
    /// Those in its `WITH`.
    changes: Vec<Change<Rel>>,
    subqueries: Vec<Option<Subquery<Rel>>>,
    shared: Vec<Option<Shared<Rel>>>,
    is_needed: Vec<bool>,
    stack_bytes: usize,
    folded_bytes: usize,
}

/// One plan for a statement.
pub struct Course {
    pub body: Body<Node>,
    pub layout: Layout,
    /// With none, it is as good for any rows and any parameters.
    pub premises: Vec<Premise>,
}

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

/// For a change that is planned with no regard to what the tables hold.
pub fn change(frame: &mut Frame, change: Change<Rel>) -> (Change<Node>, Layout) {
    Draft::new(frame, Body::Change(change.into()), &[]).plan(None, false).into_change()
}

impl Course {
    pub fn into_change(self) -> (Change<Node>, Layout) {
        let Body::Change(change) = self.body else { unreachable!("a change was planned") };
        (*change, self.layout)
    }

    #[inline]
    pub fn suits(&self, facts: &Facts<'_>) -> bool {
        with_stack(self.layout.stack_bytes, || self.premises.iter().all(|own| own.holds(facts)))
    }
}

impl Body<Rel> {
    fn search(&self) -> Option<&Rel> {
        match self {
            Self::Query(rel) => Some(rel),
            Self::Change(change) => change.source.as_ref(),
        }
    }

    fn search_mut(&mut self) -> Option<&mut Rel> {
        match self {
            Self::Query(rel) => Some(rel),
            Self::Change(change) => change.source.as_mut(),
        }
    }
}

impl Draft {
    pub fn new(frame: &mut Frame, mut body: Body<Rel>, outputs: &[Slot]) -> Self {
        let stack_bytes = frame.stack_bytes;
        with_stack(stack_bytes, || {
            let mut changes = std::mem::take(&mut frame.changes);
            let sources = changes.iter().flat_map(|change| &change.source);
            let mut rewriter = Rewriter::new(frame, sources.chain(body.search()));
            let sources = changes.iter_mut().flat_map(|change| &mut change.source);
            sources.chain(body.search_mut()).for_each(|rel| rewriter.rel(rel, false));
            rewriter.finish();
            let Rewriter { subqueries, shared, .. } = rewriter;
            let mut simplifier = Simplifier::new(frame, subqueries, shared);
            match &mut body {
                Body::Query(rel) => {
                    simplifier.need(outputs.iter().copied());
                    simplifier.rel(rel);
                }
                Body::Change(change) => simplifier.change(change),
            }
            changes.iter_mut().for_each(|change| simplifier.change(change));
            let (subqueries, shared) = simplifier.take_met();
            let Simplifier { is_needed, folded_bytes, .. } = simplifier;
            Self { body, changes, subqueries, shared, is_needed, stack_bytes, folded_bytes }
        })
    }

    fn rels(&self) -> impl Iterator<Item = &Rel> {
        let shared = self.shared.iter().flatten();
        let parts = shared.flat_map(|own| [&own.first].into_iter().chain(&own.again));
        let subqueries = self.subqueries.iter().flatten().map(|own| &own.input);
        let sources = self.changes.iter().flat_map(|change| &change.source);
        sources.chain(self.body.search()).chain(subqueries).chain(parts.map(|(part, _)| part))
    }

    /// If `is_counted`, each node of the plan counts its rows.
    pub fn plan(&self, facts: Option<&Facts<'_>>, is_counted: bool) -> Course {
        with_stack(self.stack_bytes, || {
            let has_parts = self.subqueries.len() + self.shared.len() > 0;
            let is_join = |rel: &Rel| matches!(rel, Rel::Join { .. });
            let planner = Planner {
                is_needed: &self.is_needed,
                shared: &self.shared,
                known: Knowledge::new(facts, self.rels()),
                has_joins: self.rels().any(|rel| rel.has(is_join)),
                is_counted,
                effort: 0.into(),
                subquery_estimates: Default::default(),
                shared_estimates: Default::default(),
            };
            let subplans = has_parts.then(|| planner.subplans(&self.subqueries).into());
            let body = match &self.body {
                Body::Query(rel) => Body::Query(planner.plan(rel).node),
                Body::Change(change) => Body::Change(planner.change(change).into()),
            };
            let changes = self.changes.iter().map(|change| planner.change(change)).collect();
            let Self { stack_bytes, folded_bytes, .. } = *self;
            let layout = Layout {
                slots: self.is_needed.len(),
                subplans,
                changes,
                stack_bytes,
                folded_bytes,
            };
            Course { body, layout, premises: planner.known.into_premises() }
        })
    }
}

impl Planner<'_> {
    /// Each is planned before those that may read it.
    fn subplans(&self, subqueries: &[Option<Subquery<Rel>>]) -> Subplans {
        let kept = |shared: &Option<Shared<Rel>>| {
            let mut estimate = None;
            let planned =
                shared.as_ref().map(|Shared { name, first, again, is_distinct, can_move }| {
                    let mut part = |(rel, exprs): &(Rel, Vec<_>), rounds: f64| {
                        let planned = self.plan(rel);
                        let before = estimate.map_or(0.0, |own: Estimate| own.rows);
                        estimate =
                            Some(Estimate::new(before + planned.estimate.rows * rounds, 0.0, 0.0));
                        (planned.node, exprs.clone())
                    };
                    Shared {
                        name: name.clone(),
                        first: part(first, 1.0),
                        again: again.as_ref().map(|again| part(again, ROUNDS)),
                        is_distinct: *is_distinct,
                        can_move: *can_move,
                    }
                });
            self.shared_estimates.borrow_mut().push(estimate);
            planned
        };
        let subquery = |subquery: &Option<Subquery<Rel>>| {
            let mut estimate = None;
            let planned = subquery.as_ref().map(|Subquery { input, kind }| {
                let rows = matches!(kind, SubqueryKind::Exists).then_some(1.0);
                let planned = self.plan_where(input, Vec::new(), Want::first(rows));
                let cost = planned.estimate.cost_for(rows);
                estimate = Some(Estimate { cost, ..planned.estimate });
                Subquery { input: planned.node, kind: kind.clone() }
            });
            self.subquery_estimates.borrow_mut().push(estimate);
            planned
        };
        let shared = self.shared.iter().map(kept).collect();
        Subplans { subqueries: subqueries.iter().map(subquery).collect(), shared }
    }

    fn change(&self, change: &Change<Rel>) -> Change<Node> {
        let source = change.source.as_ref().map(|rel| self.plan(rel));
        let kept = source
            .as_ref()
            .filter(|own| change.reads_tables && !own.is_single)
            .map(|own| own.slots.clone());
        Change {
            source: source.map(|planned| planned.node),
            reads_tables: change.reads_tables,
            kept,
            operation: change.operation.clone(),
            targets: change.targets.iter().map(|target| self.target(target)).collect(),
            row: change.row.clone(),
            key: change.key,
            has_joins: change.has_joins,
            has_late_subqueries: change.has_late_subqueries,
            returning: change.returning.clone(),
            keeper: change.keeper,
        }
    }

    fn target(&self, target: &Target<Rel>) -> Target<Node> {
        // The search for a parent's children uses any index that fits, whatever the table holds.
        let blind = Planner {
            known: Knowledge::default(),
            is_counted: false,
            effort: 0.into(),
            subquery_estimates: Default::default(),
            shared_estimates: Default::default(),
            ..*self
        };
        let child = |child: &Child<Rel>| Child {
            link: child.link.clone(),
            target: child.target,
            finder: blind.plan(&child.finder).node,
            probes: child.probes.clone(),
            row: child.row.clone(),
            defaults: child.defaults.clone(),
        };
        Target {
            table: target.table.clone(),
            row: target.row.clone(),
            generated: target.generated.clone(),
            checks: target.checks.clone(),
            parents: target.parents.clone(),
            children: target.children.iter().map(child).collect(),
        }
    }
}
