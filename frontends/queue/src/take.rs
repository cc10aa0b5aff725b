//! Taking the first message that is due and that nobody else has, and counting a failed attempt.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, SystemTime};

use koda_kernel::{Isolation, LockMode, LockWait, Result, Table, Transaction};

use crate::message::{Place, malformed};
use crate::{MAX_LABEL_BYTES, Message};

/// How soon to look again at a message that another transaction has locked. If that one ends with
/// nothing written, no watch rings to say that the message is free.
const RECHECK_LOCKED: Duration = Duration::from_millis(50);

/// Where a queue's messages are, and where they go when they have failed too often.
#[derive(Clone, Debug)]
pub struct MessageTables {
    pub name: String,
    pub messages: Table,
    pub failed: Table,
    /// How many failed attempts move a message to `failed`. An error queue has no limit.
    pub max_attempts: Option<u32>,
}

pub enum Found {
    Message(Message, FailureReason),
    /// No message is ready. The time, if any, is when to look again even if no watch rings.
    Nothing(Option<SystemTime>),
}

/// The reason to store with a message, if its transaction is rolled back.
#[derive(Clone, Default)]
pub struct FailureReason(Arc<OnceLock<String>>);

impl FailureReason {
    pub fn set(&self, mut reason: String) {
        reason.truncate(reason.floor_char_boundary(MAX_LABEL_BYTES));
        let _ = self.0.set(reason);
    }
}

impl MessageTables {
    pub fn take(self: &Arc<Self>, txn: &mut Transaction) -> Result<Found> {
        // Taken before `SkipLocked` is set, so that it waits as the caller chose: a large producer
        // may have locked the whole table.
        txn.lock_table(&self.messages, LockMode::IntentExclusive)?;
        // Looking must lock nothing: not the gaps where producers write, nor what is not yet due.
        let isolation = txn.isolation();
        let lock_wait = txn.lock_wait();
        txn.set_isolation(Isolation::ReadCommitted);
        txn.set_lock_wait(LockWait::SkipLocked);
        let found = self.lock_first(txn);
        txn.set_isolation(isolation);
        txn.set_lock_wait(lock_wait);

        if let Ok(Found::Message(message, failure_reason)) = &found {
            let message_tables = self.clone();
            let key = message.key();
            let failure_reason = failure_reason.clone();
            txn.delete(&self.messages, &key)?;
            txn.on_rollback(move |txn| message_tables.count_failure(txn, &key, &failure_reason));
        }
        found
    }

    fn lock_first(&self, txn: &Transaction) -> Result<Found> {
        let mut cursor = self.messages.cursor(..);
        let now = SystemTime::now();
        let mut next_due = None;
        while let Some((key, _)) = cursor.next(txn)? {
            let place = Place::of(&key).ok_or_else(|| malformed(&self.name, &key))?;
            if let Some(due) = place.due.filter(|&due| due > now) {
                next_due = next_due.into_iter().chain([due]).min();
                cursor.seek(place.prompt_lane());
            } else if let Some(record) = txn.get_for_update(&self.messages, &key)? {
                return Ok(Found::Message(
                    Message::decode(&self.name, &key, &record)?,
                    FailureReason::default(),
                ));
            } else {
                next_due = next_due.into_iter().chain([now + RECHECK_LOCKED]).min();
            }
        }
        Ok(Found::Nothing(next_due))
    }

    fn count_failure(
        &self,
        txn: &mut Transaction,
        key: &[u8],
        failure_reason: &FailureReason,
    ) -> Result<()> {
        // The message is gone if the rollback has also undone its queueing.
        let Some(record) = txn.get_for_update(&self.messages, key)? else { return Ok(()) };
        let mut message = Message::decode(&self.name, key, &record)?;
        message.failures = message.failures.saturating_add(1);
        message.last_error = failure_reason.0.get().cloned().or(message.last_error);
        if self.max_attempts.is_none_or(|limit| message.failures < limit) {
            return txn.put(&self.messages, key, message.record());
        }
        message.due = None;
        txn.delete(&self.messages, key)?;
        txn.put(&self.failed, message.key(), message.record())
    }
}
