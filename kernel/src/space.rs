//! Allocating and freeing an area's pages.
//!
//! The bit in the map changes in the same record that links or unlinks the page, so no crash
//! can leak one. Latches go in this order: a tree's pages from the root down, then a map page,
//! then the page being allocated. The header page comes before a map page that is being made.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::sync::{Arc, OnceLock};

use koda_buffer::{Area, AreaId, Need, PageMut, PageNo};

use crate::ids::MAIN_AREA;
use crate::page::{Op, map};
use crate::record::Upkeep;
use crate::site::Site;
use crate::store::Store;
use crate::{Error, ErrorKind, Result};

const ROW: usize = 256;
/// Ids are never used twice, so this bounds the areas that are ever made.
pub(crate) const MAX_AREA_ID: u32 = (ROW * ROW - 1) as u32;

/// The areas of a database, which are found by id with no lock.
#[derive(Debug)]
pub(crate) struct Spaces {
    pub main: Space,
    others: Box<[OnceLock<Row>]>,
    next_id: AtomicU32,
}

type Row = Box<[OnceLock<Space>]>;

impl Spaces {
    pub fn new(main: Space, next_id: AreaId) -> Self {
        let others = (0..ROW).map(|_| OnceLock::new()).collect();
        Self { main, others, next_id: AtomicU32::new(next_id.0.max(MAIN_AREA.0 + 1)) }
    }

    #[inline]
    pub fn get(&self, id: AreaId) -> Option<&Space> {
        if id == MAIN_AREA {
            return Some(&self.main);
        }
        self.others.get(id.0 as usize / ROW)?.get()?[id.0 as usize % ROW].get()
    }

    pub fn next_id(&self) -> AreaId {
        AreaId(self.next_id.load(SeqCst))
    }

    pub fn add(&self, space: Space) -> &Space {
        let id = space.area.id().0;
        self.next_id.fetch_max(id + 1, SeqCst);
        let row = &self.others[id as usize / ROW];
        row.get_or_init(|| (0..ROW).map(|_| OnceLock::new()).collect())[id as usize % ROW]
            .get_or_init(|| space)
    }

    /// Those that have not been dropped, oldest first.
    pub fn iter(&self) -> impl Iterator<Item = &Space> {
        let others = self.others.iter().filter_map(OnceLock::get).flatten();
        let others = others.filter_map(OnceLock::get).filter(|space| !space.dropped.load(SeqCst));
        std::iter::once(&self.main).chain(others)
    }

    pub fn named(&self, name: &str) -> Result<&Space> {
        let missing =
            || Error::new(ErrorKind::NotFound, format!("there is no storage area {name:?}"));
        self.iter().find(|space| *space.name == *name).ok_or_else(missing)
    }
}

#[derive(Debug)]
pub(crate) struct Space {
    pub area: Arc<Area>,
    pub name: Arc<str>,
    /// What the journal says of it. The main area needs no such word.
    pub site: Option<Site>,
    /// Set under its exclusive lock.
    pub dropped: AtomicBool,
    /// No region before this has a free page.
    first_with_room: AtomicU32,
    frees: AtomicU64,
}

/// An edit of a latched map page, to be made as part of the caller's record.
pub(crate) struct MapEdit<'a> {
    pub map: PageMut<'a>,
    pub op: Op<'static>,
}

impl Space {
    pub fn new(area: Arc<Area>, site: Option<Site>) -> Self {
        let name = site.as_ref().map_or(crate::MAIN_AREA, |site| &site.name).into();
        Self {
            area,
            name,
            site,
            dropped: AtomicBool::new(false),
            first_with_room: AtomicU32::new(0),
            frees: AtomicU64::new(0),
        }
    }

    /// Whether it has no page in use but its own.
    pub fn is_empty(&self, store: &Store) -> Result<bool> {
        for region in 0..self.regions(store)? {
            if map::last_used(&*self.map(store, region)?) > 0 {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Gives the free end of its file back to the system. No page may be dirty, or become so.
    pub fn trim(&self, store: &Store) -> Result<()> {
        let Some(region) = self.regions(store)?.checked_sub(1) else { return Ok(()) };
        let last = map::page_of(region, map::last_used(&*self.map(store, region)?));
        self.area.trim(last).map_err(Error::buffer)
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
        self.frees.fetch_add(1, SeqCst);
        Ok(MapEdit { map, op: Op::Mark { bit, used: false } })
    }

    /// While this count stays the same, every page is still part of whatever it was.
    #[inline]
    pub fn frees(&self) -> u64 {
        self.frees.load(SeqCst)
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
