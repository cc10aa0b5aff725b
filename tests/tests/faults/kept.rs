//! What any format version has stored opens whole.

use std::fs;
use std::path::{Path, PathBuf};

use koda_kernel::{
    ArchiveInfo, BackupInfo, Database, FolderVault, Options, Restore, Sources, Task,
};
use koda_tests::kept;

pub fn format_1(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("data/format-1").join(name)
}

pub fn copy(from: &Path, to: &Path) {
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let from = entry.path();
        let to = to.join(entry.file_name());
        if from.is_dir() {
            fs::create_dir(&to).unwrap();
            copy(&from, &to);
        } else {
            fs::copy(from, to).unwrap();
        }
    }
}

#[test]
fn a_closed_and_a_crashed_database_of_format_1_open_whole() {
    for (name, unfinished) in [("closed", 0), ("crashed", 1)] {
        let dir = tempfile::tempdir().unwrap();
        copy(&format_1(name), dir.path());
        let db = Database::open(&dir).unwrap();
        assert_eq!(db.recovery().undone_transactions, unfinished);
        kept::check_tokens(&db).unwrap();
        kept::check(&db).unwrap();
        db.close().unwrap();
        kept::verify(&Database::open(&dir).unwrap()).unwrap();
    }
}

#[test]
fn a_database_of_format_1_goes_on_with_its_backups_and_its_archive() {
    let dir = tempfile::tempdir().unwrap();
    let task = Task::new();
    copy(&format_1(""), dir.path());
    let [full, later, archive] =
        ["full", "later", "archive"].map(|name| FolderVault::new(dir.path().join(name)));
    let db = Database::open(dir.path().join("closed")).unwrap();
    db.control().backup(&later, Some(&full), &task).unwrap();
    db.open_table("added.later").unwrap();
    assert!(db.control().archive(&archive, &task).unwrap().added_bytes > 0);
    let sources = Sources::new().backup(&full).backup(&later).archive(&archive);
    Options::new().restore(dir.path().join("restored"), &Restore::new(sources), &task).unwrap();
    let db = Database::open(dir.path().join("restored")).unwrap();
    assert!(db.snapshot().unwrap().table("added.later").unwrap().is_some());
    kept::check(&db).unwrap();
}

#[test]
fn backups_and_an_archive_of_format_1_restore_whole() {
    let [full, incremental, archive] =
        ["full", "incremental", "archive"].map(|name| FolderVault::new(format_1(name)));
    let task = Task::new();
    let [base, added] =
        [&full, &incremental].map(|vault| BackupInfo::verify(vault, &task).unwrap());
    assert_eq!(added.base, Some(base.id));
    assert!(ArchiveInfo::verify(&archive, &task).unwrap().end_lsn > added.end_lsn);
    let start = || Sources::new().backup(&full);
    for (sources, is_up_to_date) in [
        (start().archive(&archive), true),
        (start().backup(&incremental).archive(&archive), true),
        (start().backup(&incremental), false),
    ] {
        let dir = tempfile::tempdir().unwrap();
        let restored = Options::new().restore(&dir, &Restore::new(sources), &task).unwrap();
        assert_eq!(restored.undone_transactions, 1);
        let db = Database::open(&dir).unwrap();
        if !is_up_to_date {
            kept::commit_last(&db).unwrap();
            // Its unread changes are only in the archive.
            db.control().changes(None).unwrap_err();
            db.control().skip_lost_changes().unwrap();
        }
        kept::check(&db).unwrap();
    }
}
