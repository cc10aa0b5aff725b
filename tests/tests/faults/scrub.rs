//! The scrub of a lone database.

use std::path::Path;
use std::time::Duration;

use koda_disk::SimDisk;
use koda_kernel::{Database, Healing, Options, TableOptions, Task};
use koda_tests::short::{create, fill};
use koda_tests::{PATH, roomy};

use crate::{commit_each, damage_record};

/// One scrub follows another, with no rest.
fn restless(disk: &SimDisk) -> Options {
    roomy(disk).scrub_interval(Some(Duration::from_millis(1))).scrub_bytes_per_second(u64::MAX)
}

/// What is known once a whole scrub has been made after the call.
fn after_a_scrub(db: &Database) -> Healing {
    let healing = || db.stats().healing;
    let wanted = healing().scrubs + 2;
    while healing().scrubs < wanted {
        std::thread::yield_now();
    }
    healing()
}

fn spoil(disk: &SimDisk, text: &[u8]) {
    let area = Path::new(PATH).join("main.area");
    let (_, bytes) = disk.files().into_iter().find(|(path, _)| *path == area).unwrap();
    let offset = bytes.windows(text.len()).position(|window| window == text).unwrap();
    disk.flip_bit(&area, offset as u64, 0).unwrap();
}

#[test]
fn it_writes_a_page_again_from_the_cache_and_counts_what_it_cannot_mend() {
    let disk = SimDisk::new(0);
    let db = roomy(&disk).open(PATH).unwrap();
    // The last table takes the others' place in the double-write file.
    for (name, rows) in [("cold", 1), ("warm", 1), ("other", 100_000)] {
        fill(&db, &db.open_table(name).unwrap(), 0..rows, format!("a {name} row").as_bytes());
        db.checkpoint().unwrap();
    }
    db.close().unwrap();
    let db = restless(&disk).open(PATH).unwrap();
    let snapshot = db.snapshot().unwrap();
    assert_eq!(snapshot.count(&snapshot.table("warm").unwrap().unwrap(), ..).unwrap(), 1);
    let findings = || {
        let Healing { pages_repaired, faults, .. } = after_a_scrub(&db);
        (pages_repaired, faults)
    };
    assert_eq!(findings(), (0, 0));
    spoil(&disk, b"a warm row");
    assert_eq!(findings(), (1, 0));
    assert_eq!(findings(), (1, 0), "it is still bad on disk");

    spoil(&disk, b"a cold row");
    assert_eq!(findings(), (1, 1));
    commit_each(&db, 0..3);
    damage_record(&disk, PATH, 1);
    assert_eq!(findings(), (1, 2));
}

#[test]
fn it_finds_nothing_in_a_sound_database_whatever_goes_on() {
    let disk = SimDisk::new(0);
    let db = restless(&disk).cache_bytes(0).max_redo_bytes(0).open(PATH).unwrap();
    for round in 0..6u8 {
        db.create_area("side", "side.area").unwrap();
        for options in [TableOptions::new(), TableOptions::new().area("side")] {
            let table = create(&db, "t", options);
            (0..10).for_each(|part| fill(&db, &table, part * 50..part * 60, &[round; 3000]));
            assert_eq!(db.stats().healing.faults, 0);
            db.transact(|txn| txn.drop_table(&table)).unwrap();
        }
        db.control().compact(&Task::new().give_way(false)).unwrap();
        db.drop_area("side").unwrap();
        assert_eq!(db.stats().healing.faults, 0);
    }
    let Healing { pages_repaired, faults, scrubbed_bytes, .. } = after_a_scrub(&db);
    assert_eq!((pages_repaired, faults), (0, 0));
    assert!(scrubbed_bytes > 0);
}

#[test]
fn pages_that_are_used_again_after_a_close_cut_them_off_need_no_repair() {
    let disk = SimDisk::new(0);
    let db = roomy(&disk).open(PATH).unwrap();
    let table = db.open_table("t").unwrap();
    fill(&db, &table, 0..1000, &[1; 3000]);
    db.checkpoint().unwrap();
    db.transact(|txn| txn.drop_table(&table)).unwrap();
    db.close().unwrap();
    let db = restless(&disk).open(PATH).unwrap();
    fill(&db, &db.open_table("t").unwrap(), 0..1000, &[2; 3000]);
    let Healing { pages_repaired, faults, .. } = after_a_scrub(&db);
    assert_eq!((pages_repaired, faults), (0, 0));
}
