//! Grouping by hashing, which also serves `DISTINCT` and the set operations.
//!
//! Once half of `work_mem` is full, no more groups are started. The rows of other groups are dealt
//! out to files by their keys, and each file is grouped later in the same way.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::HashMap;
use koda_values::Value;
use koda_values::key::{self, Order};

use super::Context;
use super::accumulator::Accumulator;
use super::{Explainer, Plan, Replay, Run, Spool, operator, row_bytes};
use crate::Result;
use crate::expr::AggregateCall;
use crate::plan::Aggregate;

const FILES: u64 = 16;

/// Its keys, and the state of each call.
type Group = (Vec<Value>, Vec<Accumulator>);

impl Aggregate {
    fn new_group(&self, cx: &Context<'_>) -> Group {
        (cx.copy_of(&self.keys), self.calls.iter().map(|_| Accumulator::default()).collect())
    }

    /// Returns groups in the order of their first rows, and leaves in `later` the rows of the rest.
    fn gather(
        &self,
        mut next: impl FnMut(&mut Context<'_>) -> Result<bool>,
        later: &mut Vec<Replay>,
        cx: &mut Context<'_>,
    ) -> Result<Vec<Group>> {
        let mut groups = Vec::from_iter(self.keys.is_empty().then(|| self.new_group(cx)));
        let mut places = HashMap::<Vec<u8>, usize>::default();
        let mut files = HashMap::default();
        let mut key = Vec::new();
        let mut bytes = 0;
        let mut place = 0;
        while next(cx)? {
            // The rows of a group often come together.
            let values = || self.keys.iter().map(|slot| cx.get(*slot));
            let found = if groups.get(place).is_some_and(|(last, _)| values().eq(last)) {
                Some(place)
            } else {
                key.clear();
                values().for_each(|value| key::push(&mut key, value, Order::default()));
                places.get(&key).copied()
            };
            place = match found {
                Some(place) => place,
                None if bytes > cx.work_bytes() / 2 => {
                    let file = files.entry(places.hasher().hash_one(&key) % FILES);
                    file.or_insert_with(|| Spool::new(0)).push(cx.copy_of(&self.input_slots))?;
                    continue;
                }
                None => {
                    let group = self.new_group(cx);
                    bytes += key.len() + 2 * row_bytes(&group.0) + size_of_val(&*group.1);
                    places.insert(key.clone(), groups.len());
                    groups.push(group);
                    groups.len() - 1
                }
            };
            for (accumulator, call) in groups[place].1.iter_mut().zip(&self.calls) {
                if let added @ 1.. = accumulator.add(call, cx)? {
                    bytes += added;
                    cx.check_memory(bytes, "an aggregate that keeps its values")?;
                }
            }
        }
        files.into_values().try_for_each(|file| file.replay().map(|rows| later.push(rows)))?;
        Ok(groups)
    }
}

impl Plan for Aggregate {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        let mut input = self.input.open(cx)?;
        let mut later = Vec::new();
        let mut groups = self.gather(|cx| input.next(cx), &mut later, cx)?.into_iter();
        operator(move |cx| {
            loop {
                cx.tick()?;
                if let Some((keys, accumulators)) = groups.next() {
                    cx.fill(&self.keys, keys);
                    for (accumulator, call) in accumulators.into_iter().zip(&self.calls) {
                        cx.set(call.result, accumulator.finish(call.fold)?);
                    }
                    return Ok(true);
                }
                let Some(mut rows) = later.pop() else { return Ok(false) };
                let next = |cx: &mut Context<'_>| {
                    cx.tick()?;
                    Ok(rows.next()?.map(|row| cx.fill(&self.input_slots, row)).is_some())
                };
                groups = self.gather(next, &mut later, cx)?.into_iter();
            }
        })
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        let show = |call: &AggregateCall| match &call.arguments[..] {
            [] => format!("{}(*)", call.name),
            arguments => format!("{}({})", call.name, out.names.joined(arguments, ", ")),
        };
        let calls = self.calls.iter().map(show).collect::<Vec<_>>().join(", ");
        let title = match (out.names.slots(&self.keys), &*calls) {
            (keys, "") => format!("Distinct {keys}"),
            (keys, _) if keys.is_empty() => format!("Aggregate {calls}"),
            (keys, _) => format!("Aggregate {calls} by {keys}"),
        };
        let exprs = self.calls.iter().flat_map(|call| call.arguments.iter().chain(&call.filter));
        out.node(title, exprs, [&self.input]);
    }
}
