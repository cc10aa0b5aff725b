//! The areas of a database, which are found by id with no lock.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;

use koda_buffer::AreaId;
use parking_lot::{Mutex, RwLock};

use crate::base::ids::MAIN_AREA;
use crate::base::{Error, ErrorKind, Result};
use crate::store::space::Space;

/// The table of areas has this many rows of this many, and a row is allocated on first use.
const ROW: usize = 256;
/// Ids are never used twice, so this bounds the areas that are ever made.
pub(crate) const MAX_AREA_ID: u32 = (ROW * ROW - 1) as u32;

#[derive(Debug)]
pub(crate) struct Spaces {
    pub main: Space,
    others: Box<[OnceLock<Row>]>,
    next_id: AtomicU32,
    /// Held while an undo is put off, and while an area goes online.
    pub putting_off: Mutex<()>,
    /// Shared by those who go through whole files, so that none shrinks under them.
    pub extent: RwLock<()>,
}

type Row = Box<[OnceLock<Space>]>;

impl Spaces {
    pub fn new(main: Space, next_id: AreaId) -> Self {
        let others = (0..ROW).map(|_| OnceLock::new()).collect();
        let next_id = AtomicU32::new(next_id.0.max(MAIN_AREA.0 + 1));
        Self { main, others, next_id, putting_off: Mutex::default(), extent: RwLock::default() }
    }

    /// The area with this id, even if it is offline or has been dropped.
    #[inline]
    pub fn get(&self, id: AreaId) -> Option<&Space> {
        if id == MAIN_AREA {
            return Some(&self.main);
        }
        self.others.get(id.0 as usize / ROW)?.get()?[id.0 as usize % ROW].get().map(latest)
    }

    pub fn is_dropped(&self, id: AreaId) -> bool {
        self.get(id).map_or(id < self.next_id(), |space| space.dropped.load(SeqCst))
    }

    pub fn next_id(&self) -> AreaId {
        AreaId(self.next_id.load(SeqCst))
    }

    /// Lists a new area, or an old one's new file.
    pub fn add(&self, space: Space) -> &Space {
        let id = space.area.id();
        assert!(space.location.is_some(), "O1: area {} has no location to journal", id.0);
        if let Some(old) = self.get(id) {
            assert!(old.health.cause().is_some(), "O3: area {} is replaced while online", id.0);
            assert!(space.check_online().is_err(), "O3: area {} opens before its undos", id.0);
            return old.successor.get_or_init(|| Box::new(space));
        }
        self.next_id.fetch_max(id.0 + 1, SeqCst);
        let row = &self.others[id.0 as usize / ROW];
        let row = row.get_or_init(|| (0..ROW).map(|_| OnceLock::new()).collect());
        row[id.0 as usize % ROW].get_or_init(|| space)
    }

    /// The areas that have not been dropped, oldest first.
    pub fn iter(&self) -> impl Iterator<Item = &Space> {
        let others = self.others.iter().filter_map(OnceLock::get).flatten();
        let others = others.filter_map(OnceLock::get).map(latest);
        std::iter::once(&self.main).chain(others.filter(|space| !space.dropped.load(SeqCst)))
    }

    pub fn online(&self) -> impl Iterator<Item = &Space> {
        self.iter().filter(|space| space.check_online().is_ok())
    }

    pub fn named(&self, name: &str) -> Result<&Space> {
        let missing =
            || Error::new(ErrorKind::NotFound, format!("there is no storage area {name:?}"));
        self.iter().find(|space| *space.name == *name).ok_or_else(missing)
    }
}

#[inline]
fn latest(mut space: &Space) -> &Space {
    while let Some(successor) = space.successor.get() {
        space = successor;
    }
    space
}
