//! Allocating and freeing an area's pages.
//!
//! The bit in the map changes in the same record that links or unlinks the page, so no crash
//! can leak one. Latches go in this order: a tree's pages from the root down, then a map page,
//! then the page being allocated. The header page comes before a map page that is being made.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use koda_buffer::{Area, Need, PageMut, PageNo};

use crate::page::{Op, map};
use crate::record::Upkeep;
use crate::store::Store;
use crate::{Error, ErrorKind, Result};

#[derive(Debug)]
pub(crate) struct Space {
    pub area: Arc<Area>,
    /// No region before this has a free page.
    first_with_room: AtomicU32,
}

/// An edit of a latched map page, to be made as part of the caller's record.
pub(crate) struct MapEdit<'a> {
    pub map: PageMut<'a>,
    pub op: Op<'static>,
}

impl Space {
    pub fn new(area: Arc<Area>) -> Self {
        Self { area, first_with_room: AtomicU32::new(0) }
    }

    /// Finds the lowest free page, which the caller must format.
    pub fn allocate<'a>(&self, store: &'a Store) -> Result<(PageMut<'a>, MapEdit<'a>)> {
        loop {
            let region = self.first_with_room.load(Relaxed);
            if region >= self.regions(store)? {
                self.add_region(store, region)?;
            }
            let map = self.map(store, region)?;
            if let Some(bit) = map::first_free(&map) {
                let page = store.write(&self.area, map::page_of(region, bit), Need::Blank)?;
                return Ok((page, MapEdit { map, op: Op::Mark { bit, used: true } }));
            }
            let _ = self.first_with_room.compare_exchange(region, region + 1, Relaxed, Relaxed);
        }
    }

    /// Gets ready to free a page that is in use.
    pub fn free<'a>(&self, store: &'a Store, page: PageNo) -> Result<MapEdit<'a>> {
        let not_in_use = || store.damaged(self.area.page(page), "it is linked, yet not allocated");
        let (region, bit) = map::locate(page).filter(|&(_, bit)| bit > 0).ok_or_else(not_in_use)?;
        let map = self.map(store, region)?;
        if !map::is_used(&map, bit) {
            return Err(not_in_use());
        }
        self.first_with_room.fetch_min(region, Relaxed);
        Ok(MapEdit { map, op: Op::Mark { bit, used: false } })
    }

    pub fn regions(&self, store: &Store) -> Result<u32> {
        Ok(map::regions(&*store.read(&self.area, PageNo::HEADER, Need::Keep)?))
    }

    pub fn map<'a>(&self, store: &'a Store, region: u32) -> Result<PageMut<'a>> {
        let page = store.write(&self.area, map::page_of(region, 0), Need::Keep)?;
        if !map::is_map(&page) || !map::is_used(&page, 0) {
            return Err(store.damaged(page.id(), "it should be an allocation map"));
        }
        Ok(page)
    }

    fn add_region(&self, store: &Store, region: u32) -> Result<()> {
        let mut header = store.write(&self.area, PageNo::HEADER, Need::Keep)?;
        if region >= map::MAX_REGIONS {
            return Err(Error::new(
                ErrorKind::LimitExceeded,
                "a storage area holds at most 32 TiB",
            ));
        }
        if map::regions(&header) == region {
            let mut map = store.write(&self.area, map::page_of(region, 0), Need::Blank)?;
            let ops = [
                Op::SetRegions { count: region + 1 },
                Op::Format { front: &map::FRESH, back: &[] },
            ];
            store.change(&mut Upkeep::Extend.record(), [&mut header, &mut map], ops)?;
        }
        Ok(())
    }
}
