//! Reading all of a database in the background, so that damage is found while a good copy exists.
//!
//! A scrub checks each page that is in use against its checksum and its map, and then the journal. It
//! takes no lock and holds no journal. What is bad is written again from the cache, the journal or
//! another member. On a member it also [compares](super::compare) the pages with the others'.
//!
//! It starts at a random place, so a database that is seldom open for long is still read all over.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use crossbeam_utils::atomic::AtomicCell;
use koda_buffer::{PAGE_BYTES, Page, PageNo, identify};
use koda_disk::AlignedBuf;
use koda_wal::Lsn;

use crate::base::worker::Wakeup;
use crate::base::{Error, ErrorKind, Options, Result};
use crate::retention::history::ArchiveSegment;
use crate::store::compare::Comparison;
use crate::store::healing::{Alarm, ScrubCounts};
use crate::store::member::{LocalNotes, Stage};
use crate::store::questions::MAX_FINGERPRINTS;
use crate::store::space::Space;
use crate::store::{SLACK_BYTES, Store};

/// A short program is not kept busy, nor a restart slowed.
const FIRST_DELAY: Duration = Duration::from_secs(60);
/// The least time between a scrub and one that damage sets off.
const ALARM_DELAY: Duration = Duration::from_secs(10);
/// How soon a member tries again what the others could not help it with.
const RETRY_DELAY: Duration = Duration::from_secs(60);
/// Pages in each read. A commit on the same device may have to queue behind one.
const STRIDE_PAGES: u32 = 64;
const STRETCH_BYTES: u64 = 1 << 20;

#[derive(Debug)]
pub(crate) struct Scrub {
    interval: Option<Duration>,
    bytes_per_second: u64,
    has_thread: bool,
    pub alarm: Arc<Alarm>,
    pub counts: ScrubCounts,
    /// Each ending wastes room, so it is done once for each place that is damaged.
    segment_ended_at: AtomicCell<Lsn>,
}

impl Scrub {
    pub fn new(options: &Options) -> Self {
        let is_owner = options.threads && !options.read_only && options.guest.is_none();
        Self {
            interval: options.scrub_interval,
            bytes_per_second: options.scrub_bytes_per_second,
            has_thread: is_owner && (options.scrub_interval.is_some() || options.is_member),
            alarm: Arc::default(),
            counts: ScrubCounts::default(),
            segment_ended_at: AtomicCell::default(),
        }
    }

    /// Wakes its thread, if it has one.
    pub fn wakeup(&self) -> Option<&Wakeup> {
        self.has_thread.then_some(&self.alarm.wakeup)
    }
}

/// The thread's work, until the database closes.
pub(crate) fn keep_scrubbing(store: &Store, wakeup: &Wakeup) -> Result<()> {
    let Scrub { interval, bytes_per_second, ref alarm, .. } = store.scrub;
    let after = |start: Instant, time: Duration| start.checked_add(interval?.min(time));
    let mut due = after(Instant::now(), FIRST_DELAY);
    let mut earliest = Instant::now();
    let mut retire_at = Instant::now();
    let mut tend_journal = || {
        if Instant::now() >= retire_at
            && let Err(error) = retire_damaged_journal(store)
        {
            tracing::warn!(%error, "cannot replace the damaged journal yet");
            retire_at = Instant::now() + RETRY_DELAY;
        }
    };
    while !store.journal.is_halted() {
        tend_journal();
        if alarm.take() && interval.is_some() {
            due = Some(due.map_or(earliest, |due| due.min(earliest)));
        }
        let wait = due.map_or(RETRY_DELAY, |due| due.saturating_duration_since(Instant::now()));
        if !wakeup.wait_at_most(wait.min(RETRY_DELAY)) {
            break;
        } else if !wait.is_zero() {
            continue;
        }
        let began = Instant::now();
        let mut rest = |bytes: u64| {
            tend_journal();
            let until =
                Instant::now() + Duration::from_secs_f64(bytes as f64 / bytes_per_second as f64);
            loop {
                let left = until.saturating_duration_since(Instant::now());
                match wakeup.rest(left) && !store.journal.is_halted() {
                    true if left.is_zero() => return Ok(()),
                    true => {}
                    false => return Err(Error::new(ErrorKind::Closed, "the database is closed")),
                }
            }
        };
        due = match scrub(store, &mut rest) {
            Ok(()) => after(began, Duration::MAX),
            Err(error) if error.kind() == ErrorKind::Closed || store.journal.is_halted() => break,
            Err(error) => {
                tracing::warn!(%error, "a scrub has been cut short");
                after(Instant::now(), RETRY_DELAY)
            }
        };
        earliest = Instant::now() + ALARM_DELAY;
    }
    Ok(())
}

/// Scrubs once. `rest` is told of the bytes as they are read, and fails to stop it.
pub(crate) fn scrub(store: &Store, rest: &mut dyn FnMut(u64) -> Result<()>) -> Result<()> {
    let comparison = Comparison::begin(store);
    let mut pass = Pass { store, rest, comparison, faults: 0, differing: 0, setback: None };
    let mut batches = Vec::new();
    for space in store.spaces.online() {
        // Until then, the map does not know what each page should be.
        while space.area.is_in_redo() && space.check_online().is_ok() {
            (pass.rest)(STRETCH_BYTES)?;
        }
        let pages = (space.area.len_bytes() / PAGE_BYTES as u64) as u32;
        batches.extend(pieces(0..pages, MAX_FINGERPRINTS).map(|batch| (space, batch)));
    }
    let first = store.disk.random().map_err(Error::disk)? as usize % batches.len().max(1);
    batches.rotate_left(first);
    for (space, batch) in batches {
        match pass.pages(space, batch) {
            Err(_) if store.spaces.is_dropped(space.area.id()) => {}
            checked => checked?,
        }
    }
    pass.journal()?;
    mend_notes(store)?;
    let counts = &store.scrub.counts;
    counts.faults.store(pass.faults, SeqCst);
    counts.differing_pages.store(pass.differing, SeqCst);
    pass.setback.map_or(Ok(()), Err)?;
    counts.scrubs.fetch_add(1, SeqCst);
    Ok(())
}

/// A member that could not tell where an area is would need a whole copy at its next start.
fn mend_notes(store: &Store) -> Result<()> {
    let spaces = store.spaces.iter().filter(|_| store.member.is_some());
    for location in spaces.filter_map(|space| space.location.as_ref()) {
        if let Err(cause) = LocalNotes(&store.held.folder).area_path(location.id, location.instance)
            && cause.is_damage()
        {
            location.note_locally(&store.held)?;
            tracing::warn!(%cause, "a note of where a storage area is has been repaired");
        }
    }
    Ok(())
}

/// Cuts `pages` into ranges of at most `count`.
pub(crate) fn pieces(pages: Range<u32>, count: u32) -> impl Iterator<Item = Range<u32>> {
    let end = pages.end;
    pages.step_by(count as usize).map(move |start| start..end.min(start.saturating_add(count)))
}

struct Pass<'a> {
    store: &'a Store,
    rest: &'a mut dyn FnMut(u64) -> Result<()>,
    comparison: Option<Comparison<'a>>,
    faults: u64,
    differing: u64,
    /// Why some repair has had to be left for later.
    setback: Option<Error>,
}

impl Pass<'_> {
    fn pages(&mut self, space: &Space, batch: Range<u32>) -> Result<()> {
        for stride in pieces(batch.clone(), STRIDE_PAGES) {
            let extent = self.store.spaces.extent.read();
            let bytes = self.stride(space, stride)?;
            drop(extent);
            self.advance(bytes)?;
        }
        let Some(comparison) = &mut self.comparison else { return Ok(()) };
        let differences = comparison.differences(space, batch);
        for (_, difference) in self.unless_unreadable(differences)?.into_iter().flatten() {
            tracing::error!(%difference, "the members of the cluster hold different data");
            self.differing += 1;
            self.store.scrub.counts.differing_pages.fetch_max(self.differing, SeqCst);
        }
        Ok(())
    }

    /// Returns how much it has read.
    fn stride(&mut self, space: &Space, stride: Range<u32>) -> Result<u64> {
        let (store, area) = (self.store, &*space.area);
        // If its map is lost, any page that has been written may be in use.
        let is_used = |&page: &PageNo| space.is_used(store, page).unwrap_or(true);
        let mut used = Vec::from_iter(stride.clone().map(PageNo));
        match space.is_used(store, PageNo(stride.start.max(1))) {
            Ok(_) => used.retain(is_used),
            Err(error) if error.is_damage() => {}
            Err(error) => return self.unless_unreadable(Err::<(), _>(error)).map(|_| 0),
        }
        if used.is_empty() || space.check_online().is_err() {
            return Ok(0);
        }
        let mut images = AlignedBuf::zeroed(stride.len() * PAGE_BYTES);
        let file = area.file().map_err(Error::buffer)?;
        let is_read = file.read_at(PageNo(stride.start).offset_bytes(), &mut images).is_ok();
        for number in used {
            let image = &images[(number.0 - stride.start) as usize * PAGE_BYTES..][..PAGE_BYTES];
            let is_sound = is_read
                && identify(store.journal.id(), image) == Some(area.page(number))
                && area.is_current(number, image).unwrap_or(false);
            if !is_sound {
                self.unless_unreadable(mend_if_bad(store, space, number))?;
            }
        }
        Ok(images.len() as u64)
    }

    fn journal(&mut self) -> Result<()> {
        let Store { journal, held, .. } = self.store;
        let (mut next, end) = (held.oldest(journal), journal.durable());
        while next < end {
            let enough = Lsn::new(next.get() + STRETCH_BYTES);
            match held.read_enough(journal, next, enough, end).and_then(ArchiveSegment::checked) {
                Err(error) if error.kind() == ErrorKind::JournalGap => next = held.oldest(journal),
                read => match self.unless_unreadable(read)? {
                    Some(segment) => {
                        next = segment.stretch.end.lsn;
                        self.advance(segment.stream.len() as u64)?;
                    }
                    None => next = if next < journal.start() { journal.start() } else { end },
                },
            }
        }
        Ok(())
    }

    fn advance(&mut self, bytes: u64) -> Result<()> {
        self.store.scrub.counts.bytes.fetch_add(bytes, SeqCst);
        (self.rest)(bytes)
    }

    /// Counts a failure that the scrub can go on after.
    fn unless_unreadable<T>(&mut self, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Ok(value) => return Ok(Some(value)),
            // The page has changed on the leader, so redo is about to mend it.
            Err(error) if error.kind() == ErrorKind::SnapshotExpired => return Ok(None),
            Err(error) if error.kind() == ErrorKind::NotLeader => self.setback = Some(error),
            Err(error) if error.is_damage() => {
                tracing::error!(%error, "a scrub has found damage, which only a backup can repair")
            }
            Err(error) => return Err(error),
        }
        self.faults += 1;
        self.store.scrub.counts.faults.fetch_max(self.faults, SeqCst);
        Ok(None)
    }
}

/// Looks again at a page that seemed bad on disk, since it may only have been half written. If it
/// is bad, it is written afresh. Returns whether it was.
pub(crate) fn mend_if_bad(store: &Store, space: &Space, number: PageNo) -> Result<bool> {
    let (cache, area) = (&store.cache, &*space.area);
    // The map may speak of an earlier use of a page, which the file has lost by being cut short.
    if cache.is_dirty(area, number) {
        return Ok(false);
    }
    let was_written = cache.last_written(area, number).map_err(Error::buffer)?.is_some();
    match cache.read_stored(area, number, &mut Page::BLANK.clone()) {
        Ok(()) => Ok(false),
        Err(_) if !space.is_used(store, number).unwrap_or(was_written) => Ok(false),
        // It has been allocated since the first look.
        Err(_) if cache.is_dirty(area, number) => Ok(false),
        Err(cause) if cause.is_damage() => {
            let was_cached = area.is_cached(number);
            cache.rewrite(area, number).map_err(Error::buffer)?;
            if was_cached {
                tracing::warn!(%cause, "a page has been repaired from the cache");
            }
            Ok(true)
        }
        Err(cause) => Err(Error::buffer(cause)),
    }
}

/// On a member whose journal is damaged, takes checkpoints until those files have been released.
/// What is still needed of them is fetched from the others. Returns whether there was any damage.
pub(crate) fn retire_damaged_journal(store: &Store) -> Result<bool> {
    if !leave_damaged_segment(store)? {
        return Ok(false);
    }
    for _ in 0..2 {
        match store.stage() {
            Some(Stage::Leading) => store.checkpoints.take(store)?,
            _ => store.checkpoints.take_by_leader(store)?,
        }
        if damaged_journal(store).is_none() {
            return Ok(true);
        }
    }
    let message = "the journal is damaged where an open transaction or a hold still needs it";
    Err(Error::new(ErrorKind::InUse, message))
}

/// Has the journal go on in a new segment if it is damaged, and returns whether it is.
pub(crate) fn leave_damaged_segment(store: &Store) -> Result<bool> {
    let Some(lsn) = damaged_journal(store) else { return Ok(false) };
    if lsn >= store.scrub.segment_ended_at.load() {
        let end = store.journal.end();
        store.journal.end_segment(SLACK_BYTES).map_err(Error::journal)?;
        store.scrub.segment_ended_at.store(end);
    }
    Ok(true)
}

fn damaged_journal(store: &Store) -> Option<Lsn> {
    store.member.as_ref()?.mender.damaged_journal(&store.journal)
}
