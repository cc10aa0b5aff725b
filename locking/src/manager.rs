//! The hierarchy of area, table, and key or range.

use std::time::Duration;

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::grants::Grant;
use crate::intents::Intents;
use crate::lock_table::{LockRequest, LockTable};
use crate::locker::TableLocks;
use crate::ranges::Ranges;
use crate::{AreaId, KeyMark, LockError, Locker, Mode, Owner, Resource, Stats, TableId};

/// Each time an owner has this many more locks in a table, it takes the table if that is free.
const ESCALATE_EVERY: usize = 4096;
/// With this many locks in a table, an owner waits for the whole table (L4).
const MAX_LOCKS_PER_TABLE: usize = 16 * ESCALATE_EVERY;

/// The locks of one database.
///
/// # Ranges
///
/// Ranges and keys meet through the caller's index, under the latch on the part of it that
/// holds the key. There, a scan checks [`is_readable`] for each key that it finds, and then
/// calls [`lock_range`]. A writer, who holds the key's exclusive lock, checks [`range_holder`]
/// before it writes. So whichever comes second sees the other. None of the three ever waits.
///
/// [`is_readable`]: LockManager::is_readable
/// [`lock_range`]: LockManager::lock_range
/// [`range_holder`]: LockManager::range_holder
#[derive(Debug)]
pub struct LockManager {
    pub(crate) shared_table: LockTable,
    pub(crate) intents: Intents,
    pub(crate) ranges: Ranges,
}

impl LockManager {
    /// A lock manager with nothing locked.
    pub fn new() -> Self {
        Self { shared_table: LockTable::new(), intents: Intents::new(), ranges: Ranges::new() }
    }

    /// Locks an area.
    #[inline]
    pub fn lock_area(
        &self,
        locker: &mut Locker,
        area: AreaId,
        mode: Mode,
    ) -> Result<(), LockError> {
        let place = locker.areas.iter().position(|&(id, _)| id == area);
        if place.is_some_and(|place| locker.areas[place].1.covers(mode)) {
            return Ok(());
        }
        if locker.areas.is_empty() {
            self.shared_table.yield_to_holder();
        }
        self.lock_whole(locker, Resource::Area(area), mode)?;
        locker.log(Grant::Area { area, was: place.map(|place| locker.areas[place].1) });
        match place {
            Some(place) => locker.areas[place].1 = locker.areas[place].1.join(mode),
            None => locker.areas.push((area, mode)),
        }
        Ok(())
    }

    /// Locks a table, after the intention lock above it.
    pub fn lock_table(
        &self,
        locker: &mut Locker,
        table: TableId,
        mode: Mode,
    ) -> Result<(), LockError> {
        self.table_place(locker, table, mode).map(drop)
    }

    /// Locks a key, whether or not it is stored, after the intention locks above it.
    #[inline]
    pub fn lock_key(
        &self,
        locker: &mut Locker,
        table: TableId,
        key: &[u8],
        mode: Mode,
    ) -> Result<(), LockError> {
        let place = self.table_place(locker, table, mode.intention())?;
        locker.writes += u64::from(mode == Mode::Exclusive);
        if let Err(refusal) = self.lock_key_for(locker.request(), locker, place, key, mode) {
            if mode != Mode::Shared {
                self.learn(&refusal, locker, table, key);
            }
            return Err(refusal);
        }
        self.bound_memory(locker, place)
    }

    /// Locks a key if that needs no wait, after [`LockManager::prepare_keys`].
    #[inline]
    pub fn try_lock_key(
        &self,
        locker: &mut Locker,
        table: TableId,
        key: &[u8],
        mode: Mode,
    ) -> bool {
        let place = locker.place(table).expect("the scan was prepared");
        let request = LockRequest { timeout: Duration::ZERO, ..locker.request() };
        self.lock_key_for(request, locker, place, key, mode).is_ok()
    }

    /// Lets go of the locks on keys that were first taken since `mark`. Nothing may have been
    /// written under them.
    #[inline]
    pub fn unlock_keys_since(&self, locker: &mut Locker, mark: KeyMark) {
        let Some(place) = locker.place(mark.table) else { return };
        let owner = locker.owner();
        let locks = &mut locker.tables[place];
        let count = locks.keys.len().saturating_sub(mark.keys);
        for hash in locks.keys.drain(locks.keys.len() - count..) {
            self.shared_table.release(owner, Resource::Key(hash));
        }
        locks.count -= count;
        locker.unlog_keys(mark.table, count);
    }

    /// Gets ready to lock keys of `table` in `mode` under a latch. Call it before each step, with
    /// no latch held, since it may wait. Returns whether the whole table is locked in that mode.
    pub fn prepare_keys(
        &self,
        locker: &mut Locker,
        table: TableId,
        mode: Mode,
    ) -> Result<bool, LockError> {
        let place = self.table_place(locker, table, mode.intention())?;
        self.bound_memory(locker, place)?;
        Ok(locker.tables[place].mode.covers(mode))
    }

    /// Like [`LockManager::prepare_keys`], for a scan that will lock ranges.
    pub fn prepare_scan(&self, locker: &mut Locker, table: TableId) -> Result<bool, LockError> {
        if self.prepare_keys(locker, table, Mode::Shared)? {
            return Ok(true);
        }
        self.announce_ranges(locker).map(|()| false)
    }

    /// Takes the lock that writers wait on when one of this owner's ranges is in their way.
    #[inline]
    pub(crate) fn announce_ranges(&self, locker: &mut Locker) -> Result<(), LockError> {
        if !locker.has_ranges {
            self.shared_table.acquire(
                locker.request(),
                Resource::RangesOf(locker.owner()),
                Mode::Exclusive,
            )?;
            locker.has_ranges = true;
            locker.log(Grant::Ranges);
        }
        Ok(())
    }

    /// Whether `key` is sure to hold nobody else's uncommitted write. If not, wait for it with
    /// a shared [`LockManager::lock_key`].
    #[inline]
    pub fn is_readable(&self, locker: &Locker, table: TableId, key: &[u8]) -> bool {
        let owner = locker.owner();
        let resource = Resource::Key(hash(table, key));
        let written =
            self.shared_table.shard(resource).get(&resource).is_some_and(|entry| {
                entry.holders.conflicting(owner, Mode::Shared).next().is_some()
            });
        !written || self.ranges.holds(owner, table, key)
    }

    /// Locks the keys from `start` up to but not including `end` against others' writes, after
    /// [`LockManager::prepare_scan`]. It fails with a key that a writer is waiting to write:
    /// wait for that with a shared [`LockManager::lock_key`].
    pub fn lock_range(
        &self,
        locker: &mut Locker,
        table: TableId,
        start: &[u8],
        end: Option<&[u8]>,
    ) -> Result<(), Vec<u8>> {
        let owner = locker.owner();
        let place = locker.place(table);
        let place = place.expect("the scan was prepared");
        let locks = &mut locker.tables[place];
        if locks.mode.covers(Mode::Shared) {
            return Ok(());
        }
        assert!(locker.has_ranges, "K3: a range is locked that no writer could wait for");
        locks.in_range_table = true;
        let added = self.ranges.add(owner, table, start, end)?;
        locks.count += added;
        if added > 0 && locks.count.is_multiple_of(ESCALATE_EVERY) {
            self.try_escalate(locker, place);
        }
        Ok(())
    }

    /// Another owner whose range covers `key`, which `locker` has locked exclusively. If there
    /// is one, call [`LockManager::wait_for_ranges`] and ask again.
    #[inline]
    pub fn range_holder(&self, locker: &mut Locker, table: TableId, key: &[u8]) -> Option<Owner> {
        self.note_write(locker, table);
        let holder = self.ranges.obstacle(locker.owner(), table, key)?;
        let place = locker.place(table).expect("the key is locked");
        locker.tables[place].in_range_table = true;
        Some(holder)
    }

    /// Waits until `holder`, who has a range around `key`, has let go of its ranges.
    pub fn wait_for_ranges(
        &self,
        locker: &Locker,
        holder: Owner,
        table: TableId,
        key: &[u8],
    ) -> Result<(), LockError> {
        self.shared_table
            .acquire(locker.request(), Resource::RangesOf(holder), Mode::Shared)
            .inspect_err(|refusal| self.learn(refusal, locker, table, key))?;
        self.shared_table.release(locker.owner(), Resource::RangesOf(holder));
        Ok(())
    }

    /// Lets go of everything.
    pub fn release_all(&self, locker: &mut Locker) {
        self.release_all_and(locker, |_| {});
    }

    /// Lets go of everything, and then tells `freed` of each table that it could write.
    #[inline]
    pub fn release_all_and(&self, locker: &mut Locker, freed: impl FnMut(TableId)) {
        let owner = locker.owner();
        // Latest first: a transaction does well to take its hottest lock last.
        locker.tables.iter_mut().rev().for_each(|locks| self.release_inside(owner, locks));
        if std::mem::take(&mut locker.has_ranges) {
            self.shared_table.release(owner, Resource::RangesOf(owner));
        }
        let copied = !locker.areas.is_empty() && self.intents.release(locker.lane, owner);
        if std::mem::take(&mut locker.left_lane) || copied {
            let tables = locker.tables.iter().map(|locks| Resource::Table(locks.id.number));
            let areas = locker.areas.iter().map(|&(area, _)| Resource::Area(area));
            tables.chain(areas).for_each(|resource| self.shared_table.release(owner, resource));
        }
        if std::mem::take(&mut locker.closed_lanes) {
            self.intents.reopen();
        }
        let written = locker.tables.iter().filter(|locks| locks.mode.covers(Mode::IntentExclusive));
        written.map(|locks| locks.id).for_each(freed);
        locker.forget_tables();
        locker.areas.clear();
    }

    /// Ends the wait of `owner`, if it is waiting now, with [`LockError::Interrupted`].
    pub fn interrupt(&self, owner: Owner) {
        self.shared_table.waits.interrupt(owner, &self.shared_table);
    }

    /// The owners that `owner` is waiting for now.
    pub fn blockers(&self, owner: Owner) -> Vec<Owner> {
        self.shared_table.waits.blockers(owner, &self.shared_table)
    }

    /// Ends every wait with [`LockError::ShutDown`], now and from now on.
    pub fn shut_down(&self) {
        self.shared_table.waits.shut_down(&self.shared_table);
    }

    /// Counts since the lock manager was made.
    pub fn stats(&self) -> Stats {
        self.shared_table.waits.stats()
    }

    #[inline]
    fn lock_key_for(
        &self,
        request: LockRequest,
        locker: &mut Locker,
        place: usize,
        key: &[u8],
        mode: Mode,
    ) -> Result<(), LockError> {
        let locks = &mut locker.tables[place];
        // A key inside the owner's own range needs no shared lock. Asking for one could deadlock
        // with a writer that holds the key and waits for that range.
        let in_own_range =
            || locks.in_range_table && self.ranges.holds(request.owner, locks.id, key);
        if locks.mode.covers(mode) || (mode == Mode::Shared && in_own_range()) {
            return Ok(());
        }
        debug_assert!(
            locks.mode.covers(mode.intention()),
            "K6: a key is locked without intent on its table"
        );
        let (table, hash) = (locks.id, hash(locks.id, key));
        let was = match locker.logs_grants && mode != Mode::Shared {
            true => self.shared_table.mode_of(request.owner, Resource::Key(hash)),
            false => None,
        };
        if self.shared_table.acquire(request, Resource::Key(hash), mode)? {
            self.add_key(locker, place, hash);
        } else if let Some(was) = was.filter(|was| !was.covers(mode)) {
            locker.log(Grant::Upgrade { table, hash, was });
        }
        Ok(())
    }

    /// Records a lock on a key that has just been granted.
    #[inline]
    pub(crate) fn add_key(&self, locker: &mut Locker, place: usize, hash: u64) {
        locker.has_keys = true;
        let (table, index) = (locker.tables[place].id, locker.tables[place].keys.len());
        locker.log(Grant::Key { table, hash, index, guards_read: true });
        let locks = &mut locker.tables[place];
        locks.keys.push(hash);
        locks.count += 1;
        debug_assert!(locks.keys.len() <= locks.count, "L4: a key lock is not counted");
        if locks.count.is_multiple_of(ESCALATE_EVERY) {
            self.try_escalate(locker, place);
        }
    }

    /// Locks `table`, and returns its place in the locker.
    #[inline]
    pub(crate) fn table_place(
        &self,
        locker: &mut Locker,
        table: TableId,
        mode: Mode,
    ) -> Result<usize, LockError> {
        let place = locker.place(table);
        if let Some(place) = place.filter(|&place| locker.tables[place].mode.covers(mode)) {
            return Ok(place);
        }
        self.lock_area(locker, table.area, mode.intention())?;
        self.lock_whole(locker, Resource::Table(table.number), mode)?;
        locker.log(Grant::Table { table, was: place.map(|place| locker.tables[place].mode) });
        let place = place.unwrap_or_else(|| locker.add_table(table, mode));
        locker.tables[place].mode = locker.tables[place].mode.join(mode);
        Ok(place)
    }

    /// Locks an area or a table.
    #[inline]
    fn lock_whole(
        &self,
        locker: &mut Locker,
        resource: Resource,
        mode: Mode,
    ) -> Result<(), LockError> {
        if mode != mode.intention() {
            self.close_lanes(locker);
        } else if self.intents.try_acquire(locker.lane, locker.owner(), resource, mode) {
            return Ok(());
        }
        locker.left_lane = true;
        self.shared_table.acquire(locker.request(), resource, mode).map(drop)
    }

    fn close_lanes(&self, locker: &mut Locker) {
        if !std::mem::replace(&mut locker.closed_lanes, true) {
            self.intents.close(&self.shared_table);
        }
    }

    /// Trades the locks inside a table for one on the table, if that needs no wait (L4).
    #[cold]
    fn try_escalate(&self, locker: &mut Locker, place: usize) {
        if !locker.escalates_early {
            return;
        }
        self.close_lanes(locker);
        let owner = locker.owner();
        let locks = &mut locker.tables[place];
        let mode = escalated(locks.mode);
        let area = locker.areas.iter().find(|(area, _)| *area == locks.id.area);
        assert!(
            area.is_some_and(|(_, held)| held.covers(mode.intention())),
            "K6: a table is locked without intent on its area"
        );
        if self.shared_table.try_acquire(owner, Resource::Table(locks.id.number), mode).is_ok() {
            assert!(mode.covers(locks.mode), "L4: escalation weakens the lock on a table");
            let (table, was) = (locks.id, std::mem::replace(&mut locks.mode, mode));
            locker.log(Grant::Table { table, was: Some(was) });
            self.release_escalated(locker, place);
        }
    }

    /// Past the limit, waits for the table and lets go of the locks inside it (L4).
    #[inline]
    fn bound_memory(&self, locker: &mut Locker, place: usize) -> Result<(), LockError> {
        let TableLocks { id, mode, count, .. } = locker.tables[place];
        if count >= MAX_LOCKS_PER_TABLE {
            self.lock_table(locker, id, escalated(mode))?;
            self.release_escalated(locker, place);
        }
        Ok(())
    }

    /// Lets go of the locks inside a table, which the lock on the table now stands for (L4).
    #[cold]
    fn release_escalated(&self, locker: &mut Locker, place: usize) {
        let owner = locker.owner();
        locker.log(Grant::Escalation(locker.tables[place].id));
        let locks = &mut locker.tables[place];
        assert!(locks.mode.covers(Mode::Shared), "L4: an intention lock cannot stand for keys");
        debug_assert!(
            locks
                .keys
                .iter()
                .filter_map(|&hash| self.shared_table.mode_of(owner, Resource::Key(hash)))
                .all(|held| locks.mode.covers(held)),
            "L4: escalation gives up a key that the table's lock does not cover"
        );
        self.release_inside(owner, locks);
    }

    #[inline]
    fn release_inside(&self, owner: Owner, locks: &mut TableLocks) {
        // Ranges go first, so that a scan that a key's release wakes does not find the key still
        // marked as wanted.
        if std::mem::take(&mut locks.in_range_table) {
            self.ranges.release(owner, locks.id);
        }
        while let Some(hash) = locks.keys.pop() {
            self.shared_table.release(owner, Resource::Key(hash));
        }
        locks.count = 0;
    }
}

/// [`Holdings`](crate::Holdings) are stored, so this function is part of the format.
#[inline]
pub(crate) fn hash(table: TableId, key: &[u8]) -> u64 {
    // The table number is hashed first. XXH3 only adds the seed to a short key, so close keys in
    // tables with close numbers would collide.
    xxh3_64_with_seed(key, xxh3_64(&table.number.to_le_bytes()))
}

/// The table lock that covers whatever may have been locked under `held`.
pub(crate) fn escalated(held: Mode) -> Mode {
    if Mode::Shared.covers(held) { Mode::Shared } else { Mode::Exclusive }
}

impl Default for LockManager {
    fn default() -> Self {
        Self::new()
    }
}
