//! The held journal: what recovery no longer needs, and something else still does.
//!
//! Each checkpoint copies it to archive segments in a folder of the database's own (H3). So a hold
//! neither keeps the journal's files from being recycled, nor gives a restart more to read.

mod shared;

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use koda_disk::BLOCK_BYTES;
use koda_wal::{Donor, Journal, Lsn};
use parking_lot::Mutex;

use super::hold::{backup_time_in, backup_time_name};
use super::{
    ArchiveIndex, ArchiveSegment, GapCause, Hold, HoldSet, Holder, Position, Stretch, durable_end,
};
use crate::base::{Error, ErrorKind, Result};
use crate::retention::FolderVault;
use crate::retention::vault::Place;

const DEFAULT_MAX_BYTES: u64 = 4 << 30;
const LIMIT: &str = ".limit";

#[derive(Debug)]
pub(crate) struct Held {
    pub folder: FolderVault,
    max_bytes: AtomicU64,
    /// The size of the archive segments, to be read without waiting for `state`.
    bytes: AtomicU64,
    /// Likewise, where the archive that is furthest behind ends.
    archived: Mutex<Option<Lsn>>,
    /// Likewise, the time of the latest backup, in seconds since 1970.
    backed_up: Mutex<Option<u64>>,
    /// Locked while an archive segment is read or written, and while the journal is released.
    state: Mutex<State>,
    /// Set once this member leads a cluster, whose other members must then learn of each hold.
    shared_through: OnceLock<Arc<Journal>>,
    /// Where the oldest copy ends whose member may still be catching up (N14). It counts as a pin.
    pub copied_to: Mutex<Option<Lsn>>,
    /// In a cluster, who has the records that are damaged here.
    pub donor: Option<Arc<dyn Donor>>,
}

#[derive(Debug, Default)]
struct State {
    /// Sorted. A crash may leave a holder with two holds, and the later one counts.
    holds: Vec<Hold>,
    /// Holds that last only as long as some operation.
    pins: Vec<Lsn>,
    segments: VecDeque<Stretch>,
    closed: bool,
    /// What was last journalled for the followers, with no floor, and where that record ends.
    shared: Option<(HoldSet, Lsn)>,
}

impl State {
    /// Where the unbroken run of records that leads into `journal` starts.
    fn oldest(&self, journal: &Journal) -> Lsn {
        let reaches = |oldest: Lsn, segment: &Stretch| match segment.end.lsn >= oldest {
            true => oldest.min(segment.start.lsn),
            false => oldest,
        };
        self.segments.iter().rev().fold(journal.start(), reaches)
    }

    /// The archive segment to read `lsn` from, or `None` to read it from the journal. A restore
    /// seeds the journal as if one epoch had written it all, so where the two disagree about epochs
    /// the archive segment is right.
    fn segment_for(&self, journal: &Journal, lsn: Lsn) -> Option<Stretch> {
        let index = self.segments.partition_point(|segment| segment.end.lsn <= lsn);
        let segment = self.segments.get(index).copied().filter(|segment| segment.contains(lsn))?;
        let is_needed = match lsn >= journal.start() {
            true => segment.position(lsn) != Position::in_journal(journal, lsn),
            false => lsn >= self.oldest(journal),
        };
        is_needed.then_some(segment)
    }

    /// Whether the archive segments have every record from `from` up to `to`.
    fn covers(&self, mut from: Lsn, to: Lsn) -> bool {
        while from < to {
            match self.segments.iter().find(|segment| segment.contains(from)) {
                Some(segment) => from = segment.end.lsn,
                None => return false,
            }
        }
        true
    }

    /// The oldest LSN that a hold, a pin or one of `others` needs, and that is still there.
    fn floor(&self, journal: &Journal, others: impl Iterator<Item = Lsn>) -> Option<Lsn> {
        let oldest = self.oldest(journal);
        let holds = self.holds.iter().map(|hold| hold.from).chain(self.pins.iter().copied());
        holds.chain(others).filter(|&lsn| lsn >= oldest).min()
    }

    fn bytes(&self) -> u64 {
        self.segments.iter().map(size_on_disk).sum()
    }

    fn archived(&self) -> Option<Lsn> {
        let is_archive =
            |hold: &&Hold| matches!(hold.holder, Holder::Archive(_) | Holder::FormerArchive(_));
        self.holds.iter().filter(is_archive).map(|hold| hold.from).min()
    }
}

fn limit_in(name: &str) -> Option<u64> {
    name.strip_suffix(LIMIT)?.parse().ok()
}

fn size_on_disk(segment: &Stretch) -> u64 {
    segment.len_bytes().next_multiple_of(BLOCK_BYTES as u64)
}

/// Holds the journal until it is dropped.
pub(crate) struct Pin<'a> {
    held: &'a Held,
    pub from: Lsn,
}

impl Drop for Pin<'_> {
    fn drop(&mut self) {
        let pins = &mut self.held.state.lock().pins;
        if let Some(place) = pins.iter().position(|&lsn| lsn == self.from) {
            pins.swap_remove(place);
        }
    }
}

impl Held {
    pub fn open(folder: FolderVault) -> Result<Self> {
        let names = Place(&folder).list()?;
        // A crash may leave two limits. Taking the higher one loses no journal.
        let max_bytes =
            names.iter().filter_map(|name| limit_in(name)).max().unwrap_or(DEFAULT_MAX_BYTES);
        let mut holds: Vec<_> = names.iter().filter_map(|name| Hold::from_name(name)).collect();
        holds.sort_unstable();
        let segments = ArchiveIndex::of(Place(&folder), &names).stretches.into();
        let state = State { holds, segments, ..State::default() };
        let max_bytes = max_bytes.into();
        let bytes = state.bytes().into();
        let archived = Mutex::new(state.archived());
        let backed_up = Mutex::new(names.iter().filter_map(|name| backup_time_in(name)).max());
        let state = Mutex::new(state);
        let (shared_through, copied_to, donor) = Default::default();
        Ok(Self {
            folder,
            max_bytes,
            bytes,
            archived,
            backed_up,
            state,
            shared_through,
            copied_to,
            donor,
        })
    }

    /// The journal up to the latest commit that some archive still lacks, if there is an archive.
    pub fn archive_lag_bytes(&self, journal: &Journal) -> Option<u64> {
        self.archived.lock().map(|end| journal.last_commit().get().saturating_sub(end.get()))
    }

    pub fn last_backup(&self) -> Option<SystemTime> {
        SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs((*self.backed_up.lock())?))
    }

    /// The time is remembered, as an empty file. A backup's hold cannot say it, since that goes
    /// once an archive has taken over.
    pub fn set_last_backup(&self, finished: SystemTime) -> Result<()> {
        let seconds = finished.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
        self.change(|state| self.set_last_backup_in(state, seconds))
    }

    fn set_last_backup_in(&self, state: &State, seconds: u64) -> Result<()> {
        let place = Place(&self.folder);
        self.check_open(state)?;
        *self.backed_up.lock() = Some(seconds);
        // The same work whatever the clock says, so that a simulation can be repeated.
        let is_old = |name: &&String| backup_time_in(name).is_some();
        place.list()?.iter().filter(is_old).try_for_each(|name| place.remove(name))?;
        place.put(&backup_time_name(seconds), Bytes::new())
    }

    pub fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    pub fn max_bytes(&self) -> u64 {
        self.max_bytes.load(Relaxed)
    }

    /// The limit is remembered, as an empty file. Otherwise a command that opened the database
    /// would let go of what its application had asked to hold.
    pub fn set_max_bytes(&self, bytes: u64) -> Result<()> {
        self.change(|state| self.set_max_bytes_in(state, bytes))
    }

    fn set_max_bytes_in(&self, state: &State, bytes: u64) -> Result<()> {
        let place = Place(&self.folder);
        self.check_open(state)?;
        if bytes != self.max_bytes() {
            place.put(&format!("{bytes}{LIMIT}"), Bytes::new())?;
            self.max_bytes.store(bytes, Relaxed);
        }
        let is_old = |name: &&String| limit_in(name).is_some_and(|old| old != bytes);
        place.list()?.iter().filter(is_old).try_for_each(|name| place.remove(name))
    }

    /// The oldest LSN that can be [read](Self::read).
    pub fn oldest(&self, journal: &Journal) -> Lsn {
        self.state.lock().oldest(journal)
    }

    /// Holds the journal from `lsn` on, or as much of that as is left.
    pub fn pin(&self, journal: &Journal, lsn: Lsn) -> Pin<'_> {
        let mut state = self.state.lock();
        let from = lsn.max(state.oldest(journal));
        state.pins.push(from);
        Pin { held: self, from }
    }

    pub fn hold(&self, holder: Holder) -> Option<Hold> {
        self.state.lock().holds.iter().rfind(|hold| hold.holder == holder).copied()
    }

    /// The end of each archive that the database still holds journal for.
    pub fn archive_ends(&self, journal: &Journal) -> Vec<Position> {
        let mut holds = self.state.lock().holds.clone();
        holds.retain(|hold| matches!(hold.holder, Holder::Archive(_) | Holder::FormerArchive(_)));
        holds.iter().filter_map(|hold| self.position(journal, hold.from).ok()?).collect()
    }

    /// Makes a hold durably, or moves it forward.
    pub fn advance(&self, hold: Hold) -> Result<()> {
        self.change(|state| self.advance_in(state, hold))
    }

    /// Holds the journal from its present end on, unless `holder` holds it already.
    pub fn begin(&self, journal: &Journal, holder: Holder) -> Result<()> {
        if self.hold(holder).is_some() {
            return self.change(|_| Ok(()));
        }
        let _pin = self.pin(journal, journal.durable());
        // The end must be durable, or a crash might leave the hold past the end of the journal, or
        // in the middle of another record. In a cluster that may need a member which is reading the
        // held journal, so nothing is locked during the wait.
        let end = durable_end(journal)?;
        self.change(|state| match state.holds.iter().any(|hold| hold.holder == holder) {
            true => Ok(()),
            false => self.advance_in(state, Hold::new(holder, end)),
        })
    }

    /// Puts `hold` in place of its holder's, even if that moves it back.
    pub fn replace(&self, hold: Hold) -> Result<()> {
        self.change(|state| self.replace_in(state, hold))
    }

    /// Takes in the journal from before `end`, where a restore has stopped. `segments` yields it
    /// latest first, and is read until the limit is reached. `hold` is then told how far back the
    /// journal goes, and returns any hold to make.
    pub fn adopt(
        &self,
        end: Lsn,
        segments: impl Iterator<Item = ArchiveSegment>,
        hold: impl FnOnce(Lsn) -> Option<Hold>,
    ) -> Result<()> {
        let mut state = self.state.lock();
        // An earlier attempt may have left some segments.
        self.remove_segments(&mut state, |segment, _| segment.end.lsn <= end)?;
        let mut start = end;
        for segment in segments {
            assert_eq!(segment.stretch.end.lsn, start, "H1: adopted segments must join up");
            if self.bytes() + size_on_disk(&segment.stretch) > self.max_bytes() {
                break;
            }
            segment.store(Place(&self.folder))?;
            self.bytes.fetch_add(size_on_disk(&segment.stretch), Relaxed);
            state.segments.push_front(segment.stretch);
            start = segment.stretch.start.lsn;
        }
        hold(start).map_or(Ok(()), |hold| self.replace_in(&mut state, hold))
    }

    pub fn let_go(&self, unwanted: impl Fn(&Hold) -> bool) -> Result<()> {
        self.change(|state| self.remove_holds(state, unwanted))
    }

    /// The records from `start` on, up to `limit` at most. Those must be durable.
    pub fn read(&self, journal: &Journal, start: Lsn, limit: Lsn) -> Result<ArchiveSegment> {
        self.read_enough(journal, start, limit, limit)
    }

    /// Like [`Held::read`], but may stop at any record that reaches `enough`.
    pub fn read_enough(
        &self,
        journal: &Journal,
        start: Lsn,
        enough: Lsn,
        limit: Lsn,
    ) -> Result<ArchiveSegment> {
        let state = self.state.lock();
        self.check_open(&state)?;
        match state.segment_for(journal, start) {
            Some(stretch) => {
                let segment = ArchiveSegment::fetch(Place(&self.folder), stretch);
                Ok(segment
                    .or_else(|cause| self.replace_segment(stretch, cause))?
                    .part(start, limit))
            }
            None if start >= journal.start() => {
                ArchiveSegment::from_journal(journal, start, enough.min(limit))
            }
            None => Err(self.gone(start, state.oldest(journal))),
        }
    }

    /// Like [`Held::read`], but stops at the first record that reaches `bytes` past `start`.
    pub fn read_stretch(
        &self,
        journal: &Journal,
        start: Lsn,
        limit: Lsn,
        bytes: u64,
    ) -> Result<ArchiveSegment> {
        let enough = Lsn::new(start.get() + bytes);
        let segment = self.read_enough(journal, start, enough, limit)?;
        let end = segment.records().map(|record| record.span.end).find(|&end| end >= enough);
        Ok(segment.part(start, end.unwrap_or(limit)))
    }

    /// The point at `lsn` in this database's own history, unless that has not got so far.
    pub fn position(&self, journal: &Journal, lsn: Lsn) -> Result<Option<Position>> {
        let state = self.state.lock();
        match state.segment_for(journal, lsn) {
            Some(stretch) => Ok(Some(stretch.position(lsn))),
            None if lsn >= journal.start() => {
                Ok((lsn <= journal.durable()).then(|| Position::in_journal(journal, lsn)))
            }
            None => Err(self.gone(lsn, state.oldest(journal))),
        }
    }

    /// Lets the journal recycle what comes before `keep_from`. A storage area that is offline needs
    /// all from `needed_from`, and then no limit applies. Each of `consumers` counts as a hold.
    pub fn release(
        &self,
        journal: &Journal,
        keep_from: Lsn,
        needed_from: Option<Lsn>,
        consumers: &[Lsn],
    ) -> Result<()> {
        let mut state = self.state.lock();
        assert!(
            keep_from <= journal.durable(),
            "H2: the journal before {keep_from} is not durable"
        );
        let place = Place(&self.folder);
        let others = consumers.iter().copied().chain(needed_from).chain(*self.copied_to.lock());
        let floor = state.floor(journal, others);
        let floor = floor.map_or(keep_from, |floor| floor.min(keep_from));
        // A new hold may start before the first archive segment. Then the journal still has all
        // that the segments do, so they can go and be copied afresh.
        let starts_late = state.segments.front().is_some_and(|first| first.start.lsn > floor);
        self.remove_segments(&mut state, |segment, _| starts_late || segment.end.lsn <= floor)?;

        let copy_from = floor.max(journal.start());
        let mut next = copy_from;
        let mut copy = || {
            while next < keep_from {
                // A new hold may reach back to before the first archive segment.
                let index = state.segments.partition_point(|segment| segment.end.lsn <= next);
                let later =
                    state.segments.get(index).map_or(keep_from, |segment| segment.start.lsn);
                if later > next {
                    let segment =
                        ArchiveSegment::from_journal(journal, next, later.min(keep_from))?;
                    segment.store(place)?;
                    state.segments.insert(index, segment.stretch);
                }
                next = state.segments[index].end.lsn;
            }
            Ok(())
        };
        let copied: Result<()> = copy();
        debug_assert!(
            state.covers(copy_from, next),
            "H3: held journal before {next} was not copied"
        );
        let limit = if needed_from.is_some() { u64::MAX } else { self.max_bytes.load(Relaxed) };
        // What could not be copied stays in the journal's own files, and the limit applies there
        // too.
        let is_over = keep_from.get().saturating_sub(next.get()) > limit;
        journal.release(if is_over { keep_from } else { next.min(keep_from) })?;
        self.remove_segments(&mut state, |_, bytes| bytes > limit)?;
        self.break_holds(&mut state, journal).and(copied)
    }

    /// Waits for any work on its files to end, and allows no more.
    pub fn close(&self) {
        self.state.lock().closed = true;
    }

    /// Ends the holds on records that are gone. The change stream's starts afresh, after a gap.
    fn break_holds(&self, state: &mut State, journal: &Journal) -> Result<()> {
        let oldest = state.oldest(journal);
        for hold in state.holds.clone().into_iter().filter(|hold| hold.from < oldest) {
            tracing::warn!(?hold, "the held journal has passed its limit");
            if hold.holder == Holder::Changes {
                self.advance_in(
                    state,
                    Hold {
                        from: oldest,
                        after: journal.durable(),
                        gap: Some(GapCause::Limit),
                        ..hold
                    },
                )?;
            }
        }
        self.remove_holds(state, |hold| hold.from < oldest)
    }

    fn advance_in(&self, state: &mut State, hold: Hold) -> Result<()> {
        self.check_open(state)?;
        if state.holds.iter().any(|old| old.holder == hold.holder && *old >= hold) {
            return Ok(());
        }
        self.replace_in(state, hold)
    }

    fn replace_in(&self, state: &mut State, hold: Hold) -> Result<()> {
        self.check_open(state)?;
        if let Err(index) = state.holds.binary_search(&hold) {
            Place(&self.folder).put(&hold.name(), Bytes::new())?;
            state.holds.insert(index, hold);
        }
        self.remove_holds(state, |old| old.holder == hold.holder && *old != hold)
    }

    fn remove_holds(&self, state: &mut State, unwanted: impl Fn(&Hold) -> bool) -> Result<()> {
        while let Some(place) = state.holds.iter().position(&unwanted) {
            self.check_open(state)?;
            Place(&self.folder).remove(&state.holds[place].name())?;
            state.holds.remove(place);
        }
        *self.archived.lock() = state.archived();
        Ok(())
    }

    /// Removes archive segments, oldest first, for as long as they are `unwanted`. That is also
    /// told the size of all that remain.
    fn remove_segments(
        &self,
        state: &mut State,
        unwanted: impl Fn(&Stretch, u64) -> bool,
    ) -> Result<()> {
        self.bytes.store(state.bytes(), Relaxed);
        while let Some(&oldest) = state.segments.front().filter(|p| unwanted(p, self.bytes())) {
            // Unlisted first, since a removal that fails may have taken effect. If it has not, the
            // next open lists the file again.
            state.segments.pop_front();
            self.bytes.fetch_sub(size_on_disk(&oldest), Relaxed);
            Place(&self.folder).remove(&oldest.name())?;
        }
        Ok(())
    }

    fn check_open(&self, state: &State) -> Result<()> {
        match state.closed {
            true => Err(Error::new(ErrorKind::Closed, "the database is closed")),
            false => Ok(()),
        }
    }

    pub fn gone(&self, lsn: Lsn, oldest: Lsn) -> Error {
        let limit = self.max_bytes.load(Relaxed);
        let message = format!(
            "there is a gap in the journal from LSN {lsn} to {oldest}: the database no longer holds \
             that, or was restored without it; its limit on held journal is {limit} bytes"
        );
        Error::new(ErrorKind::JournalGap, message)
    }
}
