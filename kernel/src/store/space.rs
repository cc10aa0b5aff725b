//! Allocating and freeing an area's pages.
//!
//! The bit in the map changes in the same record that links or unlinks the page, so no crash
//! can leak one. Latches go in this order: a tree's pages from the root down, then a map page,
//! then the page being allocated. The header page comes before a map page that is being made.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::sync::{Arc, OnceLock};

use koda_buffer::{AccessHint, Area, Body, PageMut, PageNo};

use crate::base::{Error, ErrorKind, Result};
use crate::format::page::{Op, map, overflow};
use crate::format::record::RedoOnly;
use crate::store::Store;
use crate::store::health::Health;
use crate::store::location::AreaLocation;

/// The main area's file keeps a 128th of its pages free at its end, within these bounds. On a full
/// disk, deletes need that headroom for the pending list.
const HEADROOM_PAGES: std::ops::RangeInclusive<u32> = 8..=128;

/// An open storage area: its file, its health, and the allocation of its pages.
#[derive(Debug)]
pub(crate) struct Space {
    pub area: Arc<Area>,
    pub name: Arc<str>,
    /// Where the journal says that its file is. The main area has a fixed place, and so `None`.
    pub location: Option<AreaLocation>,
    /// Set under the area's exclusive lock.
    pub dropped: AtomicBool,
    pub health: Health,
    /// The same area in another file, once it has been restored.
    pub successor: OnceLock<Box<Space>>,
    /// No region before this has a free page.
    first_with_room: AtomicU32,
    frees: AtomicU64,
    /// Some of its headroom has been used, and the disk had no space to make up for that.
    has_shortage: AtomicBool,
}

/// An edit of a latched map page, to be made as part of the caller's record.
pub(crate) struct MapEdit<'a> {
    pub map: PageMut<'a>,
    pub op: Op<'static>,
}

/// The pages of an area that were in use when its maps were copied.
pub(crate) struct Usage(pub Vec<Box<Body>>);

impl Usage {
    pub fn contains(&self, page: PageNo) -> bool {
        let is_used =
            |(region, bit)| self.0.get(region as usize).is_some_and(|map| map::is_used(map, bit));
        map::locate(page).is_none_or(is_used)
    }

    /// In order, with the maps but not the header.
    pub fn pages(&self) -> impl Iterator<Item = PageNo> {
        let regions = (0..).zip(&self.0);
        regions.flat_map(|(region, map)| {
            let used = (0..=map::last_used(map)).filter(|&bit| map::is_used(map, bit));
            used.map(move |bit| map::page_of(region, bit))
        })
    }
}

impl Space {
    pub fn new(area: Arc<Area>, location: Option<AreaLocation>, health: Health) -> Self {
        let name =
            location.as_ref().map_or(crate::base::MAIN_AREA, |location| &location.name).into();
        // Each space counts its frees from a different start. A leaf hint may outlive the area's
        // earlier file, and must not match the count of this one.
        static FIRST_COUNT: AtomicU64 = AtomicU64::new(0);
        let frees = FIRST_COUNT.fetch_add(1 << 40, Relaxed).into();
        Self {
            area,
            name,
            location,
            dropped: AtomicBool::new(false),
            health,
            successor: OnceLock::new(),
            first_with_room: AtomicU32::new(0),
            frees,
            has_shortage: AtomicBool::new(false),
        }
    }

    /// Fails unless transactions may use it.
    #[inline]
    pub fn check_online(&self) -> Result<()> {
        self.health.check(&self.name)
    }

    /// Whether it has no page in use but its header and its maps.
    pub fn is_empty(&self, store: &Store) -> Result<bool> {
        Ok(self
            .usage(store)?
            .pages()
            .all(|page| map::locate(page).is_some_and(|(_, bit)| bit == 0)))
    }

    /// A copy of its maps.
    pub fn usage(&self, store: &Store) -> Result<Usage> {
        let copy = |region| Ok(Box::new(*self.map(store, region)?));
        (0..self.regions(store)?).map(copy).collect::<Result<_>>().map(Usage)
    }

    pub fn is_used(&self, store: &Store, page: PageNo) -> Result<bool> {
        let Some((region, bit)) = map::locate(page) else { return Ok(true) };
        Ok(region < self.regions(store)? && map::is_used(&*self.map(store, region)?, bit))
    }

    /// Whether `count` pages are free before `limit`.
    pub fn has_free_before(&self, store: &Store, limit: PageNo, mut count: usize) -> Result<bool> {
        for region in self.first_with_room.load(Relaxed)..self.regions(store)? {
            let map = self.map(store, region)?;
            let bits = map::first_free(&map).unwrap_or(map::REGION_PAGES)..map::REGION_PAGES;
            let before = bits.take_while(|&bit| map::page_of(region, bit) < limit);
            count -= before.filter(|&bit| !map::is_used(&map, bit)).take(count).count();
            if count == 0 || map::page_of(region, 0) >= limit {
                break;
            }
        }
        Ok(count == 0)
    }

    pub fn last_used(&self, store: &Store) -> Result<PageNo> {
        let Some(region) = self.regions(store)?.checked_sub(1) else { return Ok(PageNo::HEADER) };
        Ok(map::page_of(region, map::last_used(&*self.map(store, region)?)))
    }

    /// The page after which its file may be cut once the next checkpoint is over, and no redo needs
    /// what lay beyond. The cut spares whatever is allocated from now on.
    pub fn plan_cut(&self, store: &Store) -> Result<PageNo> {
        self.area.forget_demand();
        self.last_used(store).map(|last| self.with_headroom(last))
    }

    /// Gives its file the headroom that it is due.
    pub fn keep_headroom(&self, store: &Store) -> Result<()> {
        self.reserve_headroom(store, self.last_used(store)?)
    }

    fn reserve_headroom(&self, store: &Store, after: PageNo) -> Result<()> {
        store.cache.reserve(&self.area, self.with_headroom(after)).map_err(Error::buffer)
    }

    /// The last page that its file must have, if `last` is in use.
    pub fn with_headroom(&self, last: PageNo) -> PageNo {
        let pages = (last.0 / 128).clamp(*HEADROOM_PAGES.start(), *HEADROOM_PAGES.end());
        if self.location.is_none() { PageNo(last.0.saturating_add(pages)) } else { last }
    }

    /// Gives up its last region if that is empty, and returns whether it did.
    pub fn drop_region(&self, store: &Store) -> Result<bool> {
        let mut header = store.write(&self.area, PageNo::HEADER, AccessHint::Keep)?;
        let Some(count @ 1..) = map::regions(&header).checked_sub(1) else { return Ok(false) };
        let mut map = self.map(store, count)?;
        if map::last_used(&map) > 0 {
            return Ok(false);
        }
        self.first_with_room.fetch_min(count, Relaxed);
        // Overwrite the map too, so that a thread that has already counted the regions cannot
        // allocate from it.
        let ops = [
            Op::SetRegions { count },
            Op::Format { front: &overflow::encode(&[], None), back: &[] },
        ];
        store.change(&mut RedoOnly::Move.record(), [&mut header, &mut map], ops).map(|_| true)
    }

    /// Finds the lowest free page, which the caller must format.
    pub fn allocate<'a>(&self, store: &'a Store) -> Result<(PageMut<'a>, MapEdit<'a>)> {
        let (page, edit) = self.allocate_any(store)?;
        self.reserve_headroom(store, page.id().number).map(|()| (page, edit))
    }

    /// Like [`Space::allocate`], for a page that a full disk should not deny.
    pub fn allocate_from_headroom<'a>(
        &self,
        store: &'a Store,
    ) -> Result<(PageMut<'a>, MapEdit<'a>)> {
        let (page, edit) = self.allocate_any(store)?;
        match self.reserve_headroom(store, page.id().number) {
            Err(error) if error.kind() == ErrorKind::DiskFull => {
                self.has_shortage.store(true, Relaxed)
            }
            reserved => reserved?,
        }
        Ok((page, edit))
    }

    /// Whether its headroom has shrunk since this was last asked.
    #[inline]
    pub fn take_shortage(&self) -> bool {
        self.has_shortage.load(Relaxed) && self.has_shortage.swap(false, Relaxed)
    }

    fn allocate_any<'a>(&self, store: &'a Store) -> Result<(PageMut<'a>, MapEdit<'a>)> {
        let found = self.allocate_below(store, None)?;
        Ok(found.expect("an area grows until it has a free page"))
    }

    /// Like [`Space::allocate`], unless that page would not come before `limit`.
    pub fn allocate_below<'a>(
        &self,
        store: &'a Store,
        limit: Option<PageNo>,
    ) -> Result<Option<(PageMut<'a>, MapEdit<'a>)>> {
        let is_past = |page| limit.is_some_and(|limit| page >= limit);
        loop {
            let region = self.first_with_room.load(Relaxed);
            if is_past(map::page_of(region.min(map::MAX_REGIONS), 0)) {
                return Ok(None);
            }
            if region >= self.regions(store)? {
                self.add_region(store, region)?;
            }
            let map = match self.map(store, region) {
                // The region has just been dropped, and may even have been added again.
                Err(_) if region >= self.regions(store)? => continue,
                Err(_) => self.map(store, region)?,
                Ok(map) => map,
            };
            match map::first_free(&map).map(|bit| (bit, map::page_of(region, bit))) {
                Some((_, page)) if is_past(page) => return Ok(None),
                Some((bit, page)) => {
                    let page = store.write(&self.area, page, AccessHint::Blank)?;
                    return Ok(Some((page, MapEdit { map, op: Op::Mark { bit, used: true } })));
                }
                None => drop(self.first_with_room.compare_exchange(
                    region,
                    region + 1,
                    Relaxed,
                    Relaxed,
                )),
            }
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
        self.note_free(region);
        Ok(MapEdit { map, op: Op::Mark { bit, used: false } })
    }

    /// A page of `region` is about to be freed.
    pub fn note_free(&self, region: u32) {
        self.first_with_room.fetch_min(region, Relaxed);
        self.frees.fetch_add(1, SeqCst);
    }

    /// Counts the pages freed. While that stays the same, no page has left the tree that it was in.
    #[inline]
    pub fn frees(&self) -> u64 {
        self.frees.load(SeqCst)
    }

    pub fn regions(&self, store: &Store) -> Result<u32> {
        Ok(map::regions(&*store.read(&self.area, PageNo::HEADER, AccessHint::Keep)?))
    }

    pub fn map<'a>(&self, store: &'a Store, region: u32) -> Result<PageMut<'a>> {
        let page = store.write(&self.area, map::page_of(region, 0), AccessHint::Keep)?;
        if !map::is_map(&page) || !map::is_used(&page, 0) {
            return Err(store.damaged(page.id(), "it should be an allocation map"));
        }
        Ok(page)
    }

    fn add_region(&self, store: &Store, region: u32) -> Result<()> {
        let mut header = store.write(&self.area, PageNo::HEADER, AccessHint::Keep)?;
        if region >= map::MAX_REGIONS {
            return Err(Error::new(
                ErrorKind::LimitExceeded,
                "a storage area holds at most 32 TiB",
            ));
        }
        if map::regions(&header) == region {
            let mut map = store.write(&self.area, map::page_of(region, 0), AccessHint::Blank)?;
            let ops = [
                Op::SetRegions { count: region + 1 },
                Op::Format { front: &map::FRESH, back: &[] },
            ];
            store.change(&mut RedoOnly::Extend.record(), [&mut header, &mut map], ops)?;
        }
        Ok(())
    }
}
