//! Working off the backlogs of edits that recovery gave the areas.
//!
//! Until that is done, no checkpoint may move the start of redo, or save a checksum map. An area
//! that goes offline keeps its backlog, for the sake of what is under way in it (O1).

use koda_buffer::{Cache, PageNo};

use crate::base::{Error, Result};
use crate::store::Store;
use crate::store::space::Space;

impl Space {
    /// Redoes `pages`. Damage takes the area offline, unless it is the main one.
    pub fn redo(&self, store: &Store, pages: &[PageNo]) -> Result<()> {
        loop {
            match store.cache.redo(&self.area, pages) {
                Ok(()) => return Ok(()),
                // The later version has these edits, and no restart point moves until it is in.
                Err(koda_buffer::Error::Ahead(id, later)) => {
                    store.mender().put_ahead(id, later);
                    self.area.note_redone(id.number);
                }
                Err(cause) => return self.give_up_for(store, Error::buffer(cause).in_main_area()),
            }
        }
    }
}

/// Redoes every page that has a backlog. It tells `report` how many are done, and of how many.
pub(crate) fn work_off(store: &Store, mut report: impl FnMut(u64, u64)) -> Result<()> {
    let work = Vec::from_iter(sound(store).map(|space| (space, space.area.pages_to_redo())));
    let total = work.iter().map(|(_, pages)| pages.len() as u64).sum();
    let mut done = 0;
    for (space, pages) in work {
        for batch in pages.chunks(Cache::READ_AHEAD_PAGES) {
            if space.health.cause().is_none() {
                space.redo(store, batch)?;
            }
            done += batch.len() as u64;
            report(done, total);
        }
    }
    Ok(())
}

/// Works off the last backlogs, and checks that they account for each page that was let in (P11).
pub(crate) fn finish(store: &Store, report: impl FnMut(u64, u64)) -> Result<()> {
    work_off(store, report)?;
    sound(store).try_for_each(|space| {
        let accounted = space.area.end_redo().map_err(Error::buffer);
        accounted.or_else(|error| space.give_up_for(store, error.in_main_area()))
    })
}

fn sound(store: &Store) -> impl Iterator<Item = &Space> {
    store.spaces.iter().filter(|space| space.health.cause().is_none())
}
