//! Reading several runs as one.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use super::run::{Run, RunReader};
use crate::failure::Result;

pub struct Merge(BinaryHeap<Head>);

/// Ordered backwards, because the heap gives its greatest.
struct Head(RunReader);

impl Merge {
    pub fn new(runs: impl Iterator<Item = Run>) -> Result<Self> {
        let mut heads = BinaryHeap::new();
        for mut reader in runs.map(RunReader::new) {
            if reader.advance()? {
                heads.push(Head(reader));
            }
        }
        Ok(Self(heads))
    }

    /// Lends `take` the run with the lowest row, to read or copy that. Returns `false` at the end.
    pub fn take_lowest(&mut self, take: impl FnOnce(&mut RunReader) -> Result) -> Result<bool> {
        let Some(mut lowest) = self.0.peek_mut() else { return Ok(false) };
        take(&mut lowest.0)?;
        if !lowest.0.advance()? {
            PeekMut::pop(lowest);
        }
        Ok(true)
    }
}

impl Ord for Head {
    fn cmp(&self, other: &Self) -> Ordering {
        other.0.rank().cmp(&self.0.rank())
    }
}

impl PartialOrd for Head {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Head {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Head {}
