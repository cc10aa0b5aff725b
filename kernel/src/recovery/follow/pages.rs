//! Redoing one record while snapshots read.
//!
//! A record lists a tree's pages from the top down, and then the maps. That is the order in which
//! readers latch too (T1). The leader also had each page latched that the record frees, though that
//! gets no part. So does redo, or a reader might go on from a node that has left its tree.

use koda_buffer::{AccessHint, Edit, PageId, PageMut};
use koda_wal::Lsn;
use smallvec::SmallVec;

use crate::base::{Error, Result};
use crate::format::page::{Op, map};
use crate::format::record::Parts;
use crate::store::Store;

pub(super) type PartList<'a> = SmallVec<[Part<'a>; 4]>;

/// What a record does to one page.
pub(super) struct Part<'a> {
    page: PageId,
    op: Op<'a>,
    edit: Edit<'a>,
}

impl<'a> Part<'a> {
    /// Those of a record that ends at `end`.
    pub fn all(mut parts: Parts<'a>, end: Lsn) -> Result<PartList<'a>> {
        let part = |(page, op, bytes): (_, Op<'a>, _)| Self {
            page,
            op,
            edit: Edit { end, replaces_page: op.replaces_page(), bytes },
        };
        std::iter::from_fn(|| Some(parts.next_part()?.map(part))).collect()
    }

    /// The record that it gives a row, if it overwrites one.
    pub fn new_record(&self) -> Option<&'a [u8]> {
        let Op::Update { splice, .. } = self.op else { return None };
        Some(splice.bytes)
    }

    fn is_for_map(&self) -> bool {
        matches!(self.op, Op::Mark { .. } | Op::Shift { .. })
    }

    fn freed_page(&self) -> Option<PageId> {
        let (Op::Mark { bit, used: false } | Op::Shift { from: bit, .. }) = self.op else {
            return None;
        };
        let (region, _) = map::locate(self.page.number).filter(|_| bit < map::REGION_PAGES)?;
        Some(PageId { number: map::page_of(region, bit), ..self.page })
    }
}

/// Finds room for new pages and loads the others, one at a time, so that a failure leaves nothing
/// half done. It takes out the parts whose pages are to be skipped, and returns whether it did. Only
/// a follower that `is_blind` has skipped any before.
pub(super) fn fetch(store: &Store, parts: &mut PartList<'_>, is_blind: bool) -> Result<bool> {
    let mender = store.mender();
    let mut skips = false;
    for Part { page, edit, .. } in parts.iter() {
        let area = &store.space(page.area)?.area;
        if is_blind && mender.is_ahead(*page) {
            skips = true;
        } else if edit.replaces_page {
            store.cache.reserve(area, page.number).map_err(Error::buffer)?;
        } else {
            // One that seems to be cached may be on its way in, for a reader whose load will fail.
            match store.cache.read(area, page.number, AccessHint::Keep) {
                Err(koda_buffer::Error::Ahead(id, later)) => {
                    mender.put_ahead(id, later);
                    skips = true;
                }
                read => drop(read.map_err(Error::buffer)?),
            }
        }
    }
    if skips {
        parts.retain(|part| !mender.is_ahead(part.page));
    }
    Ok(skips)
}

/// Takes in the later versions of damaged pages that the journal has now caught up with.
pub(super) fn install_due(store: &Store) -> Result<()> {
    store.mender().take_due(store.journal.end(), |id, page| {
        store.cache.install(&store.space(id.area)?.area, id.number, page).map_err(Error::buffer)
    })
}

/// A record's pages, latched.
pub(super) struct Latches<'a> {
    store: &'a Store,
    parts: &'a [Part<'a>],
    /// One for each of the first parts.
    edited: SmallVec<[PageMut<'a>; 4]>,
    freed: Option<PageMut<'a>>,
}

impl<'a> Latches<'a> {
    /// A failure leaves all as it was.
    pub fn take(store: &'a Store, parts: &'a [Part<'a>]) -> Result<Self> {
        let mut latches = Self { store, parts, edited: SmallVec::new(), freed: None };
        latches.latch_up_to(parts.iter().take_while(|part| !part.is_for_map()).count())?;
        if let Some(freed) = parts.iter().find_map(Part::freed_page) {
            let area = &store.space(freed.area)?.area;
            // Nobody is in a page that is not cached, or that cannot be read.
            if area.is_cached(freed.number) {
                latches.freed = store.write(area, freed.number, AccessHint::Once).ok();
            }
        }
        latches.latch_up_to(parts.len()).map(|()| latches)
    }

    fn latch_up_to(&mut self, count: usize) -> Result<()> {
        for Part { page, edit, .. } in &self.parts[self.edited.len()..count] {
            let hint = if edit.replaces_page { AccessHint::Blank } else { AccessHint::Keep };
            let area = &self.store.space(page.area)?.area;
            self.edited.push(self.store.write(area, page.number, hint)?);
        }
        Ok(())
    }

    /// The first page, which is a leaf if the record changes a row, and what is done to it.
    pub fn first(&self) -> Option<(&PageMut<'a>, Op<'a>)> {
        Some((self.edited.first()?, self.parts.first()?.op))
    }

    pub fn edit(&mut self) -> Result<()> {
        assert_eq!(self.edited.len(), self.parts.len(), "N21: a reader could see half a record");
        for (latched, part) in self.edited.iter_mut().zip(self.parts) {
            let area = &self.store.space(part.page.area)?.area;
            self.store.cache.repeat(area, latched, part.edit).map_err(Error::buffer)?;
        }
        Ok(())
    }
}
