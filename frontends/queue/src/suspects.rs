//! Finding the messages that end their process.
//!
//! A crash undoes the taking of a message, and leaves no trace of it. To leave one, an attempt is
//! *marked* first, by a durable commit of its own, and the taking deletes the mark. That is too
//! costly for every message. But one that has ended a process is from an earlier open of the
//! database, and is near the front. So only the first few of those are marked, and any that have
//! been before.
//!
//! ```text
//! crash 1      nothing is marked
//! crashes 2, 3 the killer is marked, and so are the others that were in hand
//! then         each of those is tried alone: the others commit
//! crash 4      the killer was alone, so its three marked crashes count as failures
//! ```

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Weak};

use koda_kernel::{ControlSnapshot, Database, Error, ErrorKind, Result};
use parking_lot::Mutex;

use crate::quarantine::Quarantine;
use crate::tables::{IDS, MARKS};

/// How many messages of each priority and lane are marked after an open, with nothing against them.
const FIRST_MARKED: u32 = 256;
/// A message is tried alone after this many crashes. One is common, and says little.
pub const CRASHES_BEFORE_TRIAL: u8 = 2;

const VERSION: u8 = 1;
const IN_HAND: u8 = 1;
const ALONE: u8 = 2;

/// What is stored of a message that has been in hand at a crash, or might be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mark {
    pub is_in_hand: bool,
    /// Its attempts are [trials](crate::quarantine).
    pub is_alone: bool,
    /// The crashes that have not been counted as failures.
    pub crashes: u8,
    /// The limit of the handle that took it, if that had its own.
    pub max_attempts: Option<u32>,
}

impl Mark {
    pub fn key(message_key: &[u8]) -> Vec<u8> {
        [&MARKS, message_key].concat()
    }

    pub fn record(self) -> [u8; 7] {
        let flags = u8::from(self.is_in_hand) * IN_HAND + u8::from(self.is_alone) * ALONE;
        let [a, b, c, d] = self.max_attempts.unwrap_or(0).to_le_bytes();
        [VERSION, flags, self.crashes, a, b, c, d]
    }

    pub fn decode(queue: &str, record: &[u8]) -> Result<Self> {
        let &[VERSION, flags, crashes, a, b, c, d] = record else {
            let message = format!("queue {queue:?} has a malformed mark of an attempt");
            return Err(Error::new(ErrorKind::Damaged, message));
        };
        Ok(Self {
            is_in_hand: flags & IN_HAND != 0,
            is_alone: flags & ALONE != 0,
            crashes,
            max_attempts: Some(u32::from_le_bytes([a, b, c, d])).filter(|&limit| limit > 0),
        })
    }
}

/// What all the queues of one open database share.
#[derive(Debug)]
struct Opening {
    quarantine: Arc<Quarantine>,
    /// Messages from this id on were queued in this open, and so have ended no process.
    first_new_id: u64,
    queues: Mutex<BTreeMap<String, Weak<Suspects>>>,
}

impl Opening {
    fn of(db: &Database) -> Result<Arc<Self>> {
        static OPENINGS: Mutex<BTreeMap<u64, Weak<Opening>>> = Mutex::new(BTreeMap::new());
        let first_new_id = ControlSnapshot::from(&*db.snapshot()?).next_value(IDS)?;
        let make = || Self { quarantine: Arc::default(), first_new_id, queues: Mutex::default() };
        Ok(shared(&mut OPENINGS.lock(), db.instance_id(), make))
    }
}

/// What all the handles of one queue share. Each message that is in hand keeps it alive.
#[derive(Debug)]
pub struct Suspects {
    opening: Arc<Opening>,
    state: Mutex<State>,
}

#[derive(Debug)]
struct State {
    /// The marks that were there at the start, and the new ones, by their messages' ids.
    marks: HashMap<u64, Mark>,
    /// How many others have been marked since, by priority and lane.
    marked: HashMap<[u8; 2], u32>,
    has_given_up: bool,
}

impl Suspects {
    /// If the queue has no other handle, none of its messages is in hand. Then it calls `settle`,
    /// to count the crashes that the marks show, and to return the marks that are left.
    pub fn of(
        db: &Database,
        queue: &str,
        settle: impl FnOnce() -> HashMap<u64, Mark>,
    ) -> Result<Arc<Self>> {
        let opening = Opening::of(db)?;
        Ok(shared(&mut opening.queues.lock(), queue.to_owned(), || {
            let state = State { marks: settle(), marked: HashMap::new(), has_given_up: false };
            Self { opening: opening.clone(), state: Mutex::new(state) }
        }))
    }

    pub fn quarantine(&self) -> &Arc<Quarantine> {
        &self.opening.quarantine
    }

    /// The mark that an earlier crash or an uncounted attempt has left on a message.
    pub fn mark_of(&self, id: u64) -> Option<Mark> {
        (id < self.opening.first_new_id).then(|| self.state.lock().marks.get(&id).copied())?
    }

    /// A mark for a message that has none, if it is among the first that are old enough.
    pub fn new_mark(&self, id: u64, lane: [u8; 2]) -> Option<Mark> {
        let mut state = (id < self.opening.first_new_id).then(|| self.state.lock())?;
        let limit = if state.has_given_up { 0 } else { FIRST_MARKED };
        let marked = state.marked.entry(lane).or_default();
        if *marked >= limit {
            return None;
        }
        *marked += 1;
        // If this attempt is undone, the next must take over its mark.
        Some(*state.marks.entry(id).or_default())
    }

    /// Makes no more new marks.
    pub fn give_up(&self) {
        self.state.lock().has_given_up = true;
    }

    /// The process has outlived an attempt at this message.
    pub fn acquit(&self, id: u64) {
        self.state.lock().marks.remove(&id);
    }
}

/// The value under `key` if that is still alive, or else a new one.
fn shared<K: Ord, V>(
    values: &mut BTreeMap<K, Weak<V>>,
    key: K,
    make: impl FnOnce() -> V,
) -> Arc<V> {
    if let Some(value) = values.get(&key).and_then(Weak::upgrade) {
        return value;
    }
    if values.len().is_power_of_two() {
        values.retain(|_, value| value.strong_count() > 0);
    }
    let value = Arc::new(make());
    values.insert(key, Arc::downgrade(&value));
    value
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mark_has_its_documented_bytes() {
        let mark = Mark { is_in_hand: false, is_alone: true, crashes: 3, max_attempts: Some(4) };
        assert_eq!((Mark::key(b"k"), mark.record()), (b"\xfek".into(), [1, 2, 3, 4, 0, 0, 0]));
        assert_eq!(Mark::decode("q", &mark.record()).unwrap(), mark);
        assert_eq!(Mark::decode("q", &[1]).unwrap_err().kind(), ErrorKind::Damaged);
    }
}
