//! The views that are open, oldest first.
//!
//! A younger view sees all that an older one does, so most questions about them are searches by
//! halves. They are kept in blocks, so that taking one out of the middle moves few others.

use std::sync::Arc;

use super::View;

const BLOCK_VIEWS: usize = 256;

/// The numbers of some views, with both ends included. Not all of them need be open.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Span {
    pub first: u64,
    pub last: u64,
}

impl Span {
    pub fn contains(self, number: u64) -> bool {
        (self.first..=self.last).contains(&number)
    }

    /// The least span that covers both.
    pub fn hull(self, other: Self) -> Self {
        Self { first: self.first.min(other.first), last: self.last.max(other.last) }
    }
}

/// The numbers of the open views on each side of one that has ended.
#[derive(Clone, Copy, Debug)]
pub(super) struct Gap {
    pub older: Option<u64>,
    pub younger: Option<u64>,
}

#[derive(Debug, Default)]
pub(super) struct ViewList {
    /// None is empty, unless it is the only one.
    blocks: Vec<Vec<Arc<View>>>,
}

impl ViewList {
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Arc<View>> {
        self.blocks.iter().flatten()
    }

    pub fn oldest(&self) -> Option<&Arc<View>> {
        self.blocks.first()?.first()
    }

    #[inline]
    pub fn youngest(&self) -> Option<&Arc<View>> {
        self.blocks.last()?.last()
    }

    #[inline]
    pub fn push(&mut self, view: Arc<View>) {
        match self.blocks.last_mut().filter(|block| block.len() < BLOCK_VIEWS) {
            Some(block) => block.push(view),
            None => self.blocks.push(vec![view]),
        }
    }

    /// Returns `None` if it was not listed.
    #[inline]
    pub fn remove(&mut self, number: u64) -> Option<Gap> {
        let (block, slot) = self.boundary(|view| view.number() < number);
        self.get(block, slot).filter(|view| view.number() == number)?;
        self.blocks[block].remove(slot);
        let older = self.before(block, slot).map(|view| view.number());
        let younger = self.get(block, slot).or(self.get(block + 1, 0)).map(|view| view.number());
        if self.blocks[block].is_empty() && self.blocks.len() > 1 {
            self.blocks.remove(block);
        }
        Some(Gap { older, younger })
    }

    /// The youngest view that `is_old` accepts. It must accept every older one too.
    #[inline]
    pub fn last_where(&self, is_old: impl Fn(&View) -> bool) -> Option<&View> {
        let (block, slot) = self.boundary(is_old);
        self.before(block, slot)
    }

    /// The lowest number that is past all the views that `is_old` accepts.
    pub fn number_after(&self, is_old: impl Fn(&View) -> bool) -> u64 {
        self.last_where(is_old).map_or(0, |view| view.number() + 1)
    }

    pub fn any_in(&self, span: Span) -> bool {
        self.last_where(|view| view.number() <= span.last)
            .is_some_and(|it| it.number() >= span.first)
    }

    #[inline]
    fn before(&self, block: usize, slot: usize) -> Option<&View> {
        match slot.checked_sub(1) {
            Some(slot) => self.get(block, slot),
            None => self.blocks[block.checked_sub(1)?].last().map(Arc::as_ref),
        }
    }

    #[inline]
    fn get(&self, block: usize, slot: usize) -> Option<&View> {
        self.blocks.get(block)?.get(slot).map(Arc::as_ref)
    }

    /// The block and slot of the first view that `is_old` refuses, or else of the end.
    #[inline]
    fn boundary(&self, is_old: impl Fn(&View) -> bool) -> (usize, usize) {
        let Some((_, earlier)) = self.blocks.split_last() else { return (0, 0) };
        let block = earlier.partition_point(|block| block.last().is_some_and(|last| is_old(last)));
        (block, self.blocks[block].partition_point(|view| is_old(view)))
    }
}
