//! Counting a message's failures, whether by a rollback or by a crash.

use std::collections::HashMap;
use std::time::SystemTime;

use koda_kernel::{Database, ErrorKind, LockWait, Result, Table, Transaction, key};

use crate::suspects::{CRASHES_BEFORE_TRIAL, Mark};
use crate::tables::{MARKS, SETTINGS};
use crate::{Message, Settings};

const CRASHED: &str = "its process ended while it was being handled";

/// Where a queue's messages are, and where they go when they have failed too often.
#[derive(Clone, Debug)]
pub struct MessageTables {
    pub name: String,
    pub messages: Table,
    /// `None` in an error queue, whose messages stay where they are.
    pub failed: Option<Table>,
    /// It also has the settings and the marks.
    pub senders: Table,
}

impl MessageTables {
    /// Adds `count` to the failures of `message`, which is in its place and locked, and stores it.
    /// Returns it as it now is, unless it has gone to the error queue.
    pub fn count_failures(
        &self,
        txn: &mut Transaction,
        mut message: Message,
        count: u32,
        max_attempts: Option<u32>,
    ) -> Result<Option<Message>> {
        let key = message.key();
        message.failures = message.failures.saturating_add(count);
        if let Some(failed) = &self.failed {
            let settings = self.settings_now(txn)?;
            if message.failures >= max_attempts.unwrap_or(settings.max_attempts) {
                message.due = None;
                txn.delete(&self.messages, key)?;
                return txn.put(failed, message.key(), message.record()).map(|()| None);
            }
            let delay = settings.delay_after(message.failures);
            if !delay.is_zero() {
                message.due = Some(SystemTime::now() + delay);
                txn.delete(&self.messages, key)?;
            }
        }
        txn.put(&self.messages, message.key(), message.record()).map(|()| Some(message))
    }

    /// Takes no lock. Settings that cannot be read must not keep a failure from being counted.
    fn settings_now(&self, txn: &Transaction) -> Result<Settings> {
        let record = txn.get_committed(&self.senders, SETTINGS)?;
        Ok(Settings::decode(&self.name, record.as_deref()).unwrap_or_else(|error| {
            tracing::warn!(%error, "a queue has the default settings in place of its own");
            Settings::default()
        }))
    }

    /// Counts a crash against each message that is marked as in hand, though none is. Returns the
    /// marks that are left. If that cannot be done, the queue works all the same.
    pub fn settle_marks(&self, db: &Database) -> HashMap<u64, Mark> {
        let has_marks = || Ok(db.snapshot()?.first(&self.senders, key::prefix(MARKS))?.is_some());
        let settled = has_marks().and_then(|has_marks| match has_marks {
            true => db.transact(|txn| self.settle_all(txn)),
            false => Ok(HashMap::new()),
        });
        settled.unwrap_or_else(|error| {
            if error.kind() != ErrorKind::ReadOnly {
                tracing::warn!(queue = self.name, %error, "cannot count a crash against messages");
            }
            HashMap::new()
        })
    }

    fn settle_all(&self, txn: &mut Transaction) -> Result<HashMap<u64, Mark>> {
        // What is locked is a prepared transaction's, and may yet commit.
        txn.set_lock_wait(LockWait::SkipLocked);
        let stored = txn.range(&self.senders, key::prefix(MARKS)).collect::<Result<Vec<_>>>()?;
        let mut marks = HashMap::new();
        for (mark_key, record) in stored {
            txn.delete(&self.senders, &mark_key)?;
            let key = &mark_key[MARKS.len()..];
            let Ok(mark) = Mark::decode(&self.name, &record) else { continue };
            let Some(record) = txn.get_for_update(&self.messages, key)? else { continue };
            let message = Message::decode(&self.name, key, &record)?;
            if let Some((message, mark)) = self.settle(txn, message, mark)? {
                txn.put(&self.senders, Mark::key(&message.key()), mark.record())?;
                marks.insert(message.id, mark);
            }
        }
        Ok(marks)
    }

    fn settle(
        &self,
        txn: &mut Transaction,
        mut message: Message,
        mark: Mark,
    ) -> Result<Option<(Message, Mark)>> {
        let crashes = mark.crashes.saturating_add(mark.is_in_hand.into());
        let settled = Mark { is_in_hand: false, crashes, ..mark };
        if !(mark.is_in_hand && mark.is_alone) {
            let is_alone = mark.is_alone || crashes >= CRASHES_BEFORE_TRIAL;
            return Ok(Some((message, Mark { is_alone, ..settled })));
        }
        tracing::warn!(queue = self.name, id = message.id, "a message has ended its process");
        message.last_error = Some(CRASHED.to_owned());
        let message = self.count_failures(txn, message, crashes.into(), mark.max_attempts)?;
        Ok(message.map(|message| (message, Mark { crashes: 0, ..settled })))
    }
}
