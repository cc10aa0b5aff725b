//! Work that is done in place of what is rolled back.

use koda_kernel::{Database, Error, ErrorKind, Table, Transaction};

/// Deletes the row, and has it lengthened if that is undone.
fn attempt(txn: &mut Transaction, table: &Table) {
    txn.delete(table, "k").unwrap();
    let table = table.clone();
    txn.on_rollback(move |txn| {
        txn.put(&table, "k", [&txn.get(&table, "k")?.unwrap()[..], b"x"].concat())
    });
}

#[test]
fn a_fallback_runs_once_for_each_undoing_and_never_for_a_commit() {
    let db = Database::in_memory().unwrap();
    let table = db.open_table("t").unwrap();
    db.transact(|txn| txn.put(&table, "k", "")).unwrap();
    let older = db.snapshot().unwrap();
    let count = || db.snapshot().unwrap().get(&table, "k").unwrap().map(|record| record.len());
    let start = || {
        let mut txn = db.begin().unwrap();
        txn.put(&table, "other", "").unwrap();
        let savepoint = txn.savepoint().unwrap();
        attempt(&mut txn, &table);
        (txn, savepoint)
    };
    drop(start());
    start().0.rollback().unwrap();
    start().0.prepare("g").unwrap();
    db.rollback_prepared("g").unwrap();
    assert_eq!((count(), db.snapshot().unwrap().count(&table, ..).unwrap()), (Some(3), 1));

    for (end, expected) in [(Transaction::rollback as fn(_) -> _, 4), (Transaction::commit, 5)] {
        let (mut txn, savepoint) = start();
        let later = txn.savepoint().unwrap();
        txn.rollback_to(&later).unwrap();
        assert_eq!(txn.get(&table, "k").unwrap(), None);
        (0..2).for_each(|_| txn.rollback_to(&savepoint).unwrap());
        end(txn).unwrap();
        assert_eq!(count(), Some(expected));
    }
    start().0.commit().unwrap();
    assert_eq!((count(), older.get(&table, "k").unwrap()), (None, Some("".into())));
    drop(older);
    db.audit().unwrap();
}

#[test]
fn a_fallback_that_fails_or_panics_has_no_effect_and_spoils_no_other() {
    let db = Database::in_memory().unwrap();
    let table = db.open_table("t").unwrap();
    let mut txn = db.begin().unwrap();
    for key in ["fails", "panics", "works"] {
        let table = table.clone();
        txn.on_rollback(move |txn| {
            txn.put(&table, key, "")?;
            assert_ne!(key, "panics");
            if key == "fails" { Err(Error::new(ErrorKind::Io, "no")) } else { Ok(()) }
        });
    }
    txn.rollback().unwrap();
    assert!(koda_tests::contents(&db).unwrap()["t"].keys().eq(["works"]));
}
