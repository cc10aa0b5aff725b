//! A transaction's own record of its locks, from which they are released.

use std::cmp::Reverse;
use std::time::Duration;

use smallvec::SmallVec;

use crate::grants::Grant;
use crate::lock_table::{LockRequest, Rank};
use crate::sync::Map;
use crate::{AreaId, LockError, Mode, Owner, Resource, TableId};

/// Past this many tables, a locker finds them through a map.
const FEW_TABLES: usize = 4;

/// One transaction's own record of its locks. A small transaction's fits without allocating.
#[derive(Debug)]
pub struct Locker {
    owner: Owner,
    first_attempt: Owner,
    timeout: Duration,
    /// It is within [`Locker::without_waiting`].
    is_trying: bool,
    takes_turns: bool,
    pub(crate) escalates_early: bool,
    /// The turns that its scans have taken, in tables that it has not written since.
    pub(crate) scan_turns: Vec<(TableId, Resource)>,
    pub(crate) has_keys: bool,
    /// Its requests for exclusive keys, as a measure of what a rollback would cost.
    pub(crate) writes: u64,
    pub(crate) areas: SmallVec<[(AreaId, Mode); 2]>,
    pub(crate) tables: SmallVec<[TableLocks; FEW_TABLES]>,
    places: Option<Map<TableId, usize>>,
    /// The owner holds [`Resource::RangesOf`] itself.
    pub(crate) has_ranges: bool,
    /// Where its intention locks are noted. It keeps this if it moves to another thread.
    pub(crate) lane: usize,
    /// The owner has asked the shared table for some area or table, and must release it there.
    pub(crate) left_lane: bool,
    /// The owner has asked for a strong mode, and keeps the lanes closed until it ends.
    pub(crate) closed_lanes: bool,
    pub(crate) logs_grants: bool,
    /// Oldest first.
    pub(crate) grants: Vec<Grant>,
}

/// What a locker holds on and in one table.
#[derive(Debug)]
pub(crate) struct TableLocks {
    pub id: TableId,
    pub mode: Mode,
    pub keys: SmallVec<[u64; 2]>,
    /// The range table has something of ours: intervals, or a wanted key.
    pub in_range_table: bool,
    /// Locks on keys and ranges since the last escalation.
    pub count: usize,
}

/// The locks that an owner had on a table's keys at some moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeyMark {
    pub(crate) table: TableId,
    pub(crate) keys: usize,
}

impl KeyMark {
    /// The table that it is of.
    pub fn table(self) -> TableId {
        self.table
    }

    /// Whether just one key has been locked since `earlier`.
    pub fn follows(self, earlier: Self) -> bool {
        self == Self { keys: earlier.keys + 1, ..earlier }
    }
}

impl Locker {
    /// A locker with no locks. If its transaction is a retry, `first_attempt` is the owner that
    /// first tried it, and otherwise `owner`.
    pub fn new(owner: Owner, first_attempt: Owner, timeout: Duration) -> Self {
        Self {
            owner,
            first_attempt,
            timeout,
            is_trying: false,
            takes_turns: true,
            escalates_early: true,
            scan_turns: Vec::new(),
            has_keys: false,
            writes: 0,
            areas: SmallVec::new(),
            tables: SmallVec::new(),
            places: None,
            has_ranges: false,
            lane: crate::sync::lane(),
            left_lane: false,
            closed_lanes: false,
            logs_grants: false,
            grants: Vec::new(),
        }
    }

    /// Whose it is.
    pub fn owner(&self) -> Owner {
        self.owner
    }

    /// Whether it has the whole of `table` exclusively.
    pub fn holds_whole(&self, table: TableId) -> bool {
        self.tables.iter().any(|locks| locks.id == table && locks.mode == Mode::Exclusive)
    }

    /// Sets the longest wait for one lock. Zero means never to wait.
    pub fn set_timeout(&mut self, timeout: Duration) {
        self.timeout = timeout;
    }

    /// Sets whether its reads wait for their turn at a contended key (K7), as they do at first.
    /// There is no point in that if it unlocks what it has read before it writes.
    pub fn set_takes_turns(&mut self, takes_turns: bool) {
        self.takes_turns = takes_turns;
    }

    /// Sets whether it trades many locks for a free table's before it must (L4), as it does at first.
    pub fn set_escalates_early(&mut self, escalates_early: bool) {
        self.escalates_early = escalates_early;
    }

    /// Makes `request`, unless it would have to wait. Then this returns `None`, and the request
    /// can be made again.
    #[inline]
    pub fn without_waiting<T>(
        &mut self,
        request: impl FnOnce(&mut Self) -> Result<T, LockError>,
    ) -> Option<T> {
        let writes = self.writes;
        self.is_trying = true;
        let outcome = request(self).inspect_err(|_| self.writes = writes);
        self.is_trying = false;
        outcome.ok()
    }

    /// Notes its locks on keys of `table`, so that later ones can be let go early.
    #[inline]
    pub fn mark(&self, table: TableId) -> KeyMark {
        KeyMark { table, keys: self.place(table).map_or(0, |at| self.tables[at].keys.len()) }
    }

    #[inline]
    pub(crate) fn request(&self) -> LockRequest {
        let age = Reverse(self.first_attempt);
        let rank = match self.first_attempt == self.owner {
            true => Rank::FirstAttempt { writes: self.writes, age },
            false => Rank::Retry { age },
        };
        LockRequest {
            owner: self.owner,
            rank,
            timeout: if self.is_trying { Duration::ZERO } else { self.timeout },
            may_defer: self.takes_turns && !self.timeout.is_zero(),
            is_first: !(self.has_keys || self.has_ranges || self.closed_lanes),
        }
    }

    /// Where `table` is in `tables`.
    #[inline]
    pub(crate) fn place(&self, table: TableId) -> Option<usize> {
        match &self.places {
            Some(places) => places.get(&table).copied(),
            None => self.tables.iter().position(|locks| locks.id == table),
        }
    }

    pub(crate) fn add_table(&mut self, id: TableId, mode: Mode) -> usize {
        let keys = SmallVec::new();
        self.tables.push(TableLocks { id, mode, keys, in_range_table: false, count: 0 });
        if self.tables.len() > FEW_TABLES || self.places.is_some() {
            let places = self.places.get_or_insert_default();
            let unlisted = self.tables.iter().enumerate().skip(places.len());
            places.extend(unlisted.map(|(place, locks)| (locks.id, place)));
        }
        self.tables.len() - 1
    }

    /// Forgets a table in which nothing is locked. The last one takes its place.
    pub(crate) fn remove_table(&mut self, place: usize) {
        let removed = self.tables.swap_remove(place);
        if let Some(places) = &mut self.places {
            places.remove(&removed.id);
            places.extend(self.tables.get(place).map(|moved| (moved.id, place)));
        }
    }

    pub(crate) fn forget_tables(&mut self) {
        self.forget_grants();
        self.tables.clear();
        self.places = None;
        self.scan_turns.clear();
        self.has_keys = false;
    }
}
