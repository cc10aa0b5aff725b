//! A tree of joins as a list of items and conditions, which leaves their order open.
//!
//! The right side of a left, semi or anti join is one item, which *owns* that join's conditions. It
//! can join anything that has the items which those read. An outer join becomes an inner one if a
//! condition above it would reject the rows that it adds.

use foldhash::HashMap;

use super::Planner;
use crate::expr::{Expr, Op, Slot};
use crate::functions::Comparison;
use crate::logical::{JoinKind, Rel, SlotSet};

pub struct Item<'r> {
    pub rel: &'r Rel,
    pub kind: JoinKind,
    pub fills: SlotSet,
    /// The items that must come before it.
    pub needs: Vec<usize>,
    /// Whether it reads their slots itself, and so runs anew for each row.
    pub is_lateral: bool,
    pub is_volatile: bool,
    /// If its semi join only equates these slots, it can also come sooner. It is then an inner
    /// join, with one row for each set of their values.
    pub keys: Vec<Slot>,
    /// Those that read it, or that it owns.
    pub conditions: Vec<usize>,
}

pub struct Condition {
    pub expr: Expr,
    /// The items that it reads.
    pub reads: Vec<usize>,
    pub owner: Option<usize>,
}

#[derive(Default)]
pub struct Graph<'r> {
    pub items: Vec<Item<'r>>,
    pub conditions: Vec<Condition>,
    /// Those that read no item, and are tested first.
    pub constant: Vec<Expr>,
    /// Those that are tested last, once for each row.
    pub volatile: Vec<Expr>,
}

/// The kind of join that is left, and its sides, once rows have been rejected if the slots that
/// pass a test are null.
pub fn reduced(
    kind: JoinKind,
    [left, right]: [&Rel; 2],
    rejects: impl Fn(&dyn Fn(Slot) -> bool) -> bool,
) -> (JoinKind, [&Rel; 2]) {
    let is_required = |side: &Rel| {
        let own = side.fills();
        rejects(&|slot| own.contains(slot))
    };
    match kind {
        JoinKind::Left if is_required(right) => (JoinKind::Inner, [left, right]),
        JoinKind::Full => match (is_required(left), is_required(right)) {
            (true, true) => (JoinKind::Inner, [left, right]),
            (true, false) => (JoinKind::Left, [left, right]),
            (false, true) => (JoinKind::Left, [right, left]),
            (false, false) => (JoinKind::Full, [left, right]),
        },
        _ => (kind, [left, right]),
    }
}

/// A condition, and the right side and the kind of the join that it belongs to, unless that is inner.
type Found<'r> = (Expr, Option<(&'r Rel, JoinKind)>);

impl<'r> Graph<'r> {
    pub fn of(planner: &Planner<'_>, rel: &'r Rel, conditions: Vec<Expr>) -> Self {
        let is_volatile = rel.is_volatile();
        let mut graph = Self::default();
        // Last first, so that a subquery's own end up before those from outside it.
        let mut found: Vec<Found<'r>> = conditions.into_iter().rev().map(|c| (c, None)).collect();
        // Each with how it joins, and whether it must stay in one piece.
        let mut ahead = vec![(rel, JoinKind::Inner, false)];
        while let Some((rel, way, is_whole)) = ahead.pop() {
            let settled = |own: &[Expr]| planner.known.settled(own).into_iter().rev();
            match rel {
                Rel::Filter(input, own) if !is_whole => {
                    found.extend(settled(own).map(|c| (c, None)));
                    ahead.push((input, JoinKind::Inner, false));
                    continue;
                }
                Rel::Join { kind, left, right, on } if !is_whole => {
                    let (kind, [left, right]) = reduced(*kind, [left, right], |is_null| {
                        found.iter().any(|(condition, owner)| {
                            matches!(owner, None | Some((_, JoinKind::Semi)))
                                && condition.rejects_nulls(is_null)
                        })
                    });
                    if kind != JoinKind::Full {
                        let owner = (kind != JoinKind::Inner).then_some((right, kind));
                        found.extend(settled(on).map(|c| (c, owner)));
                        let is_apart = owner.is_some() && is_volatile && left.is_volatile();
                        ahead.push((right, kind, owner.is_some()));
                        ahead.push((left, JoinKind::Inner, is_apart));
                        continue;
                    }
                }
                _ => {}
            }
            graph.items.push(Item {
                rel,
                kind: way,
                fills: rel.fills(),
                needs: Vec::new(),
                is_lateral: false,
                is_volatile: is_volatile && rel.is_volatile(),
                keys: Vec::new(),
                conditions: Vec::new(),
            });
        }
        graph.link(found, planner);
        graph
    }

    fn link(&mut self, found: Vec<Found<'r>>, planner: &Planner<'_>) {
        let mut homes = HashMap::default();
        for (place, item) in self.items.iter().enumerate() {
            homes.extend(item.fills.slots().filter(|s| planner.is_needed[s.0]).map(|s| (s, place)));
        }
        let items_of = |slots: Vec<Slot>| {
            let mut read = Vec::from_iter(slots.iter().filter_map(|slot| homes.get(slot).copied()));
            read.sort_unstable();
            read.dedup();
            read
        };
        for (place, item) in self.items.iter_mut().enumerate() {
            item.needs = items_of(item.rel.reads(planner.shared));
            item.needs.retain(|other| *other != place);
            item.is_lateral = !item.needs.is_empty();
        }
        for (expr, owner) in found.into_iter().rev() {
            let reads = items_of(expr.slots());
            let place_of = |rel| self.items.iter().position(|item| std::ptr::eq(item.rel, rel));
            let owner = owner.and_then(|(rel, kind)| {
                place_of(rel).filter(|place| kind != JoinKind::Semi || reads.contains(place))
            });
            match owner {
                None if expr.is_volatile() => self.volatile.push(expr),
                None if reads.is_empty() => self.constant.push(expr),
                _ => {
                    let others = reads.iter().copied().filter(|item| Some(*item) != owner);
                    for item in others.clone().chain(owner) {
                        self.items[item].conditions.push(self.conditions.len());
                    }
                    owner
                        .into_iter()
                        .for_each(|owner| self.items[owner].needs.extend(others.clone()));
                    self.conditions.push(Condition { expr, reads, owner });
                }
            }
        }
        for place in 0..self.items.len() {
            self.items[place].keys = self.keys_of(place).unwrap_or_default();
        }
    }

    fn keys_of(&self, place: usize) -> Option<Vec<Slot>> {
        let item = Some(&self.items[place]).filter(|item| item.kind == JoinKind::Semi)?;
        let joining = item.conditions.iter().map(|own| &self.conditions[*own]);
        let key = |condition: &Condition| {
            let Expr::Call(Op::Compare(Comparison::Equal), sides) = &condition.expr else {
                return None;
            };
            (0..2).find_map(|side| {
                let slot = sides[side].as_slot().filter(|slot| item.fills.contains(*slot));
                slot.filter(|_| !item.fills.is_read_by(&sides[1 - side]))
            })
        };
        joining.filter(|condition| condition.reads.len() > 1).map(key).collect()
    }
}
