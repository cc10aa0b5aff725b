//! Reading the change stream out of the journal, and acknowledging it.

use std::time::SystemTime;

use koda_locking::Mode;
use koda_wal::Lsn;

use super::{Change, ChangeToken, Note};
use crate::base::ids::TxnId;
use crate::base::wire::Wire;
use crate::base::{Error, ErrorDetail, ErrorKind, LockWait, Result};
use crate::catalog::bookmark;
use crate::db::Database;
use crate::db::instance::Instance;
use crate::format::record::{RecordHeader, Undo, malformed, time_of};
use crate::retention::history::{ArchiveSegment, Holder};
use crate::retention::open_notes::{CommittedNotes, OpenNotes};
use crate::retention::resume_points::{ResumePoint, ResumePoints};
use crate::store::Store;

/// A batch ends once it is about this large.
const BATCH_BYTES: usize = 256 << 10;
/// Reading less journal than this is too quick to be worth avoiding.
const SHORT_READ_BYTES: u64 = 256 << 10;

/// A reader of the change stream. It needs only the LSNs of notes in memory, so a transaction may
/// be far larger than that.
#[derive(Debug)]
pub(crate) struct Stream {
    /// After the last transaction that has been given out whole.
    pub token: ChangeToken,
    /// What it was opened with.
    resumed: ChangeToken,
    /// The next record to read.
    next: Lsn,
    ahead: Option<ArchiveSegment>,
    /// For the notes that are before `ahead`, and have no copy.
    behind: Option<ArchiveSegment>,
    notes: OpenNotes,
    committed: Option<Committed>,
}

/// A transaction that is being given out.
#[derive(Debug)]
struct Committed {
    txn: TxnId,
    time: SystemTime,
    notes: CommittedNotes,
    token: ChangeToken,
}

impl Stream {
    /// With no token, it starts after the last that was acknowledged.
    pub fn open(store: &Store, token: Option<ChangeToken>) -> Result<Self> {
        let token = token
            .map_or_else(|| first_token(store), |token| check(store, token).map(|()| token))?;
        Ok(Self::at(token))
    }

    /// `token` must be of this database's own history.
    pub fn at(token: ChangeToken) -> Self {
        Self {
            token,
            resumed: token,
            next: token.from,
            ahead: None,
            behind: None,
            notes: OpenNotes::default(),
            committed: None,
        }
    }

    /// The next changes. There are none once it has caught up with what is durable.
    pub fn batch(&mut self, instance: &Instance) -> Result<Vec<Change>> {
        let Instance { engine, resume_points, .. } = instance;
        let store = &engine.store;
        if self.next == self.resumed.from
            && let Some(point) = resume_points.take(self.next, self.resumed.after.lsn)
        {
            (self.next, self.notes) = (point.at, point.notes);
            self.leave_resume_point(resume_points);
        }
        let mut changes = Vec::new();
        let mut bytes = 0;
        let end = store.journal.durable();
        while bytes < BATCH_BYTES && (self.committed.is_some() || self.next < end) {
            // There may be much journal with no notes in it, and a close waits for this.
            engine.check_running()?;
            let step = match self.committed.is_some() {
                true => self.give_out(store, &mut bytes),
                false => self.read_on(instance, end).map(|()| None),
            };
            match step {
                // Give out the changes so far. The next call will meet the error again.
                Err(_) if !changes.is_empty() => break,
                step => changes.extend(step?),
            }
        }
        Ok(changes)
    }

    /// If it has just come a long way to where it resumes, saves the next resume from that.
    fn leave_resume_point(&self, resume_points: &ResumePoints) {
        let ChangeToken { from, after, .. } = self.resumed;
        if self.next == after.lsn && self.next.get() - from.get() > SHORT_READ_BYTES {
            resume_points.keep(ResumePoint { from, at: self.next, notes: self.notes.clone() });
        }
    }

    /// Reads to the next commit that has notes, or to the end of a segment.
    fn read_on(&mut self, instance: &Instance, end: Lsn) -> Result<()> {
        let Instance { engine, resume_points, .. } = instance;
        let store = &engine.store;
        let segment = match self.ahead.clone().filter(|segment| segment.stretch.contains(self.next))
        {
            Some(segment) => segment,
            None => {
                // Many readers want only a few changes, so it starts with short reads.
                let start = self.resumed.after.lsn.get();
                let so_far = self.next.get().saturating_sub(start);
                let enough = Lsn::new(start + so_far + so_far.max(SHORT_READ_BYTES));
                store.held.read_enough(&store.journal, self.next, enough, end)?
            }
        };
        if self.ahead.as_ref().is_none_or(|old| old.stretch != segment.stretch) {
            self.behind = self.ahead.replace(segment.clone());
        }
        if segment.records_from(self.next).next().is_none() {
            let message = format!("the token is wrong: no record starts at LSN {}", self.next);
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        let mut ended = None;
        for record in segment.records_from(self.next) {
            let (header, _) = RecordHeader::decode(record.span.start, record.bytes)?;
            let notes = self.notes.visit(record.span.start, header);
            self.notes.make_room(&*store.disk, &engine.files.dir);
            if let RecordHeader::Commit { txn, unix_micros } = header
                && record.span.end > self.token.after.lsn
            {
                ended = notes.map(|notes| (txn, unix_micros, notes));
            }
            self.next = record.span.end;
            self.leave_resume_point(resume_points);
            if ended.is_some() {
                break;
            }
        }
        let from = self.notes.first().unwrap_or(self.next);
        let token = ChangeToken { after: segment.stretch.position(self.next), from, ..self.token };
        match ended {
            Some((txn, unix_micros, notes)) => {
                let time = time_of(unix_micros).unwrap_or(SystemTime::UNIX_EPOCH);
                self.committed = Some(Committed { txn, time, notes, token });
            }
            None if self.next > self.token.after.lsn => self.token = token,
            None => {}
        }
        Ok(())
    }

    fn give_out(&mut self, store: &Store, batch_bytes: &mut usize) -> Result<Option<Change>> {
        let Some(Committed { txn, time, notes, token }) = &mut self.committed else {
            return Ok(None);
        };
        let mut bytes = Vec::new();
        let mut used = 0;
        let mut is_whole = false;
        while let Some(&lsn) = notes.steps.get(used).filter(|_| !is_whole) {
            used += 1;
            if let Some(is_last) = notes.copy_step(lsn, &mut bytes) {
                is_whole = is_last;
                continue;
            }
            let has_it = |segment: &&ArchiveSegment| segment.stretch.contains(lsn);
            let segment = match self.ahead.iter().chain(&self.behind).find(has_it) {
                Some(segment) => segment,
                None => self.behind.insert(store.held.read(&store.journal, lsn, self.next)?),
            };
            let record = segment.records_from(lsn).next().ok_or_else(|| malformed(lsn))?;
            let link = RecordHeader::decode(lsn, record.bytes)?.0.link(lsn);
            let Some(Undo::Note { is_last, bytes: more }) = link.map(|link| link.undo) else {
                return Err(malformed(lsn));
            };
            bytes.extend_from_slice(more);
            is_whole = is_last;
        }
        let steps = &mut notes.steps;
        let Note { kind, table, key, old, new } =
            Note::from_wire(&bytes).ok_or_else(|| malformed(steps[0]))?;
        steps.drain(..used);
        *batch_bytes += bytes.len();
        let token = steps.is_empty().then_some(*token);
        let change = Change { transaction: txn.0, time: *time, kind, table, key, old, new, token };
        if let Some(token) = token {
            self.token = token;
            self.committed = None;
        }
        Ok(Some(change))
    }
}

fn first_token(store: &Store) -> Result<ChangeToken> {
    let none = || {
        Error::new(ErrorKind::NotFound, "no table has asked for a change stream")
            .with(ErrorDetail::NoStream)
    };
    bookmark::check_not_dropped(store)?;
    let hold = store.held.hold(Holder::Changes).ok_or_else(none)?;
    bookmark::gap_error(store).map_or(Ok(()), Err)?;
    let after = store.held.position(&store.journal, hold.after)?.ok_or_else(none)?;
    Ok(ChangeToken { database: store.journal.id(), after, from: hold.from })
}

fn check(store: &Store, token: ChangeToken) -> Result<()> {
    if token.database != store.journal.id() {
        return Err(Error::foreign("the token"));
    }
    if token.from > token.after.lsn {
        return Err(Error::new(ErrorKind::InvalidInput, "the token starts after its own end"));
    }
    // Skipping the gap would not help a reader that has a token.
    let explain = |gone| {
        let gap = bookmark::check_not_dropped(store).err().or_else(|| bookmark::gap_error(store));
        gap.map_or(gone, |gap| gap.with(None))
    };
    store.held.position(&store.journal, token.from).map_err(explain)?;
    match store.held.position(&store.journal, token.after.lsn)? == Some(token.after) {
        true => Ok(()),
        false => Err(Error::forked("the token", token.after.lsn)),
    }
}

/// Lets go of the journal that only the changes before `token` needed.
pub(crate) fn acknowledge(db: &Database, token: ChangeToken) -> Result<()> {
    let engine = db.engine();
    let store = &db.engine().store;
    store.check_writable()?;
    let mut rest = Stream::open(store, Some(token))?;
    if !bookmark::advance(store, token.from, token.after.lsn)? {
        return Ok(());
    }
    db.instance().resume_points.forget_before(token.from);
    // Once no table asks for it and all of it has been read, the stream ends.
    let mut is_over = || -> Result<bool> {
        if engine.catalog.any_streams() {
            return Ok(false);
        }
        crate::retention::history::durable_end(&store.journal)?;
        Ok(rest.batch(db.instance())?.is_empty())
    };
    if !is_over()? {
        return Ok(());
    }
    // A table joins or leaves the stream only by a write to the catalog. With that locked, the
    // answer is final, and it is quick to get now that the journal has been read.
    let mut txn = db.begin()?;
    txn.set_lock_wait(LockWait::Never);
    match txn.call(|engine, state| state.lock_table(engine, &engine.catalog.table, Mode::Shared)) {
        Ok(_) if is_over()? => bookmark::end(store),
        Err(error) if !error.is_retryable() => Err(error),
        _ => Ok(()),
    }
}
