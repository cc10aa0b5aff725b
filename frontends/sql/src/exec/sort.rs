//! Sorting, by encoded keys. It is stable, and merges runs from disk if memory is short.
//!
//! An input that is in the order of the first keys is sorted a batch at a time.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;
use std::sync::Arc;

use koda_values::Value;
use koda_values::key::{self, Order};

use super::Context;
use super::{Explainer, Operator, Plan, Replay, Run, Spool};
use crate::Result;
use crate::catalog::describe::order_words;
use crate::expr::Slot;
use crate::plan::{Limit, Sort};

/// How many runs are merged at once.
const FAN_IN: usize = 64;

/// A batch goes on until it has so many rows, or all that are wanted.
const BATCH_ROWS: usize = 32;

/// A key, and the kept values.
type Entry = (Arc<[u8]>, Vec<Value>);

/// Rows in memory.
#[derive(Default)]
struct Batch {
    /// Key after key, and row after row.
    keys: Vec<u8>,
    values: Vec<Value>,
    places: Vec<Place>,
    bytes: usize,
}

#[derive(Clone, Copy)]
struct Place {
    /// The first bytes of the key, which decide most comparisons.
    head: u128,
    key: (usize, usize),
    row: usize,
}

impl Batch {
    #[inline]
    fn push(&mut self, key: &[u8], values: impl Iterator<Item = Value>) {
        let mut head = [0; 16];
        let length = key.len().min(head.len());
        head[..length].copy_from_slice(&key[..length]);
        let (start, row) = (self.keys.len(), self.values.len());
        self.keys.extend_from_slice(key);
        self.values.extend(values);
        self.places.push(Place {
            head: u128::from_be_bytes(head),
            key: (start, self.keys.len()),
            row,
        });
        let held = self.values[row..].iter().map(Value::size_bytes).sum::<usize>();
        self.bytes += key.len() + size_of::<Place>() + held;
    }

    fn sort(&mut self, wanted: usize) {
        let key = |place: &Place| &self.keys[place.key.0..place.key.1];
        self.places.sort_by(|a, b| {
            let is_short = || a.key.1 - a.key.0 <= size_of::<u128>();
            // No key is the start of another, so short ones with the same head are the same.
            a.head
                .cmp(&b.head)
                .then_with(|| if is_short() { Ordering::Equal } else { key(a).cmp(key(b)) })
        });
        self.places.truncate(wanted);
    }

    fn take(&mut self, place: Place, width: usize) -> (&[u8], impl Iterator<Item = Value>) {
        let values = self.values[place.row..][..width].iter_mut().map(std::mem::take);
        (&self.keys[place.key.0..place.key.1], values)
    }

    /// Keeps only the first rows, and returns the last key among them.
    fn shorten(&mut self, wanted: usize, width: usize) -> Vec<u8> {
        self.sort(wanted);
        let mut all = std::mem::take(self);
        for place in std::mem::take(&mut all.places) {
            let (key, values) = all.take(place, width);
            self.push(key, values);
        }
        self.places.last().map_or_else(Vec::new, |last| self.keys[last.key.0..].to_vec())
    }

    fn into_entries(mut self, wanted: usize, width: usize) -> impl Iterator<Item = Entry> {
        self.sort(wanted);
        std::mem::take(&mut self.places).into_iter().map(move |place| {
            let (key, values) = self.take(place, width);
            (key.into(), values.collect())
        })
    }
}

struct Sorting {
    plan: Arc<Sort>,
    /// Until it has ended.
    input: Option<Run>,
    /// How many more rows may be asked for.
    wanted: usize,
    /// The kept values of a row that has been read, and that starts the next batch.
    ahead: Option<Vec<Value>>,
    key: Vec<u8>,
    /// The sorted rows are in one of these.
    batch: Batch,
    given: usize,
    merge: Option<Merge>,
}

impl Sorting {
    /// Sorts the next batch.
    fn read(&mut self, mut input: Run, cx: &mut Context<'_>) -> Result<()> {
        let Self { plan, wanted, key, .. } = self;
        let (wanted, width) = (*wanted, plan.kept.len());
        let mut batch = Batch::default();
        let mut runs = Runs::default();
        // Under a limit, a row at or past this key cannot be among the first.
        let mut cutoff = None::<Vec<u8>>;
        let mut last_start = Vec::new();
        let mut count = 0;
        // X2. Only the kept slots have been changed since that row was read.
        let mut is_begun = self.ahead.take().map(|row| cx.fill(&plan.kept, row)).is_some();
        while std::mem::take(&mut is_begun) || input.next(cx)? {
            let (first, rest) = plan.keys.split_at(plan.presorted);
            key.clear();
            first.iter().for_each(|(slot, order)| key::push(key, cx.get(*slot), *order));
            if !first.is_empty() && *key != last_start {
                if count >= BATCH_ROWS.min(wanted).max(1) {
                    self.ahead = Some(cx.copy_of(&plan.kept));
                    break;
                }
                last_start.clone_from(key);
            }
            count += 1;
            rest.iter().for_each(|(slot, order)| key::push(key, cx.get(*slot), *order));
            if cutoff.as_ref().is_some_and(|cutoff| *key >= *cutoff) {
                continue;
            }
            batch.push(key, plan.kept.iter().map(|slot| cx.get(*slot).clone()));
            if batch.places.len() / 2 > wanted {
                cutoff = Some(batch.shorten(wanted, width));
            } else if batch.bytes > cx.work_bytes() {
                runs.add(std::mem::take(&mut batch).into_entries(wanted, width), cx)?;
            }
        }
        self.input = self.ahead.is_some().then_some(input);
        if !runs.0.is_empty() {
            runs.add(std::mem::take(&mut batch).into_entries(wanted, width), cx)?;
            self.merge = Some(Merge::of(runs.0)?);
        }
        batch.sort(wanted);
        (self.batch, self.given) = (batch, 0);
        Ok(())
    }
}

impl Operator for Sorting {
    fn next(&mut self, cx: &mut Context<'_>) -> Result<bool> {
        loop {
            cx.tick()?;
            let kept = &self.plan.kept;
            if let Some(place) = self.batch.places.get(self.given).copied() {
                self.given += 1;
                cx.fill(kept, self.batch.take(place, kept.len()).1);
            } else if let Some((_, row)) = self.merge.as_mut().map_or(Ok(None), Merge::next)? {
                cx.fill(kept, row);
            } else {
                let Some(input) = self.input.take() else { return Ok(false) };
                self.merge = None;
                self.read(input, cx)?;
                continue;
            }
            self.wanted = self.wanted.saturating_sub(1);
            return Ok(true);
        }
    }
}

impl Plan for Sort {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        let window = self.limit.as_ref().map(|(offset, count)| Limit::window(offset, count, cx));
        let wanted =
            window.transpose()?.map_or(usize::MAX, |(offset, count)| offset.saturating_add(count));
        let input = self.input.open(cx)?;
        let (key, batch) = (Vec::new(), Batch::default());
        let mut run = Sorting {
            plan: self,
            input: None,
            wanted,
            ahead: None,
            key,
            batch,
            given: 0,
            merge: None,
        };
        run.read(input, cx)?;
        Ok(Box::new(run))
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        let show = |(slot, order): &(Slot, Order)| out.names.slot(*slot) + order_words(*order);
        let keys: Vec<_> = self.keys.iter().map(show).collect();
        let title = match keys.split_at(self.presorted) {
            ([], all) => format!("Sort by {}", all.join(", ")),
            (first, rest) => format!("Sort by {} within {}", rest.join(", "), first.join(", ")),
        };
        out.node(title, [], [&self.input]);
    }
}

/// Sorted files, oldest first, each with the number of merges that made it. A row ends in its key.
#[derive(Default)]
struct Runs(Vec<(u32, Replay)>);

impl Runs {
    fn add(
        &mut self,
        mut entries: impl Iterator<Item = Entry>,
        cx: &mut Context<'_>,
    ) -> Result<()> {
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
