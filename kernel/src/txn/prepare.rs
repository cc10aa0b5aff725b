//! Preparing a transaction, and carrying out the decision on it.

use std::sync::atomic::Ordering::SeqCst;
use std::time::SystemTime;

use koda_locking::{AreaId, Holdings, Mode, TableHoldings, TableId};
use koda_wal::Lsn;

use super::notes::STEP_BYTES;
use super::txn_state::Phase;
use super::{Commit, TxnState};
use crate::base::Result;
use crate::base::wire::{Wire, wire_as, wire_enum, wire_struct};
use crate::format::record::{RecordHeader, Undo};
use crate::txn::engine::Engine;

/// What a restart must know of a prepared transaction, beside its other steps. It is journalled as
/// the last of those, so it is carried forward with them, and a rollback cancels it.
pub(super) struct PrepareState {
    pub id: String,
    pub since: SystemTime,
    pub locks: Holdings,
}

wire_struct!(PrepareState { id, since, locks });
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

impl TxnState {
    /// Gives the prepare record its place in the journal, and returns its end.
    pub fn prepare(&mut self, engine: &Engine, id: &str, since: SystemTime) -> Result<Lsn> {
        let store = &engine.store;
        self.call(engine, |state| state.list_ghosts(engine))?;
        self.call(engine, |state| {
            let locks = engine.locks.holdings(&state.locker);
            let prepare_state = PrepareState { id: id.to_owned(), since, locks }.to_wire();
            prepare_state.chunks(STEP_BYTES).try_for_each(|bytes| {
                state.undo_chain.make_room(store)?;
                state.undo_chain.step(Undo::PrepareState(bytes)).take(store, [], []).map(drop)
            })?;
            state.undo_chain.pay_debt(store)
        })?;
        let txn = self.id();
        let last = self.undo_chain.last.expect("a prepare state is never empty");
        self.phase = Phase::Prepared;
        self.lockless.close_view(engine);
        let patience = self.patience.siblings(store.versions.set_aside());
        let record = self.undo_chain.start_record(RecordHeader::Prepare { txn, last });
        let appended = engine.guard(|| {
            debug_assert!(
                store.versions.txn_entry(txn).is_some(),
                "R2: snapshots would see a prepared transaction"
            );
            Ok(store.journal.append_commit(record, patience)?.end)
        });
        appended.inspect_err(|cause| engine.halt(cause))
    }

    /// Like [`TxnState::commit`]. Only a halt can make this fail (R1), and then the next open finds
    /// the transaction prepared or committed.
    pub fn commit_prepared(&mut self, engine: &Engine) -> Result<Commit> {
        engine.store.versions.recall();
        let sealed = engine.guard(|| {
            assert!(self.is_prepared(), "R1: a transaction has ended before its decision");
            // With no step, `seal` would look for room in the journal, and might find none.
            assert!(self.undo_chain.last.is_some(), "R1: a full disk could fail this commit");
            self.seal(engine)
        });
        sealed.inspect_err(|cause| engine.halt(cause))
    }

    /// Makes a prepared transaction open again, for a decision to roll it back.
    pub fn reopen(&mut self, engine: &Engine) {
        assert!(self.is_prepared(), "R1: a transaction has ended before its decision");
        engine.store.versions.recall();
        self.undo_chain.txn_entry.doomed.store(false, SeqCst);
        self.phase = Phase::Open;
    }

    /// Rolls back, without waiting for the journal.
    pub fn roll_back_lazily(&mut self, engine: &Engine) -> Result<()> {
        if self.is_open() { self.undo_and_end(engine) } else { engine.check_running() }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use koda_locking::{LockManager, Locker, Owner};

    use super::*;

    #[test]
    fn a_prepare_state_has_its_documented_bytes() {
        let locks = LockManager::new();
        let table = TableId { area: AreaId(1), number: 9 };
        let mut locker = Locker::new(Owner(1), Owner(1), Duration::ZERO);
        locks.lock_key(&mut locker, table, b"k", Mode::Exclusive).unwrap();
        locks.prepare_scan(&mut locker, table).unwrap();
        locks.lock_range(&mut locker, table, b"a", Some(b"b")).unwrap();
        let since = SystemTime::UNIX_EPOCH + Duration::from_micros(3);
        let prepare_state = PrepareState { id: "g".into(), since, locks: locks.holdings(&locker) };
        let areas = b"\x01\x01\x01";
        let table = b"\x02\x01\x09\x01";
        let keys = b"\x01\xf3\x9e\xc9\xe9\xfa\xc6\xce\xb1\x20\x05";
        let ranges = b"\x01\x01a\x01\x01b";
        let parts: [&[u8]; 6] = [b"\x1e\x01g\x03\x1a", areas, b"\x01\x15", table, keys, ranges];
        assert_eq!(prepare_state.to_wire(), parts.concat());
    }
}
