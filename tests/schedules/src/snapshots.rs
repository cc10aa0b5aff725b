//! Snapshots that start and end beside commits and rollbacks.

use std::sync::atomic::{AtomicU8, Ordering::SeqCst};

use koda_disk::SimDisk;
use koda_kernel::{Database, Reader, Result, Table, Transaction};

use crate::{explore, open, together};

/// State `n` has `n` under the key 0, and one more record, under the key `n`.
fn advance(txn: &mut Transaction, table: &Table) -> Result<u8> {
    let state = txn.get_for_update(table, [0])?.unwrap()[0] + 1;
    txn.put(table, [0], [state])?;
    txn.delete(table, [state - 1])?;
    txn.insert(table, [state], "").map(|()| state)
}

fn state_in(reader: &Reader, table: &Table) -> u8 {
    let state = reader.get(table, [0]).unwrap().unwrap()[0];
    let keys: Vec<_> = reader.range(table, ..).map(|row| row.unwrap().0[0]).collect();
    assert_eq!(keys, [0, state], "it sees part of a transaction");
    state
}

fn durable_state(disk: &SimDisk) -> u8 {
    let db: Database = open(&disk.after_power_cut(0));
    state_in(&db.snapshot().unwrap(), &db.open_table("t").unwrap())
}

#[test]
fn s1_a_snapshot_has_what_was_acknowledged_and_only_what_is_durable() {
    explore(500, || {
        let disk = SimDisk::new(0);
        let acknowledged = AtomicU8::new(1);
        let db = open(&disk);
        let table = db.open_table("t").unwrap();
        db.transact(|txn| txn.put(&table, [0], [1]).and(txn.put(&table, [1], ""))).unwrap();
        let commit =
            || acknowledged.fetch_max(db.transact(|txn| advance(txn, &table)).unwrap(), SeqCst);
        let look = |cuts_power: bool| {
            let before = acknowledged.load(SeqCst);
            let snapshot = db.snapshot().unwrap();
            let durable = if cuts_power { durable_state(&disk) } else { u8::MAX };
            let state = state_in(&snapshot, &table);
            assert!((before..=durable).contains(&state), "{state} is not in {before}..={durable}");
            assert_eq!(state_in(&snapshot, &table), state);
        };
        together(&[
            &|| (0..2).for_each(|_| _ = commit()),
            &|| {
                advance(&mut db.begin().unwrap(), &table).unwrap();
                commit();
            },
            &|| look(true),
            &|| (0..3).for_each(|_| look(false)),
        ]);
        assert_eq!(durable_state(&disk), 4);
        db.audit().unwrap();
    });
}
