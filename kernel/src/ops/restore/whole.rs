//! Restoring a whole database.
//!
//! The result is what a crash would have left at the point where the restore stopped: the pages,
//! and enough journal to undo what was unfinished. Opening it starts a new branch of history.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use koda_buffer::{Area, AreaHeader, AreaId, PAGE_BYTES};
use koda_disk::{Access, Disk};
use koda_wal::{Lsn, Record};

use super::lag::LagFile;
use super::plan::too_early;
use super::restart::{AreaFile, RestartFiles, RestartPoint, Stage};
use super::{Promotion, Rebuild, Restore, Restored, Unfinished, Until, standby};
use crate::base::ids::{MAIN_AREA, TxnId};
use crate::base::layout::{self, Layout};
use crate::base::{Error, ErrorKind, Options, Result};
use crate::catalog::bookmark;
use crate::format::record::{RecordHeader, time_of};
use crate::ops::backup::{self, Chain, ListedArea, Manifest};
use crate::ops::task::{Listener, Phase};
use crate::ops::{Task, overlap};
use crate::recovery::{self, Analysis};
use crate::retention::history::{ArchiveIndex, ArchiveReader, Hold, Holder, Position};
use crate::store::location::{self, AreaLocation};

const FRAME_BYTES: usize = 1 << 20;

pub(crate) fn restore(
    options: &Options,
    files: &Layout,
    plan: &Restore<'_>,
    task: &Task,
) -> Result<Restored> {
    if let Some(interval) = plan.follow {
        return standby::run(options, files, plan, interval, task);
    }
    let chain = plan.chain()?;
    let listener = task.listener();
    let mut reader = chain.archive_reader();
    reader.archive_indexes.extend(plan.sources.archive_index(chain.last().database)?);
    let unfinished = Unfinished::claim(&options.disk_or_default(), files)?;
    let mut job = Job::start(options, files, &chain, None, &listener)?;
    job.roll_forward(&mut reader, &plan.until, &listener)??;
    job.check_placed()?;
    job.write_journal(reader.archive_indexes.clone())?;
    let restored = job.recover(&reader.archive_indexes)?;
    job.outside.clear();
    unfinished.finish().map(|()| restored)
}

pub(super) struct Job<'a> {
    pub options: &'a Options,
    pub files: &'a Layout,
    pub disk: Arc<dyn Disk>,
    pub rebuild: Rebuild,
    pub point: RestartPoint,
    /// Only a standby has these files.
    pub restart: Option<RestartFiles>,
    /// Only a standby that is following has this.
    pub lag: Option<LagFile>,
    pub is_resumed: bool,
    pub found: Analysis,
    /// The files that it has made outside the folder. They go if it fails with no restart point.
    pub outside: Vec<PathBuf>,
    /// The areas that have been given a path, and have not turned up.
    pub unplaced: BTreeSet<&'a String>,
    pub stopped_early: bool,
}

impl<'a> Job<'a> {
    pub fn new(
        options: &'a Options,
        files: &'a Layout,
        point: RestartPoint,
        restart: Option<RestartFiles>,
    ) -> Self {
        Self {
            options,
            files,
            disk: options.disk_or_default(),
            rebuild: Rebuild::new(point.backups[0].database, options.working_bytes()),
            point,
            restart,
            lag: None,
            is_resumed: false,
            found: Analysis::default(),
            outside: Vec::new(),
            unplaced: options.area_paths.keys().collect(),
            stopped_early: false,
        }
    }

    /// Lays the pages of `chain` in new files.
    pub fn start(
        options: &'a Options,
        files: &'a Layout,
        chain: &Chain<'_>,
        restart: Option<RestartFiles>,
        listener: Listener<'_>,
    ) -> Result<Self> {
        let outline = |manifest: &Manifest| Manifest {
            journal: Vec::new(),
            parts: Vec::new(),
            tables: None,
            ..manifest.clone()
        };
        let point = RestartPoint {
            stage: Stage::Following,
            at: chain.last().start,
            last_commit: None,
            areas: Vec::new(),
            backups: chain.manifests().map(outline).collect(),
        };
        let mut job = Self::new(options, files, point, restart);
        job.lay_pages(chain, listener).map(|()| job)
    }

    /// The last of the backups that it started from.
    pub fn backup(&self) -> &Manifest {
        self.point.backups.last().expect("a restore has a backup")
    }

    fn has_restart_point(&self) -> bool {
        self.restart.as_ref().is_some_and(RestartFiles::has_point)
    }

    fn lay_pages(&mut self, chain: &Chain<'_>, listener: Listener<'_>) -> Result<()> {
        let last = chain.last();
        self.make_file(MAIN_AREA, &self.files.area)?;
        last.areas.iter().try_for_each(|area| self.add_area(area))?;
        let is_kept = |area| area == MAIN_AREA || last.areas.iter().any(|listed| listed.id == area);
        let fetch = |hand_over: &mut dyn FnMut(_) -> _| {
            chain.each_part(
                |part| is_kept(part.area),
                listener,
                |&part, images| hand_over((part.area, part.last, images)),
            )
        };
        overlap::store_behind(self.options.threads, fetch, |(area, last, images)| {
            if let Some(file) = self.rebuild.file(area) {
                file.reserve(last.offset_bytes() + PAGE_BYTES as u64).map_err(Error::disk)?;
            }
            self.rebuild.lay(&images, |_| true)
        })
    }

    /// A path outside the original's folder is the original's, so such an area comes inside.
    fn add_area(&mut self, area: &ListedArea) -> Result<()> {
        // The manifest comes from outside, and is not trusted to keep to the folder.
        let inside = area.inside.as_ref().filter(|path| location::leads_inside(path));
        let path = self.options.area_paths.get(&area.name).or(inside);
        self.unplaced.remove(&area.name);
        let path = path.cloned().unwrap_or_else(|| format!("area-{}.area", area.id.0).into());
        self.make_file(area.id, &layout::resolve(self.files, &path))?;
        self.point.areas.push(AreaFile { id: area.id, name: area.name.clone(), path });
        Ok(())
    }

    /// An area may be younger than the backup, so this has to wait for the journal.
    pub fn check_placed(&self) -> Result<()> {
        let Some(name) = self.unplaced.first() else { return Ok(()) };
        let message = format!("the restored database has no storage area {name:?} to place");
        Err(Error::new(ErrorKind::NotFound, message))
    }

    fn make_file(&mut self, area: AreaId, path: &Path) -> Result<()> {
        // A standby may have stopped just after it made the file.
        let is_own = || {
            let len = self.disk.open(path, Access::Read).and_then(|file| file.len_bytes());
            self.is_resumed && len.is_ok_and(|len| len == 0)
        };
        if layout::exists(&*self.disk, path)? && !is_own() {
            return Err(Error::new(
                ErrorKind::TargetExists,
                format!("{} exists already", path.display()),
            ));
        }
        let dir = path.parent().unwrap_or(path);
        layout::make_parent(&*self.disk, self.files, path)?;
        let file = self.disk.create(path, self.files.permissions()).map_err(Error::disk)?;
        self.rebuild.add_file(area, file);
        self.outside.extend((!path.starts_with(&self.files.dir)).then(|| path.to_owned()));
        self.disk.sync_dir(dir).map_err(Error::disk)
    }

    /// Plays `reader` to its end, or up to `until`. The inner error is a failure to read the
    /// archive, and leaves no segment half applied.
    pub fn roll_forward(
        &mut self,
        reader: &mut ArchiveReader<'_>,
        until: &Until,
        listener: Listener<'_>,
    ) -> Result<Result<()>> {
        let end = reader
            .archive_indexes
            .iter()
            .filter_map(|index| index.end())
            .map(|end| end.lsn.get())
            .max();
        let total = end.map(|end| end.saturating_sub(reader.at.lsn.get()));
        let mut phase = Phase::begin(listener, "rolling forward", total)?;
        // Read nothing beyond the limit, since a gap there does not matter.
        self.stopped_early = until.is_reached(self.point.at.lsn);
        while !self.stopped_early {
            let whole = match reader.next(Lsn::new(u64::MAX)) {
                Ok(Some(segment)) => segment,
                Ok(None) => break,
                Err(error) => return Ok(Err(error)),
            };
            let segment = until.cut(&whole)?;
            if let Some(restart) = self.restart.as_mut().filter(|_| !segment.stream.is_empty()) {
                restart.add(&segment)?;
            }
            for record in segment.records() {
                self.apply(record, segment.stretch.position(record.span.end))?;
            }
            let at = self.point.at.lsn;
            self.stopped_early = at < whole.stretch.end.lsn || until.is_reached(at);
            if self.restart.as_ref().is_some_and(|restart| restart.is_point_due(at)) {
                self.save()?;
            }
            self.lag.iter_mut().for_each(|file| file.report(&self.point, false));
            phase.advance(segment.stream.len())?;
        }
        self.check_end().map(Ok)
    }

    /// Redoes `record`, which ends at `end`. A restart point lists the files, so it moves when they
    /// change.
    fn apply(&mut self, record: Record<'_>, end: Position) -> Result<()> {
        let (header, _) = RecordHeader::decode(record.span.start, record.bytes)?;
        if let RecordHeader::Commit { unix_micros, .. } = header {
            self.point.last_commit = time_of(unix_micros).or(self.point.last_commit);
        }
        self.found.visit(record);
        let is_due = record.span.start >= self.backup().redo_from;
        match header {
            RecordHeader::Area(note) if is_due && self.rebuild.file(note.id).is_none() => {
                self.add_area(&ListedArea::of(&AreaLocation::from_note(note)))?;
                if self.has_restart_point() {
                    self.save()?;
                }
            }
            RecordHeader::DropArea(area) if is_due => return self.drop_area(area, end),
            _ => {}
        }
        if is_due {
            self.rebuild.redo(record, |_| true)?;
        }
        self.point.at = end;
        Ok(())
    }

    fn drop_area(&mut self, area: AreaId, end: Position) -> Result<()> {
        let file = self.rebuild.remove_file(area);
        self.point.areas.retain(|listed| listed.id != area);
        self.point.at = end;
        if self.has_restart_point() {
            self.save()?;
        }
        file.map_or(Ok(()), |file| layout::remove_durably(&*self.disk, file.path()))
    }

    /// Fails if redo has stopped before the backup's end, since some of its pages would then be
    /// ahead of the journal (P9).
    fn check_end(&self) -> Result<()> {
        match self.backup().end.lsn {
            end if self.point.at.lsn >= end => Ok(()),
            end => Err(too_early(&format!("a point before LSN {end}"))),
        }
    }

    /// Makes the journal, and seals the areas' files.
    pub fn write_journal(&mut self, archive_indexes: Vec<ArchiveIndex<'_>>) -> Result<()> {
        assert!(
            self.point.at.lsn >= self.backup().end.lsn,
            "P9: redo has stopped before the backup's end"
        );
        assert!(
            self.restart.is_none() || self.point.stage == Stage::Sealing,
            "Y1: a standby must note that it is sealing before its headers change"
        );
        let database = self.backup().database;
        let keep_from = self.found.keep_from;
        let options = self.options.for_journal(&self.disk, self.files);
        let start = archive_indexes.iter().find_map(|index| index.around(keep_from));
        let pruned = || {
            Error::new(ErrorKind::JournalGap, format!("the archive no longer has LSN {keep_from}"))
        };
        let at = start.ok_or_else(pruned)?.position(keep_from);
        let mut reader = ArchiveReader { at, archive_indexes, own: None };
        layout::make_journal_folder(&*self.disk, self.files)?;
        let mut seed = options.segment_builder(
            &self.files.journal,
            database,
            self.point.at.epoch,
            keep_from,
        )?;
        while let Some(segment) = reader.next(self.point.at.lsn)? {
            let mut from = segment.stretch.start.lsn;
            let end = segment.stretch.end.lsn;
            for to in segment.records().map(|record| record.span.end) {
                if to == end || to.get() - from.get() >= FRAME_BYTES as u64 {
                    seed.push(&segment.part(std::mem::replace(&mut from, to), to).stream)?;
                }
            }
        }
        if reader.at != self.point.at {
            return Err(pruned());
        }
        seed.finish()?;

        let journal = options.open(&self.files.journal)?;
        let names: BTreeMap<_, _> =
            self.found.areas.iter().map(|(&id, area)| (id, area.location.name.clone())).collect();
        let mut headers = Vec::new();
        for area in names.keys().copied().chain([MAIN_AREA]) {
            headers.push(AreaHeader {
                database,
                area,
                instance: self.disk.random().map_err(Error::disk)?,
            });
        }
        for (&header, name) in headers.iter().zip(names.values()) {
            let lost = || {
                Error::new(ErrorKind::Damaged, format!("the backup lacks storage area {name:?}"))
            };
            let area =
                Area::absent(header, self.rebuild.file(header.area).ok_or_else(lost)?.path());
            journal.append(
                &RecordHeader::Area(
                    AreaLocation::of(&*self.disk, self.files, name, &area)?.note(None),
                )
                .record(),
            )?;
        }
        let redo_from = journal.end();
        for header in headers {
            self.rebuild.finish(&*self.disk, self.files, header, redo_from)?;
        }
        let next_txn = TxnId(self.found.next_txn);
        let next_area = AreaId(self.found.next_area);
        journal.append(
            &RecordHeader::Checkpoint { redo_from, keep_from, next_txn, next_area }.record(),
        )?;
        Ok(journal.close()?)
    }

    /// Opens the database once. `archive_indexes` have the journal that its change stream may still
    /// need.
    pub fn recover(&self, archive_indexes: &[ArchiveIndex<'_>]) -> Result<Restored> {
        let RestartPoint { at, last_commit, .. } = self.point;
        // With this, the same backups and archive go on serving for repairs.
        recovery::open_held(self.options, &self.disk, self.files)?
            .advance(Hold::new(Holder::Backup, at.lsn))?;
        let db =
            crate::db::Database::open_with(&self.options.for_filling(), &self.files.dir, None)?;
        let store = &db.engine().store;
        bookmark::restore(
            &db.engine().store,
            &db.engine().catalog,
            archive_indexes,
            self.backup().start.lsn..self.backup().end.lsn,
            at,
        )?;
        self.point
            .backups
            .iter()
            .try_for_each(|manifest| backup::note(store, manifest.id, manifest.end.lsn))?;
        let undone_transactions = db.recovery().undone_transactions;
        db.close()?;
        Promotion::clear(&*self.disk, self.files);
        let stopped_early = self.stopped_early;
        Ok(Restored { end_lsn: at.lsn.get(), last_commit, stopped_early, undone_transactions })
    }
}

impl Drop for Job<'_> {
    fn drop(&mut self) {
        if !self.has_restart_point() {
            self.outside.iter().for_each(|path| drop(self.disk.remove(path)));
        }
    }
}
