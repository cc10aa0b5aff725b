//! The edits that redo has yet to repeat, kept in memory and found by page.
//!
//! They are in one log, in the journal's order. Each links back to the one before it for the same
//! page:
//!
//! ```text
//! log:    [page 7, LSN 300] [page 9, LSN 400] [page 9, LSN 600]
//!                 ▲                 ▲────────────────┘ ▲
//! heads:        page 7                               page 9
//! ```

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use koda_disk::codec::{Decoder, put_bytes, put_varint};
use koda_wal::Lsn;

use crate::{AreaId, PageId, PageNo};

/// One record's part for one page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Edit<'a> {
    /// Where its record ends.
    pub end: Lsn,
    /// It overwrites the whole page, which therefore need not be read.
    pub replaces_page: bool,
    /// What [`PageRules::apply`](crate::PageRules::apply) is given.
    pub bytes: &'a [u8],
}

#[derive(Debug, Default)]
struct Log {
    bytes: Vec<u8>,
    /// The edits before this offset have been forgotten.
    start: usize,
}

impl Log {
    /// The edit at `offset`, how far back its page's previous one is or else zero, and its length.
    fn entry(&self, offset: usize) -> (Edit<'_>, usize, usize) {
        let mut input = Decoder::new(&self.bytes[offset..]);
        let mut decode = || Some((input.varint::<usize>()?, input.u64()?, input.bytes()?));
        let (link, end, bytes) = decode().expect("the log holds only what was pushed");
        let edit = Edit { end: Lsn::new(end), replaces_page: link & 1 == 1, bytes };
        (edit, link >> 1, self.bytes.len() - offset - input.rest().len())
    }
}

/// The edits of a stretch of the journal, while they are being gathered.
#[derive(Debug, Default)]
pub struct Backlog {
    log: Log,
    /// The offset of each page's last edit.
    heads: HashMap<PageId, usize>,
    records: u64,
    end: Lsn,
}

impl Backlog {
    /// Adds an edit, which must be no older than the last.
    #[inline]
    pub fn push(&mut self, page: PageId, edit: Edit<'_>) {
        debug_assert!(edit.end >= self.end, "P1: redo would go out of order");
        self.records += u64::from(std::mem::replace(&mut self.end, edit.end) != edit.end);
        let log = &mut self.log.bytes;
        let back = self.heads.insert(page, log.len()).map_or(0, |previous| log.len() - previous);
        put_varint(log, (back as u64) << 1 | u64::from(edit.replaces_page));
        log.extend_from_slice(&edit.end.get().to_le_bytes());
        put_bytes(log, edit.bytes);
    }

    /// Drops the edits of the records up to `lsn`.
    pub fn forget_up_to(&mut self, lsn: Lsn) {
        let mut last = None;
        while self.log.start < self.log.bytes.len()
            && let (Edit { end, .. }, _, len) = self.log.entry(self.log.start)
            && end <= lsn
        {
            self.records -= u64::from(last.replace(end) != Some(end));
            self.log.start += len;
        }
        self.heads.retain(|_, head| *head >= self.log.start);
    }

    /// About how much memory it takes.
    #[inline]
    pub fn len_bytes(&self) -> u64 {
        (self.log.bytes.len() + self.heads.len() * size_of::<(PageId, usize)>()) as u64
    }

    /// How many records its edits are from.
    pub fn records(&self) -> u64 {
        self.records
    }

    /// Divides it among the areas.
    pub fn by_area(self) -> BTreeMap<AreaId, AreaBacklog> {
        let log = Arc::new(self.log);
        let mut areas = BTreeMap::new();
        for (page, head) in self.heads {
            let empty = || AreaBacklog { log: log.clone(), heads: HashMap::default() };
            areas.entry(page.area).or_insert_with(empty).heads.insert(page.number, head);
        }
        areas
    }
}

/// One area's part of a [`Backlog`].
#[derive(Debug, Default)]
pub struct AreaBacklog {
    log: Arc<Log>,
    heads: HashMap<PageNo, usize>,
}

impl AreaBacklog {
    /// The pages that it has edits for, in no order.
    pub fn pages(&self) -> impl Iterator<Item = PageNo> {
        self.heads.keys().copied()
    }

    pub(crate) fn get(&self, page: PageNo) -> Option<PageBacklog> {
        self.heads.get(&page).map(|&head| PageBacklog { log: self.log.clone(), head })
    }

    pub(crate) fn remove(&mut self, page: PageNo) {
        self.heads.remove(&page);
    }
}

/// One page's part of a [`Backlog`].
#[derive(Debug)]
pub(crate) struct PageBacklog {
    log: Arc<Log>,
    head: usize,
}

impl PageBacklog {
    /// Oldest first.
    pub fn edits(&self) -> Vec<Edit<'_>> {
        let mut edits = Vec::new();
        let mut next = Some(self.head);
        while let Some(offset) = next.filter(|&offset| offset >= self.log.start) {
            let (edit, back, _) = self.log.entry(offset);
            edits.push(edit);
            next = (back > 0).then(|| offset - back);
        }
        edits.reverse();
        edits
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_page_gets_its_own_edits_in_order_and_none_that_was_forgotten() {
        let mut rng = fastrand::Rng::with_seed(1);
        let bytes = Vec::from_iter(0..=255);
        let mut backlog = Backlog::default();
        let mut expected = BTreeMap::<PageId, Vec<Edit<'_>>>::new();
        for record in 1..=3000 {
            let number = PageNo(rng.u32(..600));
            for area in (1..=rng.u32(1..4)).map(AreaId) {
                let bytes = &bytes[rng.usize(..256)..];
                let edit = Edit { end: Lsn::new(record), replaces_page: rng.bool(), bytes };
                backlog.push(PageId { area, number }, edit);
                if record > 1700 {
                    expected.entry(PageId { area, number }).or_default().push(edit);
                }
            }
            if record % 1000 == 0 && record < 3000 {
                backlog.forget_up_to(Lsn::new(record - 300));
            }
        }
        assert_eq!(backlog.records(), 1300);
        let areas = backlog.by_area();
        assert_eq!(areas.values().flat_map(AreaBacklog::pages).count(), expected.len());
        for (page, edits) in expected {
            assert_eq!(areas[&page.area].get(page.number).unwrap().edits(), edits);
        }
    }
}
