//! The two ways to join.
//!
//! Either gives a row with the slots of both sides filled, and those of a missing side null. A null
//! key matches nothing. Only an inner join can be done in parts, as an outer one must know of every
//! match.

use std::sync::Arc;

use foldhash::HashMap;
use koda_values::Value;
use koda_values::key::Order;

use super::Context;
use super::{Explainer, Operator, Plan, Run, operator, row_bytes};
use crate::Result;
use crate::expr::{Expr, Slot};
use crate::functions::Comparison;
use crate::logical::JoinKind;
use crate::plan::{HashJoin, NestedLoop};

fn clear(slots: &[Slot], cx: &mut Context<'_>) {
    slots.iter().for_each(|slot| cx.set(*slot, Value::Null));
}

impl Plan for NestedLoop {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        let mut left = self.left.open(cx)?;
        let mut right = None::<Run>;
        let mut lookup = self.right.repeated();
        operator(move |cx| {
            if let Some(right) = &mut right
                && right.next(cx)?
            {
                return Ok(true);
            }
            right = None;
            while left.next(cx)? {
                let is_found = match &mut lookup {
                    Some(lookup) => lookup.next(cx)?,
                    None => right.insert(self.right.open(cx)?).next(cx)?,
                };
                if is_found {
                    return Ok(true);
                }
                right = None;
                if self.kind == JoinKind::Left {
                    clear(&self.right_slots, cx);
                    return Ok(true);
                }
            }
            Ok(false)
        })
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        out.node(
            format_args!("{:?} join by nested loop", self.kind),
            [],
            [&self.left, &self.right],
        );
    }
}

impl Plan for HashJoin {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        let right = Some(self.right.open(cx)?);
        let kept = BuildSide::default();
        let mut run =
            Hashing { plan: self, left: None, right, kept, phase: Phase::Build, key: Vec::new() };
        run.build(cx)?;
        Ok(Box::new(run))
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        let pairs = self.left_keys.iter().zip(&self.right_keys);
        let equal = Comparison::Equal;
        let keys: Vec<_> =
            pairs.map(|(left, right)| equal.of(left.clone(), right.clone())).collect();
        let way = if keys.is_empty() { "of all pairs" } else { "by hash" };
        let tests = out.conditions("on", &keys) + &out.conditions("where", &self.conditions);
        let exprs = keys.iter().chain(&self.conditions);
        out.node(
            format_args!("{:?} join {way}{tests}", self.kind),
            exprs,
            [&self.left, &self.right],
        );
    }
}

#[derive(Default)]
struct BuildSide {
    /// Row after row.
    values: Vec<Value>,
    /// For each row, the next with the same key, and whether it has found a partner.
    links: Vec<(Option<usize>, bool)>,
    /// The first and the last row with each key.
    chains: HashMap<Vec<u8>, (usize, usize)>,
}

#[derive(Clone, Copy)]
enum Phase {
    Build,
    NextLeft,
    Match {
        candidate: Option<usize>,
        has_matched: bool,
    },
    /// The rows of the right, from this one on, that found no partner.
    Leftovers(usize),
}

struct Hashing {
    plan: Arc<HashJoin>,
    left: Option<Run>,
    /// Until it runs out.
    right: Option<Run>,
    kept: BuildSide,
    phase: Phase,
    key: Vec<u8>,
}

/// Returns false if a value is null, and so equals nothing.
#[inline]
fn encode(exprs: &[Expr], key: &mut Vec<u8>, cx: &mut Context<'_>) -> Result<bool> {
    key.clear();
    for expr in exprs {
        if !expr.push_key(key, Order::default(), cx)? {
            return Ok(false);
        }
    }
    Ok(true)
}

impl Hashing {
    #[inline]
    fn restore(&self, row: usize, cx: &mut Context<'_>) {
        let slots = &self.plan.right_slots;
        cx.fill(slots, self.kept.values[row * slots.len()..].iter().take(slots.len()).cloned());
    }

    fn build(&mut self, cx: &mut Context<'_>) -> Result<()> {
        if let Some(last) = self.kept.links.len().checked_sub(1) {
            self.restore(last, cx); // X2.
        }
        self.kept = BuildSide::default();
        let plan = &self.plan;
        let BuildSide { values, links, chains } = &mut self.kept;
        let mut bytes = 0;
        while let Some(right) = &mut self.right {
            if !right.next(cx)? {
                self.right = None;
                break;
            }
            let row = links.len();
            let start = values.len();
            if encode(&plan.right_keys, &mut self.key, cx)? {
                match chains.get_mut(&self.key) {
                    Some((_, last)) => links[std::mem::replace(last, row)].0 = Some(row),
                    None => drop(chains.insert(self.key.clone(), (row, row))),
                }
            }
            links.push((None, false));
            values.extend(plan.right_slots.iter().map(|slot| cx.get(*slot).clone()));
            bytes += row_bytes(&values[start..]) + self.key.len();
            match cx.check_memory(bytes, "a join with no index that cannot be done in parts") {
                Err(_) if plan.kind == JoinKind::Inner && !plan.is_single_pass => break,
                fits => fits?,
            }
        }
        let is_hopeless = plan.kind == JoinKind::Inner && chains.is_empty();
        self.left = if is_hopeless { None } else { Some(plan.left.open(cx)?) };
        self.phase = Phase::NextLeft;
        Ok(())
    }
}

impl Operator for Hashing {
    fn next(&mut self, cx: &mut Context<'_>) -> Result<bool> {
        loop {
            match self.phase {
                Phase::Build => self.build(cx)?,
                Phase::NextLeft
                    if self.left.as_mut().map_or(Ok(false), |left| left.next(cx))? =>
                {
                    let has_key = encode(&self.plan.left_keys, &mut self.key, cx)?;
                    let chain = self.kept.chains.get(&self.key).filter(|_| has_key);
                    self.phase = Phase::Match {
                        candidate: chain.map(|(first, _)| *first),
                        has_matched: false,
                    };
                }
                Phase::NextLeft if self.right.is_some() => self.phase = Phase::Build,
                Phase::NextLeft if self.plan.kind == JoinKind::Full => {
                    self.phase = Phase::Leftovers(0)
                }
                Phase::NextLeft => return Ok(false),
                Phase::Match { candidate: Some(row), has_matched } => {
                    cx.tick()?;
                    self.restore(row, cx);
                    let is_match = Expr::all_hold(&self.plan.conditions, cx)?;
                    let (candidate, has_partner) = &mut self.kept.links[row];
                    self.phase = Phase::Match {
                        candidate: *candidate,
                        has_matched: has_matched || is_match,
                    };
                    if is_match {
                        *has_partner = true;
                        return Ok(true);
                    }
                }
                Phase::Match { candidate: None, has_matched } => {
                    self.phase = Phase::NextLeft;
                    if !has_matched && self.plan.kind != JoinKind::Inner {
                        clear(&self.plan.right_slots, cx);
                        return Ok(true);
                    }
                }
                Phase::Leftovers(from) => {
                    let links = &self.kept.links;
                    let Some(row) = (from..links.len()).find(|row| !links[*row].1) else {
                        return Ok(false);
                    };
                    self.phase = Phase::Leftovers(row + 1);
                    clear(&self.plan.left_slots, cx);
                    self.restore(row, cx);
                    return Ok(true);
                }
            }
        }
    }
}
