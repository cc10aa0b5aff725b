//! Reading a consumer's changes, and waiting for them.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::batch::Step;
use super::{Change, ChangeBatch, Stream, register};
use crate::base::{Error, ErrorKind, Result};
use crate::catalog::consumers::{Entry, Place, Stage};
use crate::db::Database;
use crate::db::attached::calls::Call;

const DEFAULT_LIMIT: usize = 1024;
/// A batch ends with the transaction that takes it past this.
const ENOUGH_BYTES: usize = 1 << 20;
/// Past this, it ends within a transaction.
const MAX_BYTES: usize = ENOUGH_BYTES + (16 << 20);

/// A named reader of the change stream, from [`Database::consumer`]. It keeps the database open.
///
/// Its position is in the database, and not in this handle. Reading gives the durable changes that
/// come next, and goes on giving them until a transaction that
/// [acknowledges](crate::Transaction::acknowledge) them commits. So a rollback, a crash or a
/// cancelled wait loses nothing.
///
/// # Errors
///
/// Beside the [common ones](crate#errors), a read gives [`JournalGap`](ErrorKind::JournalGap) if
/// the consumer has fallen further behind than the database [holds](crate::Options::max_held_bytes)
/// its journal, or the database was restored or copied without that. It gives
/// [`NotFound`](ErrorKind::NotFound) if the consumer has been dropped, and
/// [`InUse`](ErrorKind::InUse) if it has not finished with its
/// [snapshot](Database::consumer_snapshot).
#[derive(Clone)]
pub struct Consumer {
    db: Database,
    name: Arc<str>,
    limit: usize,
    reading: Arc<Mutex<Option<Reading>>>,
}

/// The last batch, and what has been read beyond it. It only saves reading the journal again.
struct Reading {
    start: Place,
    batch: ChangeBatch,
    ahead: VecDeque<Change>,
    stream: Stream,
}

impl Consumer {
    pub(crate) fn new(db: Database, name: &str) -> Self {
        Self { db, name: name.into(), limit: DEFAULT_LIMIT, reading: Arc::default() }
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Makes each batch end with the transaction that takes it to this many changes. The default is
    /// 1,024, and 1 gives a transaction at a time.
    #[must_use]
    pub fn batch_size(self, changes: usize) -> Self {
        Self { limit: changes, reading: Arc::default(), ..self }
    }

    /// The changes that come next. There are none if it has caught up.
    pub fn poll(&self) -> Result<Option<ChangeBatch>> {
        if let Some(attachment) = self.db.attachment() {
            return attachment.ask(Call::Consume, &[&self.name(), &(self.limit as u64)]);
        }
        let engine = self.db.engine();
        engine.check_running().and_then(|()| engine.barrier())?;
        let mut reading = self.reading.lock();
        let mut failed_at = None;
        engine.guard(|| {
            loop {
                let entry = self.entry()?;
                match self.read(&mut reading, entry) {
                    // The row has moved on meanwhile, or else the next look at it names the gap.
                    Err(error)
                        if error.kind() == ErrorKind::JournalGap
                            && failed_at.replace(entry) != Some(entry) => {}
                    outcome => return outcome,
                }
            }
        })
    }

    /// Like [`poll`](Self::poll), but sleeps until there are some. It gives `None` if `timeout`
    /// passes first, and fails if the database closes or halts.
    pub fn wait(&self, timeout: Duration) -> Result<Option<ChangeBatch>> {
        let began = Instant::now();
        let watch = self.db.watch_changes();
        loop {
            let batch = self.poll()?;
            if batch.is_some() || !watch.wait(timeout.saturating_sub(began.elapsed()))? {
                return Ok(batch);
            }
        }
    }

    /// Like [`wait`](Self::wait), on any executor. A worker thread does the reading, as for
    /// [`read_async`](Database::read_async). If the future is dropped, no change is lost.
    pub async fn wait_async(&self, timeout: Duration) -> Result<Option<ChangeBatch>> {
        let began = Instant::now();
        let watch = self.db.watch_changes();
        loop {
            let consumer = self.clone();
            let batch = self.db.pools().on_reader(move || consumer.poll()).await?;
            if batch.is_some() || !watch.wait_async(timeout.saturating_sub(began.elapsed())).await?
            {
                return Ok(batch);
            }
        }
    }

    /// Like [`wait_async`](Self::wait_async), for as long as it takes.
    pub async fn next(&self) -> Result<ChangeBatch> {
        loop {
            if let Some(batch) = self.wait_async(Duration::MAX).await? {
                return Ok(batch);
            }
        }
    }

    /// Its row, if it can go on from there.
    fn entry(&self) -> Result<Entry> {
        let name = self.name();
        let engine = self.db.engine();
        let oldest = engine.store.held.oldest(&engine.store.journal);
        let entry = register::find(engine, name)?.ok_or_else(|| register::missing(name))?;
        if entry.stage == Stage::Copying {
            let message = format!("consumer {name:?} has not finished with its snapshot");
            return Err(Error::new(ErrorKind::InUse, message));
        }
        register::gap(&engine.store, name, entry, oldest).map_or(Ok(entry), Err)
    }

    /// If it fails, it keeps nothing in `kept`.
    fn read(&self, kept: &mut Option<Reading>, entry: Entry) -> Result<Option<ChangeBatch>> {
        let store = &self.db.engine().store;
        let Entry { place, version, .. } = entry;
        let is_here = |other: Place| (other.after, other.taken) == (place.after, place.taken);
        let last =
            kept.take().filter(|last| is_here(last.start) || is_here(last.batch.step.place()));
        if place.is_caught_up(store)? {
            *kept = last;
            return Ok(None);
        }
        let mut reading = match last {
            Some(last) => last,
            None => self.open(place)?,
        };
        if is_here(reading.batch.step.place()) {
            reading.start = place;
            self.fill(&mut reading)?;
        }
        reading.batch.step.version = version;
        Ok(Some(kept.insert(reading).batch.clone()).filter(|batch| !batch.changes.is_empty()))
    }

    /// Starts to read at `place`, as if an empty batch had ended there.
    fn open(&self, place: Place) -> Result<Reading> {
        let end = register::token_at(&self.db.engine().store, place)?;
        let consumer = self.name().to_owned();
        let step = Step { consumer, version: place.after, end, taken: place.taken };
        let batch = ChangeBatch { step, changes: Arc::default() };
        let mut reading =
            Reading { start: place, batch, ahead: VecDeque::new(), stream: Stream::at(end) };
        for _ in 0..place.taken {
            self.take(&mut reading)?.ok_or_else(crate::catalog::consumers::malformed)?;
        }
        Ok(reading)
    }

    /// Puts the next batch in place of the last.
    fn fill(&self, reading: &mut Reading) -> Result<()> {
        let mut changes = Vec::new();
        let mut bytes = 0;
        while let Some(change) = self.take(reading)? {
            let step = &mut reading.batch.step;
            match change.token {
                Some(token) => (step.end, step.taken) = (token, 0),
                None => step.taken += 1,
            }
            bytes += change.size();
            changes.push(change);
            let is_enough = changes.len() >= self.limit || bytes >= ENOUGH_BYTES;
            if (is_enough && step.taken == 0) || bytes > MAX_BYTES {
                break;
            }
        }
        reading.batch.changes = Arc::new(changes);
        Ok(())
    }

    fn take(&self, reading: &mut Reading) -> Result<Option<Change>> {
        if reading.ahead.is_empty() {
            reading.ahead = reading.stream.batch(self.db.instance())?.into();
        }
        Ok(reading.ahead.pop_front())
    }
}

impl fmt::Debug for Consumer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Consumer").field(&self.name).finish()
    }
}
