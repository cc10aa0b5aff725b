//! A recovery that goes on for as long as another member leads.
//!
//! A follower's open stops after redo. From then on, each record that the cluster commits is
//! journalled, analysed and redone as it comes. So the follower is always where a restart would be
//! just before its undo, and undo is all that a promotion has left to do.
//!
//! | Module | Job |
//! |---|---|
//! | this one | The order of the work on each record |
//! | [`pages`] | Latching a record's pages, and editing them |
//! | [`sight`] | Keeping the older versions of rows, for snapshots |
//! | [`tables`] | Keeping the catalog in step |
//! | [`areas`] | Making and removing files |
//!
//! - **N9** A follower journals nothing of its own, and never undoes.
//! - **N10** It reaches a checkpoint before it drops or trims an area on the strength of that.
//! - **N13** No area goes offline.
//! - **N21** Redo latches all of a record's pages at once, and saves old rows first. It never waits
//!   for a snapshot: one that would miss something expires.
//! - **N22** If only a later version of a damaged page can be had, redo skips that page until it
//!   has come that far. Meanwhile the follower is *blind*, and gives no snapshots.

mod areas;
mod pages;
mod sight;
mod tables;

use koda_buffer::{AreaId, PAGE_BYTES, PageNo};
use koda_wal::{Lsn, Record};

use super::Analysis;
use crate::base::{Error, ErrorKind, Result};
use crate::format::record::{RecordHeader, RedoOnly};
use crate::store::{SLACK_BYTES, Store};
use crate::txn::engine::Engine;
pub(super) use areas::localize;
pub(crate) use areas::place_area;
use pages::{Latches, Part, PartList};
use sight::Sight;

/// A file is cut short only if it has this many pages to spare, and a third of all. Less than that
/// may be room that it has grown ahead into.
const MIN_TRIM_PAGES: u64 = 1024;

pub(crate) struct Follower {
    pub found: Analysis,
    /// `None` while it is blind.
    sight: Option<Sight>,
    /// The last page that some areas needed when the leader's latest checkpoint began.
    cuts: Vec<(AreaId, PageNo)>,
}

impl Follower {
    pub(super) fn new(found: Analysis) -> Self {
        Self { found, sight: None, cuts: Vec::new() }
    }

    /// Takes in whole records that are committed at `start`, but for those that the journal has.
    /// Unless a failure has halted the journal, the same call may be made again.
    pub fn apply(&mut self, engine: &Engine, start: Lsn, stream: &[u8]) -> Result<()> {
        let store = &engine.store;
        let mut end = store.journal.end();
        assert!(start <= end, "N3: the records at {start} would leave a hole after {end}");
        let mut rest = stream.get((end.get() - start.get()) as usize..).unwrap_or_default();
        store.journal.spill()?;
        store.journal.make_room(SLACK_BYTES + 2 * rest.len() as u64)?;
        for record in koda_wal::records(end, rest) {
            let framed;
            (framed, rest) = rest.split_at((record.span.end.get() - end.get()) as usize);
            self.apply_record(engine, record, framed)?;
            end = record.span.end;
        }
        store.versions.retire_some();
        if rest.is_empty() { Ok(()) } else { Err(crate::format::record::malformed(end)) }
    }

    /// Stops being blind, unless it still awaits some page's turn.
    pub fn regain_sight(&mut self, engine: &Engine) -> Result<()> {
        let store = &engine.store;
        if self.sight.is_some() {
            return Ok(());
        }
        pages::install_due(store)?;
        if store.mender().has_pages_ahead() {
            return Ok(());
        }
        match Sight::rebuild(engine, &self.found) {
            Ok(sight) => self.sight = Some(sight),
            Err(error) => {
                self.go_blind(engine, "its member could not read its own files");
                // Redo will come to that page too, and so mend it.
                return if error.kind() == ErrorKind::SnapshotExpired {
                    Ok(())
                } else {
                    Err(error)
                };
            }
        }
        store.versions.see();
        // A checkpoint may have had to wait for those pages.
        store.checkpoints.wakeup.iter().for_each(|wakeup| wakeup.notify());
        Ok(())
    }

    /// Ends the following, for a promotion. Returns what is left for undo.
    pub fn finish(mut self, engine: &Engine) -> Result<Analysis> {
        self.go_blind(engine, "its member has become the leader");
        pages::install_due(&engine.store)?;
        assert!(!engine.store.mender().has_pages_ahead(), "N22: a page was never committed");
        Ok(self.found)
    }

    /// Expires all snapshots, for the reason `why`.
    fn go_blind(&mut self, engine: &Engine, why: &str) {
        self.sight = None;
        engine.store.versions.blind(why);
        engine.catalog.unload();
    }

    fn apply_record(&mut self, engine: &Engine, record: Record<'_>, framed: &[u8]) -> Result<()> {
        let store = &engine.store;
        let (header, parts) = RecordHeader::decode(record.span.start, record.bytes)?;
        let header_bytes = &record.bytes[..record.bytes.len() - parts.len_bytes()];
        let mut parts = Part::all(parts, record.span.end)?;
        if self.sight.is_none() {
            pages::install_due(store)?;
        }
        // The files must be ready for a record before a crash can leave it in the journal.
        match header {
            RecordHeader::Area(note) if store.spaces.get(note.id).is_none() => {
                areas::make_area(store, &engine.files, note)?
            }
            RecordHeader::DropArea(_) if store.mender().has_pages_ahead() => {
                let message = "a damaged page is in the way of dropping a storage area";
                return Err(Error::new(ErrorKind::Damaged, message));
            }
            RecordHeader::DropArea(_) => store.checkpoints.reach(store, None)?,
            _ => {}
        }
        while !self.redo(engine, record, framed, (header, header_bytes), &mut parts)? {}
        self.sight.iter_mut().for_each(|sight| sight.tend(store));
        self.found.visit(record);
        self.act_on(store, header)
    }

    /// Journals the record, and edits its pages. Returns `false` if that has to be tried again.
    fn redo(
        &mut self,
        engine: &Engine,
        record: Record<'_>,
        framed: &[u8],
        (header, header_bytes): (RecordHeader<'_>, &[u8]),
        parts: &mut PartList<'_>,
    ) -> Result<bool> {
        let store = &engine.store;
        let skips = pages::fetch(store, parts, self.sight.is_none());
        if !matches!(skips, Ok(false)) && self.sight.is_some() && store.mender().has_pages_ahead() {
            self.go_blind(engine, "its member has had to replace a damaged page with a later one");
        }
        skips?;
        // A check holds a tree's root while it waits for latches, so that comes first.
        let is_move = matches!(header, RecordHeader::RedoOnly(RedoOnly::Move));
        let moved =
            parts.first().and_then(Part::new_record).filter(|_| is_move && self.sight.is_some());
        let moved = moved.map(|record| tables::decode(engine, record)).transpose()?;
        let listed = moved.and_then(|entry| engine.catalog.tree(entry.tree.id));
        let mut root = listed.as_ref().map(|listed| listed.write());
        let mut latches = match Latches::take(store, parts) {
            // A page has left the cache since it was fetched, and is damaged on disk.
            Err(error) if error.kind() == ErrorKind::SnapshotExpired => return Ok(false),
            latches => latches?,
        };
        let mut undone = Vec::new();
        let step = match &mut self.sight {
            Some(sight) => sight.step_of(store, &self.found, header, record, &mut undone)?,
            None => None,
        };

        // From here on, no failure can be made good by a retry.
        root.iter_mut().for_each(|root| **root = moved.map(|entry| entry.tree.root));
        let mut redo = || {
            if let Some(sight) = &mut self.sight {
                sight.before(engine, header, record.span, step, latches.first())?;
            }
            store.journal.apply(record.span.start, framed)?;
            latches.edit()?;
            if let Some(sight) = &mut self.sight {
                sight.after(engine, header, header_bytes, step, latches.first())?;
            }
            Ok(true)
        };
        redo().inspect_err(|cause: &Error| {
            if cause.kind() == ErrorKind::Damaged {
                store.mender().give_up(cause);
            }
            store.journal.halt(&cause.to_string());
        })
    }

    /// Does what the leader did beside journalling `header`.
    fn act_on(&mut self, store: &Store, header: RecordHeader<'_>) -> Result<()> {
        match header {
            RecordHeader::Epoch(epoch) => store.journal.note_epoch(epoch),
            RecordHeader::DropArea(id) => areas::remove_area(store, store.any_space(id)?)?,
            RecordHeader::RedoOnly(RedoOnly::BeginCheckpoint) => self.plan_cuts(store)?,
            RecordHeader::Checkpoint { .. } => {
                let member = store.member.as_ref().expect("it is a member");
                *member.unreached.lock() = self.found.unreached.take();
                if self.sight.is_none() {
                    self.cuts.clear();
                }
                match &store.checkpoints.wakeup {
                    Some(wakeup) if self.cuts.is_empty() => wakeup.notify(),
                    _ => store.checkpoints.reach(store, None).and_then(|()| self.trim(store))?,
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// A compaction frees pages by the journal, and then cuts the leader's file without it.
    fn plan_cuts(&mut self, store: &Store) -> Result<()> {
        self.cuts.clear();
        // The maps may be among the pages that are being skipped.
        for space in store.spaces.iter().filter(|_| self.sight.is_some()) {
            let last = match space.plan_cut(store) {
                Err(error) if error.kind() == ErrorKind::SnapshotExpired => continue,
                last => last?,
            };
            let pages = space.area.len_bytes() / PAGE_BYTES as u64;
            if pages.saturating_sub(last.0.into()) >= MIN_TRIM_PAGES.max(pages / 3) {
                self.cuts.push((space.area.id(), last));
            }
        }
        Ok(())
    }

    fn trim(&mut self, store: &Store) -> Result<()> {
        let Some(_extent) = store.spaces.extent.try_write() else { return Ok(()) };
        for (area, last) in self.cuts.drain(..).filter(|&(area, _)| !store.spaces.is_dropped(area))
        {
            store.cache.trim(&store.space(area)?.area, last).map_err(Error::buffer)?;
        }
        Ok(())
    }
}
