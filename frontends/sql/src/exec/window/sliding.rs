//! An aggregate over a frame that moves.
//!
//! A stretch of rows is split in two. For the front, the fold from each row up to the split is
//! kept. The back is folded as it grows. When the start passes the split, the whole stretch becomes
//! the front. So each row is folded at most twice, and nothing has to be subtracted.

use std::ops::Range;

use koda_values::Value;

use super::partition::Partition;
use crate::exec::Context;
use crate::exec::accumulator::Accumulator;
use crate::exec::row_store::RowStore;
use crate::expr::AggregateCall;
use crate::functions::Fold;
use crate::{Result, Type};

/// A sum of binary fractions depends on their order, so so many are added up as they come.
const FRACTIONS_IN_ORDER: usize = 256;

pub struct Folder<'a> {
    pub call: &'a AggregateCall,
    /// The places in a row of the slots that it reads.
    pub reads: &'a [usize],
    pub rows: &'a mut Partition,
}

impl Folder<'_> {
    fn add(
        &mut self,
        into: &mut Accumulator,
        rows: Range<usize>,
        cx: &mut Context<'_>,
    ) -> Result<()> {
        for row in rows {
            cx.tick()?;
            self.rows.load(row, self.reads, cx)?;
            into.add(self.call, cx)?;
        }
        Ok(())
    }
}

#[derive(Default)]
pub struct Sliding {
    stretches: [Stretch; 3],
    /// The last frame, and its result.
    last: Option<([Range<usize>; 3], Value)>,
}

#[derive(Default)]
struct Stretch {
    /// The first of these is of the row just before the split.
    front: RowStore,
    split: usize,
    back: Accumulator,
    end: usize,
}

impl Sliding {
    pub fn restart(&mut self) {
        self.stretches.iter_mut().for_each(|stretch| stretch.restart(0));
        self.last = None;
    }

    pub fn fold(
        &mut self,
        frame: [Range<usize>; 3],
        folder: &mut Folder<'_>,
        cx: &mut Context<'_>,
    ) -> Result<Value> {
        if let Some((_, result)) = self.last.as_ref().filter(|(last, _)| *last == frame) {
            return Ok(result.clone());
        }
        let fold = folder.call.fold;
        let is_inexact = matches!(fold, Fold::Sum(ty) | Fold::Average(ty) if matches!(ty, Type::Real | Type::Double));
        let rows: usize = frame.iter().map(ExactSizeIterator::len).sum();
        let is_from_start = frame[0].start == 0 && rows == frame[0].len();
        let is_direct =
            !fold.is_running() || (is_inexact && !is_from_start && rows <= FRACTIONS_IN_ORDER);
        let mut all = Accumulator::default();
        for (stretch, rows) in self.stretches.iter_mut().zip(frame.clone()) {
            match is_direct {
                _ if rows.is_empty() => {}
                true => folder.add(&mut all, rows, cx)?,
                false => stretch.fold(rows, &mut all, folder, cx)?,
            }
        }
        Ok(self.last.insert((frame, all.finish(fold)?)).1.clone())
    }
}

impl Stretch {
    fn restart(&mut self, split: usize) {
        self.front.clear();
        (self.split, self.end, self.back) = (split, split, Accumulator::default());
    }

    fn fold(
        &mut self,
        rows: Range<usize>,
        into: &mut Accumulator,
        folder: &mut Folder<'_>,
        cx: &mut Context<'_>,
    ) -> Result<()> {
        let fold = folder.call.fold;
        if rows.start > self.split
            || rows.start < self.split - self.front.len()
            || rows.end < self.end
        {
            self.restart(rows.end);
            let mut later = Accumulator::default().parts();
            for row in rows.clone().rev() {
                let mut own = Accumulator::default();
                folder.add(&mut own, row..row + 1, cx)?;
                own.include(&later, fold)?;
                later = own.parts();
                self.front.push(&later, cx.work_bytes() / 4)?;
            }
        }
        folder.add(&mut self.back, self.end..rows.end, cx)?;
        self.end = rows.end;
        if rows.start < self.split {
            into.include(self.front.get(self.split - 1 - rows.start)?, fold)?;
        }
        into.include(&self.back.parts(), fold)
    }
}
