//! Running out of descriptors fails calls, and halts nothing.

use std::fs::File;
use std::path::Path;

use koda_kernel::{ErrorKind, FolderVault, Options, Task, key};
use koda_tests::short::fill;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::{child, child_folder, run};

/// Takes all the descriptors that the process may have, but for `left`.
fn hoard(left: usize) -> Vec<File> {
    let mut hoard = Vec::from_iter(std::iter::from_fn(|| File::open("/dev/null").ok()));
    hoard.truncate(hoard.len() - left);
    hoard
}

fn work_with_few_descriptors(dir: &Path, left: usize, options: Options) {
    let db = options.open(dir).unwrap();
    let table = db.open_table("t").unwrap();
    db.create_area("side", "side.area").unwrap();
    // Its rollback has to read the journal back.
    let mut large = db.begin().unwrap();
    let other = large.create_table("other").unwrap();
    (0..30_000).for_each(|n| large.put(&other, key::from_u64(n), [1; 20]).unwrap());

    let hoard = hoard(left);
    large.rollback().unwrap();
    let put = |n: &u64| match db.transact(|txn| txn.put(&table, key::from_u64(*n), [2; 3000])) {
        Err(error) if error.to_string().contains("Too many open files") => {
            assert_eq!(error.kind(), ErrorKind::Io, "{error}");
            false
        }
        outcome => outcome.map(|()| true).unwrap(),
    };
    let committed = (0..2000).filter(put).count() as u64;
    assert!(committed > 0);
    db.checkpoint().unwrap();
    if left == 0 {
        let refusals = [
            db.create_area("late", "late.area"),
            db.control()
                .backup(&FolderVault::new(dir.with_extension("backup")), None, &Task::new())
                .map(drop),
        ];
        refusals
            .into_iter()
            .for_each(|outcome| assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Io));
    }
    drop(hoard);

    assert_eq!(db.snapshot().unwrap().count(&table, ..).unwrap(), committed);
    fill(&db, &table, 0..2000, &[3; 3000]);
    assert!(db.areas().iter().all(|area| area.offline.is_none()));
    assert_eq!(db.control().verify(&Task::new()).unwrap().faults, []);
    db.close().unwrap();
}

/// An open must fail as a whole, and not take an area for lost.
fn open_with_few_descriptors(dir: &Path) {
    for left in 0.. {
        let _hoard = hoard(left);
        match Options::new().open(dir) {
            Ok(db) => return assert!(db.areas().iter().all(|area| area.offline.is_none())),
            Err(error) => assert_eq!(error.kind(), ErrorKind::Io, "{error}"),
        }
    }
}

#[test]
fn a_shortage_of_descriptors_passes() {
    let Some(folder) = child_folder() else {
        let folder = tempfile::tempdir().unwrap();
        return assert!(run(&mut child(folder.path())).contains("1 passed"));
    };
    let limit = Rlimit { current: Some(200), ..getrlimit(Resource::Nofile) };
    setrlimit(Resource::Nofile, limit).unwrap();
    work_with_few_descriptors(&folder.join("none"), 0, Options::new());
    work_with_few_descriptors(&folder.join("one"), 1, Options::new());
    work_with_few_descriptors(&folder.join("mirrored"), 1, Options::new().mirror("mirror"));
    open_with_few_descriptors(&folder.join("none"));
}
