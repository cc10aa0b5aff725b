//! The markers of attached processes' commits (H2, H3). They are notes in the catalog's tree, so no
//! table, dump or change stream shows them.

use crate::base::{LockWait, Result, key};
use crate::catalog::MARKER_NOTE;
use crate::db::attached::calls::Marker;
use crate::db::attached::claim;
use crate::db::{Database, Snapshot, Table, Transaction};

fn key_of(tenant: u64, slot: u32) -> [u8; 13] {
    let mut key = [MARKER_NOTE; 13];
    key[1..9].copy_from_slice(&tenant.to_be_bytes());
    key[9..].copy_from_slice(&slot.to_be_bytes());
    key
}

pub(super) fn write(txn: &mut Transaction, tenant: u64, marker: Marker) -> Result<()> {
    let (key, record) = (key_of(tenant, marker.slot), marker.serial.to_le_bytes());
    txn.call(|engine, state| state.write_marker(engine, &key, &record))
}

fn catalog(db: &Database) -> Table {
    Table::new(db.engine().catalog.table.clone())
}

/// Every marker so far, durable or not, with its tenant.
fn list(db: &Database) -> Result<Vec<(u64, Marker)>> {
    let snapshot = Snapshot::of_every_commit(db.clone())?;
    let parse = |key: &[u8], record: &[u8]| {
        let (tenant, slot) = key[1..].split_first_chunk()?;
        let slot = u32::from_be_bytes(slot.try_into().ok()?);
        let serial = u64::from_le_bytes(record.try_into().ok()?);
        Some((u64::from_be_bytes(*tenant), Marker { slot, serial }))
    };
    let malformed = || db.engine().catalog.malformed(&db.engine().store);
    let rows = snapshot.range(&catalog(db), key::prefix([MARKER_NOTE]));
    rows.map(|row| row.and_then(|(key, record)| parse(&key, &record).ok_or_else(malformed)))
        .collect()
}

/// The last serial that was kept in each slot of a tenure. That is ended first if it has not been,
/// so the answer is final.
pub(super) fn of(db: &Database, tenant: u64) -> Result<Vec<(u32, u64)>> {
    super::find(db, tenant).inspect(|tenant| tenant.end());
    let own = list(db)?.into_iter().filter(|(other, _)| *other == tenant);
    db.engine().await_commits()?;
    Ok(own.map(|(_, marker)| (marker.slot, marker.serial)).collect())
}

/// Deletes the markers that nobody can ask for. What fails is left for the next time.
pub(in crate::control) fn tidy(db: &Database) {
    if db.engine().check_running().is_err() || db.engine().store.read_only {
        return;
    }
    let _one_at_a_time = db.servers().tidying.lock();
    claim::remove_stale(db.path());
    let delete = || -> Result<()> {
        let mut stale = list(db)?;
        // A tenant that is still listed may be writing its markers, which it does with no lock.
        stale.retain(|&(tenant, _)| {
            !claim::may_be_held(db.path(), tenant) && super::find(db, tenant).is_none()
        });
        if stale.is_empty() {
            return Ok(());
        }
        let mut txn = db.begin()?;
        txn.set_lock_wait(LockWait::Never);
        txn.set_escalates_early(false);
        for (tenant, marker) in stale {
            txn.delete(&catalog(db), key_of(tenant, marker.slot))?;
        }
        txn.commit_pipelined().map(drop)
    };
    if let Err(error) = delete() {
        tracing::debug!(%error, "cannot delete the markers of processes that have left");
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Options;

    #[test]
    fn a_marker_has_its_documented_key() {
        assert_eq!(key_of(0x0102, 3), [9, 0, 0, 0, 0, 0, 0, 1, 2, 0, 0, 0, 3]);
    }

    #[test]
    fn h3_markers_are_reused_and_go_with_their_claim() {
        let folder = tempfile::tempdir().unwrap();
        let attach = || Options::new().share(true).open(&folder).unwrap();
        let owner = attach();
        let [first, second] = [attach(), attach()];
        for (db, name) in [(&first, "a"), (&first, "b"), (&second, "c")] {
            db.open_table(name).unwrap();
        }
        assert_eq!(list(&owner).unwrap().len(), 2);
        first.close().unwrap();
        assert_eq!(list(&owner).unwrap().len(), 1);
        owner.close().unwrap();
        // A new owner keeps them for a process that has yet to notice it.
        let owner = attach();
        tidy(&owner);
        assert_eq!(list(&owner).unwrap().len(), 1);
        second.snapshot().map(drop).unwrap();
        assert_eq!(list(&owner).unwrap().len(), 0);
    }
}
