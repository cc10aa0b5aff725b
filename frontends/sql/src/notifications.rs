//! `NOTIFY` and `LISTEN`.
//!
//! F1. A notification is a row of one table, written by its transaction as that commits.
//! F2. Senders number their rows under one lock, which they keep until they have committed. So the
//!     numbers are in the order of commits, and a snapshot has all of them up to some number.
//! F3. A listener only reads, and remembers how far it has come. No sender waits for one. Old rows
//!     are deleted, and the row numbered 0 tells up to where.

use std::collections::BTreeMap;
use std::ops::ControlFlow::{Break, Continue};
use std::sync::Arc;

use koda_kernel::{Database, Isolation, LockMode, Table, Transaction, Watch};
use koda_values::{FromValue, Value, row};

use crate::Result;
use crate::catalog::DatabaseId;
use crate::limits::NOTIFICATIONS;

/// The names of the kernel's table, and of the sequence that numbers its rows.
pub const SENT: &str = "sql.notifications";
pub const SENT_COUNT: &str = "sql.notified";
/// Old rows are deleted once in so many.
const TRIM_EVERY: u64 = 1024;
/// How many a listener is given at a time.
const BATCH: usize = 256;

/// What a `NOTIFY` has sent, from [`Session::notifications`](crate::Session::notifications).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Notification {
    /// The channel's name.
    pub channel: String,
    /// Its text, which may be empty.
    pub payload: String,
    /// What `pg_backend_pid()` gives in the session that sent it.
    pub sender: u32,
}

/// A change to what a session listens to.
pub enum Listening {
    /// With the number of the last notification before it.
    Start(String, u64),
    /// No channel means all.
    Stop(Option<String>),
}

#[derive(Default)]
pub struct Listener {
    /// Each with the number after which it counts.
    channels: BTreeMap<String, u64>,
    /// The number of the last row that has been read.
    position: u64,
    source: Option<(Table, Arc<Watch>)>,
}

fn damaged() -> crate::Error {
    error!(DATA_CORRUPTED, "a record of \"{SENT}\" is damaged")
}

fn number(bytes: &[u8]) -> Result<u64> {
    Ok(u64::from_be_bytes(bytes.try_into().map_err(|_| damaged())?))
}

/// The database that a record was sent in, and what it says.
pub fn decode(record: &[u8]) -> Result<(u32, Notification)> {
    let [database, sender, channel, payload] = &row::decode(record)?[..] else {
        return Err(damaged());
    };
    let [channel, payload] = [channel, payload].map(Value::to_string);
    let notification = Notification { channel, payload, sender: u32::from_value(sender)? };
    Ok((u32::from_value(database)?, notification))
}

/// The last thing that a transaction does before it commits (F1).
pub fn send(
    db: &Database,
    txn: &mut Transaction,
    (database, sender): (DatabaseId, u32),
    items: &[Arc<[String; 2]>],
) -> Result<()> {
    let (table, counter) = (db.open_table(SENT)?, db.open_sequence(SENT_COUNT)?);
    let isolation = txn.isolation();
    txn.set_isolation(Isolation::ReadCommitted);
    let mut write = || -> Result<()> {
        txn.lock_tag(&table, "order", LockMode::Exclusive)?;
        for item in items {
            let [channel, payload] = [0, 1].map(|place| Value::from(&*item[place]));
            let record = row::encode(&[database.0.into(), sender.into(), channel, payload]);
            let own = txn.next_value_from(&counter, 1)?;
            txn.put(&table, own.to_be_bytes(), record)?;
            if own.is_multiple_of(TRIM_EVERY) && own > 2 * NOTIFICATIONS as u64 {
                let [first, end] = [1, own - 2 * NOTIFICATIONS as u64].map(u64::to_be_bytes);
                if let Some((last, _)) = txn.take_last(&table, &first[..]..&end[..])? {
                    txn.delete_range(&table, &first[..]..&end[..])?;
                    txn.put(&table, 0_u64.to_be_bytes(), last)?;
                }
            }
        }
        Ok(())
    };
    let written = write();
    txn.set_isolation(isolation);
    written
}

impl Listener {
    /// What starts to listen from now on, once it is [applied](Self::apply).
    pub fn start(&mut self, db: &Database, channel: &str) -> Result<Listening> {
        let (table, _) = match &mut self.source {
            Some(source) => source,
            none => {
                let table = db.open_table(SENT)?;
                let watch = db.watch(&table)?.into();
                none.insert((table, watch))
            }
        };
        let last = db.snapshot()?.range(table, ..).next_back().transpose()?;
        Ok(Listening::Start(channel.into(), last.map_or(Ok(0), |(key, _)| number(&key))?))
    }

    pub fn apply(&mut self, change: Listening) {
        match change {
            Listening::Start(channel, since) => {
                if self.channels.is_empty() {
                    self.position = since;
                }
                self.channels.entry(channel).or_insert(since);
            }
            Listening::Stop(Some(channel)) => drop(self.channels.remove(&channel)),
            Listening::Stop(None) => self.channels.clear(),
        }
    }

    pub fn count(&self) -> usize {
        self.channels.len()
    }

    /// It rings when there may be more to [receive](Self::receive).
    #[inline]
    pub fn watch(&self) -> Option<&Arc<Watch>> {
        self.source.as_ref().filter(|_| !self.channels.is_empty()).map(|(_, watch)| watch)
    }

    /// The next few, if there are any. It fails once if some were deleted before they were read.
    pub fn receive(&mut self, db: &Database, database: DatabaseId) -> Result<Vec<Notification>> {
        let mut found = Vec::new();
        let Some((table, _)) = &self.source else { return Ok(found) };
        let latest = db.snapshot()?;
        let deleted = latest.get(table, 0_u64.to_be_bytes())?.map_or(Ok(0), |it| number(&it))?;
        if deleted > self.position {
            self.position = deleted;
            bail!(PROGRAM_LIMIT_EXCEEDED, "this session fell behind, and has missed notifications");
        }
        let start = (self.position + 1).to_be_bytes();
        let _ = latest.for_each(table, &start[..].., |key, record| -> Result<_> {
            self.position = number(key)?;
            let (place, own) = decode(record)?;
            let since = self.channels.get(&own.channel).filter(|_| place == database.0.0);
            found.extend(since.is_some_and(|since| *since < self.position).then_some(own));
            Ok(if found.len() < BATCH { Continue(()) } else { Break(()) })
        })?;
        Ok(found)
    }
}
