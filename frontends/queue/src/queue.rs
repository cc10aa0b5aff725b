//! The handle through which messages are queued and taken.

use std::sync::Arc;
use std::time::Duration;

use koda_kernel::{Bytes, Database, Reader, Result, Sequence, Transaction};

use crate::failures::MessageTables;
use crate::suspects::Suspects;
use crate::tables::{FAILED, IDS, KINDS, MESSAGES, SENDERS, SETTINGS, check_length, table_name};
use crate::take::{Found, Taker};
use crate::wait_queue::WaitQueue;
use crate::{Envelope, MAX_LABEL_BYTES, Message, Settings};

/// A handle to a queue. It is cheap to clone, may be shared between threads, and keeps the database
/// open.
///
/// Messages are delivered by priority, and then in the order that they were queued. A consumer
/// passes over those that other transactions are queueing or have taken.
///
/// # Errors
///
/// Its calls fail as those of a [`Transaction`] do. A name, tag, body or delay over its limit gives
/// [`LimitExceeded`](koda_kernel::ErrorKind::LimitExceeded), and a queue that has been removed
/// gives [`TableGone`](koda_kernel::ErrorKind::TableGone). A stored message that cannot be read
/// gives [`Damaged`](koda_kernel::ErrorKind::Damaged), or
/// [`Unsupported`](koda_kernel::ErrorKind::Unsupported) if it is from a later version.
#[derive(Clone, Debug)]
pub struct Queue {
    pub(crate) db: Database,
    pub(crate) taker: Arc<Taker>,
    pub(crate) ids: Sequence,
    pub(crate) wait_queue: Arc<WaitQueue>,
}

impl Queue {
    /// Opens a queue, and makes it if it is missing, in a transaction of its own.
    ///
    /// A queue's first handle counts any crash against the messages that were in hand. Keep it, or a
    /// clone: the first messages that it takes from a backlog cost a commit more each.
    pub fn open(db: &Database, name: &str) -> Result<Self> {
        let (tables, ids) = db.transact(|txn| -> Result<_> {
            let mut table = |kind| txn.create_table(&table_name(kind, name)?);
            let tables = MessageTables {
                name: name.to_owned(),
                messages: table(MESSAGES)?,
                failed: Some(table(FAILED)?),
                senders: table(SENDERS)?,
            };
            Ok((tables, txn.create_sequence(IDS)?))
        })?;
        let suspects = Suspects::of(db, name, || tables.settle_marks(db))?;
        let wait_queue = Arc::new(WaitQueue::new(db, &tables.messages)?);
        let taker = Arc::new(Taker { tables, suspects, max_attempts: None });
        Ok(Self { db: db.clone(), taker, ids, wait_queue })
    }

    /// Gives this handle and its clones their own [`Settings::max_attempts`], which is not stored.
    #[must_use]
    pub fn max_attempts(mut self, attempts: u32) -> Self {
        Arc::make_mut(&mut self.taker).max_attempts = Some(attempts.max(1));
        self
    }

    /// The settings that are stored with the queue, or else the defaults.
    pub fn settings(&self, reader: &Reader) -> Result<Settings> {
        Settings::decode(self.name(), reader.get(&self.taker.tables.senders, SETTINGS)?.as_deref())
    }

    /// Stores its settings. Once `txn` commits, they hold for every handle's later failures.
    pub fn set_settings(&self, txn: &mut Transaction, settings: &Settings) -> Result<()> {
        txn.put(&self.taker.tables.senders, SETTINGS, settings.record()?)
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.taker.tables.name
    }

    /// Its error queue. A message that is taken from there and put back stays there, with no delay.
    pub fn failed(&self) -> Result<Self> {
        let mut taker = Taker::clone(&self.taker);
        if let Some(failed) = taker.tables.failed.take() {
            taker.tables.messages = failed;
        }
        let wait_queue = Arc::new(WaitQueue::new(&self.db, &taker.tables.messages)?);
        Ok(Self { taker: Arc::new(taker), wait_queue, ..self.clone() })
    }

    /// Queues a message, and returns its id. Others can take it once `txn` commits.
    pub fn enqueue(&self, txn: &mut Transaction, message: impl Into<Envelope>) -> Result<u64> {
        let mut envelope = message.into();
        let Some(sender) = envelope.sender.take() else {
            return envelope.post(txn, &self.taker.tables.messages, &self.ids);
        };
        check_sender(&sender)?;
        txn.nested(|txn| {
            txn.put(&self.taker.tables.senders, sender, &envelope.tag)?;
            envelope.post(txn, &self.taker.tables.messages, &self.ids)
        })
    }

    /// The tag of the last message that [`sender`](Envelope::sender) has queued here, whether or
    /// not it has been taken since. A client that restarts asks this, to learn where to go on.
    pub fn last_tag(&self, reader: &Reader, sender: &str) -> Result<Option<Bytes>> {
        check_sender(sender).and_then(|()| reader.get(&self.taker.tables.senders, sender))
    }

    /// Takes the first message that is due, if there is one. It is gone for good once `txn`
    /// commits.
    ///
    /// A rollback, also to a savepoint, counts a [failure](Message::failures), and puts it back, with
    /// [any delay](Settings::retry_delays). A deadlock or an operator's abort puts it back uncounted.
    ///
    /// A message that has been in hand at several crashes is tried alone, and crashes then count as
    /// its failures. Meanwhile this finds no other, in any queue of the database.
    pub fn dequeue(&self, txn: &mut Transaction) -> Result<Option<Message>> {
        self.dequeue_within(txn, Duration::ZERO)
    }

    /// Like [`dequeue`](Self::dequeue), but sleeps until there is a message, for at most `timeout`.
    /// `Duration::MAX` sets no limit. It fails if the database closes meanwhile.
    ///
    /// `txn` keeps its locks while it sleeps, so this is best done first.
    pub fn dequeue_within(
        &self,
        txn: &mut Transaction,
        timeout: Duration,
    ) -> Result<Option<Message>> {
        let mut waiter = self.wait_queue.waiter(timeout);
        loop {
            match self.taker.take(&self.db, txn)? {
                Found::Message(message, _) => return Ok(Some(message)),
                Found::Nothing(lull) if waiter.wait(lull.until)? => {}
                Found::Nothing(_) => return Ok(None),
            }
        }
    }

    /// How many messages it holds, delayed ones too. It reads them all. A transaction that counts
    /// keeps producers and consumers waiting, so give it a snapshot.
    pub fn count(&self, reader: &Reader) -> Result<u64> {
        reader.count(&self.taker.tables.messages, ..)
    }

    /// Drops the queue with its error queue and all of their messages. It waits for their other
    /// users.
    pub fn remove(&self, txn: &mut Transaction) -> Result<()> {
        txn.nested(|txn| {
            KINDS.into_iter().try_for_each(|kind| {
                let table = txn.table(&table_name(kind, self.name())?)?;
                table.map_or(Ok(()), |table| txn.drop_table(&table))
            })
        })
    }
}

impl Envelope {
    /// Where its reply is to go.
    pub fn reply_to(mut self, queue: &Queue) -> Self {
        self.reply_to = Some(queue.name().to_owned());
        self
    }
}

fn check_sender(name: &str) -> Result<()> {
    check_length("a sender's name", name.len(), MAX_LABEL_BYTES)
}
