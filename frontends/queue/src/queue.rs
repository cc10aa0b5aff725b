//! The handle through which messages are queued and taken.

use std::sync::Arc;
use std::time::Duration;

use koda_kernel::{Bytes, Database, Reader, Result, Sequence, Table, Transaction};

use crate::tables::{FAILED, IDS, KINDS, MESSAGES, SENDERS, check_length, table_name};
use crate::take::{Found, MessageTables};
use crate::wait_queue::WaitQueue;
use crate::{Envelope, MAX_LABEL_BYTES, Message};

const DEFAULT_ATTEMPTS: u32 = 5;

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
    pub(crate) message_tables: Arc<MessageTables>,
    pub(crate) ids: Sequence,
    senders: Table,
    wait_queue: Arc<WaitQueue>,
}

impl Queue {
    /// Opens a queue, and makes it if it is missing, in a transaction of its own.
    pub fn open(db: &Database, name: &str) -> Result<Self> {
        db.transact(|txn| {
            let mut table = |kind| txn.create_table(&table_name(kind, name)?);
            let messages = table(MESSAGES)?;
            let failed = table(FAILED)?;
            let senders = table(SENDERS)?;
            let wait_queue = Arc::new(WaitQueue::new(db, &messages)?);
            let message_tables = MessageTables {
                name: name.to_owned(),
                messages,
                failed,
                max_attempts: Some(DEFAULT_ATTEMPTS),
            };
            Ok(Self {
                db: db.clone(),
                message_tables: Arc::new(message_tables),
                ids: txn.create_sequence(IDS)?,
                senders,
                wait_queue,
            })
        })
    }

    /// Sets how often a message may be taken and put back before it goes to the [error
    /// queue](Self::failed). It is 5 by default, and at least 1. It is a setting of this handle and
    /// its clones, and is not stored.
    #[must_use]
    pub fn max_attempts(mut self, attempts: u32) -> Self {
        let message_tables = Arc::make_mut(&mut self.message_tables);
        message_tables.max_attempts = message_tables.max_attempts.and(Some(attempts));
        self
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.message_tables.name
    }

    /// Its error queue. A message that is taken from there and put back stays there.
    pub fn failed(&self) -> Result<Self> {
        let message_tables = MessageTables {
            messages: self.message_tables.failed.clone(),
            max_attempts: None,
            ..(*self.message_tables).clone()
        };
        let wait_queue = Arc::new(WaitQueue::new(&self.db, &message_tables.messages)?);
        Ok(Self { message_tables: Arc::new(message_tables), wait_queue, ..self.clone() })
    }

    /// Queues a message, and returns its id. Others can take it once `txn` commits.
    pub fn enqueue(&self, txn: &mut Transaction, message: impl Into<Envelope>) -> Result<u64> {
        let mut envelope = message.into();
        let Some(sender) = envelope.sender.take() else {
            return envelope.post(txn, &self.message_tables.messages, &self.ids);
        };
        check_sender(&sender)?;
        txn.nested(|txn| {
            txn.put(&self.senders, sender, &envelope.tag)?;
            envelope.post(txn, &self.message_tables.messages, &self.ids)
        })
    }

    /// The tag of the last message that [`sender`](Envelope::sender) has queued here, whether or
    /// not it has been taken since. A client that restarts asks this, to learn where to go on.
    pub fn last_tag(&self, reader: &Reader, sender: &str) -> Result<Option<Bytes>> {
        check_sender(sender).and_then(|()| reader.get(&self.senders, sender))
    }

    /// Takes the first message that is due, if there is one. It is gone for good once `txn`
    /// commits.
    ///
    /// A rollback, also to a savepoint, puts it back in its place and counts a
    /// [failure](Message::failures). A deadlock, a crash or an operator's abort puts it back
    /// uncounted.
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
            match self.message_tables.take(txn)? {
                Found::Message(message, _) => return Ok(Some(message)),
                Found::Nothing(next_due) if waiter.wait(next_due)? => {}
                Found::Nothing(_) => return Ok(None),
            }
        }
    }

    /// How many messages it holds, delayed ones too. It reads them all. A transaction that counts
    /// keeps producers and consumers waiting, so give it a snapshot.
    pub fn count(&self, reader: &Reader) -> Result<u64> {
        reader.count(&self.message_tables.messages, ..)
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
