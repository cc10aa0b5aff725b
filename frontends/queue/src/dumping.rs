//! What `koda dump` and `koda load` need, to move a queue with all that belongs to it. None of it
//! is part of the public API, and it may change in any release.

use std::collections::BTreeSet;

use koda_kernel::{ControlSnapshot, Result, Transaction};

pub use crate::tables::{IDS, queue_in};

use crate::tables::KINDS;
use crate::verify::QueueCheck;

/// The names of the kernel's tables that make up a queue.
pub fn tables_of(queue: &str) -> [String; 3] {
    KINDS.map(|kind| format!("{kind}{queue}"))
}

/// Keeps the ids in these loaded queues from being given out again, and returns their faults.
pub fn finish(txn: &mut Transaction, queues: &BTreeSet<String>) -> Result<Vec<String>> {
    let check =
        QueueCheck::begin(&mut ControlSnapshot::from(&**txn), |name| queues.contains(name))?;
    if let Some(last) = check.last_ids.values().max() {
        let ids = txn.create_sequence(IDS)?;
        txn.skip_values(&ids, last.saturating_add(1))?;
    }
    Ok(check.finish(&mut ControlSnapshot::from(&**txn))?.faults)
}
