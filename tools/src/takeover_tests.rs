//! An application opens its database at a chosen point of a command's work. From outside the
//! process, a test could only hope to hit that point.

use std::fs;
use std::path::Path;

use clap::Parser;
use koda_kernel::{Database, FolderVault, Sources, TableOptions, Task};

use crate::commands::restore::bring_back;
use crate::target::Target;

#[derive(Parser)]
struct Arguments {
    #[command(flatten)]
    target: Target,
}

/// A closed database, with the table `t` in the area `cold`, and a backup.
fn closed(folder: &Path) -> (Target, FolderVault) {
    let path = folder.join("db");
    let backup = FolderVault::new(folder.join("full"));
    let db = Database::open(&path).unwrap();
    db.create_area("cold", folder.join("cold.area")).unwrap();
    let options = TableOptions::new().area("cold");
    db.transact(|txn| txn.create_table_with("t", &options).and_then(|t| txn.put(&t, "k", "v")))
        .unwrap();
    db.control().backup(&backup, None, &Task::new()).unwrap();
    db.close().unwrap();
    (Arguments::parse_from([Path::new("koda"), &path]).target, backup)
}

#[test]
fn a_command_that_writes_starts_again_through_the_application() {
    let folder = tempfile::tempdir().unwrap();
    let (target, _) = closed(folder.path());
    let mut application = None;
    let mut attempts = 0;
    let outcome = target.maintain(|db| {
        attempts += 1;
        application.get_or_insert_with(|| Database::open(&target.path).unwrap());
        Ok(db.stream_changes("t", true)?)
    });
    outcome.unwrap();
    let tables = application.unwrap().control().snapshot().unwrap().tables().unwrap();
    assert_eq!((attempts, tables[0].streams_changes), (2, true));
}

#[test]
fn a_command_is_not_repeated_if_the_application_closes_under_it() {
    let folder = tempfile::tempdir().unwrap();
    let (target, _) = closed(folder.path());
    let mut application = Some(Database::open(&target.path).unwrap());
    let outcome = target.maintain(|db| {
        application.take().expect("this is the only attempt").close().unwrap();
        Ok(db.stream_changes("t", true)?)
    });
    outcome.unwrap_err();
}

#[test]
fn an_area_comes_back_once_if_the_application_comes_before_or_after_it() {
    for comes_first in [true, false] {
        let folder = tempfile::tempdir().unwrap();
        let (target, backup) = closed(folder.path());
        let task = Task::new();
        fs::remove_file(folder.path().join("cold.area")).unwrap();
        let sources = Sources::new().backup(&backup);
        let mut application = None;
        let mut attempts = 0;
        let mut was_offline = false;
        let mut take_over =
            || _ = application.get_or_insert_with(|| Database::open(&target.path).unwrap());
        let outcome = target.maintain(|db| {
            attempts += 1;
            if comes_first {
                take_over();
            }
            bring_back(db, "cold", None, &sources, &task, &mut was_offline)?;
            take_over();
            Ok(db.status()?)
        });
        outcome.unwrap();
        let db = application.unwrap();
        let record = db.snapshot().unwrap().get(&db.open_table("t").unwrap(), "k").unwrap();
        assert_eq!((attempts, record.unwrap()), (2, "v".into()));
    }
}
