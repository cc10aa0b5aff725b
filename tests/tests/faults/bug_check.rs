//! A panic inside the kernel, here from its disk.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use koda_disk::SimDisk;
use koda_kernel::{Database, ErrorKind, Result, Table};
use koda_tests::{PATH, cramped};

use crate::{commit_each, count};

fn panic_at_next_write(disk: &SimDisk) {
    let armed = AtomicBool::new(true);
    disk.before_each_write(move || assert!(!armed.swap(false, SeqCst), "X1: an invariant"));
}

fn dumps(disk: &SimDisk) -> Vec<String> {
    let dumps =
        disk.files().into_iter().filter(|(path, _)| path.extension().is_some_and(|e| e == "txt"));
    dumps.map(|(_, bytes)| String::from_utf8(bytes).unwrap()).collect()
}

#[test]
fn a_broken_invariant_halts_the_database_and_leaves_a_dump_with_no_records() {
    type Call = fn(&Database, &Table) -> Result<()>;
    let calls: [(Call, ErrorKind); 4] = [
        (|db, table| db.transact(|txn| txn.put(table, "secret", "")), ErrorKind::OutcomeUnknown),
        (|db, table| db.begin()?.put(table, "secret", vec![1; 2 << 20]), ErrorKind::Halted),
        (|db, _| db.checkpoint(), ErrorKind::Halted),
        (|db, _| db.clone().close(), ErrorKind::Halted),
    ];
    for (call, kind) in calls {
        let disk = SimDisk::new(0);
        let db = cramped(&disk).open(PATH).unwrap();
        commit_each(&db, 0..3);
        let table = db.open_table("t").unwrap();
        db.transact(|txn| txn.put(&table, "secret key", "secret record")).unwrap();
        panic_at_next_write(&disk);
        let error = call(&db, &table).unwrap_err();
        assert_eq!(error.kind(), kind);
        assert!(
            error.to_string().contains("X1: an invariant; see /data/test.koda/bug-check-"),
            "{error}"
        );
        assert!(db.begin().is_err() && db.snapshot().is_err());
        drop(db);

        let [dump] = &dumps(&disk)[..] else { panic!("there should be one dump") };
        let expected = ["X1: an invariant", "commits: 5", "commit by 6", "insert at slot"];
        assert!(expected.iter().all(|text| dump.contains(text)), "{dump}");
        assert!(!dump.contains("secret") && !dump.contains("record 0"), "{dump}");
        assert_eq!(count(&cramped(&disk).open(PATH).unwrap()), 4);
    }
}

#[test]
fn one_during_recovery_fails_the_open() {
    let disk = SimDisk::new(0);
    commit_each(&cramped(&disk).open(PATH).unwrap(), 0..3);
    panic_at_next_write(&disk);
    assert!(cramped(&disk).open(PATH).unwrap_err().to_string().contains("bug check"));
    assert_eq!((dumps(&disk).len(), count(&cramped(&disk).open(PATH).unwrap())), (1, 3));
}
