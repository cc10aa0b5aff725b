//! Repairing single pages, while the rest of their area stays online.

use std::collections::BTreeSet;

use koda_buffer::{PageId, PageNo};
use koda_wal::Lsn;

use super::forward::{Base, Scope};
use super::{Rebuild, Sources};
use crate::base::wire::wire_struct;
use crate::base::{Error, Result};
use crate::format::record::RecordHeader;
use crate::ops::task::Listener;
use crate::ops::{Fault, verify};
use crate::retention::history::{durable_end, witnessed_end};
use crate::store::Store;
use crate::txn::engine::Engine;

/// Mending one page may show another below it.
const MAX_ROUNDS: usize = 16;

/// What a repair did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Repair {
    /// The faults that are gone.
    pub mended: Vec<Fault>,
    /// Those that are still there.
    pub left: Vec<Fault>,
}
wire_struct!(Repair { mended, left });

pub(crate) fn repair(
    engine: &Engine,
    sources: &Sources<'_>,
    listener: Listener<'_>,
) -> Result<Repair> {
    engine.store.make_room()?;
    let mut repair = Repair::default();
    let mut tried = BTreeSet::new();
    for round in 0.. {
        let faults = verify::verify(engine, listener)?.faults;
        let is_gone =
            |old: &Fault| !faults.iter().any(|new| (&new.area, new.page) == (&old.area, old.page));
        repair.mended.extend(std::mem::take(&mut repair.left).into_iter().filter(is_gone));
        let pages = faults.iter().filter_map(|fault| page_of(engine, fault));
        let pages: BTreeSet<_> = pages.filter(|page| !tried.contains(page)).collect();
        repair.left = faults;
        if pages.is_empty() || round == MAX_ROUNDS {
            break;
        }
        mend(engine, &pages, sources, listener)?;
        tried.extend(pages);
    }
    Ok(repair)
}

fn page_of(engine: &Engine, fault: &Fault) -> Option<PageId> {
    let space = engine.store.spaces.named(fault.area.as_deref()?).ok()?;
    space.check_online().ok().and(fault.page).map(|number| space.area.page(PageNo(number)))
}

/// A page that the cache still has needs only to be written. Any other is rebuilt as of the
/// journal's present end, and is used unless the journal has changed it since.
fn mend(
    engine: &Engine,
    pages: &BTreeSet<PageId>,
    sources: &Sources<'_>,
    listener: Listener<'_>,
) -> Result<()> {
    let store = &engine.store;
    let _extent = store.spaces.extent.read();
    for page in pages {
        let _ = store.cache.mend(&store.space(page.area)?.area, page.number, None, || false);
    }
    if !sources.backups.is_empty() {
        let base = Base::load(sources, store.journal.id())?;
        let end = witnessed_end(&store.journal)?;
        let _pin = store.held.pin(&store.journal, end);
        let mut since = Changed { store, pages, found: BTreeSet::new(), next: end };
        let mut rebuild = Rebuild::new(store.journal.id(), Rebuild::MODEST_BYTES);
        for area in BTreeSet::from_iter(pages.iter().map(|page| page.area)) {
            rebuild.add_file(area, store.disk.scratch(&engine.files.dir).map_err(Error::disk)?);
        }
        base.rebuild(
            &mut rebuild,
            Scope::Pages(pages),
            (&store.held, &store.journal),
            end,
            listener,
        )?;
        for &id in pages {
            let area = &store.space(id.area)?.area;
            let Some(mut page) = rebuild.page(id)?.cloned() else { continue };
            if id.number == PageNo::HEADER {
                area.header().write_to(&mut page);
            }
            // Most of the reading is done here, before the page is latched.
            since.catch_up()?;
            let is_latest = || since.catch_up().is_ok() && !since.found.contains(&id);
            let mended = store.cache.mend(area, id.number, Some(&page), is_latest);
            if !since.found.contains(&id) {
                mended.map_err(Error::buffer)?;
            }
        }
    }
    store.checkpoints.take(store)
}

/// Follows the journal, to find which of some pages are changed.
struct Changed<'a> {
    store: &'a Store,
    pages: &'a BTreeSet<PageId>,
    found: BTreeSet<PageId>,
    next: Lsn,
}

impl Changed<'_> {
    fn catch_up(&mut self) -> Result<()> {
        let Store { journal, held, .. } = self.store;
        let end = durable_end(journal)?;
        while self.next < end {
            let segment = held.read(journal, self.next, end)?;
            for record in segment.records() {
                for part in RecordHeader::decode(record.span.start, record.bytes)?.1 {
                    self.found.extend(self.pages.get(&part?.0));
                }
            }
            self.next = segment.stretch.end.lsn;
        }
        Ok(())
    }
}
