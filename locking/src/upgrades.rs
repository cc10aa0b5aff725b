//! Learning which reads lead to writes, so that those readers take turns (K7).
//!
//! A read of one key takes its turn at that key's lock. A scan may find other keys each time, as
//! when it takes the first row of a queue, or the last in order to number the next. So it takes its
//! turn at a key that stands for where it starts.

use crate::manager::hash;
use crate::{LockError, LockManager, Locker, Mode, Resource, TableId};

/// The end of its range that a scan starts from.
#[derive(Clone, Copy, Debug)]
pub enum ScanStart<'a> {
    /// It goes up from this key.
    Low(&'a [u8]),
    /// It goes down from just before this key, or from the end of the table.
    High(Option<&'a [u8]>),
}

impl ScanStart<'_> {
    fn hash(self, table: TableId) -> u64 {
        match self {
            Self::Low(key) => hash(table, key) ^ 1,
            Self::High(Some(key)) => hash(table, key) ^ 2,
            Self::High(None) => hash(table, &[]) ^ 3,
        }
    }
}

impl LockManager {
    /// Waits for its turn, if scans from `start` have been deadlocking over what they go on to
    /// write. Call it after [`LockManager::prepare_scan`].
    #[inline]
    pub fn take_scan_turn(
        &self,
        locker: &mut Locker,
        table: TableId,
        start: ScanStart<'_>,
    ) -> Result<(), LockError> {
        let request = locker.request();
        let hash = start.hash(table);
        let turn = Resource::Key(hash);
        if request.may_defer
            && self.shared_table.has_turns(turn)
            && self.shared_table.acquire(request, turn, Mode::Shared)?
        {
            let place = locker.place(table).expect("the scan was prepared");
            self.add_key(locker, place, hash);
            locker.scan_turns.push((table, turn));
        }
        Ok(())
    }

    /// The owner is about to write to `table`, which bears out the turns that its scans took there.
    #[inline]
    pub(crate) fn note_write(&self, locker: &mut Locker, table: TableId) {
        if !locker.scan_turns.is_empty() {
            let borne_out = locker.scan_turns.extract_if(.., |(scanned, _)| *scanned == table);
            borne_out.for_each(|(_, turn)| self.shared_table.note_upgrade(turn));
        }
    }

    /// The owner has been refused on its way to writing `key`. If that was a deadlock, and it had
    /// read the key, then those who read as it did take turns from now on.
    #[cold]
    pub(crate) fn learn(&self, refusal: &LockError, locker: &Locker, table: TableId, key: &[u8]) {
        if !matches!(refusal, LockError::Deadlock { .. }) {
            return;
        }
        let resource = Resource::Key(hash(table, key));
        let held = self.shared_table.mode_of(locker.owner(), resource);
        if matches!(held, Some(Mode::Shared | Mode::Update)) {
            self.shared_table.start_turns(resource);
        }
        if let Some((low, high)) = self.ranges.around(locker.owner(), table, key) {
            for start in [ScanStart::Low(&low), ScanStart::High(high.as_deref())] {
                self.shared_table.start_turns(Resource::Key(start.hash(table)));
            }
        }
    }
}
