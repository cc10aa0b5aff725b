//! Taking the first message that is due and that nobody else has.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant, SystemTime};

use koda_kernel::{Database, Error, ErrorKind, Isolation, LockMode, LockWait, Result, Transaction};

use crate::failures::MessageTables;
use crate::message::{Place, malformed};
use crate::quarantine::{Admission, Permit};
use crate::suspects::{Mark, Suspects};
use crate::{MAX_LABEL_BYTES, Message};

/// How soon to look again at a message that another transaction has locked. If that one ends with
/// nothing written, no watch rings to say that the message is free. Nor does one after a trial.
const RECHECK: Duration = Duration::from_millis(50);

/// What a handle takes messages with. It does not keep the database open, so a fallback may own it.
#[derive(Clone, Debug)]
pub struct Taker {
    pub tables: MessageTables,
    pub suspects: Arc<Suspects>,
    /// It stands in for the stored setting.
    pub max_attempts: Option<u32>,
}

pub enum Found {
    Message(Message, Arc<Failure>),
    Nothing(Lull),
}

/// No message can be taken now.
#[derive(Clone, Copy)]
pub struct Lull {
    /// When to look again even if no watch rings.
    pub until: Option<SystemTime>,
    /// One is due, but is held back for a trial.
    pub is_held: bool,
}

/// What a message's taker and its fallback tell each other, if the transaction is rolled back.
#[derive(Default)]
pub struct Failure {
    reason: OnceLock<String>,
    /// When the message is due again, if it has been delayed.
    pub retry: OnceLock<SystemTime>,
}

impl Failure {
    /// Has `reason` stored with the message.
    pub fn explain(&self, mut reason: String) {
        reason.truncate(reason.floor_char_boundary(MAX_LABEL_BYTES));
        let _ = self.reason.set(reason);
    }
}

/// A message that is locked, with its mark if this attempt is to have one.
struct Claim {
    message: Message,
    permit: Permit,
    mark: Option<Mark>,
}

impl Taker {
    pub fn take(self: &Arc<Self>, db: &Database, txn: &mut Transaction) -> Result<Found> {
        // Taken before `SkipLocked` is set, so that it waits as the caller chose: a large producer
        // may have locked the whole table.
        txn.lock_table(&self.tables.messages, LockMode::IntentExclusive)?;
        // Looking must lock nothing: not the gaps where producers write, nor what is not yet due.
        let lock_wait = txn.lock_wait();
        txn.set_lock_wait(LockWait::SkipLocked);
        let claim = read_committed(txn, |txn| self.lock_first(txn));
        txn.set_lock_wait(lock_wait);
        let Claim { message, permit, mark } = match claim? {
            Ok(claim) => claim,
            Err(lull) => return Ok(Found::Nothing(lull)),
        };

        let key = message.key();
        if mark.is_some() || permit.must_flush {
            self.record_attempt(db, &key, mark, &permit);
        }
        match mark {
            None => txn.delete(&self.tables.messages, &key)?,
            Some(_) => txn.nested(|txn| {
                self.unmark(txn, &key)?;
                txn.delete(&self.tables.messages, &key)
            })?,
        };
        let failure = Arc::<Failure>::default();
        let (taker, told) = (self.clone(), failure.clone());
        let marked = mark.map(|_| (self.clone(), key.clone()));
        txn.on_rollback_or_else(
            move |txn| {
                // The fallback lives as long as the transaction, and so must the permit.
                let _permit = &permit;
                taker.put_back(txn, &key, mark.is_some(), &told)
            },
            move |db| marked.iter().for_each(|(taker, key)| taker.withdraw_attempt(db, key)),
        );
        Ok(Found::Message(message, failure))
    }

    fn lock_first(&self, txn: &Transaction) -> Result<Result<Claim, Lull>> {
        let MessageTables { name, messages, failed, .. } = &self.tables;
        let mut cursor = messages.cursor(..);
        let now = SystemTime::now();
        let mut until = None;
        let mut look_again = |time| until = until.into_iter().chain([time]).min();
        let mut is_held = false;
        while let Some((key, _)) = cursor.next(txn)? {
            let place = Place::of(&key).ok_or_else(|| malformed(name, &key))?;
            if let Some(due) = place.due.filter(|&due| due > now) {
                look_again(due);
                cursor.seek(place.prompt_lane());
                continue;
            }
            look_again(now + RECHECK);
            // A message in an error queue has nowhere else to go, so it is never marked.
            let suspects = failed.as_ref().map(|_| &self.suspects);
            let mark = suspects.and_then(|suspects| suspects.mark_of(place.id));
            let is_trial = mark.is_some_and(|mark| mark.is_alone);
            // This comes before the lock, which a consumer that has to wait would keep.
            let permit = match self.suspects.quarantine().admit(is_trial, Instant::now()) {
                Admission::Granted(permit) => permit,
                Admission::PassOver => continue,
                Admission::Wait => {
                    is_held = true;
                    break;
                }
            };
            if let Some(record) = txn.get_for_update(messages, &key)? {
                let message = Message::decode(name, &key, &record)?;
                let mark = mark.or_else(|| suspects?.new_mark(place.id, place.lane()));
                return Ok(Ok(Claim { message, permit, mark }));
            }
        }
        Ok(Err(Lull { until, is_held }))
    }

    /// Stores `mark` in a transaction of its own, and waits until that and all before it are durable.
    /// If it fails, the message is delivered all the same: on a full disk, that is what makes room.
    fn record_attempt(&self, db: &Database, key: &[u8], mark: Option<Mark>, permit: &Permit) {
        let record = || {
            let mut txn = db.begin().inspect_err(|error| {
                // No turn has come to begin, and each message would wait as long.
                if error.kind() == ErrorKind::LockTimeout {
                    self.suspects.give_up();
                }
            })?;
            // The lock may be the taker's own.
            txn.set_lock_wait(LockWait::Never);
            txn.always_journal();
            if let Some(mark) = mark {
                let mark = Mark { is_in_hand: true, max_attempts: self.max_attempts, ..mark };
                txn.put(&self.tables.senders, Mark::key(key), mark.record())?;
            }
            txn.commit()
        };
        if let Err::<(), Error>(error) = record() {
            tracing::debug!(queue = self.tables.name, %error, "an attempt is not marked");
        }
        if permit.must_flush {
            permit.note_flush();
        }
    }

    /// Takes back the mark of an attempt that was undone uncounted, which would pass for a crash.
    fn withdraw_attempt(&self, db: &Database, key: &[u8]) {
        let MessageTables { name, messages, senders, .. } = &self.tables;
        let withdraw = || {
            let mut txn = db.begin()?;
            // If another has taken the message meanwhile, the mark is now that one's.
            txn.set_lock_wait(LockWait::Never);
            txn.get_for_update(messages, key)?;
            let mark_key = Mark::key(key);
            let Some(record) = txn.get_for_update(senders, &mark_key)? else { return Ok(()) };
            match Mark::decode(name, &record)? {
                Mark { crashes: 0, is_alone: false, .. } => _ = txn.delete(senders, &mark_key)?,
                mark => txn.put(senders, &mark_key, Mark { is_in_hand: false, ..mark }.record())?,
            }
            txn.commit()
        };
        if let Err::<(), Error>(error) = withdraw() {
            tracing::debug!(queue = name, %error, "an attempt stays marked");
        }
    }

    fn unmark(&self, txn: &mut Transaction, key: &[u8]) -> Result<bool> {
        // The mark is newer than any snapshot that the transaction reads.
        read_committed(txn, |txn| txn.delete(&self.tables.senders, Mark::key(key)))
    }

    fn put_back(
        &self,
        txn: &mut Transaction,
        key: &[u8],
        is_marked: bool,
        failure: &Failure,
    ) -> Result<()> {
        let MessageTables { name, messages, .. } = &self.tables;
        if is_marked {
            self.unmark(txn, key)?;
        }
        // The message is gone if the rollback has also undone its queueing.
        let Some(record) = txn.get_for_update(messages, key)? else { return Ok(()) };
        let mut message = Message::decode(name, key, &record)?;
        if is_marked {
            self.suspects.acquit(message.id);
        }
        message.last_error = failure.reason.get().cloned().or(message.last_error);
        let message = self.tables.count_failures(txn, message, 1, self.max_attempts)?;
        if let Some(due) = message.and_then(|message| message.due) {
            let _ = failure.retry.set(due);
        }
        Ok(())
    }
}

fn read_committed<T>(txn: &mut Transaction, body: impl FnOnce(&mut Transaction) -> T) -> T {
    let isolation = txn.isolation();
    txn.set_isolation(Isolation::ReadCommitted);
    let outcome = body(txn);
    txn.set_isolation(isolation);
    outcome
}

/// The reason to store for a handler's panic.
pub fn describe(panic: &(dyn std::any::Any + Send)) -> String {
    let text = panic
        .downcast_ref::<String>()
        .map(|text| &**text)
        .or_else(|| panic.downcast_ref::<&str>().copied());
    format!("the handler panicked: {}", text.unwrap_or("with no message"))
}
