//! An owner's locks as plain data, so that they can outlive the process.

use crate::ranges::Range;
use crate::{AreaId, LockError, LockManager, Locker, Mode, Resource, TableId};

/// All that one owner has locked.
#[derive(Debug, PartialEq, Eq)]
pub struct Holdings {
    /// Its locks on areas.
    pub areas: Vec<(AreaId, Mode)>,
    /// Its locks on tables, and in them.
    pub tables: Vec<TableHoldings>,
}

/// What one owner has locked on and in one table.
#[derive(Debug, PartialEq, Eq)]
pub struct TableHoldings {
    /// The table.
    pub id: TableId,
    /// The lock on the whole of it.
    pub mode: Mode,
    /// Keys, by their hashes.
    pub keys: Vec<(u64, Mode)>,
    /// Ranges of keys.
    pub ranges: Vec<Range>,
}

impl LockManager {
    /// What `locker` holds now.
    pub fn holdings(&self, locker: &Locker) -> Holdings {
        let owner = locker.owner();
        let held =
            |&hash: &u64| Some((hash, self.shared_table.mode_of(owner, Resource::Key(hash))?));
        let tables = locker.tables.iter().map(|locks| TableHoldings {
            id: locks.id,
            mode: locks.mode,
            keys: locks.keys.iter().filter_map(held).collect(),
            ranges: self.ranges.list(owner, locks.id),
        });
        Holdings { areas: locker.areas.to_vec(), tables: tables.collect() }
    }

    /// Takes exactly `holdings` again. It escalates none, since that might shut out the next
    /// owner whose locks are to be restored.
    pub fn restore(&self, locker: &mut Locker, holdings: &Holdings) -> Result<(), LockError> {
        let owner = locker.owner();
        holdings.areas.iter().try_for_each(|&(area, mode)| self.lock_area(locker, area, mode))?;
        for TableHoldings { id, mode, keys, ranges } in &holdings.tables {
            let place = self.table_place(locker, *id, *mode)?;
            for &(hash, mode) in keys {
                if self.shared_table.acquire(locker.request(), Resource::Key(hash), mode)? {
                    locker.tables[place].keys.push(hash);
                }
            }
            for (start, end) in ranges {
                self.announce_ranges(locker)?;
                locker.tables[place].in_range_table = true;
                let added = self.ranges.add(owner, *id, start, end.as_deref());
                added.expect("no writer waits while locks are restored");
            }
            locker.tables[place].count += keys.len() + ranges.len();
        }
        Ok(())
    }
}
