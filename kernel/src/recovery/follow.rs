//! A recovery that goes on for as long as another member leads.
//!
//! A follower's open stops after redo. From then on, each record that the cluster commits is
//! journalled, analysed and redone as it comes. So the follower is always where a restart would be
//! just before its undo, and undo is all that a promotion has left to do.
//!
//! - **N9** A follower journals nothing of its own, and never undoes.
//! - **N10** It reaches a checkpoint before it drops or trims an area on the strength of that.
//! - **N13** No area goes offline. Whatever cannot be redone stops the member.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use koda_buffer::{Area, AreaHeader, AreaId, ChecksumMap, PAGE_BYTES, PageNo};
use koda_disk::{Access, Disk};
use koda_wal::{Lsn, Record};
use smallvec::SmallVec;

use super::Analysis;
use crate::base::layout::{self, Layout};
use crate::base::{Error, ErrorKind, Result};
use crate::format::record::{AreaNote, RecordHeader, RedoOnly};
use crate::store::health::Health;
use crate::store::location::AreaLocation;
use crate::store::member::LocalNotes;
use crate::store::space::Space;
use crate::store::{SLACK_BYTES, Store};

/// A file is cut short only if it has this many pages to spare, and a third of all. Less than that
/// may be room that it has grown ahead into.
const MIN_TRIM_PAGES: u64 = 1024;

pub(crate) struct Follower {
    pub found: Analysis,
    /// The last page that some areas needed when the leader's latest checkpoint began.
    cuts: Vec<(AreaId, PageNo)>,
}

impl Follower {
    pub(super) fn new(found: Analysis) -> Self {
        Self { found, cuts: Vec::new() }
    }

    /// Takes in whole records that are committed at `start`, but for those that the journal has.
    /// After a shortage, such as a full disk, the same call may be made again.
    pub fn apply(
        &mut self,
        store: &Store,
        files: &Layout,
        start: Lsn,
        stream: &[u8],
    ) -> Result<()> {
        let mut end = store.journal.end();
        assert!(start <= end, "N3: the records at {start} would leave a hole after {end}");
        let mut rest = stream.get((end.get() - start.get()) as usize..).unwrap_or_default();
        store.journal.spill()?;
        store.journal.make_room(SLACK_BYTES + 2 * rest.len() as u64)?;
        for record in koda_wal::records(end, rest) {
            let framed;
            (framed, rest) = rest.split_at((record.span.end.get() - end.get()) as usize);
            self.apply_record(store, files, record, framed)?;
            end = record.span.end;
        }
        if rest.is_empty() { Ok(()) } else { Err(crate::format::record::malformed(end)) }
    }

    fn apply_record(
        &mut self,
        store: &Store,
        files: &Layout,
        record: Record<'_>,
        framed: &[u8],
    ) -> Result<()> {
        let (header, parts) = RecordHeader::decode(record.span.start, record.bytes)?;
        let edits = parts.edits(record.span.end).collect::<Result<SmallVec<[_; 4]>>>()?;
        // The files must be ready for a record before a crash can leave it in the journal.
        match header {
            RecordHeader::Area(note) if store.spaces.get(note.id).is_none() => {
                make_area(store, files, note)?
            }
            RecordHeader::DropArea(_) => store.checkpoints.reach(store, None)?,
            _ => {}
        }
        for (page, _) in edits.iter().filter(|(_, edit)| edit.replaces_page) {
            store
                .cache
                .reserve(&store.space(page.area)?.area, page.number)
                .map_err(Error::buffer)?;
        }
        store.journal.apply(record.span.start, framed)?;
        // The record is the journal's now, so no failure from here on can be made good by a retry.
        let redone = edits.iter().try_for_each(|&(page, edit)| {
            let area = &store.space(page.area)?.area;
            store.cache.repeat(area, page.number, edit).map_err(Error::buffer)
        });
        redone.inspect_err(|cause| store.journal.halt(&cause.to_string()))?;
        self.found.visit(record);
        self.act_on(store, header)
    }

    /// Does what the leader did beside journalling `header`.
    fn act_on(&mut self, store: &Store, header: RecordHeader<'_>) -> Result<()> {
        match header {
            RecordHeader::Epoch(epoch) => store.journal.note_epoch(epoch),
            RecordHeader::DropArea(id) => remove_area(store, store.any_space(id)?)?,
            RecordHeader::RedoOnly(RedoOnly::BeginCheckpoint) => self.plan_cuts(store)?,
            RecordHeader::Checkpoint { .. } => {
                let member = store.member.as_ref().expect("it is a member");
                *member.unreached.lock() = self.found.unreached.take();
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
        for space in store.spaces.iter() {
            let last = space.plan_cut(store)?;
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

fn make_area(store: &Store, files: &Layout, note: AreaNote<'_>) -> Result<()> {
    let disk = &*store.disk;
    let header =
        AreaHeader { database: store.journal.id(), area: note.id, instance: note.instance };
    let notes = LocalNotes(&store.held.folder);
    let path = place_area(disk, files, notes, &AreaLocation::from_note(note))?;
    Area::create_as(disk, &path, &files.dir, header).map_err(Error::buffer)?;
    let area = Area::open(disk, &path, Access::Write).map_err(Error::buffer)?;
    area.open_checksums(disk, &files.dir, Access::Write).map_err(Error::buffer)?;
    let area = Arc::new(area);
    let location = AreaLocation::of(disk, files, note.name, &area)?;
    let health = Health::whole_to(disk, &path, store.journal.end());
    store.cache.attach(area.clone());
    store.spaces.add(Space::new(area, Some(location), health));
    Ok(())
}

/// Chooses and notes the path of an area that the leader has at `leaders`, and makes its folder. A
/// path outside the leader's folder means nothing on this machine, so such an area comes inside.
pub(crate) fn place_area(
    disk: &dyn Disk,
    files: &Layout,
    notes: LocalNotes<'_>,
    leaders: &AreaLocation,
) -> Result<PathBuf> {
    let AreaLocation { id, instance, .. } = *leaders;
    let is_vacant =
        |path: &&Path| matches!(layout::exists(disk, &layout::resolve(files, path)), Ok(false));
    let path = match notes.area_path(id, instance)? {
        Some(path) => path,
        None => {
            let own = || format!("area-{}-{instance:016x}.area", id.0).into();
            let path = leaders.inside().filter(is_vacant).map_or_else(own, Path::to_owned);
            notes.set_area_path(id, instance, &path).map(|()| path)?
        }
    };
    let path = layout::resolve(files, path);
    layout::make_parent(disk, files, &path).map(|()| path)
}

fn remove_area(store: &Store, space: &Space) -> Result<()> {
    let AreaHeader { area, instance, .. } = space.area.header();
    let _no_checkpoint = store.checkpoints.exclude();
    space.dropped.store(true, SeqCst);
    store.journal.witness(store.journal.end())?;
    let map = space.area.checksums().map(|map| ChecksumMap::file_path(&map).to_owned());
    space.area.close();
    // The next open removes a map that stays.
    map.inspect(|map| drop(store.disk.remove(map)));
    layout::remove_durably(&*store.disk, space.area.path())?;
    LocalNotes(&store.held.folder).forget_area(area, instance);
    Ok(())
}

/// Puts this member's own paths in place of those that the journal has from its leaders.
pub(super) fn localize(found: &mut Analysis, notes: LocalNotes<'_>) -> Result<()> {
    let own = |location: &AreaLocation| {
        let path = notes.area_path(location.id, location.instance)?;
        Ok(path.map(|path| location.at(path)))
    };
    for area in found.areas.values_mut() {
        let name = &area.location.name;
        let lost = || format!("this member has lost its note of where storage area {name:?} is");
        let location: Result<_> = own(&area.location);
        area.location = location?.ok_or_else(|| Error::new(ErrorKind::Damaged, lost()))?;
    }
    let dropped = found.dropped.iter().filter_map(|location| own(location).transpose());
    found.dropped = dropped.collect::<Result<_>>()?;
    Ok(())
}
