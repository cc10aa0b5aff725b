//! Going back to the locks that an owner had at a savepoint.
//!
//! While an owner asks for it, each grant is logged with what was held before. Going back reads
//! that log from its end. Two things cannot be undone exactly, and both err towards holding more:
//!
//! - An escalation has let go of older locks, so the table's lock must go on standing for those.
//! - Ranges are merged as they are locked, so they are freed only if there was none before.

use std::collections::BTreeMap;

use crate::manager::escalated;
use crate::{AreaId, LockManager, Locker, Mode, Resource, TableId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Grant {
    Area {
        area: AreaId,
        was: Option<Mode>,
    },
    Table {
        table: TableId,
        was: Option<Mode>,
    },
    /// The locks inside the table have been let go.
    Escalation(TableId),
    /// A new lock, which went at `index` among the table's keys.
    Key {
        table: TableId,
        hash: u64,
        index: usize,
        guards_read: bool,
    },
    Upgrade {
        table: TableId,
        hash: u64,
        was: Mode,
    },
    /// The owner is about to lock its first range.
    Ranges,
}

/// A place in an owner's log of grants. The default is its start.
#[derive(Clone, Copy, Debug, Default)]
pub struct GrantMark(usize);

/// What the lock on a table goes back to.
struct Earlier {
    mode: Option<Mode>,
    has_escalated: bool,
}

impl Locker {
    /// Starts to log its grants, or stops and forgets them. It does not log at first.
    pub fn set_logs_grants(&mut self, logs: bool) {
        self.logs_grants = logs;
        if !logs {
            self.forget_grants();
        }
    }

    /// Makes all that it holds now safe from [`LockManager::release_since`].
    pub fn forget_grants(&mut self) {
        self.grants.clear();
    }

    /// The present end of its log.
    #[inline]
    pub fn grant_mark(&self) -> GrantMark {
        GrantMark(self.grants.len())
    }

    /// Notes that the keys that it has locked since `mark` were overwritten without being read.
    #[inline]
    pub fn note_blind_write(&mut self, mark: GrantMark) {
        for grant in self.grants.iter_mut().skip(mark.0) {
            if let Grant::Key { guards_read, .. } = grant {
                *guards_read = false;
            }
        }
    }

    #[inline]
    pub(crate) fn log(&mut self, grant: Grant) {
        if self.logs_grants {
            self.grants.push(grant);
        }
    }

    /// Takes the latest `count` new keys out of the log, so that brief locks do not pile up there.
    #[inline]
    pub(crate) fn unlog_keys(&mut self, of: TableId, count: usize) {
        let is_key = |grant: &Grant| matches!(grant, Grant::Key { table, .. } if *table == of);
        for _ in 0..count.min(self.grants.len()) {
            let latest = self.grants.iter().rposition(is_key);
            latest.map(|at| self.grants.remove(at));
        }
    }
}

impl LockManager {
    /// Frees the locks that were granted since `mark`, and weakens again those that were
    /// strengthened. What was written under them must have been undone. With `keeps_reads`, all
    /// that may have been read under them stays locked, shared. Tags then stay as they are, since
    /// only their users know what each mode guards.
    ///
    /// It tells `freed` of each table that the owner could write, and may now hold less of.
    pub fn release_since(
        &self,
        locker: &mut Locker,
        mark: GrantMark,
        keeps_reads: bool,
        mut freed: impl FnMut(TableId),
    ) {
        let grants = locker.grants.split_off(mark.0.min(locker.grants.len()));
        if !keeps_reads && grants.contains(&Grant::Ranges) {
            self.release_ranges(locker);
        }
        let kept = |held: Mode| keeps_reads.then(|| held.reading_part());
        for (table, earlier) in self.release_keys(locker, &grants, keeps_reads) {
            let place = locker.place(table).expect("a table in the log is locked");
            let locks = &mut locker.tables[place];
            let held = locks.mode;
            let inside = !locks.keys.is_empty() || locks.in_range_table;
            let mode = join([earlier.mode, kept(held), inside.then_some(Mode::IntentShared)]);
            match mode {
                Some(mode) => locks.mode = mode,
                None => locker.remove_table(place),
            }
            self.weaken_whole(locker, Resource::Table(table.number), mode);
            if earlier.has_escalated && mode.is_some() {
                // An older savepoint must know of it too.
                locker.log(Grant::Escalation(table));
            }
            if held.covers(Mode::IntentExclusive) {
                freed(table);
            }
        }
        for &grant in grants.iter().rev() {
            let Grant::Area { area, was } = grant else { continue };
            let place = locker.areas.iter().position(|&(id, _)| id == area);
            let place = place.expect("an area in the log is locked");
            let inside = locker.tables.iter().filter(|locks| locks.id.area == area);
            let intent = join(inside.map(|locks| Some(locks.mode.intention())));
            let mode = join([was, kept(locker.areas[place].1), intent]);
            match mode {
                Some(mode) => locker.areas[place].1 = mode,
                None => drop(locker.areas.remove(place)),
            }
            self.weaken_whole(locker, Resource::Area(area), mode);
        }
    }

    fn release_ranges(&self, locker: &mut Locker) {
        let owner = locker.owner();
        for locks in locker.tables.iter_mut().filter(|locks| locks.in_range_table) {
            self.ranges.release(owner, locks.id);
            (locks.in_range_table, locks.count) = (false, locks.keys.len());
        }
        locker.has_ranges = false;
        self.shared_table.release(owner, Resource::RangesOf(owner));
    }

    /// Undoes the grants of keys, and works out what each table that `grants` name goes back to.
    fn release_keys(
        &self,
        locker: &mut Locker,
        grants: &[Grant],
        keeps_reads: bool,
    ) -> BTreeMap<TableId, Earlier> {
        let owner = locker.owner();
        let mut tables = BTreeMap::new();
        for &grant in grants.iter().rev() {
            let (Grant::Table { table, .. }
            | Grant::Escalation(table)
            | Grant::Key { table, .. }
            | Grant::Upgrade { table, .. }) = grant
            else {
                continue;
            };
            if keeps_reads && table.is_tags() {
                continue;
            }
            let place = locker.place(table).expect("a table in the log is locked");
            let locks = &mut locker.tables[place];
            let earlier = tables.entry(table).or_insert_with(|| {
                // A scan would try for ever to wait for a key that is wanted, but not locked.
                locks.in_range_table = locks.in_range_table && self.ranges.unwant(owner, table);
                Earlier { mode: Some(locks.mode), has_escalated: false }
            });
            let weaken = |hash, mode| self.shared_table.weaken(owner, Resource::Key(hash), mode);
            match grant {
                Grant::Escalation(_) => earlier.has_escalated = true,
                Grant::Table { was, .. } if earlier.has_escalated => {
                    earlier.mode = was.map(escalated)
                }
                Grant::Table { was, .. } => earlier.mode = was,
                Grant::Upgrade { hash, was, .. } => weaken(hash, Some(was)),
                // An escalation has let it go already.
                Grant::Key { hash, index, .. } if locks.keys.get(index) != Some(&hash) => {}
                Grant::Key { hash, guards_read: true, .. } if keeps_reads => {
                    weaken(hash, Some(Mode::Shared))
                }
                Grant::Key { hash, index, .. } => {
                    weaken(hash, None);
                    locks.keys.swap_remove(index);
                    locks.count -= 1;
                }
                Grant::Area { .. } | Grant::Ranges => unreachable!("it names no table"),
            }
        }
        tables
    }

    /// The lane goes first, so that nobody can copy the stronger lock from there afterwards.
    fn weaken_whole(&self, locker: &Locker, resource: Resource, mode: Option<Mode>) {
        self.intents.weaken(locker.lane, locker.owner(), resource, mode);
        self.shared_table.weaken(locker.owner(), resource, mode);
    }
}

/// The weakest mode that covers all of `modes`, where `None` is no lock.
fn join(modes: impl IntoIterator<Item = Option<Mode>>) -> Option<Mode> {
    modes.into_iter().flatten().reduce(Mode::join)
}
