//! The verbs that only read write nothing, unless the database needs recovery.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use koda_kernel::Options;

use crate::common::{Folder, table};
use crate::inspect::crashed;

const READS: [&str; 4] = ["get db t first", "scan db t", "dump db", "info db"];

pub fn files_in(dir: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut files = BTreeMap::new();
    for path in fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path()) {
        match path.is_dir() {
            true => files.extend(files_in(&path)),
            false if !path.is_file() => {}
            false => drop(files.insert(path.clone(), fs::read(path).unwrap())),
        }
    }
    files
}

#[test]
fn reading_changes_no_file_and_shares_the_database_with_other_readers() {
    let folder = Folder::new();
    folder.make("db", &table("t", &[(b"first", b"v")]));
    let before = files_in(&folder.path("db"));
    let _reader = Options::new().read_only(true).open(folder.path("db")).unwrap();
    for line in READS {
        assert!(!folder.koda(line).ok().is_empty());
        assert!(files_in(&folder.path("db")) == before, "{line}");
    }
}

#[test]
fn reading_recovers_a_database_that_was_not_closed() {
    for line in READS {
        let folder = crashed();
        folder.koda(line).ok();
        assert_eq!(folder.contents("db")["t"].len(), 3, "{line}");
    }
}

#[test]
fn a_recovery_that_cannot_write_says_so_and_why() {
    let folder = crashed();
    // Permissions would not stop root, but nobody can open a folder to write it.
    fs::remove_file(folder.path("db/double.write")).unwrap();
    fs::create_dir(folder.path("db/double.write")).unwrap();
    for line in READS {
        folder.koda(line).says(1, &["db needs recovery, which failed", "double.write"]);
    }
}
