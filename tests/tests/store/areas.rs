//! Making and dropping storage areas, and failures on the way.

use std::path::Path;

use koda_disk::{Disk, Fault, SimDisk};
use koda_kernel::{Database, ErrorKind, MAIN_AREA, Result, TableOptions};
use koda_tests::{PATH, contents, cramped};

use crate::{after_power_cut, create, fill, fresh, refused};

const FILE: &str = "/elsewhere/a.area";

fn names(db: &Database) -> Vec<String> {
    db.areas().into_iter().map(|area| area.name).collect()
}

fn has_file(disk: &SimDisk) -> bool {
    disk.identity(Path::new(FILE)).is_ok()
}

#[test]
fn an_area_holds_its_tables_and_can_be_dropped_once_nothing_needs_it() {
    let (disk, db, _) = fresh();
    db.create_area("a", FILE).unwrap();
    let table = create(&db, "far", TableOptions::new().area("a"));
    fill(&db, &table, 0..100, &[1; 10_000]);
    let [main, area] = db.areas().try_into().unwrap();
    assert_eq!((table.area(), &*area.path), ("a", Path::new(FILE)));
    assert!(area.len_bytes > 1_000_000 && main.len_bytes < 200_000);

    refused(db.drop_area("a"), ErrorKind::InUse, "\"far\"");
    let snapshot = db.snapshot().unwrap();
    db.transact(|txn| txn.drop_table(&table)).unwrap();
    refused(db.drop_area("a"), ErrorKind::InUse, "snapshot");
    drop(snapshot);
    db.drop_area("a").unwrap();
    assert!(names(&db) == [MAIN_AREA] && !has_file(&disk));
    refused(db.begin().unwrap().get(&table, ""), ErrorKind::TableGone, "\"far\"");

    db.create_area("a", FILE).unwrap();
    fill(&db, &create(&db, "far", TableOptions::new().area("a")), 0..3, b"");
    assert_eq!(contents(&after_power_cut(&disk, 0)).unwrap()["far"].len(), 3);
}

#[test]
fn a_bad_name_or_place_is_refused() {
    let (_, db, _) = fresh();
    db.create_area("a", FILE).unwrap();
    for name in ["a", MAIN_AREA] {
        refused(db.create_area(name, "new.area"), ErrorKind::AreaExists, name);
    }
    for path in [FILE, "main.area", "double.write", "/elsewhere"] {
        refused(db.create_area("b", path), ErrorKind::AreaExists, path);
    }
    refused(db.create_area("b", "x/../journal/b"), ErrorKind::InvalidInput, "journal");
    refused(db.create_area("", "new.area"), ErrorKind::InvalidInput, "empty");
    refused(db.drop_area(MAIN_AREA), ErrorKind::InvalidInput, "main");
    refused(db.drop_area("b"), ErrorKind::NotFound, "\"b\"");
    let nowhere = TableOptions::new().area("b");
    refused(db.transact(|txn| txn.create_table_with("u", &nowhere)), ErrorKind::NotFound, "\"b\"");
    assert_eq!(names(&db), [MAIN_AREA, "a"]);
}

/// Has each fault happen at each I/O of `change`. `check` gets the next open, and whether `change`
/// had succeeded.
fn at_each_io(
    start: &SimDisk,
    change: impl Fn(&Database) -> Result<()>,
    check: impl Fn(&SimDisk, &Database, bool),
) {
    for fault in [Fault::PowerCut, Fault::FailOnce] {
        for at in 0.. {
            println!("{fault:?} at {at}");
            let disk = start.after_kill();
            let db = cramped(&disk).open(PATH).unwrap();
            fill(&db, &db.open_table("t").unwrap(), 0..5, b"");
            disk.fail_after(at, fault);
            let is_done = change(&db).is_ok();
            let cuts = (0..4).map(|seed| disk.after_power_cut(at * 4 + seed));
            for disk in cuts.chain([disk.after_kill()]) {
                let db = cramped(&disk).open(PATH).unwrap();
                check(&disk, &db, is_done);
                assert!(contents(&after_power_cut(&disk, at)).unwrap() == contents(&db).unwrap());
                assert_eq!(contents(&db).unwrap()["t"].len(), 5);
                db.audit().unwrap();
            }
            if !disk.has_failed() {
                assert!(is_done && at > 5);
                break;
            }
        }
    }
}

#[test]
fn a_fault_at_any_io_of_making_an_area_leaves_it_whole_or_ready_to_be_made() {
    let check = |_: &SimDisk, db: &Database, is_done: bool| {
        if names(db).len() == 1 {
            assert!(!is_done);
            db.create_area("a", FILE).unwrap();
        }
        fill(db, &create(db, "far", TableOptions::new().area("a")), 0..20, &[1; 1000]);
    };
    at_each_io(&SimDisk::new(0), |db| db.create_area("a", FILE), check);
}

#[test]
fn a_fault_at_any_io_of_dropping_an_area_leaves_it_whole_or_gone_with_its_file() {
    let (start, db, _) = fresh();
    db.create_area("a", FILE).unwrap();
    fill(&db, &create(&db, "far", TableOptions::new().area("a")), 0..50, &[1; 3000]);
    let change = |db: &Database| {
        db.transact(|txn| txn.create_table("far").and_then(|table| txn.drop_table(&table)))?;
        db.drop_area("a")
    };
    at_each_io(&start, change, |disk, db, is_done| {
        if names(db).len() == 2 {
            assert!(!is_done);
            change(db).unwrap();
        }
        assert!(!has_file(disk) && !has_file(&disk.after_power_cut(0)));
    });
}

#[test]
fn an_area_that_a_full_disk_refused_can_be_made_later() {
    let mut refusals = 0;
    for spare_kib in (0..64).step_by(4) {
        let (disk, db, _) = fresh();
        disk.set_capacity(Some(disk.used_bytes() + (spare_kib << 10)));
        let outcome = db.create_area("a", FILE);
        disk.set_capacity(None);
        if outcome.is_err() {
            refused(outcome, ErrorKind::DiskFull, "the disk is full");
            db.create_area("a", FILE).unwrap();
            refusals += 1;
        }
        assert_eq!(names(&after_power_cut(&disk, 0)), [MAIN_AREA, "a"]);
    }
    assert!(refusals > 0);
}
