//! Rolling a transaction back from outside, whatever its own thread is doing.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use koda_locking::Owner;

use super::TxnState;
use crate::base::ids::TxnId;
use crate::base::{Error, ErrorKind, Result};
use crate::txn::engine::Engine;

pub(super) fn aborted(txn: TxnId) -> Error {
    Error::new(ErrorKind::Aborted, format!("transaction {} was aborted, and rolled back", txn.0))
}

/// Marks `txn` as doomed, and returns once it has been rolled back. The next call on a doomed
/// transaction does that. Its own thread makes the call if it is busy, and otherwise this one does.
pub(crate) fn abort(engine: &Engine, txn: TxnId) -> Result<()> {
    let not_active =
        || Error::new(ErrorKind::NotFound, format!("transaction {} is not active", txn.0));
    let versions = &engine.store.versions;
    let entry = versions.active_entry(txn).ok_or_else(not_active)?;
    entry.doomed.store(true, SeqCst);
    // This polls only while the transaction's own thread is in a call. Each round interrupts any
    // wait for a lock, so that call ends. So does the loop, once the transaction has ended or is
    // prepared, or the database has stopped.
    while versions.active_entry(txn).is_some() {
        engine.check_running()?;
        engine.locks.interrupt(Owner(txn.0));
        entry.txn_state.get().ok_or_else(not_active)?;
        let state = TxnState::of(&entry);
        match state.as_ref().and_then(|state| state.try_lock()) {
            Some(state) if state.is_prepared() => {
                let message =
                    format!("transaction {} is prepared, so only a decision can end it", txn.0);
                return Err(Error::new(ErrorKind::InUse, message));
            }
            Some(mut state) if state.is_open() => drop(state.call(engine, |_| Ok(()))),
            _ => std::thread::sleep(Duration::from_millis(1)),
        }
    }
    if entry.abandoned.load(SeqCst) { Ok(()) } else { Err(not_active()) }
}
