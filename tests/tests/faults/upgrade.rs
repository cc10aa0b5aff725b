//! Going from format version 1 to the present one.

use std::fs;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use koda_disk::{Access, Disk, Fault, Permissions, SimDisk};
use koda_kernel::{Database, Error, ErrorKind, Result, Task};
use koda_tests::short::refused;
use koda_tests::{Contents, PATH, contents_of, cramped, roomy};

use crate::kept::format_1;
use crate::segments;

fn import(disk: &SimDisk, from: &Path, to: &Path) {
    disk.create_dir_durably(to, Permissions::Private).unwrap();
    for entry in fs::read_dir(from).unwrap().map(std::io::Result::unwrap) {
        let from = entry.path();
        let to = to.join(entry.file_name());
        if from.is_dir() {
            import(disk, &from, &to);
        } else {
            disk.open(&to, Access::Create).unwrap();
            disk.replace(&to, &fs::read(from).unwrap()).unwrap();
        }
    }
    disk.sync_dir(to).unwrap();
}

fn kept_database(name: &str) -> SimDisk {
    let disk = SimDisk::new(0);
    import(&disk, &format_1(name), Path::new(PATH));
    disk.after_kill()
}

fn read(db: &Database) -> Result<Contents> {
    contents_of(&*db.snapshot()?)
}

/// The format version of each area, and then of the newest segment.
fn versions(disk: &SimDisk) -> Vec<u8> {
    let areas = disk.files().into_iter().filter(|(path, _)| {
        path.starts_with(PATH) && path.extension().is_some_and(|e| e == "area")
    });
    areas
        .map(|(_, bytes)| bytes[32])
        .chain(segments(disk, PATH).pop().map(|(_, bytes)| bytes[12]))
        .collect()
}

#[track_caller]
fn assert_whole(disk: &SimDisk, expected: &Contents) {
    let db = cramped(disk).open(PATH).unwrap();
    assert!(read(&db).unwrap() == *expected);
    assert_eq!(db.control().verify(&Task::new()).unwrap().faults, []);
    db.close().unwrap();
    assert_eq!(versions(disk), [2; 4]);
}

#[test]
fn an_upgrade_survives_a_crash_or_a_failed_write_at_any_step() {
    for name in ["closed", "crashed"] {
        let old = kept_database(name);
        let expected = read(&cramped(&old.after_kill()).open(PATH).unwrap()).unwrap();
        for fault in [Fault::PowerCut, Fault::FailOnce] {
            for at in 0.. {
                let disk = old.after_kill();
                disk.fail_after(at, fault);
                let outcome = cramped(&disk).open(PATH).and_then(Database::close);
                assert_whole(&disk.after_power_cut(at), &expected);
                assert_whole(&disk.after_kill(), &expected);
                if !disk.has_failed() {
                    assert!(outcome.is_ok() && at > 50);
                    break;
                }
            }
        }
    }
}

/// The mebibytes that the message of an upgrade on a full disk asks for.
fn asked_for(error: &Error) -> u64 {
    assert_eq!(error.kind(), ErrorKind::DiskFull, "{error}");
    let message = error.to_string();
    let amounts =
        message.split(" MiB in ").filter_map(|part| part.rsplit(' ').next()?.parse::<u64>().ok());
    amounts.reduce(|a, b| a + b).unwrap_or_else(|| panic!("{message}"))
}

#[test]
fn an_upgrade_that_has_no_room_changes_nothing_and_says_how_much_it_needs() {
    for (name, options) in
        [("closed", cramped as fn(&_) -> _), ("closed", roomy), ("crashed", roomy)]
    {
        let disk = kept_database(name);
        let expected = read(&cramped(&disk.after_kill()).open(PATH).unwrap()).unwrap();
        let before = disk.files();
        let open_with = |free_bytes| {
            disk.set_capacity(Some(disk.used_bytes() + free_bytes));
            options(&disk).open(PATH)
        };
        let needed_bytes = asked_for(&open_with(0).unwrap_err()) << 20;
        assert!(needed_bytes <= 6 << 20);
        for free_bytes in (0..needed_bytes).step_by(100 << 10) {
            assert_eq!(asked_for(&open_with(free_bytes).unwrap_err()) << 20, needed_bytes);
            assert!(disk.files() == before);
        }
        open_with(needed_bytes).and_then(Database::close).unwrap();
        // It has its reserve.
        open_with(0).and_then(Database::close).unwrap();
        disk.set_capacity(None);
        assert_whole(&disk, &expected);
    }
}

#[test]
fn an_upgrade_survives_a_disk_that_fills_at_any_step() {
    for name in ["closed", "crashed"] {
        let old = kept_database(name);
        let expected = read(&cramped(&old.after_kill()).open(PATH).unwrap()).unwrap();
        let mut failures = 0;
        for at in 0..40 {
            let disk = old.after_kill();
            let writes = AtomicU64::new(0);
            let hooked = disk.clone();
            disk.before_each_write(move || {
                if writes.fetch_add(1, Relaxed) == at {
                    hooked.set_capacity(Some(hooked.used_bytes()));
                }
            });
            let outcome = cramped(&disk).open(PATH).map(|db| drop(db.close()));
            // The hook keeps its disk alive.
            disk.before_each_write(|| {});
            if let Err(error) = outcome {
                failures += 1;
                let copy = disk.after_kill();
                if name == "closed" {
                    assert!(
                        read(&cramped(&copy).read_only(true).open(PATH).unwrap()).unwrap()
                            == expected
                    );
                }
                assert_eq!(cramped(&copy).salvage(PATH, "/saved", &Task::new()).unwrap().lost, []);
                disk.set_capacity(Some(disk.used_bytes() + (asked_for(&error) << 20)));
                assert_whole(&disk, &expected);
            }
            assert_whole(&disk.after_power_cut(at), &expected);
        }
        assert!(failures > 0);
    }
}

#[test]
fn a_read_only_open_and_a_salvage_leave_format_1_as_it_is() {
    for name in ["closed", "crashed"] {
        let disk = kept_database(name);
        let before = disk.files();
        match cramped(&disk).read_only(true).open(PATH) {
            Ok(db) => assert_eq!(
                (name, db.control().verify(&Task::new()).unwrap().faults),
                ("closed", vec![])
            ),
            refusal => refused(refusal, ErrorKind::NeedsRecovery, PATH),
        }
        let salvage = cramped(&disk).salvage(PATH, "/saved", &Task::new()).unwrap();
        assert!(salvage.lost.is_empty() && salvage.records > 100, "{salvage:?}");
        assert!(disk.files().into_iter().filter(|(path, _)| path.starts_with(PATH)).eq(before));
        assert_eq!(versions(&disk), [1; 4]);
    }
}

#[test]
fn an_area_that_is_away_during_the_upgrade_gets_its_own_when_it_is_back() {
    let disk = kept_database("closed");
    let expected = read(&cramped(&disk.after_kill()).open(PATH).unwrap()).unwrap();
    let home = Path::new(PATH).join("side.area");
    let away = Path::new(PATH).join("side.away");
    disk.rename(&home, &away).unwrap();
    cramped(&disk).open(PATH).unwrap().close().unwrap();
    disk.rename(&away, &home).unwrap();
    assert_eq!(versions(&disk), [2, 2, 1, 2]);
    assert_whole(&disk, &expected);
}

#[test]
fn a_page_that_is_put_back_from_before_the_upgrade_is_not_served() {
    let disk = kept_database("crashed");
    let path = Path::new(PATH).join("main.area");
    let file =
        |disk: &SimDisk| disk.files().into_iter().find(|(found, _)| *found == path).unwrap().1;
    let old = file(&disk);
    let expected = read(&cramped(&disk).open(PATH).unwrap()).unwrap();
    let new = file(&disk);
    let pages = (0..old.len().min(new.len())).step_by(8192).map(|at| at..at + 8192);
    let changed = Vec::from_iter(pages.filter(|page| old[page.clone()] != new[page.clone()]));
    assert!(changed.len() > 3);
    for page in changed {
        let disk = disk.after_kill();
        let mut mixed = new.clone();
        mixed[page.clone()].copy_from_slice(&old[page]);
        disk.replace(&path, &mixed).unwrap();
        match cramped(&disk).open(PATH).and_then(|db| read(&db)) {
            Ok(found) => assert!(found == expected),
            refusal => refused(refusal, ErrorKind::Damaged, "main.area is damaged"),
        }
    }
}
