//! Choosing the order of joins, and the way of each.
//!
//! The order is greedy: from a first item, it joins whichever is cheapest next. With few items it
//! tries each as the first, and again with an eye to the order and the limit that are wanted.

use std::cell::RefCell;
use std::rc::Rc;

use foldhash::HashMap;

use super::cost::{Estimate, KEEP, PROBE, STEP, Want};
use super::graph::{Graph, Item, reduced};
use super::{HashJoin, NestedLoop, Planned, Planner, Side, shares};
use crate::expr::{Expr, Op, Slot};
use crate::functions::Comparison;
use crate::logical::{JoinKind, Rel, SlotSet};

/// How many items are tried as the first, and as each next one.
const MOST_STARTS: usize = 12;
const MOST_CANDIDATES: usize = 12;
/// What each row is taken to cost the joins that are still to be chosen.
const LATER_WORK: f64 = 5.0;

#[derive(Clone, Copy, PartialEq)]
enum Way {
    Loop,
    /// It keeps the item's rows.
    Hash,
    /// It keeps the rows so far, as they are fewer.
    HashLeft,
}

struct Step {
    item: usize,
    kind: JoinKind,
    way: Way,
    right: Rc<Planned>,
    /// The conditions of the join, unless `right` has them, and those to test after it.
    on: Vec<usize>,
    after: Vec<usize>,
    estimate: Estimate,
}

struct Route {
    first: Rc<Planned>,
    steps: Vec<Step>,
    estimate: Estimate,
    is_single: bool,
    sorted: usize,
}

/// An item, whether its duplicates are removed, and its conditions.
type Reading = (usize, bool, Vec<usize>);

struct Search<'a> {
    planner: &'a Planner<'a>,
    graph: Graph<'a>,
    plans: RefCell<HashMap<Reading, Rc<Planned>>>,
}

impl Search<'_> {
    fn exprs(&self, conditions: &[usize]) -> Vec<Expr> {
        conditions.iter().map(|own| self.graph.conditions[*own].expr.clone()).collect()
    }

    /// Whether it can be planned in one more way.
    fn is_cheap(&self, item: usize) -> bool {
        self.planner.may_try_more() || self.graph.items[item].rel.base_table().is_some()
    }

    fn plan(
        &self,
        item: usize,
        is_distinct: bool,
        conditions: Vec<Expr>,
        want: Want<'_>,
    ) -> Planned {
        let Item { rel, keys, .. } = &self.graph.items[item];
        match is_distinct {
            true => self.planner.aggregate(rel, keys, &[], conditions, want),
            false => self.planner.plan_where(rel, conditions, want),
        }
    }

    fn remembered(&self, reading: Reading, want: Want<'_>) -> Rc<Planned> {
        if let Some(known) = self.plans.borrow().get(&reading) {
            return known.clone();
        }
        let planned = Rc::new(self.plan(reading.0, reading.1, self.exprs(&reading.2), want));
        self.plans.borrow_mut().insert(reading, planned.clone());
        planned
    }

    /// The conditions that can be tested once `item` joins those that are placed: on its own rows,
    /// in the join, and after that.
    fn testable(&self, item: usize, placed: &[bool]) -> [Vec<usize>; 3] {
        let Item { kind, conditions, .. } = &self.graph.items[item];
        let is_there = |other: &usize| *other == item || placed[*other];
        let mut all = [Vec::new(), Vec::new(), Vec::new()];
        for &place in conditions {
            let condition = &self.graph.conditions[place];
            if condition.reads.iter().chain(&condition.owner).all(is_there) {
                let stage = match condition.owner {
                    owner if *kind == JoinKind::Left && owner != Some(item) => 2,
                    _ => usize::from(condition.reads != [item] || condition.expr.is_volatile()),
                };
                all[stage].push(place);
            }
        }
        all
    }

    /// Whether it can come next, and if so, whether that takes removing its duplicates.
    fn admits(&self, item: usize, placed: &[bool], is_first: bool) -> Option<bool> {
        let Item { kind, needs, keys, is_lateral, .. } = &self.graph.items[item];
        if needs.iter().all(|other| placed[*other]) && (*kind == JoinKind::Inner || !is_first) {
            return Some(false);
        }
        (!keys.is_empty() && !is_lateral && self.planner.may_try_more()).then_some(true)
    }

    /// How many of an item's rows each row so far meets.
    fn fanout(&self, rows: f64, on: &[usize]) -> f64 {
        let share = |own: &usize| self.planner.known.join_share(&self.graph.conditions[*own].expr);
        let mut shares = Vec::from_iter(on.iter().map(|own| share(own).unwrap_or(1.0 / rows)));
        shares.sort_by(f64::total_cmp);
        // The columns of a key seldom vary apart.
        rows * shares
            .iter()
            .zip(1..)
            .map(|(share, n)| share.powf(1.0 / f64::from(n)))
            .product::<f64>()
    }

    /// The best way to join an item to a route, of whose rows so great a share is needed.
    fn step(
        &self,
        route: &Route,
        item: usize,
        is_distinct: bool,
        placed: &[bool],
        share: f64,
    ) -> Step {
        let own_item = &self.graph.items[item];
        let kind = if is_distinct { JoinKind::Inner } else { own_item.kind };
        let [own, on, after] = self.testable(item, placed);
        let alone = self.remembered((item, is_distinct, own.clone()), Want::default());
        let (left, right) = (route.estimate, alone.estimate);
        let fanout = self.fanout(right.rows, &on);
        let rows = left.rows
            * match kind {
                JoinKind::Inner => fanout,
                JoinKind::Left | JoinKind::Full => fanout.max(1.0),
                JoinKind::Semi => -(-fanout).exp_m1(),
                JoinKind::Anti => (-fanout).exp().max(0.05),
            };
        let first = matches!(kind, JoinKind::Semi | JoinKind::Anti).then_some(1.0);

        let must_loop = route.is_single || own_item.is_lateral;
        let may_probe = !on.is_empty() && (must_loop || !own_item.is_volatile);
        let probed = (may_probe && self.is_cheap(item)).then(|| {
            self.remembered((item, is_distinct, [&own[..], &on].concat()), Want::first(first))
        });
        // Reading all of an item for each row is ruinous if the rows were underrated.
        // A subquery may also get cheaper with no index, if it has less to group or to sort.
        let gain = if matches!(own_item.rel, Rel::Table(_) | Rel::Outside(_)) { 2.0 } else { 8.0 };
        let is_indexed = |probed: &Rc<Planned>| probed.estimate.cost * gain < right.cost;
        let (inner, pending) = match probed.filter(|probed| must_loop || is_indexed(probed)) {
            Some(probed) => (Some(probed), Vec::new()),
            None => (must_loop.then(|| alone.clone()), on.clone()),
        };
        let step = |way, right, on, startup, cost: f64| {
            let estimate = Estimate::new(rows, startup, cost + rows * STEP);
            Step { item, kind, way, right, on, after: after.clone(), estimate }
        };
        let looped = inner.map(|inner| {
            let cost = left.cost + left.rows * (STEP + inner.estimate.cost_for(first));
            step(Way::Loop, inner, pending, left.startup, cost)
        });
        let has_key = on.iter().any(|own| is_equality(&self.graph.conditions[*own].expr));
        let pairs = if has_key { 0.0 } else { left.rows * right.rows * PROBE };
        let is_left_smaller = 2.0 * left.rows + 100.0 < right.rows;
        let (way, kept, other) =
            if is_left_smaller { (Way::HashLeft, left, right) } else { (Way::Hash, right, left) };
        let startup = kept.cost + kept.rows * KEEP + other.startup;
        let cost = kept.cost + kept.rows * KEEP + other.cost + other.rows * PROBE + pairs;
        let hashed = step(way, alone, on, startup, cost);
        match looped {
            Some(looped) if must_loop || route.sorted > 0 => looped,
            Some(looped) if part(looped.estimate, share) <= part(hashed.estimate, share) => looped,
            _ => hashed,
        }
    }

    fn start(&self, item: usize, is_distinct: bool, want: Option<Want<'_>>) -> Rc<Planned> {
        let [own, ..] = self.testable(item, &vec![false; self.graph.items.len()]);
        let constant = self.graph.constant.clone();
        if want.is_none() && constant.is_empty() {
            return self.remembered((item, is_distinct, own), Want::default());
        } else if !self.is_cheap(item) {
            let alone = self.remembered((item, is_distinct, own), Want::default());
            return self.planner.filtered((*alone).clone(), constant).into();
        }
        let conditions = self.exprs(&own).into_iter().chain(constant).collect();
        self.plan(item, is_distinct, conditions, want.unwrap_or_default()).into()
    }

    fn route(&self, start: usize, first: Rc<Planned>, share: f64) -> Route {
        let items = &self.graph.items;
        let Planned { estimate, is_single, sorted, .. } = *first;
        let mut route = Route { first, steps: Vec::new(), estimate, is_single, sorted };
        let mut placed = vec![false; items.len()];
        let mut is_linked = vec![false; items.len()];
        let mut last = start;
        for left in (1..items.len()).rev() {
            placed[last] = true;
            for condition in items[last].conditions.iter().map(|own| &self.graph.conditions[*own]) {
                condition
                    .reads
                    .iter()
                    .chain(&condition.owner)
                    .for_each(|own| is_linked[*own] = true);
            }
            let ready = (0..items.len()).filter(|item| !placed[*item]);
            let ready = ready.filter_map(|item| Some((item, self.admits(item, &placed, false)?)));
            // An item that no condition links to these waits until there is no other.
            let is_near = |(item, _): &(usize, bool)| is_linked[*item] || items[*item].is_lateral;
            let mut next = Vec::from_iter(ready.clone().filter(is_near).take(MOST_CANDIDATES));
            if next.is_empty() {
                next.extend(ready.take(MOST_CANDIDATES));
            }
            let later = if left > 1 { LATER_WORK * share } else { 0.0 };
            let weight = |step: &Step| part(step.estimate, share) + step.estimate.rows * later;
            let steps = next.iter().map(|(item, is)| self.step(&route, *item, *is, &placed, share));
            let step = steps.min_by(|a, b| weight(a).total_cmp(&weight(b)));
            let step = step.expect("the first that is left in the text can come next");
            let after =
                step.after.iter().map(|own| shares::guess(&self.graph.conditions[*own].expr));
            route.estimate = step.estimate.then(STEP * step.after.len() as f64, after.product());
            route.is_single &= step.adds_no_rows();
            route.sorted *= usize::from(step.way == Way::Loop);
            last = step.item;
            route.steps.push(step);
        }
        route
    }

    fn best_route(&self, want: Want<'_>) -> Route {
        let items = &self.graph.items;
        let none = vec![false; items.len()];
        let starts =
            (0..items.len()).filter_map(|item| Some((item, self.admits(item, &none, true)?)));
        let mut starts =
            Vec::from_iter(starts.map(|(item, is)| (item, is, self.start(item, is, None))));
        if starts.len() > MOST_STARTS {
            starts.sort_by(|a, b| a.2.estimate.rows.total_cmp(&b.2.estimate.rows));
            starts.truncate(1);
        }
        let plain = starts.iter().map(|(item, _, first)| self.route(*item, first.clone(), 1.0));
        let mut routes = Vec::from_iter(plain);
        // The routes differ a little in this, and must not win or lose by that.
        let rows = routes.iter().map(|route| route.estimate.rows).fold(0.0, f64::max);
        for (item, is_distinct, first) in starts {
            let is_eager = match want.order.first() {
                Some((slot, _)) => items[item].fills.contains(*slot),
                None => want.rows.is_some(),
            };
            if is_eager && self.is_cheap(item) {
                let own = want.before(rows / first.estimate.rows);
                let first = self.start(item, is_distinct, Some(own));
                if first.sorted > 0 || want.order.is_empty() {
                    let share = first.estimate.share_for(own.rows);
                    routes.push(self.route(item, first, share));
                }
            }
        }
        let price = |route: &Route| {
            let sorted = if route.is_single { want.order.len() } else { route.sorted };
            self.planner.price(Estimate { rows, ..route.estimate }, sorted, want)
        };
        routes
            .into_iter()
            .min_by(|a, b| price(a).total_cmp(&price(b)))
            .expect("an item can be first")
    }

    fn build(&self, route: Route) -> Planned {
        let planner = self.planner;
        let mut left = Rc::unwrap_or_clone(route.first);
        for step in route.steps {
            let is_single = left.is_single && step.adds_no_rows();
            let Step { kind, way, right, on, after, estimate, .. } = step;
            let (right, on) = (Rc::unwrap_or_clone(right), self.exprs(&on));
            let joined = match way {
                Way::Loop => {
                    let right = planner.filtered(right, on);
                    let slots = joined_slots(kind, &left, &right);
                    let Planned { node: right, slots: right_slots, .. } = right;
                    let join = NestedLoop { kind, left: left.node, right, right_slots };
                    Planned {
                        is_single,
                        sorted: left.sorted,
                        ..planner.planned(join, slots, estimate)
                    }
                }
                _ => planner.hash_join(kind, [left, right], on, way == Way::HashLeft, estimate),
            };
            left = planner.filtered(joined, self.exprs(&after));
        }
        planner.filtered(left, self.graph.volatile.clone())
    }
}

impl Step {
    fn adds_no_rows(&self) -> bool {
        self.right.is_single || matches!(self.kind, JoinKind::Semi | JoinKind::Anti)
    }
}

/// The cost of so great a share of the rows.
fn part(estimate: Estimate, share: f64) -> f64 {
    estimate.startup + (estimate.cost - estimate.startup) * share
}

fn is_equality(condition: &Expr) -> bool {
    matches!(condition, Expr::Call(Op::Compare(Comparison::Equal), _)) && !condition.is_volatile()
}

fn joined_slots(kind: JoinKind, left: &Planned, right: &Planned) -> Vec<Slot> {
    let shows_right = !matches!(kind, JoinKind::Semi | JoinKind::Anti);
    left.slots.iter().chain(right.slots.iter().filter(|_| shows_right)).copied().collect()
}

impl Planner<'_> {
    pub(super) fn joins(&self, rel: &Rel, conditions: Vec<Expr>, want: Want<'_>) -> Planned {
        let rejects = |is_null: &dyn Fn(Slot) -> bool| {
            conditions.iter().any(|own| own.rejects_nulls(is_null))
        };
        if let Rel::Join { kind: JoinKind::Full, left, right, on } = rel
            && reduced(JoinKind::Full, [left, right], rejects).0 == JoinKind::Full
        {
            let sides = [self.plan(left), self.plan(right)];
            let [left, right] = sides.each_ref().map(|side| side.estimate);
            let startup = right.cost + right.rows * KEEP;
            let estimate = Estimate::new(left.rows.max(right.rows), startup, startup + left.cost);
            let joined = self.hash_join(JoinKind::Full, sides, on.clone(), false, estimate);
            return self.filtered(joined, conditions);
        }
        let graph = Graph::of(self, rel, conditions);
        let search = Search { planner: self, graph, plans: RefCell::default() };
        search.build(search.best_route(want))
    }

    fn hash_join(
        &self,
        kind: JoinKind,
        [left, right]: [Planned; 2],
        on: Vec<Expr>,
        keeps_left: bool,
        estimate: Estimate,
    ) -> Planned {
        let slots = joined_slots(kind, &left, &right);
        let [of_left, of_right] =
            [&left, &right].map(|side| SlotSet::of(side.slots.iter().copied()));
        let [mut left, mut right] = [left, right].map(|side| Side {
            input: side.node,
            slots: side.slots,
            keys: Vec::new(),
        });
        let is_pair = |a: &Expr, b: &Expr| {
            of_left.is_read_by(a) && !of_right.is_read_by(a) && !of_left.is_read_by(b)
        };
        let mut conditions = Vec::new();
        for condition in on {
            match &condition {
                Expr::Call(_, sides)
                    if is_equality(&condition)
                        && let Some(a) = (0..2).find(|a| is_pair(&sides[*a], &sides[1 - a])) =>
                {
                    left.keys.push(sides[a].clone());
                    right.keys.push(sides[1 - a].clone());
                }
                _ => conditions.push(condition),
            }
        }
        self.planned(HashJoin { kind, left, right, keeps_left, conditions }, slots, estimate)
    }
}
