//! Restoring a whole database, once or as a standby.
//!
//! The result is what a crash would have left at the point where the restore stopped: the pages, and
//! enough journal to undo what was unfinished. Opening it starts a new branch of history.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use koda_buffer::{Area, AreaId, Label, PAGE_BYTES};
use koda_disk::{Access, Disk};
use koda_wal::{Lsn, Record};

use super::Promotion;
use super::recent::Recent;
use super::{Rebuild, Restore, Restored, Unfinished, Until};
use crate::backup::{self, Chain, ListedArea};
use crate::history::{Hold, Holder, Position, Reel, Tape};
use crate::ids::{MAIN_AREA, TxnId};
use crate::layout::{self, Layout};
use crate::record::{Head, time_of};
use crate::recovery::{self, Analysis};
use crate::site::{self, Site};
use crate::task::{Listener, Phase, wait_for};
use crate::{Error, ErrorKind, Options, Result, Task, overlap};

const FRAME_BYTES: usize = 1 << 20;

pub(crate) fn restore(
    options: &Options,
    files: &Layout,
    plan: &Restore<'_>,
    task: &Task,
) -> Result<Restored> {
    let (chain, listener, disk) =
        (plan.sources.chain()?, task.listener(), options.disk_or_default());
    if plan.follow.is_some() && plan.sources.archive.is_none() {
        return Err(Error::new(ErrorKind::InvalidInput, "a standby needs an archive to follow"));
    }
    if matches!(plan.until, Until::Time(time) if time < chain.last().finished) {
        return Err(too_early("that time"));
    }
    let (database, mut tape) = (chain.last().database, chain.tape());
    // A standby only checks it now, and reads it where an outage does no harm.
    tape.reels.extend(plan.sources.reel(database)?.filter(|_| plan.follow.is_none()));
    let unfinished = Unfinished::claim(&disk, files)?;
    let mut job = Job {
        options,
        files,
        chain: &chain,
        recent: plan.follow.map(|_| Recent::new(disk.clone(), &files.dir)),
        disk,
        rebuild: Rebuild::new(database, options.cache_bytes_or_default()),
        found: Analysis::default(),
        at: tape.at,
        outside: Vec::new(),
        unplaced: options.area_paths.keys().collect(),
        restored: Restored::default(),
    };
    job.lay_pages(&listener)?;
    job.roll_forward(&mut tape, &plan.until, &listener)?;
    match plan.follow {
        Some(interval) => job.follow(&mut tape, plan, interval, task, &listener)?,
        None => job.check_placed()?,
    }
    let recent = job.recent.take();
    job.write_journal(recent.as_ref().map_or(tape.reels, |recent| vec![recent.reel()]))?;
    recent.map_or(Ok(()), Recent::remove)?;
    let restored = job.recover()?;
    job.outside.clear();
    unfinished.finish().map(|()| restored)
}

fn too_early(what: &str) -> Error {
    Error::new(
        ErrorKind::InvalidInput,
        format!("{what} is before the backup's end: use an earlier backup"),
    )
}

struct Job<'a> {
    options: &'a Options,
    files: &'a Layout,
    chain: &'a Chain<'a>,
    disk: Arc<dyn Disk>,
    rebuild: Rebuild,
    recent: Option<Recent>,
    found: Analysis,
    at: Position,
    /// The files that it has made outside the folder. They go if it fails.
    outside: Vec<PathBuf>,
    /// The areas that have been given a path, and have not turned up.
    unplaced: BTreeSet<&'a String>,
    restored: Restored,
}

impl<'a> Job<'a> {
    fn lay_pages(&mut self, listener: Listener<'_>) -> Result<()> {
        let last = self.chain.last();
        self.make_file(MAIN_AREA, &self.files.area)?;
        last.areas.iter().try_for_each(|area| self.add_area(area))?;
        let is_kept = |area| area == MAIN_AREA || last.areas.iter().any(|listed| listed.id == area);
        let fetch = |hand_over: &mut dyn FnMut(_) -> _| {
            self.chain.each_part(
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
        let inside = area.inside.as_ref().filter(|path| site::leads_inside(path));
        let path = self.options.area_paths.get(&area.name).or(inside);
        self.unplaced.remove(&area.name);
        let path = path.cloned().unwrap_or_else(|| format!("area-{}.area", area.id.0).into());
        self.make_file(area.id, &site::resolve(self.files, path))
    }

    /// An area may be younger than the backup, so this has to wait for the journal.
    fn check_placed(&self) -> Result<()> {
        let Some(name) = self.unplaced.first() else { return Ok(()) };
        let message = format!("the restored database has no storage area {name:?} to place");
        Err(Error::new(ErrorKind::NotFound, message))
    }

    fn make_file(&mut self, area: AreaId, path: &Path) -> Result<()> {
        if layout::exists(&*self.disk, path)? {
            return Err(Error::new(
                ErrorKind::TargetExists,
                format!("{} exists already", path.display()),
            ));
        }
        let dir = path.parent().unwrap_or(path);
        self.disk.create_dir_durably(dir).map_err(Error::disk)?;
        self.rebuild.add_file(area, self.disk.open(path, Access::Create).map_err(Error::disk)?);
        self.outside.extend((!path.starts_with(&self.files.dir)).then(|| path.to_owned()));
        self.disk.sync_dir(dir).map_err(Error::disk)
    }

    fn roll_forward(
        &mut self,
        tape: &mut Tape<'_>,
        until: &Until,
        listener: Listener<'_>,
    ) -> Result<()> {
        let end = tape.reels.iter().filter_map(|reel| reel.end()).map(|end| end.lsn.get()).max();
        let total = end.map(|end| end.saturating_sub(tape.at.lsn.get()));
        let mut phase = Phase::begin(listener, "rolling forward", total)?;
        let limit = Lsn::new(if let Until::Lsn(limit) = *until { limit } else { u64::MAX });
        // Not beyond the limit, since a gap there is of no account.
        while let Some(piece) =
            if tape.at.lsn < limit { tape.next(Lsn::new(u64::MAX))? } else { None }
        {
            if let Some(recent) = &mut self.recent {
                recent.add(&piece, self.found.keep_from)?;
            }
            for record in piece.records() {
                if !self.apply(record, until)? {
                    self.restored.stopped_early = true;
                    return self.check_end();
                }
                self.at = piece.stretch.position(record.span.end);
            }
            phase.advance(piece.stream.len())?;
        }
        self.restored.stopped_early = self.at.lsn >= limit;
        self.check_end()
    }

    /// Returns whether the record comes before `until`.
    fn apply(&mut self, record: Record<'_>, until: &Until) -> Result<bool> {
        let (head, _) = Head::decode(record.span.start, record.bytes)?;
        let time =
            if let Head::Commit { unix_micros, .. } = head { time_of(unix_micros) } else { None };
        if until.excludes(record, time) {
            return Ok(false);
        }
        self.restored.last_commit = time.or(self.restored.last_commit);
        self.found.visit(record);
        if record.span.start < self.chain.last().redo_from {
            return Ok(true);
        }
        match head {
            Head::Area(note) if self.rebuild.file(note.id).is_none() => {
                self.add_area(&ListedArea::of(&Site::from_note(note)))?
            }
            Head::DropArea(area) => {
                if let Some(file) = self.rebuild.remove_file(area) {
                    layout::remove_durably(&*self.disk, file.path())?;
                }
            }
            _ => {}
        }
        self.rebuild.redo(record, |_| true).map(|()| true)
    }

    /// Before the end of the backup, some of its pages are from the future (B2).
    fn check_end(&self) -> Result<()> {
        match self.chain.last().end.lsn {
            end if self.at.lsn >= end => Ok(()),
            end => Err(too_early(&format!("a point before LSN {end}"))),
        }
    }

    fn follow(
        &mut self,
        tape: &mut Tape<'a>,
        plan: &Restore<'a>,
        interval: Duration,
        task: &Task,
        listener: Listener<'_>,
    ) -> Result<()> {
        let mut promotion = None;
        while !self.restored.stopped_early {
            let caught_up = plan.sources.reel(self.chain.last().database).and_then(|reel| {
                tape.reels.splice(1.., reel);
                self.roll_forward(tape, &plan.until, listener)
            });
            match caught_up {
                // The archive may be out of reach for a while. Then no piece is half applied.
                Err(error)
                    if matches!(error.kind(), ErrorKind::Io | ErrorKind::NotFound)
                        && tape.at == self.at =>
                {
                    tracing::warn!(%error, "the standby cannot reach its archive");
                    // Unless that is allowed, going on would lose commits, and failing would lose the standby.
                    if promotion.take_if(|asked| *asked == Promotion::CaughtUp).is_some() {
                        task.rest(interval)?;
                    }
                }
                outcome => outcome.and_then(|()| self.check_placed())?,
            }
            if promotion.is_some() || self.restored.stopped_early {
                break;
            }
            let (doing, asked) = (format!("following, at LSN {}", self.at.lsn), || {
                Promotion::asked(&*self.disk, self.files)
            });
            promotion = wait_for(listener, &doing, interval, asked)?;
            task.rest(Duration::ZERO)?;
        }
        Ok(())
    }

    /// Makes the journal, and seals the areas' files.
    fn write_journal(&mut self, reels: Vec<Reel<'_>>) -> Result<()> {
        let (database, keep_from) = (self.chain.last().database, self.found.keep_from);
        let options = self.options.for_journal(&self.disk, self.files);
        let start = reels.iter().find_map(|reel| reel.around(keep_from));
        let pruned = || {
            Error::new(ErrorKind::JournalGap, format!("the archive no longer has LSN {keep_from}"))
        };
        let at = start.ok_or_else(pruned)?.position(keep_from);
        let mut tape = Tape { at, reels, own: None };
        let mut seed = options.seed(&self.files.journal, database, self.at.epoch, keep_from)?;
        while let Some(piece) = tape.next(self.at.lsn)? {
            let (mut from, end) = (piece.stretch.start.lsn, piece.stretch.end.lsn);
            for to in piece.records().map(|record| record.span.end) {
                if to == end || to.get() - from.get() >= FRAME_BYTES as u64 {
                    seed.push(&piece.part(std::mem::replace(&mut from, to), to).stream)?;
                }
            }
        }
        if tape.at != self.at {
            return Err(pruned());
        }
        seed.finish()?;

        let journal = options.open(&self.files.journal)?;
        let names: BTreeMap<_, _> =
            self.found.areas.iter().map(|(&id, area)| (id, area.site.name.clone())).collect();
        let mut labels = Vec::new();
        for area in names.keys().copied().chain([MAIN_AREA]) {
            labels.push(Label {
                database,
                area,
                instance: self.disk.random().map_err(Error::disk)?,
            });
        }
        for (&label, name) in labels.iter().zip(names.values()) {
            let lost = || {
                Error::new(ErrorKind::Damaged, format!("the backup lacks storage area {name:?}"))
            };
            let area = Area::absent(label, self.rebuild.file(label.area).ok_or_else(lost)?.path());
            journal.append(
                &Head::Area(Site::of(&*self.disk, self.files, name, &area)?.note(None)).record(),
            )?;
        }
        let redo_from = journal.end();
        labels.into_iter().try_for_each(|label| self.rebuild.finish(label, redo_from))?;
        let (next_txn, next_area) = (TxnId(self.found.next_txn), AreaId(self.found.next_area));
        journal.append(&Head::Checkpoint { redo_from, keep_from, next_txn, next_area }.record())?;
        Ok(journal.close()?)
    }

    fn recover(&mut self) -> Result<Restored> {
        // With this, the same backups and archive go on serving for repairs.
        recovery::open_held(self.options, &self.disk, self.files)?
            .advance(Hold::new(Holder::Backup, self.at.lsn))?;
        let db = self.options.for_filling().open(&self.files.dir)?;
        self.chain
            .manifests()
            .try_for_each(|manifest| backup::note(&db.engine().store, manifest))?;
        let undone_transactions = db.recovery().undone_transactions;
        db.close()?;
        Promotion::clear(&*self.disk, self.files);
        Ok(Restored { end_lsn: self.at.lsn.get(), undone_transactions, ..self.restored })
    }
}

impl Drop for Job<'_> {
    fn drop(&mut self) {
        self.outside.iter().for_each(|path| drop(self.disk.remove(path)));
    }
}
