//! Pages that are sound but stale, and files from different moments (P10, P11).

use std::path::{Path, PathBuf};
use std::sync::Arc;

use koda_disk::{Disk, Lie, SimDisk};
use koda_kernel::{Database, ErrorKind, FolderVault, Restore, Result, Sources, TableOptions, Task};
use koda_tests::short::{create, fill, refused};
use koda_tests::{PATH, contents, cramped};

/// The only leaf of the first table.
const LEAF: usize = 4;
const STALE: &str = "(page 4): it is not the version that was last written";

fn path(name: &str) -> PathBuf {
    Path::new(PATH).join(name)
}

fn bytes(disk: &SimDisk, name: &str) -> Vec<u8> {
    disk.files().into_iter().find(|(found, _)| *found == path(name)).unwrap().1
}

/// Gives a page of the file `name` what it has in `other`.
fn transplant(disk: &SimDisk, name: &str, page: usize, other: &[u8]) {
    let mut file = bytes(disk, name);
    let stretch = page * 8192..(page + 1) * 8192;
    file[stretch.clone()].copy_from_slice(&other[stretch]);
    disk.replace(&path(name), &file).unwrap();
}

fn open(disk: &SimDisk) -> Database {
    cramped(disk).open(PATH).unwrap()
}

fn put(db: &Database, record: &str) {
    let table = db.open_table("t").unwrap();
    db.transact(|txn| txn.put(&table, "key", record)).unwrap();
}

fn get(db: &Database) -> Result<String> {
    let snapshot = db.snapshot()?;
    let record = snapshot.get(&snapshot.table("t")?.unwrap(), "key")?;
    Ok(String::from_utf8(record.unwrap().into()).unwrap())
}

/// Writes enough elsewhere that the journal forgets all that came before.
fn outlive_the_journal(db: &Database) {
    let table = db.open_table("elsewhere").unwrap();
    (0..100).for_each(|byte| fill(db, &table, 0..1, &[byte; 4000]));
    db.checkpoint().unwrap();
}

fn vault(disk: &SimDisk, name: &str) -> FolderVault {
    FolderVault::on(Arc::new(disk.clone()), name)
}

fn faults(db: &Database) -> Vec<Option<u32>> {
    db.control().verify(&Task::new()).unwrap().faults.into_iter().map(|fault| fault.page).collect()
}

/// A database whose table is in a second storage area.
fn with_a_side_area() -> (SimDisk, Database) {
    let disk = SimDisk::new(0);
    let db = open(&disk);
    db.create_area("side", "side.area").unwrap();
    create(&db, "t", TableOptions::new().area("side"));
    (disk, db)
}

/// A closed database that has NEW in all but the page on disk, and a backup from when it had OLD.
fn with_a_lost_write(is_in_the_journal: bool) -> SimDisk {
    let disk = SimDisk::new(0);
    let db = open(&disk);
    put(&db, "OLD");
    db.control().backup(&vault(&disk, "/backup"), None, &Task::new()).unwrap();
    outlive_the_journal(&db);
    db.close().unwrap();
    let old = bytes(&disk, "main.area");
    // A new epoch, whose first segment has room for a commit and a close.
    let db = open(&disk);
    put(&db, "NEW");
    if !is_in_the_journal {
        outlive_the_journal(&db);
    }
    db.close().unwrap();
    transplant(&disk, "main.area", LEAF, &old);
    disk
}

#[test]
fn p10_a_lost_write_is_damage_to_reads_checks_backups_and_salvage_until_it_is_repaired() {
    let disk = with_a_lost_write(false);
    let task = Task::new();
    let reader = cramped(&disk).read_only(true).open(PATH).unwrap();
    refused(get(&reader), ErrorKind::Damaged, STALE);
    assert_eq!(faults(&reader), [Some(4)]);
    drop(reader);
    let salvage = cramped(&disk).salvage(PATH, "/saved", &task).unwrap();
    assert_eq!(Vec::from_iter(salvage.lost.iter().map(|range| &*range.table)), ["t"]);

    let db = open(&disk);
    refused(db.control().backup(&vault(&disk, "/later"), None, &task), ErrorKind::Damaged, STALE);
    assert_eq!(db.control().salvage(Path::new("/saved2"), &task).unwrap().lost, salvage.lost);
    assert_eq!(db.control().repair(&Sources::new(), &task).unwrap().left.len(), 1);
    let repair =
        db.control().repair(&Sources::new().backup(&vault(&disk, "/backup")), &task).unwrap();
    assert_eq!((repair.mended.len(), repair.left), (1, vec![]));
    assert_eq!(get(&open(&disk.after_power_cut(0))).unwrap(), "NEW");
}

#[test]
fn p10_a_lost_write_is_mended_from_the_journal_where_that_reaches() {
    let disk = with_a_lost_write(true);
    let task = Task::new();
    let reader = || cramped(&disk).read_only(true).open(PATH).unwrap();
    assert_eq!(get(&reader()).unwrap(), "NEW");
    assert_eq!(faults(&reader()), [Some(4)]);
    assert_eq!(cramped(&disk).salvage(PATH, "/saved", &task).unwrap().lost, []);
    assert_eq!(get(&cramped(&disk).open("/saved").unwrap()).unwrap(), "NEW");

    let repaired = disk.after_kill();
    let repair = open(&repaired).control().repair(&Sources::new(), &task).unwrap();
    assert_eq!((repair.mended.len(), repair.left), (1, vec![]));
    assert_eq!(get(&open(&repaired)).unwrap(), "NEW");

    let backup = vault(&disk, "/later");
    open(&disk).control().backup(&backup, None, &task).unwrap();
    assert_eq!(faults(&reader()), []);
    cramped(&disk)
        .restore("/restored", &Restore::new(Sources::new().backup(&backup)), &task)
        .unwrap();
    assert_eq!(get(&cramped(&disk).open("/restored").unwrap()).unwrap(), "NEW");
}

#[test]
fn p10_a_checkpoint_whose_header_and_its_neighbours_were_lost_is_mended_at_the_next_open() {
    let disk = SimDisk::new(0);
    let db = open(&disk);
    put(&db, "OLD");
    db.checkpoint().unwrap();
    db.open_table("new").unwrap();
    disk.lie_after(0, Lie::Drop, |path| path.ends_with("main.area"));
    let expected = contents(&db).unwrap();
    db.close().unwrap();
    assert!(!disk.will_lie());
    assert_eq!(contents(&open(&disk)).unwrap(), expected);
    assert_eq!(faults(&open(&disk)), []);
}

#[test]
fn p10_a_write_that_is_lost_during_a_restore_is_noticed() {
    let disk = SimDisk::new(0);
    let task = Task::new();
    let db = open(&disk);
    put(&db, "OLD");
    fill(&db, &db.open_table("elsewhere").unwrap(), 0..300, &[1; 4000]);
    db.control().backup(&vault(&disk, "/backup"), None, &task).unwrap();
    put(&db, "NEW");
    fill(&db, &db.open_table("elsewhere").unwrap(), 0..300, &[2; 4000]);
    db.control().archive(&vault(&disk, "/archive"), &task).unwrap();
    let expected = contents(&db).unwrap();
    let mut noticed = 0;
    for at in 0.. {
        let disk = disk.after_kill();
        disk.lie_after(at, Lie::Drop, |path| path.ends_with("main.area"));
        let [backup, archive] = ["/backup", "/archive"].map(|name| vault(&disk, name));
        let plan = Restore::new(Sources::new().backup(&backup).archive(&archive));
        let restored = cramped(&disk).restore("/restored", &plan, &task);
        match restored.and_then(|_| contents(&cramped(&disk).open("/restored")?)) {
            Ok(found) => assert!(found == expected),
            Err(error) => noticed += u32::from(error.kind() == ErrorKind::Damaged),
        }
        if disk.will_lie() {
            return assert!(noticed > 5, "{noticed} of {at}");
        }
    }
}

#[test]
fn p10_a_map_that_is_missing_or_old_is_damage_and_a_restore_of_the_area_makes_another() {
    let disk = with_a_lost_write(true);
    let task = Task::new();
    let (map, old) = disk
        .files()
        .into_iter()
        .find(|(path, _)| path.extension().is_some_and(|e| e == "checksums"))
        .unwrap();
    put(&open(&disk), "NEWER");
    for is_missing in [true, false] {
        let disk = disk.after_kill();
        if is_missing { disk.remove(&map) } else { disk.replace(&map, &old) }.unwrap();
        refused(cramped(&disk).open(PATH), ErrorKind::Damaged, map.to_str().unwrap());
        let salvage = cramped(&disk).salvage(PATH, "/saved", &task).unwrap();
        assert_eq!((salvage.lost.len(), salvage.warnings.len()), (0, usize::from(is_missing)));
        let backup = vault(&disk, "/backup");
        cramped(&disk).restore_main_area(PATH, &Sources::new().backup(&backup), &task).unwrap();
        assert_eq!(get(&open(&disk)).unwrap(), "NEWER");
        assert!(disk.identity(&map).is_err());
    }
}

#[test]
fn a_file_that_is_cut_off_before_its_map_of_pages_fails_a_check_and_a_backup() {
    let (disk, db) = with_a_side_area();
    outlive_the_journal(&db);
    db.close().unwrap();
    disk.replace(&path("side.area"), &bytes(&disk, "side.area")[..8192]).unwrap();
    let db = open(&disk);
    assert!(faults(&db).contains(&Some(1)));
    let backup = db.control().backup(&vault(&disk, "/backup"), None, &Task::new());
    refused(backup, ErrorKind::Damaged, "(page 1)");
}

#[test]
fn p11_a_page_from_a_later_moment_is_refused_however_far_the_journal_grows() {
    let disk = SimDisk::new(0);
    put(&open(&disk), "OLD");
    outlive_the_journal(&open(&disk));
    let copy = disk.after_kill();
    put(&open(&disk), "NEW");
    transplant(&copy, "main.area", LEAF, &bytes(&disk, "main.area"));
    let db = open(&copy);
    refused(get(&db), ErrorKind::Damaged, "ahead of the journal");
    fill(&db, &db.open_table("elsewhere").unwrap(), 0..3, &[9; 4000]);
    refused(get(&db), ErrorKind::Damaged, STALE);
    // The page's LSN is now among those that redo goes over.
    let read = cramped(&copy.after_kill()).open(PATH).and_then(|db| get(&db));
    refused(read, ErrorKind::Damaged, "(page 4)");
}

#[test]
fn p11_an_area_from_a_later_moment_stays_offline_however_far_the_journal_grows() {
    let (disk, db) = with_a_side_area();
    put(&db, "OLD");
    db.close().unwrap();
    let copy = disk.after_kill();
    copy.remove(&path("side.area")).unwrap();
    outlive_the_journal(&open(&copy));
    put(&open(&disk), "NEW");
    copy.open(&path("side.area"), koda_disk::Access::Create).unwrap();
    copy.replace(&path("side.area"), &bytes(&disk, "side.area")).unwrap();
    for _ in 0..2 {
        refused(get(&open(&copy)), ErrorKind::AreaOffline, "from another moment");
    }
}

/// Gives `to` the file `name` and all the maps that `from` has for it.
fn copy_with_map(from: &SimDisk, to: &SimDisk, name: &str, area: &str) {
    let is_wanted = |file: &Path| {
        *file == path(name) || file.to_str().unwrap().starts_with(path(area).to_str().unwrap())
    };
    for (file, bytes) in from.files().into_iter().filter(|(file, _)| is_wanted(file)) {
        to.open(&file, koda_disk::Access::Create).unwrap();
        to.replace(&file, &bytes).unwrap();
    }
}

#[test]
fn p11_a_file_and_its_map_from_a_fork_of_the_database_are_refused() {
    const FORKED: &str = "from another copy of the database";
    let (disk, db) = with_a_side_area();
    put(&db, "OLD");
    db.close().unwrap();
    let [disk, twin, without] = [1, 2, 3].map(|seed| disk.after_power_cut(seed));
    put(&open(&disk), "ONE");

    let db = open(&twin);
    (0..20).for_each(|_| put(&db, "TWO"));
    let twin = twin.after_kill();
    copy_with_map(&disk, &twin, "main.area", "00001-");
    refused(cramped(&twin).open(PATH), ErrorKind::Damaged, FORKED);

    without.remove(&path("side.area")).unwrap();
    outlive_the_journal(&open(&without));
    copy_with_map(&disk, &without, "side.area", "00002-");
    refused(get(&open(&without)), ErrorKind::AreaOffline, FORKED);
}
