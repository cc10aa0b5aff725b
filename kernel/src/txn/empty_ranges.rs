//! Stretches of keys that a transaction has scanned, and so locked, and found to hold no live row.
//!
//! A transaction's own deletes stay as ghosts until it commits. If it did not remember these
//! stretches, taking the first row again and again would step over more ghosts each time.

use std::collections::VecDeque;

use crate::base::ids::TableId;
use crate::base::key_range::{Direction, Interval};

/// Enough for a transaction that drains several queues in turn.
const REMEMBERED: usize = 16;

#[derive(Debug, Default)]
pub(super) struct EmptyRanges(VecDeque<(TableId, Interval)>);

impl EmptyRanges {
    /// If a scan of `rest` starts inside an empty range, takes that off `rest`, and forgets it: the
    /// caller is about to note a larger one.
    pub fn skip(&mut self, table: TableId, rest: &mut Interval, direction: Direction) {
        let leads =
            |(id, range): &(TableId, Interval)| *id == table && range.leads(rest, direction);
        if let Some((_, range)) = self.0.iter().position(leads).and_then(|at| self.0.remove(at)) {
            rest.remove_from(direction, range);
        }
    }

    pub fn note(&mut self, table: TableId, range: Interval) {
        if !range.is_empty() {
            self.0.truncate(REMEMBERED - 1);
            self.0.push_front((table, range));
        }
    }

    /// The transaction has stored a row at `key`, which splits any empty range around it.
    #[inline]
    pub fn fill(&mut self, table: TableId, key: &[u8]) {
        while let Some(at) =
            self.0.iter().position(|(id, range)| *id == table && range.contains(key))
        {
            let Some((_, range)) = self.0.remove(at) else { break };
            for direction in [Direction::Forward, Direction::Backward] {
                let mut side = range.clone();
                side.pass(direction, key);
                self.note(table, side);
            }
        }
    }
}
