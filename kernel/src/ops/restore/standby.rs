//! A standby: a restore that keeps up with its archive, and that goes on from its
//! [restart point](super::restart) after any stop.

use std::time::Duration;

use koda_disk::Access;
use koda_wal::Lsn;

use super::lag::LagFile;
use super::restart::{RestartFiles, Stage};
use super::whole::Job;
use super::{Promotion, Restore, Restored, Unfinished, Until};
use crate::base::ids::MAIN_AREA;
use crate::base::layout::{self, Layout};
use crate::base::{Error, ErrorDetail, ErrorKind, Options, Result};
use crate::ops::task::{Listener, wait_for};
use crate::ops::{Task, archive};
use crate::retention::history::{ArchiveIndex, ArchiveReader};
use crate::retention::vault::Place;

pub(super) fn run(
    options: &Options,
    files: &Layout,
    plan: &Restore<'_>,
    interval: Duration,
    task: &Task,
) -> Result<Restored> {
    let none = || Error::new(ErrorKind::InvalidInput, "a standby needs an archive to follow");
    let archive = Place(plan.sources.archive.ok_or_else(none)?);
    let chain = plan.chain()?;
    let disk = options.disk_or_default();
    let listener = task.listener();
    let index = plan.sources.archive_index(chain.last().database)?;
    let (unfinished, mut job) = if RestartFiles::exist(&*disk, files)? {
        let unfinished = Unfinished::reclaim(&disk, files)?;
        let job = Job::resume(options, files, &listener)?;
        job.check_fit(chain.last(), index.as_ref(), &plan.until)?;
        (unfinished, job)
    } else {
        let unfinished = Unfinished::claim(&disk, files)?;
        let restart = RestartFiles::new(&disk, files);
        let mut job = Job::start(options, files, &chain, Some(restart), &listener)?;
        job.roll_forward(&mut chain.archive_reader(), &plan.until, &listener)??;
        // A path for no area is a mistake in the call, which should leave nothing behind.
        if job.unplaced.is_empty() {
            job.save()?;
        }
        (unfinished, job)
    };
    let mut archive_indexes = chain.archive_reader().archive_indexes;
    if job.point.stage == Stage::Following {
        archive_indexes.extend(job.follow(archive, plan, interval, task, &listener)?);
    } else {
        archive_indexes.extend(index);
    }
    job.promote(unfinished, archive_indexes)
}

/// Makes a database of a standby that is not running, with what it has.
pub(super) fn promote_stopped(files: &Layout, task: &Task) -> Result<()> {
    let options = Options::new();
    let unfinished = Unfinished::reclaim(&options.disk_or_default(), files)?;
    Job::resume(&options, files, &task.listener())?.promote(unfinished, Vec::new()).map(drop)
}

/// Whether a failure to read the archive may mend itself, as when that is still being copied.
fn may_pass(error: &Error) -> bool {
    use ErrorKind::{Damaged, DiskFull, InvalidInput, Io, JournalGap, NotFound};
    matches!(error.kind(), Io | DiskFull | NotFound | JournalGap | Damaged | InvalidInput)
        && error.detail() != Some(ErrorDetail::Denied)
}

impl<'a> Job<'a> {
    /// Goes on from the restart point, to the end of the standby's own journal.
    fn resume(options: &'a Options, files: &'a Layout, listener: Listener<'_>) -> Result<Self> {
        let disk = options.disk_or_default();
        Promotion::clear(&*disk, files);
        let mut restart = RestartFiles::new(&disk, files);
        let (point, rebuild) = restart.load(options.working_bytes())?;
        let folder = restart.folder.clone();
        let index = restart.archive_index(&folder);
        let mut job = Self::new(options, files, point, Some(restart));
        job.rebuild = rebuild;
        job.is_resumed = true;
        if job.point.stage == Stage::Sealed {
            return Ok(job);
        }
        let open = |path: &_| disk.open(path, Access::Write).map_err(Error::disk);
        job.rebuild.add_file(MAIN_AREA, open(&files.area)?);
        for area in &mut job.point.areas {
            area.path = options.area_paths.get(&area.name).unwrap_or(&area.path).clone();
            job.unplaced.remove(&area.name);
            job.rebuild.add_file(area.id, open(&layout::resolve(files, &area.path))?);
        }
        job.rebuild.double_write_to(folder.clone())?;

        let at = index.stretches.first().map_or(job.point.at, |first| first.start);
        let mut reader = ArchiveReader { at, archive_indexes: vec![index], own: None };
        while let Some(segment) = reader.next(job.point.at.lsn)? {
            segment.records().for_each(|record| job.found.visit(record));
        }
        if reader.at != job.point.at || job.found.keep_from < at.lsn {
            let message = format!("{} has lost some of its journal", Place(&*folder));
            return Err(Error::new(ErrorKind::Damaged, message));
        }
        job.roll_forward(&mut reader, &Until::End, listener)??;
        job.rebuild.finish_resuming()?;
        Ok(job)
    }

    /// Fails unless a standby that has been resumed can do what is now asked of it.
    fn check_fit(
        &self,
        backup: &crate::ops::backup::Manifest,
        archive: Option<&ArchiveIndex<'_>>,
        until: &Until,
    ) -> Result<()> {
        let at = self.point.at.lsn;
        let is_pruned = archive.is_some_and(|index| index.stretches[0].start.lsn > at);
        let is_past = match *until {
            Until::End => false,
            Until::Time(limit) => self.point.last_commit > Some(limit),
            Until::Lsn(limit) => at.get() > limit,
        };
        let flaw = if backup.database != self.backup().database {
            "is of another database"
        } else if is_past {
            "has passed that point"
        } else if is_pruned && backup.end.lsn > at && self.point.stage == Stage::Following {
            "needs journal that the archive no longer has"
        } else {
            return Ok(());
        };
        let dir = self.files.dir.display();
        let message = format!("the standby in {dir} {flaw}: remove it to start afresh");
        Err(Error::new(ErrorKind::TargetExists, message))
    }

    /// Returns once it is to be promoted, with all of the archive if that can be listed.
    fn follow<'v>(
        &mut self,
        archive: Place<'v>,
        plan: &Restore<'_>,
        interval: Duration,
        task: &Task,
        listener: Listener<'_>,
    ) -> Result<Option<ArchiveIndex<'v>>> {
        let mut promotion = None;
        let mut known = None;
        let mut told = None;
        // No other process could read a report on any other disk.
        let restart = self.restart.as_ref().filter(|_| self.options.is_on_real_disk());
        self.lag = restart.map(|restart| LagFile::open(restart.folder.clone()));
        while !self.stopped_early {
            let looked = self.disk.now();
            // An overlapping segment may start before the known one, so a last look is at all of
            // them.
            let setback =
                self.catch_up(archive, known.filter(|_| promotion.is_none()), plan, listener)?;
            known = setback.as_ref().ok().copied().flatten();
            let setback = setback.err();
            match &setback {
                None => self.check_placed()?,
                Some(error) if !may_pass(error) && promotion != Some(Promotion::AcceptLoss) => {
                    return Err(error.clone());
                }
                Some(_) => {}
            }
            if self.restart.as_ref().is_some_and(|restart| !restart.has_point()) {
                self.save()?;
            }
            if let Some(file) = &mut self.lag {
                file.lag.setback = setback.as_ref().map(Error::to_string);
                file.lag.caught_up = setback.is_none().then_some(looked).or(file.lag.caught_up);
                file.report(&self.point, true);
            }
            let kind = setback.as_ref().map(Error::kind);
            if std::mem::replace(&mut told, kind) != kind {
                setback.iter().for_each(|error| tracing::warn!(%error, "the standby has to wait"));
                plan.on_setback.iter().for_each(|watcher| watcher(setback.as_ref()));
            }
            match (promotion, &setback) {
                // Going on would lose commits.
                (Some(Promotion::CaughtUp), Some(_)) => task.rest(interval)?,
                (Some(_), Some(_)) => return Ok(None),
                (Some(_), None) => break,
                (None, _) if self.stopped_early => break,
                (None, _) => {}
            }
            let doing = format!("following, at LSN {}", self.point.at.lsn);
            let asked = || Promotion::asked(&*self.disk, self.files);
            promotion = wait_for(listener, &doing, interval, asked)?;
            task.rest(Duration::ZERO)?;
        }
        Ok(archive::existing(archive).ok())
    }

    /// Applies what is new in the archive, and gives the start of its last segment. The inner
    /// failure is the archive's, and leaves no segment half applied.
    fn catch_up(
        &mut self,
        archive: Place<'_>,
        known: Option<Lsn>,
        plan: &Restore<'_>,
        listener: Listener<'_>,
    ) -> Result<Result<Option<Lsn>>> {
        let listed = archive::existing_from(archive, known);
        let checked = |index: &ArchiveIndex<'_>| index.check_database(self.backup().database);
        let index = match listed.and_then(|index| checked(&index).map(|()| index)) {
            Ok(index) => index,
            Err(error) => return Ok(Err(error)),
        };
        if let Some((file, end)) = self.lag.as_mut().zip(index.end()) {
            file.lag.archived_lsn = end.lsn.get();
        }
        let last = index.stretches.last().map(|last| last.start.lsn);
        let mut reader =
            ArchiveReader { at: self.point.at, archive_indexes: vec![index], own: None };
        match self.roll_forward(&mut reader, &plan.until, listener)? {
            Err(gap) if gap.kind() == ErrorKind::JournalGap && known.is_some() => {
                self.catch_up(archive, None, plan, listener)
            }
            played => Ok(played.map(|()| last)),
        }
    }

    /// Makes where it is now the restart point. Other restores have none.
    pub(super) fn save(&mut self) -> Result<()> {
        let Some(restart) = &mut self.restart else { return Ok(()) };
        self.rebuild.sync()?;
        if !restart.has_point() {
            self.rebuild.double_write_to(restart.folder.clone())?;
        }
        restart.save(&self.point, &self.rebuild, self.found.keep_from)
    }

    /// Makes the standby a database. Each stage can be done again after a failure. `older` may have
    /// journal for the change stream.
    fn promote(
        mut self,
        unfinished: Unfinished<'_>,
        older: Vec<ArchiveIndex<'_>>,
    ) -> Result<Restored> {
        let restart = self.restart.as_ref().expect("it is a standby");
        let folder = restart.folder.clone();
        if self.point.stage != Stage::Sealed {
            self.point.stage = Stage::Sealing;
            self.save()?;
            unfinished.empty(&self.files.journal)?;
            self.write_journal(Vec::from_iter(
                self.restart.as_ref().map(|own| own.archive_index(&folder)),
            ))?;
            self.point.stage = Stage::Sealed;
            self.save()?;
        }
        let own = self.restart.as_ref().map(|own| own.archive_index(&folder));
        let restored = self.recover(&Vec::from_iter(own.into_iter().chain(older)))?;
        self.outside.clear();
        unfinished.finish()?;
        self.restart.take().into_iter().for_each(RestartFiles::remove);
        Ok(restored)
    }
}
