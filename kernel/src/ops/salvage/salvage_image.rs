//! A still copy of the pages that are sound, and the rows that it holds.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use koda_buffer::{Area, AreaId, ChecksumMap, PAGE_BYTES, Page, PageId, last_batch, lsn_of};
use koda_disk::codec::Decoder;
use koda_disk::{Access, Disk, Lock, LockKind};
use koda_wal::{Lsn, Record};

use crate::base::ids::{MAIN_AREA, TxnId};
use crate::base::layout::{self, Layout};
use crate::base::{Error, ErrorKind, Options, Result};
use crate::format::page::node::Node;
use crate::format::page::row::Row;
use crate::format::page::{compress, overflow};
use crate::format::record::{RecordHeader, Undo};
use crate::format::undo_tracker::UndoTracker;
use crate::ops::restore::Rebuild;
use crate::ops::survey::Source;
use crate::ops::task::{Listener, Phase};
use crate::recovery::Analysis;
use crate::retention::FolderVault;
use crate::retention::history::{ArchiveIndex, ArchiveSegment, durable_end};
use crate::retention::vault::Place;
use crate::store::Store;

/// Encoded undos, by the LSNs of their steps.
type Undos = BTreeMap<Lsn, Vec<u8>>;

pub(super) struct SalvageImage {
    rebuild: Rebuild,
    /// How many pages each area has.
    pub sizes: BTreeMap<AreaId, u32>,
    /// The names of the areas beside the main one, as far as the journal tells.
    pub area_names: BTreeMap<AreaId, String>,
    /// The pages that look stale, and their areas' maps (P10). They are lost unless redo mends
    /// them.
    suspects: BTreeMap<PageId, Arc<ChecksumMap>>,
    /// The highest LSN of any page that has been copied.
    newest: Lsn,
    database: u64,
    /// The journal could be read this far.
    end: Lsn,
    unfinished: UndoTracker<(Lsn, Vec<u8>)>,
    prepared: BTreeSet<TxnId>,
    /// What is to be undone at each root and key.
    undos: BTreeMap<(PageId, Vec<u8>), Undos>,
    /// The roots of trees that no committed transaction has made.
    pub abandoned: Vec<PageId>,
    pub warnings: Vec<String>,
}

/// What one copy of the journal still tells.
struct JournalCopy {
    path: PathBuf,
    found: Analysis,
    start: Lsn,
    end: Lsn,
    failure: Option<koda_wal::Error>,
}

impl JournalCopy {
    fn of(journal: &koda_wal::Options, path: PathBuf) -> Self {
        let mut found = Analysis::default();
        let mut lsns = None;
        let read = journal.inspect(&path, |record| {
            lsns.get_or_insert(record.span.start..record.span.end).end = record.span.end;
            found.visit(record);
        });
        let Range { start, end } = lsns.unwrap_or_default();
        Self { path, found, start, end, failure: read.err() }
    }
}

impl SalvageImage {
    pub fn of_open(store: &Store, dir: &Path, listener: Listener<'_>) -> Result<Self> {
        let Store { journal, held, disk, .. } = store;
        let _extent = store.spaces.extent.read();
        let pin = held.pin(journal, Lsn::ZERO);
        let mut salvage_image = Self::new(journal.id());
        let outages = store.spaces.iter().filter_map(|space| space.health.outage());
        let mut next =
            outages.map(|outage| outage.redo_from).fold(journal.start(), Lsn::min).max(pin.from);
        for space in store.spaces.iter() {
            salvage_image
                .area_names
                .extend(space.location.iter().map(|location| (location.id, location.name.clone())));
            salvage_image
                .warnings
                .extend(space.check_online().err().map(|error| error.to_string()));
            let file = space.area.file().or_else(|_| disk.open(space.area.path(), Access::Read));
            let Ok(file) = file else { continue };
            salvage_image.copy(&**disk, dir, space.source(&*file), None, listener)?;
            if space.check_online().is_ok() {
                salvage_image.take_from_cache(store, space)?;
            }
        }
        let end = durable_end(journal)?;
        let mut phase = Phase::begin(listener, "rolling forward", Some(end.get() - next.get()))?;
        while next < end {
            let segment = held.read(journal, next, end)?;
            segment.records().try_for_each(|record| salvage_image.replay(record))?;
            next = segment.stretch.end.lsn;
            phase.advance(segment.stream.len())?;
        }
        salvage_image.settled()
    }

    pub fn of_closed(
        options: &Options,
        files: &Layout,
        dir: &Path,
        listener: Listener<'_>,
    ) -> Result<Self> {
        let disk = options.disk_or_default();
        let journal = options.for_journal(&disk, files);
        if !layout::exists(&*disk, &files.area)? {
            return Err(files.not_found());
        }
        let Lock::Taken(_lock) = disk.lock(&files.area, LockKind::Shared).map_err(Error::disk)?
        else {
            return Err(Error::new(ErrorKind::InUse, format!("{} is in use", files.dir.display())));
        };
        let id_in_header =
            || Area::open(&*disk, &files.area, Access::Read).map(|area| area.header().database);
        let database =
            journal.id(&files.journal).map_or_else(id_in_header, Ok).map_err(Error::buffer)?;
        let mut salvage_image = Self::new(database);
        let copies = std::iter::once(files.journal.clone()).chain(options.mirror_dir(files));
        let read = copies.map(|path| JournalCopy::of(&journal, path));
        let best = read.max_by_key(|copy| (copy.end, copy.failure.is_none()));
        let JournalCopy { path: journal_dir, found, start, failure, .. } =
            best.expect("there is one copy");
        let doubt =
            |cause| format!("the last commits may be missing, or be there in part: {cause}");
        salvage_image.warnings.extend(failure.as_ref().map(doubt));

        salvage_image.copy_file(&*disk, files, dir, (MAIN_AREA, &files.area), listener)?;
        for location in found.areas.values().map(|area| &area.location) {
            let path = options
                .area_paths
                .get(&location.name)
                .map_or_else(|| location.path(files), |path| layout::resolve(files, path));
            salvage_image.area_names.insert(location.id, location.name.clone());
            salvage_image.copy_file(&*disk, files, dir, (location.id, &path), listener)?;
        }
        for (id, image) in last_batch(&*disk, &files.double_write, database).unwrap_or_default() {
            salvage_image.take_if_lacking(id, &image)?;
        }
        let held = FolderVault::at(disk.clone(), &files.held);
        for area in found.areas.values() {
            let missed = area.outage.map(|outage| outage.redo_from..start);
            if missed
                .is_some_and(|lsns| salvage_image.catch_up(&held, area.location.id, lsns).is_none())
            {
                let name = &area.location.name;
                let doubt =
                    format!("storage area {name:?} was offline, so its records may be out of date");
                salvage_image.warnings.push(doubt);
            }
        }
        let mut phase = Phase::begin(listener, "rolling forward", None)?;
        let mut outcome = Ok(());
        let _ = journal.inspect(&journal_dir, |record| {
            if outcome.is_ok() {
                outcome =
                    salvage_image.replay(record).and_then(|()| phase.advance(record.bytes.len()));
            }
        });
        if failure.is_none() && salvage_image.newest > salvage_image.end {
            let doubt = "some pages are ahead of the journal, so transactions may be there in part";
            salvage_image.warnings.push(doubt.into());
        }
        outcome.and_then(|()| salvage_image.settled())
    }

    fn new(database: u64) -> Self {
        Self {
            rebuild: Rebuild::new(database, Rebuild::MODEST_BYTES),
            sizes: BTreeMap::new(),
            area_names: BTreeMap::new(),
            suspects: BTreeMap::new(),
            newest: Lsn::ZERO,
            database,
            end: Lsn::ZERO,
            unfinished: UndoTracker::default(),
            prepared: BTreeSet::new(),
            undos: BTreeMap::new(),
            abandoned: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// Copies the file of an area that no database has open.
    fn copy_file(
        &mut self,
        disk: &dyn Disk,
        files: &Layout,
        dir: &Path,
        (area, path): (AreaId, &Path),
        listener: Listener<'_>,
    ) -> Result<()> {
        let file = match disk.open(path, Access::Read).map_err(Error::disk) {
            Err(cause) if cause.is_damage() && area != MAIN_AREA => {
                self.warnings.push(cause.to_string());
                return Ok(());
            }
            opened => opened?,
        };
        let map = Area::open(disk, path, Access::Read).and_then(|opened| {
            opened.open_checksums(disk, &files.dir, Access::Read).map(|()| opened.checksums())
        });
        let map = map.unwrap_or_else(|cause| {
            self.warnings.push(format!("some records may be out of date: {cause}"));
            None
        });
        let source = Source { file: &*file, database: self.database, area, judge: None };
        self.copy(disk, dir, source, map, listener)
    }

    fn copy(
        &mut self,
        disk: &dyn Disk,
        dir: &Path,
        from: Source<'_>,
        map: Option<Arc<ChecksumMap>>,
        listener: Listener<'_>,
    ) -> Result<()> {
        let len = from.file.len_bytes().map_err(Error::disk)?;
        self.rebuild.add_file(from.area, disk.scratch(dir).map_err(Error::disk)?);
        self.sizes.insert(from.area, (len / PAGE_BYTES as u64) as u32);
        let mut unvouched = 0;
        let mut phase = Phase::begin(listener, "copying pages", Some(len))?;
        self.rebuild.copy(from, &mut phase, |id, image| {
            self.newest = self.newest.max(lsn_of(image));
            // A page that was written after the map was saved has all of its later changes in the
            // journal.
            let Some(map) = map.as_ref().filter(|map| lsn_of(image) <= map.stamp().lsn) else {
                return;
            };
            match map.get(id.number) {
                Ok(Some(_)) if map.matches(id.number, image).is_ok_and(|matches| matches) => {}
                Ok(Some(_)) => drop(self.suspects.insert(id, map.clone())),
                Ok(None) | Err(_) => unvouched += 1,
            }
        })?;
        if unvouched > 0 {
            let path = from.file.path().display();
            self.warnings.push(format!(
                "{unvouched} pages of {path} may be out of date: its map lacks them"
            ));
        }
        Ok(())
    }

    /// Redoes what an offline area has missed, from the `held` journal. It gives `None` if it
    /// cannot.
    fn catch_up(&mut self, held: &FolderVault, area: AreaId, mut lsns: Range<Lsn>) -> Option<()> {
        let index = ArchiveIndex::of(Place(held), &Place(held).list().ok()?);
        while lsns.start < lsns.end {
            let stretch =
                index.stretches.iter().find(|s| (s.start.lsn..s.end.lsn).contains(&lsns.start))?;
            for record in
                ArchiveSegment::fetch(index.place, *stretch).ok()?.records_from(lsns.start)
            {
                self.redo(record, |page| page.area == area).ok()?;
            }
            lsns.start = stretch.end.lsn;
        }
        Some(())
    }

    /// A page that was unsound on disk may have been half written, or be whole in memory.
    fn take_from_cache(&mut self, store: &Store, space: &crate::store::space::Space) -> Result<()> {
        for number in space.usage(store).iter().flat_map(|usage| usage.pages()) {
            let id = space.area.page(number);
            if self.rebuild.page(id)?.is_none() {
                store
                    .cache
                    .copy(&space.area, number)
                    .map_or(Ok(()), |page| self.rebuild.set(id, Some(page)))?;
            }
        }
        Ok(())
    }

    fn take_if_lacking(&mut self, id: PageId, image: &[u8]) -> Result<()> {
        let mut page = Page::BLANK;
        page.decode(image);
        let is_newer = self.rebuild.page(id)?.is_none_or(|found| found.lsn < page.lsn);
        if is_newer && crate::format::page::check(id.number, &page.body).is_ok() {
            self.rebuild.set(id, Some(page))?;
            self.clear_if_current(id)?;
        }
        Ok(())
    }

    fn replay(&mut self, record: Record<'_>) -> Result<()> {
        let Ok((header, _)) = RecordHeader::decode(record.span.start, record.bytes) else {
            return Ok(());
        };
        self.end = record.span.end;
        self.unfinished.visit(record.span.start, header, |link| {
            let mut undo = Vec::new();
            link.undo.encode(&mut undo);
            link.undo.area().map(|_| (link.origin, undo))
        });
        match header {
            RecordHeader::Prepare { txn, .. } => _ = self.prepared.insert(txn),
            RecordHeader::Compensation { txn, .. } | RecordHeader::Commit { txn, .. } => {
                _ = self.prepared.remove(&txn)
            }
            _ => {}
        }
        self.redo(record, |_| true)
    }

    fn redo(&mut self, record: Record<'_>, wanted: impl Fn(PageId) -> bool) -> Result<()> {
        match self.rebuild.redo(record, &wanted) {
            // A page that the record does not fit is lost, and will be reported as that.
            Err(error) if error.kind() == ErrorKind::Damaged => {}
            redone => redone?,
        }
        if self.suspects.is_empty() {
            return Ok(());
        }
        let parts = RecordHeader::decode(record.span.start, record.bytes)
            .into_iter()
            .flat_map(|(_, parts)| parts);
        for (id, op) in parts.flatten().filter(|&(id, _)| wanted(id)) {
            let is_new = self.rebuild.page(id)?.is_some_and(|page| page.lsn == record.span.end);
            if op.replaces_page() && is_new {
                self.suspects.remove(&id);
            }
            self.clear_if_current(id)?;
        }
        Ok(())
    }

    /// A suspect is cleared by coming to be, byte for byte, what its map says was last written.
    fn clear_if_current(&mut self, id: PageId) -> Result<()> {
        let Some(map) = self.suspects.get(&id) else { return Ok(()) };
        let mut image = [0; PAGE_BYTES];
        self.rebuild.page(id)?.inspect(|page| page.store(self.database, id, &mut image));
        if map.matches(id.number, &image).is_ok_and(|matches| matches) {
            self.suspects.remove(&id);
        }
        Ok(())
    }

    fn settled(mut self) -> Result<Self> {
        for id in std::mem::take(&mut self.suspects).into_keys() {
            self.rebuild.set(id, None)?;
        }
        let steps = std::mem::take(&mut self.unfinished).into_unfinished();
        steps.for_each(|(_, (origin, undo))| self.add_undo(origin, undo));
        let left_out = |txn: &TxnId| {
            format!("transaction {} was prepared and in doubt, and is left out", txn.0)
        };
        self.warnings.extend(self.prepared.iter().map(left_out));
        Ok(self)
    }

    pub fn add_undo(&mut self, lsn: Lsn, bytes: Vec<u8>) {
        let row = match Undo::decode(&mut Decoder::new(&bytes)) {
            Some(Undo::Remove { root, key } | Undo::Restore { root, key, .. }) => {
                (root, key.to_vec())
            }
            Some(Undo::FreeTree(root)) => return self.abandoned.push(root),
            _ => return,
        };
        self.undos.entry(row).or_default().insert(lsn, bytes);
    }

    pub fn page(&mut self, id: PageId) -> Result<Option<Page>> {
        Ok(self.rebuild.page(id)?.cloned())
    }

    /// The keys and rows that committed transactions have left in a leaf of the tree at `root`.
    pub fn rows(&mut self, root: PageId, leaf: PageId) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
        let Some(page) = self.page(leaf)? else { return Ok(Vec::new()) };
        let node = Node(&page.body);
        let row = |slot| {
            let place = (root, node.key(slot));
            let value = node.value(slot).to_vec();
            // The undos do not fit a page that is from after the journal's end.
            let undos = self.undos.get(&place).filter(|_| page.lsn <= self.end);
            let value = undos
                .iter()
                .flat_map(|undos| undos.values().rev())
                .try_fold(value, |value, undo| {
                    Undo::decode(&mut Decoder::new(undo))?.applied_to(&value)
                })?;
            (!Row::of(&value).stamp.is_ghost()).then_some((place.1, value))
        };
        Ok((0..node.count()).filter_map(row).collect())
    }

    /// The record that a row stands for, if all of it can be read.
    pub fn record(&mut self, area: AreaId, value: &[u8]) -> Result<Option<Vec<u8>>> {
        let row = Row::of(value).trimmed();
        let mut stored = if row.chain().is_some() { Vec::new() } else { row.data.to_vec() };
        if let Some(chain) = row.chain() {
            let mut next = chain.first;
            let len = crate::base::MAX_RECORD_BYTES.min(chain.len_bytes as usize);
            while stored.len() < len {
                let page =
                    next.map(|number| self.rebuild.page(PageId { area, number })).transpose()?;
                let Some((piece, link)) =
                    page.flatten().and_then(|page| overflow::decode(&page.body))
                else {
                    return Ok(None);
                };
                stored.extend_from_slice(&piece[..piece.len().min(len - stored.len())]);
                next = link;
            }
        }
        if !row.stamp.is_compressed() {
            return Ok(Some(stored));
        }
        let mut record = Vec::new();
        Ok(compress::decompress(&stored, &mut record).map(|()| record))
    }
}
