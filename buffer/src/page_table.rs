//! Finds the frame that holds a page, with no lock: a radix tree over page numbers.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU32;

use crate::PageNo;

/// In a slot: the page is not in the cache.
pub(crate) const ABSENT: u32 = u32::MAX;

const LEAF_BITS: u32 = 12;
const INNER_BITS: u32 = 10;

type Leaf = Box<[AtomicU32]>;
type Level<T> = Box<[OnceLock<T>]>;

/// It grows by four bytes for each page of the area that is ever touched.
#[derive(Debug)]
pub(crate) struct PageTable(Level<Level<Leaf>>);

fn level<T>() -> Level<T> {
    (0..1 << INNER_BITS).map(|_| OnceLock::new()).collect()
}

impl PageTable {
    pub fn new() -> Self {
        Self(level())
    }

    /// The slot that holds the index of the page's frame.
    #[inline]
    pub fn slot(&self, page: PageNo) -> &AtomicU32 {
        let number = page.0 as usize;
        let inner = self.0[number >> (LEAF_BITS + INNER_BITS)].get_or_init(level);
        let leaf = inner[(number >> LEAF_BITS) % (1 << INNER_BITS)]
            .get_or_init(|| (0..1 << LEAF_BITS).map(|_| AtomicU32::new(ABSENT)).collect());
        &leaf[number % (1 << LEAF_BITS)]
    }
}
