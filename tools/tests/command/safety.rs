//! Files that are wrong in ways that a checksum does not show, and disks that take no writes.

use std::fs;
use std::os::unix::fs::FileExt;

use crate::common::Folder;
use crate::inspect::crashed;
use crate::read_only::files_in;

/// A database whose last write of the only leaf of `t` was lost.
fn with_a_lost_write() -> Folder {
    let folder = Folder::new();
    folder.koda("put db t key OLD").ok();
    folder.koda("backup db backup").ok();
    let old = fs::read(folder.path("db/main.area")).unwrap();
    folder.koda("put db t key NEW --overwrite").ok();
    let file = fs::File::options().write(true).open(folder.path("db/main.area")).unwrap();
    file.write_all_at(&old[4 * 8192..5 * 8192], 4 * 8192).unwrap();
    folder
}

#[test]
fn a_lost_write_is_never_served_and_repair_mends_it() {
    let folder = with_a_lost_write();
    let warning = "koda: warning: a write was lost, and has been made good";
    assert_eq!(folder.koda("get db t key").ok_but_for(warning).trim(), "NEW");
    folder.koda("verify db").says(3, &[]);
    folder.koda("repair db").ok_but_for(warning);
    folder.koda("verify db").ok();

    // Each of these lets go of the journal of the one before.
    let folder = with_a_lost_write();
    (0..2).for_each(|_| drop(folder.koda("put db other key record --overwrite").ok()));
    folder.koda("get db t key").says(3, &["main.area is damaged", "a write was lost"]);
    folder.koda("backup db later").says(3, &["a write was lost"]);
    folder.koda("repair db").says(3, &["--from BACKUP"]);
    folder.koda("repair db --from backup").ok();
    assert_eq!(folder.koda("get db t key").ok().trim(), "NEW");
}

#[test]
fn recover_tells_of_a_journal_that_has_lost_its_end() {
    let folder = Folder::new();
    folder.koda("put db t key first").ok();
    let names = fs::read_dir(folder.path("db/journal")).unwrap().map(|entry| entry.unwrap().path());
    let segment =
        names.filter(|path| path.extension().is_some_and(|e| e == "segment")).max().unwrap();
    let db = koda_kernel::Database::open(folder.path("db")).unwrap();
    let table = db.open_table("t").unwrap();
    db.transact(|txn| txn.put(&table, "key", "second")).unwrap();
    for (path, bytes) in files_in(&folder.path("db")) {
        if path.extension().is_none_or(|e| e != "segment") || path == segment {
            let copy = folder.path("copy").join(path.strip_prefix(folder.path("db")).unwrap());
            fs::create_dir_all(copy.parent().unwrap())
                .and_then(|()| fs::write(copy, bytes))
                .unwrap();
        }
    }
    folder.koda("get copy t key").says(3, &["segment", "the file is missing"]);
    let assessed = folder.koda("recover copy");
    assessed.says(3, &["nothing has been given up"]);
    assert!(
        String::from_utf8(assessed.stdout).unwrap().contains("the journal's end, which is missing")
    );
    folder.koda("recover copy --accept-loss").says(0, &[]);
    assert_eq!(folder.koda("get copy t key").ok().trim(), "first");
}

#[test]
fn salvage_writes_nothing_to_its_source_though_that_needs_recovery() {
    let folder = crashed();
    let before = files_in(&folder.path("db"));
    folder.koda("salvage db saved").ok();
    assert!(files_in(&folder.path("db")) == before);
    assert_eq!(folder.contents("saved")["t"].len(), 3);

    folder.koda("recover db").ok();
    let before = files_in(&folder.path("db"));
    folder.koda("salvage db again").ok();
    assert!(files_in(&folder.path("db")) == before);
    assert_eq!(folder.contents("again"), folder.contents("saved"));
}
