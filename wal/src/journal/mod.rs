//! The public handle to an open journal. It checks arguments and finds disk space, and leaves
//! the writing to [`GroupCommit`].

mod history;
mod replicated;

use std::sync::Arc;

use koda_disk::{BLOCK_BYTES, IoPath, LockGuard};

use crate::files::Files;
use crate::folder::{Folder, Role};
use crate::frame::padded_bytes;
use crate::group::{Goal, GroupCommit};
use crate::idle_files::LEAST_FILE_BYTES;
use crate::limits::WRITE_BEHIND_BYTES;
use crate::maintenance::Threads;
use crate::segment::{Epoch, Segment};
use crate::segment_pool::SECOND_BYTES;
use crate::sync::Mutex;
use crate::{
    CommitPolicy, Error, ErrorKind, Lsn, Options, Patience, Reader, Receipt, Result, Span, Stats,
};
pub use history::EpochStart;

/// An open journal. Share it between threads by reference or in an `Arc`. Dropping closes it.
///
/// # Errors
///
/// After a failed write or sync, a call that was waiting for it gives
/// [`OutcomeUnknown`](ErrorKind::OutcomeUnknown), and no more records are taken: that gives
/// [`Halted`](ErrorKind::Halted), or after a close [`Closed`](ErrorKind::Closed). A record over
/// [the limit](Journal::max_record_bytes), or an LSN past the end, gives
/// [`InvalidInput`](ErrorKind::InvalidInput). A commit that finds the disk full, or no descriptor
/// for a new file, fails with [`DiskFull`](ErrorKind::DiskFull) or [`Io`](ErrorKind::Io), and the
/// journal goes on.
#[derive(Debug)]
pub struct Journal {
    /// What records are appended to, and commits wait for.
    group: Arc<GroupCommit>,
    /// What writes the files. It is `group` itself, unless the journal is [`replicated`].
    stored: Arc<GroupCommit>,
    files: Arc<Files>,
    folder: Folder,
    id: u64,
    /// The epochs whose records it has, oldest first.
    epochs: Mutex<Vec<EpochStart>>,
    io_path: IoPath,
    max_record_bytes: usize,
    /// `None` once closed. Held while segments are released.
    open_state: Mutex<Option<OpenState>>,
}

/// The threads and file locks that a close gives up.
#[derive(Debug)]
struct OpenState {
    threads: Threads,
    is_read_only: bool,
    _locks: Vec<LockGuard>,
}

/// Proof that the journal is durable and witnessed up to some LSN. Recovery will either reach
/// that LSN or report damage, so it is safe to store things that depend on it.
#[derive(Clone, Copy, Debug)]
pub struct Witnessed(Lsn);

impl Witnessed {
    /// Whether the proof reaches `lsn`.
    pub fn covers(self, lsn: Lsn) -> bool {
        lsn <= self.0
    }
}

impl Journal {
    /// Puts together an open journal, and starts its threads if it is to have them.
    pub(crate) fn assemble(
        options: &Options,
        folder: Folder,
        (stored, files): (GroupCommit, Arc<Files>),
        newest: &Segment,
        epochs: Vec<Epoch>,
        locks: Vec<LockGuard>,
    ) -> Result<Self> {
        let open_state = OpenState {
            threads: Threads::default(),
            is_read_only: stored.is_sealed(),
            _locks: locks,
        };
        let stored = Arc::new(stored);
        let group = match options.is_replicated {
            true => Arc::new(GroupCommit::following(stored.end(), options.policy)),
            false => stored.clone(),
        };
        let journal = Self {
            group,
            stored,
            files,
            folder,
            id: newest.header.journal,
            epochs: Mutex::new(history::of_segments(epochs)),
            io_path: newest.file.io_path(),
            max_record_bytes: (options.segment_bytes.min(SECOND_BYTES) / 2) as usize,
            open_state: Mutex::new(Some(open_state)),
        };
        if let Some(open_state) = journal.open_state.lock().as_mut().filter(|_| options.threads) {
            open_state.threads.start(&journal.stored, &journal.files)?;
            if journal.is_replicated() {
                open_state.threads.start_flusher(&journal.group)?;
            }
        }
        Ok(journal)
    }

    /// Appends a record, and returns once it and all before it are durable.
    pub fn commit(&self, record: &[u8]) -> Result<Span> {
        self.find_room_for(record)?;
        let span = self.append_commit(record, Patience::new())?;
        self.wait(span.end)?;
        Ok(span)
    }

    /// Appends a record and returns at once, unless [too much](Journal::spill) is waiting to be
    /// written. The commit is durable when the receipt says so.
    pub fn commit_pipelined(&self, record: &[u8]) -> Result<Receipt> {
        self.spill()?;
        self.find_room_for(record)?;
        self.receipt(self.append_commit(record, Patience::new())?.end)
    }

    /// Appends a record in memory. It becomes durable with the next commit or flush.
    ///
    /// This never waits for the disk, so it is safe under a latch. A caller that appends much
    /// without committing should call [`Journal::spill`] between records.
    #[inline]
    pub fn append(&self, record: &[u8]) -> Result<Span> {
        self.check_length(record)?;
        self.group.append(record, None)
    }

    /// The first half of [`Journal::commit`]: gives the record its place in the order. The
    /// caller may then let go of whatever kept that order, and must go on to [`Journal::wait`]
    /// or [`Journal::receipt`].
    pub fn append_commit(&self, record: &[u8], patience: Patience) -> Result<Span> {
        self.check_length(record)?;
        self.group.append(record, Some(patience))
    }

    /// Waits until the journal is durable up to `lsn`, at the pace of the commit policy.
    pub fn wait(&self, lsn: Lsn) -> Result<()> {
        self.group.wait(Goal::Committed(self.check_lsn(lsn)?))?;
        debug_assert!(self.durable() >= lsn, "J1: a commit is acknowledged before it is durable");
        Ok(())
    }

    /// Like [`Journal::wait`], but a background thread does the waiting.
    #[inline]
    pub fn receipt(&self, lsn: Lsn) -> Result<Receipt> {
        self.group.hand_to_flusher(self.check_lsn(lsn)?);
        Ok(Receipt::new(self.group.clone(), lsn))
    }

    /// Makes the journal durable up to `lsn` as soon as the device allows.
    pub fn flush(&self, lsn: Lsn) -> Result<()> {
        self.group.wait(Goal::Flushed(self.check_lsn(lsn)?))
    }

    /// If more than 1 MiB of records is not yet durable, waits until half of that is. Well before
    /// that, it has the writing start in the background.
    #[inline]
    pub fn spill(&self) -> Result<()> {
        if self.stored.durable().plus(WRITE_BEHIND_BYTES) >= self.group.end() {
            return Ok(());
        }
        self.group.spill()?;
        if self.is_replicated() { self.stored.spill() } else { Ok(()) }
    }

    /// Makes the journal durable up to `lsn`, with a later frame that says so.
    pub fn witness(&self, lsn: Lsn) -> Result<Witnessed> {
        self.store(lsn)?;
        self.stored.wait(Goal::Witnessed(lsn))?;
        let proof = Witnessed(self.stored.witnessed());
        assert!(proof.covers(lsn), "J5: the wait for a witness of LSN {lsn} ended early");
        Ok(proof)
    }

    /// Allows the records before `lsn` to be discarded. They go a segment at a time, and only
    /// once witnessed, so some may still be there at the next open.
    ///
    /// It fails with [`Io`](ErrorKind::Io) or [`DiskFull`](ErrorKind::DiskFull) if a file cannot be
    /// recycled.
    pub fn release(&self, lsn: Lsn) -> Result<()> {
        let open_state = self.open_state.lock();
        if open_state.is_none() {
            return Err(closed());
        }
        // A segment may go once the next starts at `lsn` or before, with a frame that is witnessed.
        let lsn = Lsn::new(lsn.get().saturating_add(1)).min(self.stored.witnessed());
        let released = std::iter::from_fn(|| self.files.index.lock().pop_segment_before(lsn));
        let pool = &self.files.pool;
        let reserve_bytes = self.reserve_bytes();
        let needed_bytes = || Some(self.unwritten_bytes() + reserve_bytes);
        let tidied = pool
            .retire(released, reserve_bytes)
            .and_then(|()| pool.idle_files.give_back(&[Role::Blank], reserve_bytes, needed_bytes))
            .and_then(|_| pool.idle_files.fill_reserve(reserve_bytes));
        tidied.map(drop).inspect_err(|cause| self.halt_unless_shortage(cause))
    }

    /// Work on the files may have failed in a sync, which must not be tried again (J6).
    fn halt_unless_shortage(&self, cause: &Error) {
        if !cause.is_shortage() {
            self.halt_for(cause.clone());
        }
    }

    fn halt_for(&self, cause: Error) {
        self.stored.halt(cause.clone());
        self.group.halt(cause);
    }

    /// The room that the records in memory need: once for their write, and once for the copy that
    /// an open makes if a crash leaves them without a witness (J7).
    #[inline]
    fn unwritten_bytes(&self) -> u64 {
        let durable = self.stored.durable();
        2 * self.group.end().get().saturating_sub(durable.get())
    }

    fn reserve_bytes(&self) -> u64 {
        self.files.pool.idle_files.reserve_bytes(self.stored.durable())
    }

    #[inline]
    fn find_room_for(&self, record: &[u8]) -> Result<()> {
        self.check_length(record)?;
        let idle_files = &self.files.pool.idle_files;
        self.find_room(idle_files.half_reserve_bytes() + record.len() as u64)?;
        // A frame cannot span files, so a long record also needs one file that is large enough.
        if record.len() as u64 <= LEAST_FILE_BYTES / 2 {
            return Ok(());
        }
        let frame_bytes = (padded_bytes(record.len()) + BLOCK_BYTES) as u64;
        let open_state = self.open_state.lock();
        open_state.as_ref().ok_or_else(closed)?;
        let made = idle_files.make_room_for_frame(frame_bytes, self.unwritten_bytes() / 2);
        made.inspect_err(|cause| self.halt_unless_shortage(cause))
    }

    #[inline]
    fn find_room(&self, bytes: u64) -> Result<()> {
        let bytes = bytes + self.unwritten_bytes();
        if self.files.pool.idle_files.space.has(bytes) {
            return Ok(());
        }
        // No file may be made once the folder's lock has been given up.
        let open_state = self.open_state.lock();
        open_state.as_ref().ok_or_else(closed)?;
        let made = self.files.pool.idle_files.make_room(bytes);
        made.inspect_err(|cause| self.halt_unless_shortage(cause))
    }

    /// A reader of the records from [`Journal::start`] on.
    pub fn reader(&self) -> Reader {
        let groups = [self.group.clone(), self.stored.clone()];
        Reader::new(groups, self.files.clone(), self.folder.clone())
    }

    /// The LSN of the oldest record that is kept.
    pub fn start(&self) -> Lsn {
        self.files.index.lock().start()
    }

    /// The LSN that the next record will have.
    #[inline]
    pub fn end(&self) -> Lsn {
        self.group.end()
    }

    /// Everything before this LSN is durable.
    #[inline]
    pub fn durable(&self) -> Lsn {
        self.group.durable()
    }

    /// An LSN that no commit so far ends after, durable or not.
    #[cfg(feature = "internal")]
    #[doc(hidden)]
    #[inline]
    pub fn last_commit(&self) -> Lsn {
        self.group.last_commit()
    }

    /// The bytes written since opening, with padding. This is what fills segments, and so what
    /// a caller should go by in deciding when to release some.
    #[inline]
    pub fn written_bytes(&self) -> u64 {
        self.stored.written_bytes()
    }

    /// A random number that was chosen when the journal was made.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// The longest record: 1 MiB, or half a segment if that is less.
    pub fn max_record_bytes(&self) -> usize {
        self.max_record_bytes
    }

    /// The kind of I/O in use, such as `direct+io_uring` or `buffered+plain`.
    pub fn io_path(&self) -> String {
        self.io_path.to_string()
    }

    /// The commit policy in force.
    pub fn commit_policy(&self) -> CommitPolicy {
        self.group.policy()
    }

    /// Changes the commit policy, for commits that are waiting too.
    pub fn set_commit_policy(&self, policy: CommitPolicy) {
        self.group.set_policy(policy);
    }

    /// Counts since the journal was opened.
    pub fn stats(&self) -> Stats {
        Stats { written_bytes: self.written_bytes(), ..self.group.stats() }
    }

    /// Does the flusher's work on this thread until the journal closes, for loom to watch.
    #[cfg(loom)]
    #[doc(hidden)]
    pub fn run_flusher(&self) {
        self.group.run_flusher();
    }

    /// Makes sure that the files have room for what has been appended, for all that has been
    /// promised, and for `bytes` more. A full disk fails this, and does not halt the journal.
    #[cfg(feature = "internal")]
    #[doc(hidden)]
    #[inline]
    pub fn make_room(&self, bytes: u64) -> Result<()> {
        self.find_room(bytes)
    }

    /// Like [`Journal::append`], but first makes room for the record, as a commit does.
    #[cfg(feature = "internal")]
    #[doc(hidden)]
    pub fn append_with_room(&self, record: &[u8]) -> Result<Span> {
        self.find_room_for(record).and_then(|()| self.append(record))
    }

    /// Like [`Journal::make_room`], for work that adds data. It leaves room for work that frees
    /// some.
    #[cfg(feature = "internal")]
    #[doc(hidden)]
    #[inline]
    pub fn make_room_to_grow(&self, bytes: u64) -> Result<()> {
        self.find_room(bytes + self.files.pool.idle_files.half_reserve_bytes())
    }

    /// Whether [`Journal::make_room_to_grow`] would find its room in the files that there are.
    #[cfg(feature = "internal")]
    #[doc(hidden)]
    #[inline]
    pub fn has_room_to_grow(&self, bytes: u64) -> bool {
        let idle_files = &self.files.pool.idle_files;
        idle_files.space.has(bytes + idle_files.half_reserve_bytes() + self.unwritten_bytes())
    }

    /// Whether a [release](Journal::release) up to `later` frees a segment that one up to `earlier`
    /// does not.
    #[cfg(feature = "internal")]
    #[doc(hidden)]
    pub fn frees_more(&self, earlier: Lsn, later: Lsn) -> bool {
        let index = self.files.index.lock();
        index.segment_start(later).is_some_and(|start| start > earlier.max(index.start()))
    }

    /// Gives the disk back the space that was only kept for speed. Returns whether there was any.
    #[cfg(feature = "internal")]
    #[doc(hidden)]
    pub fn give_back_space(&self) -> Result<bool> {
        let open_state = self.open_state.lock();
        open_state.as_ref().ok_or_else(closed)?;
        let reserve_bytes = self.reserve_bytes();
        let needed_bytes = || Some(self.unwritten_bytes() + reserve_bytes);
        self.files.pool.idle_files.give_back(
            &[Role::Spare, Role::Blank],
            reserve_bytes,
            needed_bytes,
        )
    }

    /// Has [`Journal::make_room`] keep `bytes` free from now on.
    #[cfg(feature = "internal")]
    #[doc(hidden)]
    #[inline]
    pub fn promise_room(&self, bytes: u64) {
        self.files.pool.idle_files.space.promise(bytes);
    }

    /// Cancels a promise that [`Journal::promise_room`] made.
    #[cfg(feature = "internal")]
    #[doc(hidden)]
    #[inline]
    pub fn withdraw_room(&self, bytes: u64) {
        self.files.pool.idle_files.space.withdraw(bytes);
    }

    /// Moves on to the next segment early, so that a release can free the current one. It does
    /// nothing if the current one holds little, or no next one has been begun.
    #[cfg(feature = "internal")]
    #[doc(hidden)]
    pub fn leave_segment(&self) {
        self.files.tail.lock().leave_segment(&self.files.pool);
    }

    /// Whether a failure has stopped it.
    #[cfg(feature = "internal")]
    #[doc(hidden)]
    pub fn is_halted(&self) -> bool {
        self.group.is_halted() || self.stored.is_halted()
    }

    /// Stops the journal as a failed write would, so that nothing more becomes durable.
    #[cfg(feature = "internal")]
    #[doc(hidden)]
    pub fn halt(&self, cause: &str) {
        self.halt_for(Error::new(ErrorKind::Halted, cause));
    }

    /// Makes every record durable and witnessed, and frees the folder for the next open.
    /// Closing again does nothing.
    pub fn close(&self) -> Result<()> {
        let mut open_state = self.open_state.lock();
        let Some(OpenState { threads, is_read_only, _locks }) = open_state.take() else {
            return Ok(());
        };
        let committed = if self.is_replicated() { self.resign() } else { Ok(()) };
        let closed = committed.and(self.stored.close());
        // Nobody will answer a round that is still under way.
        if self.is_replicated() {
            self.group.halt(self::closed());
        }
        threads.stop(&self.files.maintenance);
        let closed = closed.and_then(|()| if is_read_only { Ok(()) } else { self.shrink() });
        self.files.pool.close();
        closed
    }

    /// Leaves a closed journal with no more space than its records and its reserve take.
    fn shrink(&self) -> Result<()> {
        match self.files.pool.clear(self.reserve_bytes())? {
            true => self.files.tail.lock().trim(),
            // On a full disk, space that is given up may not be had again.
            false => Ok(()),
        }
    }

    #[inline]
    fn check_length(&self, record: &[u8]) -> Result<()> {
        let len = record.len();
        let limit = self.max_record_bytes;
        if len > limit {
            let message = format!("a record of {len} bytes is over the limit of {limit}");
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        Ok(())
    }

    fn check_lsn(&self, lsn: Lsn) -> Result<Lsn> {
        if lsn > self.end() {
            let message = format!("LSN {lsn} is past the end of the journal");
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        Ok(lsn)
    }
}

impl Drop for Journal {
    fn drop(&mut self) {
        if let Err(error) = self.close() {
            tracing::warn!(%error, "the journal did not close cleanly");
        }
    }
}

fn closed() -> Error {
    Error::new(ErrorKind::Closed, "the journal is closed")
}
