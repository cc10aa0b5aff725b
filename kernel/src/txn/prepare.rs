//! Preparing a transaction, and carrying out the decision on it.

use std::sync::atomic::Ordering::SeqCst;
use std::time::SystemTime;

use koda_locking::{AreaId, Holdings, Mode, TableHoldings, TableId};
use koda_wal::Lsn;

use super::notes::STEP_BYTES;
use super::work::Phase;
use super::{Commit, Work};
use crate::base::Result;
use crate::base::wire::{Wire, wire_as, wire_enum, wire_struct};
use crate::format::record::{Head, Undo};
use crate::txn::engine::Engine;

/// What a restart must know of a prepared transaction, beside its other steps. It is journalled as
/// the last of those, so it is carried forward with them, and a rollback cancels it.
pub(super) struct Dossier {
    pub id: String,
    pub since: SystemTime,
    pub locks: Holdings,
}

wire_struct!(Dossier { id, since, locks });
wire_struct!(Holdings { areas, tables });
wire_struct!(TableHoldings { id, mode, keys, ranges });
wire_struct!(TableId { area, number });
wire_enum!(Mode {
    IntentShared,
    IntentExclusive,
    Shared,
    Update,
    SharedIntentExclusive,
    Exclusive
});
wire_as! {
    AreaId as u32: |id| id.0, |number| Some(AreaId(number));
}

impl Work {
    /// Gives the prepare record its place in the journal, and returns its end.
    pub fn prepare(&mut self, engine: &Engine, id: &str, since: SystemTime) -> Result<Lsn> {
        let store = &engine.store;
        self.call(engine, |work| work.leave_ghosts(engine))?;
        self.call(engine, |work| {
            let locks = engine.locks.holdings(&work.locker);
            let dossier = Dossier { id: id.to_owned(), since, locks }.to_wire();
            dossier.chunks(STEP_BYTES).try_for_each(|bytes| {
                work.trail.prepare(store)?;
                work.trail.step(Undo::Dossier(bytes)).take(store, [], []).map(drop)
            })
        })?;
        let (txn, last) = (self.id(), self.trail.last.expect("a dossier is never empty"));
        self.phase = Phase::Prepared;
        let patience = self.patience.siblings(store.versions.set_aside());
        let record = self.trail.start_record(Head::Prepare { txn, last });
        let appended = engine.guard(|| Ok(store.journal.append_commit(record, patience)?.end));
        appended.inspect_err(|cause| engine.halt(cause))
    }

    /// Like [`Work::commit`]. Only a halt can make it fail, and then it is still prepared or has
    /// committed.
    pub fn commit_prepared(&mut self, engine: &Engine) -> Result<Commit> {
        engine.store.versions.recall();
        engine.guard(|| self.seal(engine)).inspect_err(|cause| engine.halt(cause))
    }

    /// Takes back its being prepared, so that it can be rolled back. Nothing else may follow.
    pub fn reopen(&mut self, engine: &Engine) {
        engine.store.versions.recall();
        self.trail.writer.doomed.store(false, SeqCst);
        self.phase = Phase::Open;
    }

    /// Rolls back, and waits for nothing.
    pub fn roll_back_lazily(&mut self, engine: &Engine) -> Result<()> {
        if self.is_open() { self.abandon(engine) } else { engine.check_running() }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use koda_locking::{LockManager, Locker, Owner};

    use super::*;

    #[test]
    fn a_dossier_has_its_documented_bytes() {
        let (locks, table) = (LockManager::new(), TableId { area: AreaId(1), number: 9 });
        let mut locker = Locker::new(Owner(1), Owner(1), Duration::ZERO);
        locks.lock_key(&mut locker, table, b"k", Mode::Exclusive).unwrap();
        locks.prepare_scan(&mut locker, table).unwrap();
        locks.lock_range(&mut locker, table, b"a", Some(b"b")).unwrap();
        let since = SystemTime::UNIX_EPOCH + Duration::from_micros(3);
        let dossier = Dossier { id: "g".into(), since, locks: locks.holdings(&locker) };
        let (areas, table) = (b"\x01\x01\x01", b"\x02\x01\x09\x01");
        let (keys, ranges) =
            (b"\x01\xf3\x9e\xc9\xe9\xfa\xc6\xce\xb1\x20\x05", b"\x01\x01a\x01\x01b");
        let parts: [&[u8]; 6] = [b"\x1e\x01g\x03\x1a", areas, b"\x01\x15", table, keys, ranges];
        assert_eq!(dossier.to_wire(), parts.concat());
    }
}
