//! Grouping, which also serves `DISTINCT` and the set operations.
//!
//! Rows that come in the order of their keys are grouped as they pass, and others by hashing. Once
//! half of `work_mem` is full, that starts no more groups. The rows of other groups are dealt out to
//! files by their keys, and each file is grouped later in the same way.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::HashMap;
use koda_values::Value;
use koda_values::key::{self, Order};

use super::Context;
use super::accumulator::Accumulator;
use super::key_set::{KeySet, KeyTable};
use super::{Explainer, Plan, Replay, Run, Spool, operator};
use crate::Result;
use crate::expr::{AggregateCall, Expr, Slot};
use crate::limits::STRING_BYTES;
use crate::plan::{Aggregate, Grouping};

const FILES: u64 = 16;

/// Group after group.
#[derive(Default)]
struct Groups {
    count: usize,
    /// The keys of each, and then those that are carried.
    keys: Vec<Value>,
    /// One for each call.
    accumulators: Vec<Accumulator>,
    /// For calls with `DISTINCT`: the place of each accumulator, with each value that it has taken.
    seen: KeySet,
    key: Vec<u8>,
    /// Of the values that the calls keep.
    kept_bytes: usize,
}

impl Aggregate {
    fn all_keys(&self) -> impl Iterator<Item = Slot> {
        self.keys.iter().chain(&self.carried).copied()
    }

    #[inline]
    fn encode(&self, key: &mut Vec<u8>, cx: &Context<'_>) {
        key.clear();
        self.keys.iter().for_each(|slot| key::push(key, cx.get(*slot), Order::default()));
    }
}

impl Groups {
    /// Starts one for the present row.
    #[inline]
    fn start(&mut self, plan: &Aggregate, cx: &Context<'_>) {
        self.count += 1;
        self.keys.extend(plan.all_keys().map(|slot| cx.get(slot).clone()));
        self.accumulators.extend(plan.calls.iter().map(|_| Accumulator::default()));
    }

    #[inline]
    fn keys_of(&self, group: usize, plan: &Aggregate) -> &[Value] {
        let width = plan.keys.len() + plan.carried.len();
        &self.keys[group * width..][..width]
    }

    /// Whether the present row is of this group.
    #[inline]
    fn fits(&self, group: usize, plan: &Aggregate, cx: &Context<'_>) -> bool {
        plan.keys.iter().zip(self.keys_of(group, plan)).all(|(slot, key)| cx.get(*slot) == key)
    }

    #[inline]
    fn add(&mut self, group: usize, plan: &Aggregate, cx: &mut Context<'_>) -> Result<()> {
        for (place, call) in (group * plan.calls.len()..).zip(&plan.calls) {
            if call.is_distinct && call.fold.is_running() {
                self.add_if_new(place, call, cx)?;
            } else if let added @ 1.. = self.accumulators[place].add(call, cx)? {
                self.kept_bytes += added;
                if self.kept_bytes > STRING_BYTES.max(cx.work_bytes()) {
                    bail!(PROGRAM_LIMIT_EXCEEDED, "the values of one aggregate are too large");
                }
            }
        }
        Ok(())
    }

    fn add_if_new(
        &mut self,
        place: usize,
        call: &AggregateCall,
        cx: &mut Context<'_>,
    ) -> Result<()> {
        if !Expr::all_hold(&call.filter, cx)? {
            return Ok(());
        }
        let value = call.arguments[0].eval(cx)?;
        self.key.clear();
        key::push(&mut self.key, &Value::Integer(place as i64), Order::default());
        key::push(&mut self.key, &value, Order::default());
        if !value.is_null() && self.seen.insert(&self.key, cx.work_bytes() / 2)? {
            self.accumulators[place].include(&[1.into(), value], call.fold)?;
        }
        Ok(())
    }

    fn put_keys(&self, group: usize, plan: &Aggregate, cx: &mut Context<'_>) {
        let keys = plan.all_keys().zip(self.keys_of(group, plan));
        keys.for_each(|(slot, value)| cx.set(slot, value.clone()));
    }

    fn give(&mut self, group: usize, plan: &Aggregate, cx: &mut Context<'_>) -> Result<bool> {
        self.put_keys(group, plan, cx);
        for (place, call) in (group * plan.calls.len()..).zip(&plan.calls) {
            cx.set(call.result, std::mem::take(&mut self.accumulators[place]).finish(call.fold)?);
        }
        cx.tick().map(|()| true)
    }

    fn clear(&mut self) {
        (self.count, self.kept_bytes) = (0, 0);
        self.keys.clear();
        self.accumulators.clear();
        self.seen.clear();
    }
}

impl Aggregate {
    fn in_order(self: Arc<Self>, mut input: Run) -> Result<Run> {
        // The second holds the first row of the group that comes next.
        let (mut present, mut next) = (Groups::default(), Groups::default());
        let mut has_ended = false;
        operator(move |cx| {
            if has_ended {
                return Ok(false);
            }
            std::mem::swap(&mut present, &mut next);
            next.clear();
            if present.count > 0 {
                present.put_keys(0, &self, cx); // X2.
            } else if self.keys.is_empty() {
                present.start(&self, cx);
            }
            while input.next(cx)? {
                if present.count == 0 {
                    present.start(&self, cx);
                } else if !present.fits(0, &self, cx) {
                    next.start(&self, cx);
                    next.add(0, &self, cx)?;
                    return present.give(0, &self, cx);
                }
                present.add(0, &self, cx)?;
            }
            has_ended = true;
            if present.count == 0 { Ok(false) } else { present.give(0, &self, cx) }
        })
    }

    fn sifted(self: Arc<Self>, mut input: Run) -> Result<Run> {
        let (mut seen, mut key) = (KeySet::default(), Vec::new());
        operator(move |cx| {
            while input.next(cx)? {
                self.encode(&mut key, cx);
                if seen.insert(&key, cx.work_bytes())? {
                    return Ok(true);
                }
            }
            Ok(false)
        })
    }

    /// Returns groups in the order of their first rows, and leaves in `later` the rows of the rest.
    fn gather(
        &self,
        mut next: impl FnMut(&mut Context<'_>) -> Result<bool>,
        later: &mut Vec<Replay>,
        cx: &mut Context<'_>,
    ) -> Result<Groups> {
        let mut groups = Groups::default();
        let mut places = KeyTable::default();
        let mut files = HashMap::default();
        let mut key = Vec::new();
        let mut bytes = 0;
        let mut group = 0;
        while next(cx)? {
            // The rows of a group often come together.
            if groups.count == 0 || !groups.fits(group, self, cx) {
                self.encode(&mut key, cx);
                if bytes + places.size_bytes() <= cx.work_bytes() / 2 {
                    group = places.insert(&key).0;
                } else if let Some(known) = places.find(&key) {
                    group = known;
                } else {
                    let file = files.entry(files.hasher().hash_one(&key) % FILES);
                    file.or_insert_with(|| Spool::new(0)).push(cx.copy_of(&self.input_slots))?;
                    continue;
                }
                if group == groups.count {
                    groups.start(self, cx);
                    bytes +=
                        groups.keys_of(group, self).iter().map(Value::size_bytes).sum::<usize>()
                            + self.calls.len() * size_of::<Accumulator>();
                }
            }
            groups.add(group, self, cx)?;
        }
        files.into_values().try_for_each(|file| file.replay().map(|rows| later.push(rows)))?;
        Ok(groups)
    }

    fn hashed(self: Arc<Self>, mut input: Run, cx: &mut Context<'_>) -> Result<Run> {
        let mut later = Vec::new();
        let mut groups = self.gather(|cx| input.next(cx), &mut later, cx)?;
        let mut given = 0;
        operator(move |cx| {
            while given == groups.count {
                let Some(mut rows) = later.pop() else { return Ok(false) };
                let next = |cx: &mut Context<'_>| {
                    cx.tick()?;
                    Ok(rows.next()?.map(|row| cx.fill(&self.input_slots, row)).is_some())
                };
                groups = Groups::default();
                (groups, given) = (self.gather(next, &mut later, cx)?, 0);
            }
            given += 1;
            groups.give(given - 1, &self, cx)
        })
    }
}

impl Plan for Aggregate {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        let input = self.input.open(cx)?;
        match self.grouping {
            Grouping::InOrder => self.in_order(input),
            Grouping::Sifted => self.sifted(input),
            Grouping::Hashed => self.hashed(input, cx),
        }
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        let show = |call: &AggregateCall| match &call.arguments[..] {
            [] => format!("{}(*)", call.name),
            arguments => format!("{}({})", call.name, out.names.joined(arguments, ", ")),
        };
        let calls = self.calls.iter().map(show).collect::<Vec<_>>().join(", ");
        let way = if self.grouping == Grouping::InOrder { " in order" } else { "" };
        let title = match (out.names.slots(&self.keys), &*calls) {
            (keys, "") => format!("Distinct {keys}{way}"),
            (keys, _) if keys.is_empty() => format!("Aggregate {calls}"),
            (keys, _) => format!("Aggregate {calls} by {keys}{way}"),
        };
        let exprs = self.calls.iter().flat_map(|call| call.arguments.iter().chain(&call.filter));
        out.node(title, exprs, [&self.input]);
    }
}
