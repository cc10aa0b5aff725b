//! Sorting, by encoded keys. It is stable, and merges runs from disk if memory is short.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use koda_values::Value;
use koda_values::key::{self, Order};

use super::Context;
use super::{Explainer, Plan, Replay, Run, Spool, operator, row_bytes};
use crate::Result;
use crate::catalog::describe::order_words;
use crate::expr::Slot;
use crate::plan::{Limit, Sort};

/// How many runs are merged at once.
const FAN_IN: usize = 64;

/// A key, and the kept values.
type Entry = (Arc<[u8]>, Vec<Value>);

fn sort(entries: &mut Vec<Entry>, wanted: usize) {
    entries.sort_by(|a, b| a.0.cmp(&b.0));
    entries.truncate(wanted);
}

fn entry_bytes((key, row): &Entry) -> usize {
    key.len() + row_bytes(&[]) + row_bytes(row)
}

impl Plan for Sort {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        let window = self.limit.as_ref().map(|(offset, count)| Limit::window(offset, count, cx));
        let wanted =
            window.transpose()?.map_or(usize::MAX, |(offset, count)| offset.saturating_add(count));
        let mut input = self.input.open(cx)?;
        let mut entries = Vec::new();
        let mut runs = Runs::default();
        // Under a limit, a row at or past this key cannot be among the first.
        let mut key = Vec::new();
        let mut bytes = 0;
        let mut cutoff = None::<Arc<[u8]>>;
        while input.next(cx)? {
            key.clear();
            self.keys.iter().for_each(|(slot, order)| key::push(&mut key, cx.get(*slot), *order));
            if cutoff.as_ref().is_some_and(|cutoff| *key >= **cutoff) {
                continue;
            }
            let entry = (key[..].into(), cx.copy_of(&self.kept));
            bytes += entry_bytes(&entry);
            entries.push(entry);
            if entries.len() / 2 > wanted {
                sort(&mut entries, wanted);
                cutoff = entries.last().map(|(key, _)| key.clone());
                bytes = entries.iter().map(entry_bytes).sum();
            } else if bytes > cx.work_bytes() {
                sort(&mut entries, wanted);
                runs.add(std::mem::take(&mut entries), cx)?;
                bytes = 0;
            }
        }
        sort(&mut entries, wanted);
        if runs.0.is_empty() {
            let mut entries = entries.into_iter();
            return operator(move |cx| self.give(entries.next(), cx));
        }
        runs.add(entries, cx)?;
        let mut merge = Merge::of(runs.0)?;
        operator(move |cx| self.give(merge.next()?, cx))
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        let show = |(slot, order): &(Slot, Order)| out.names.slot(*slot) + order_words(*order);
        let keys: Vec<_> = self.keys.iter().map(show).collect();
        out.node(format!("Sort by {}", keys.join(", ")), [], [&self.input]);
    }
}

impl Sort {
    fn give(&self, entry: Option<Entry>, cx: &mut Context<'_>) -> Result<bool> {
        cx.tick()?;
        Ok(entry.map(|(_, row)| cx.fill(&self.kept, row)).is_some())
    }
}

/// Sorted files, oldest first, each with the number of merges that made it. A row ends in its key.
#[derive(Default)]
struct Runs(Vec<(u32, Replay)>);

impl Runs {
    fn add(&mut self, entries: Vec<Entry>, cx: &mut Context<'_>) -> Result<()> {
        let mut entries = entries.into_iter();
        self.write(0, || Ok(entries.next()), cx)?;
        while let Some(first) = self.0.len().checked_sub(FAN_IN)
            && let level = self.0[first].0
            && self.0.last().is_some_and(|(last, _)| *last == level)
        {
            let mut merge = Merge::of(self.0.split_off(first))?;
            self.write(level + 1, || merge.next(), cx)?;
        }
        Ok(())
    }

    fn write(
        &mut self,
        level: u32,
        mut next: impl FnMut() -> Result<Option<Entry>>,
        cx: &mut Context<'_>,
    ) -> Result<()> {
        let mut file = Spool::new(0);
        while let Some((key, mut row)) = next()? {
            row.push(Value::Bytes(key));
            cx.tick().and_then(|()| file.push(row))?;
        }
        file.replay().map(|run| self.0.push((level, run)))
    }
}

/// A run's next key, the place of the run, and that row.
type Head = (Arc<[u8]>, usize, Vec<Value>);

struct Merge {
    runs: Vec<(u32, Replay)>,
    heads: BinaryHeap<Reverse<Head>>,
}

impl Merge {
    fn of(runs: Vec<(u32, Replay)>) -> Result<Self> {
        let mut merge = Self { runs, heads: BinaryHeap::new() };
        (0..merge.runs.len()).try_for_each(|place| merge.advance(place))?;
        Ok(merge)
    }

    fn advance(&mut self, place: usize) -> Result<()> {
        if let Some(mut row) = self.runs[place].1.next()?
            && let Some(Value::Bytes(key)) = row.pop()
        {
            self.heads.push(Reverse((key, place, row)));
        }
        Ok(())
    }

    fn next(&mut self) -> Result<Option<Entry>> {
        let Some(Reverse((key, place, row))) = self.heads.pop() else { return Ok(None) };
        self.advance(place).map(|()| Some((key, row)))
    }
}
