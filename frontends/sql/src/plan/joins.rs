//! Choosing the order of joins, and the way of each.
//!
//! The order is greedy: from a first table, it joins whichever is cheapest next. With few tables
//! it tries each as the first.

use super::access::{best_path, selectivity};
use super::{HashJoin, InterestingOrder, NestedLoop, Planned, Planner, guessed_rows, split};
use crate::expr::{Expr, Op};
use crate::functions::Comparison;
use crate::logical::{Extent, JoinKind, Rel};

const MOST_STARTS: usize = 8;

/// What reading an item costs, and how many rows it gives.
#[derive(Clone, Copy)]
struct Estimate {
    cost: f64,
    rows: f64,
    is_ordered: bool,
}

fn estimate(item: &Rel, conditions: &[&Expr], interesting: InterestingOrder<'_>) -> Estimate {
    let mut all = conditions.to_vec();
    if let Some(table) = item.base_table(&mut all) {
        let path = best_path(table, &all, item.extent(), interesting);
        return Estimate { cost: path.cost, rows: path.rows, is_ordered: path.order.is_some() };
    }
    let rows = guessed_rows(item);
    Estimate {
        cost: rows,
        rows: (rows * selectivity(conditions.iter().copied())).max(1.0),
        is_ordered: false,
    }
}

/// Whether, with the join's conditions too, an index leads to fewer of an item's rows.
fn is_probed(alone: Estimate, joined: Estimate) -> bool {
    joined.cost < alone.cost
}

/// The items of inner joins, and their conditions.
#[derive(Default)]
struct Graph {
    items: Vec<Rel>,
    conditions: Vec<Expr>,
    /// For each condition, the items that it reads.
    reads: Vec<Vec<usize>>,
    /// For each item, the conditions that read it.
    read_by: Vec<Vec<usize>>,
    /// For each item, with only its own conditions.
    alone: Vec<Estimate>,
}

impl Graph {
    fn of(rel: Rel, conditions: Vec<Expr>) -> Self {
        let mut graph = Self { conditions, ..Self::default() };
        let mut ahead = vec![rel];
        while let Some(rel) = ahead.pop() {
            match rel {
                Rel::Join { kind: JoinKind::Inner, left, right, on } => {
                    graph.conditions.extend(on);
                    ahead.extend([*right, *left]);
                }
                Rel::Filter(input, own) => {
                    graph.conditions.extend(own);
                    ahead.push(*input);
                }
                item => graph.items.push(item),
            }
        }
        let extents: Vec<Extent> = graph.items.iter().map(Rel::extent).collect();
        graph.read_by = vec![Vec::new(); extents.len()];
        for (place, condition) in graph.conditions.iter().enumerate() {
            let slots = condition.slots().into_iter();
            let mut read: Vec<_> =
                slots.filter_map(|s| extents.iter().position(|e| e.contains(s))).collect();
            read.sort_unstable();
            read.dedup();
            read.iter().for_each(|item| graph.read_by[*item].push(place));
            graph.reads.push(read);
        }
        let none = vec![false; extents.len()];
        graph.alone = (0..none.len())
            .map(|item| graph.estimate(item, &none, InterestingOrder::default()))
            .collect();
        graph
    }

    /// The conditions that can be tested once `item` joins those that are placed.
    fn testable<'a>(&'a self, item: usize, placed: &'a [bool]) -> impl Iterator<Item = usize> + 'a {
        let is_ready =
            move |c: &usize| self.reads[*c].iter().all(|other| *other == item || placed[*other]);
        self.read_by[item].iter().copied().filter(is_ready)
    }

    fn estimate(
        &self,
        item: usize,
        placed: &[bool],
        interesting: InterestingOrder<'_>,
    ) -> Estimate {
        let conditions: Vec<_> = self.testable(item, placed).map(|c| &self.conditions[c]).collect();
        estimate(&self.items[item], &conditions, interesting)
    }

    /// An order that starts with `first`, and its cost.
    fn order_from(&self, first: usize, interesting: InterestingOrder<'_>) -> (Vec<usize>, f64) {
        let mut placed = vec![false; self.items.len()];
        let mut order = vec![first];
        let Estimate { mut cost, mut rows, mut is_ordered } =
            self.estimate(first, &placed, interesting);
        if is_ordered && interesting.is_limited {
            rows = rows.min(cost);
        }
        let mut joined = self.alone.clone();
        while let (Some(&last), true) = (order.last(), order.len() < placed.len()) {
            placed[last] = true;
            for &neighbour in
                self.read_by[last].iter().flat_map(|c| &self.reads[*c]).filter(|n| !placed[**n])
            {
                joined[neighbour] = self.estimate(neighbour, &placed, InterestingOrder::default());
            }
            let step_cost = |item: usize| match (self.alone[item], joined[item]) {
                (alone, joined) if is_probed(alone, joined) => {
                    rows * (joined.cost + 1.0 + joined.rows)
                }
                (alone, joined) => alone.cost + 2.0 * alone.rows + rows * (1.0 + joined.rows),
            };
            let waiting = (0..placed.len()).filter(|item| !placed[*item]);
            let next = waiting
                .min_by(|a, b| step_cost(*a).total_cmp(&step_cost(*b)))
                .expect("one is left");
            cost += step_cost(next);
            rows = (rows * joined[next].rows).min(1e100);
            is_ordered &= is_probed(self.alone[next], joined[next]);
            order.push(next);
        }
        (order, if is_ordered || interesting.order.is_empty() { cost } else { cost + rows / 2.0 })
    }

    fn best_order(&self, interesting: InterestingOrder<'_>) -> Vec<usize> {
        let mut starts: Vec<usize> = (0..self.items.len()).collect();
        if starts.len() > MOST_STARTS {
            starts.sort_by(|a, b| self.alone[*a].rows.total_cmp(&self.alone[*b].rows));
            starts.truncate(1);
        }
        let orders = starts.into_iter().map(|first| self.order_from(first, interesting));
        orders.min_by(|a, b| a.1.total_cmp(&b.1)).expect("a join has items").0
    }
}

impl Planner<'_> {
    pub(super) fn inner_joins(
        &self,
        rel: Rel,
        conditions: Vec<Expr>,
        interesting: InterestingOrder<'_>,
    ) -> Planned {
        let graph = Graph::of(rel, conditions);
        let order = graph.best_order(interesting);
        let mut turns = vec![0; order.len()];
        order.iter().enumerate().for_each(|(turn, item)| turns[*item] = turn);

        let mut steps: Vec<_> = graph
            .items
            .into_iter()
            .zip(&turns)
            .map(|(item, turn)| (*turn, item, Vec::new()))
            .collect();
        steps.sort_by_key(|(turn, ..)| *turn);
        for (condition, read) in graph.conditions.into_iter().zip(&graph.reads) {
            let earliest = read.iter().map(|item| turns[*item]).max().unwrap_or(0);
            steps[if condition.is_volatile() { order.len() - 1 } else { earliest }]
                .2
                .push(condition);
        }
        let mut steps = steps.into_iter();
        let (_, first, own) = steps.next().expect("a join has items");
        let first = self.plan_where(first, own, interesting);
        steps.fold(first, |left, (_, right, on)| self.join(JoinKind::Inner, left, right, on))
    }

    pub(super) fn outer_join(
        &self,
        kind: JoinKind,
        left: Rel,
        right: Rel,
        on: Vec<Expr>,
        conditions: Vec<Expr>,
        interesting: InterestingOrder<'_>,
    ) -> Planned {
        // A condition on a side that may be filled with nulls has to see those nulls.
        let optional = right.extent();
        let is_late =
            |c: &Expr| kind == JoinKind::Full || optional.is_read_by(c) || c.is_volatile();
        let (above, below) = split(conditions, is_late);
        self.join(kind, self.plan_where(left, below, interesting), right, on).filtered(above)
    }

    fn join(&self, kind: JoinKind, left: Planned, right: Rel, on: Vec<Expr>) -> Planned {
        let left_slots: foldhash::HashSet<_> = left.slots.iter().copied().collect();
        let reads_left = |expr: &Expr| expr.reads(&mut |slot| left_slots.contains(&slot));
        let (shared, mut own) =
            split(on, |c| kind == JoinKind::Full || reads_left(c) || c.is_volatile());
        let alone = estimate(&right, &Vec::from_iter(&own), InterestingOrder::default());
        let joined = estimate(
            &right,
            &Vec::from_iter(own.iter().chain(&shared)),
            InterestingOrder::default(),
        );
        let rows = left.rows * joined.rows;
        let mut slots = left.slots.clone();

        if kind != JoinKind::Full && (left.is_single || is_probed(alone, joined)) {
            own.extend(shared);
            let right = self.plan_where(right, own, InterestingOrder::default());
            slots.extend(&right.slots);
            let is_single = left.is_single && right.is_single;
            let is_ordered = left.is_ordered;
            let is_once = left.is_once || right.is_once;
            let join =
                NestedLoop { kind, left: left.node, right: right.node, right_slots: right.slots };
            return Planned { is_single, is_ordered, is_once, ..Planned::new(join, slots, rows) };
        }

        let extent = right.extent();
        let mut left_keys = Vec::new();
        let mut right_keys = Vec::new();
        let mut conditions = Vec::new();
        let is_pair = |a: &Expr, b: &Expr| reads_left(a) && !extent.is_read_by(a) && !reads_left(b);
        for condition in shared {
            match &condition {
                Expr::Call(Op::Compare(Comparison::Equal), sides) if !condition.is_volatile() => {
                    match [(0, 1), (1, 0)]
                        .into_iter()
                        .find(|(a, b)| is_pair(&sides[*a], &sides[*b]))
                    {
                        Some((a, b)) => {
                            left_keys.push(sides[a].clone());
                            right_keys.push(sides[b].clone());
                        }
                        None => conditions.push(condition),
                    }
                }
                _ => conditions.push(condition),
            }
        }
        let Planned { node: right, slots: right_slots, is_once, .. } =
            self.plan_where(right, own, InterestingOrder::default());
        slots.extend(&right_slots);
        let Planned { node: left, slots: left_slots, is_once: is_single_pass, .. } = left;
        let join = HashJoin {
            kind,
            left,
            right,
            left_slots,
            right_slots,
            left_keys,
            right_keys,
            is_single_pass,
            conditions,
        };
        Planned { is_once: is_once || is_single_pass, ..Planned::new(join, slots, rows) }
    }
}
