//! Maintenance that comes in the middle of a transaction's work.

use std::path::Path;
use std::sync::Mutex;
use std::sync::mpsc::channel;
use std::thread;

use koda_disk::{Disk, SimDisk};
use koda_kernel::{Database, ErrorKind, Sources, TableOptions, Task, key};
use koda_tests::short::{create, fill, refused};
use koda_tests::{PATH, roomy};

use crate::{SIDE, Scene, assert_sound};

#[test]
fn a_check_keeps_out_of_a_new_table_that_is_being_rolled_back() {
    for to_savepoint in [false, true] {
        let disk = SimDisk::new(0);
        let db = roomy(&disk).threads(false).open(PATH).unwrap();
        let table = db.open_table("t").unwrap();
        let mut txn = db.begin().unwrap();
        fill(&db, &table, 0..600, &[1; 3000]);
        let savepoint = txn.savepoint().unwrap();
        (0..600).for_each(|n| txn.put(&table, key::from_u64(n), [2; 3000]).unwrap());
        txn.create_table("new").unwrap();

        // The rollback stops at its first write, long after it has freed the new table's root.
        let (start, may_start) = channel();
        let (tell, has_stopped) = channel();
        let (resume, may_resume) = channel::<()>();
        let may_resume = Mutex::new(may_resume);
        let has_stopped = Mutex::new(has_stopped);
        disk.before_each_write(move || {
            if thread::current().name() == Some("rollback") {
                let _ = (tell.send(()), may_resume.lock().unwrap().recv());
            }
        });
        let rollback = thread::Builder::new().name("rollback".into()).spawn(move || {
            may_start.recv().unwrap();
            if to_savepoint { txn.rollback_to(&savepoint) } else { txn.rollback() }
        });
        let start = Mutex::new(Some(start));
        let resume = Mutex::new(Some(resume));
        let task = Task::new().on_progress(move |progress| match &*progress.doing {
            "reading pages" => {}
            "checking trees" => {
                if let Some(start) = start.lock().unwrap().take() {
                    start.send(()).unwrap();
                    has_stopped.lock().unwrap().recv().unwrap();
                }
            }
            _ => *resume.lock().unwrap() = None,
        });
        assert_eq!(db.control().verify(&task).unwrap().faults, []);
        rollback.unwrap().join().unwrap().unwrap();
        assert_sound(&db);
    }
}

#[test]
fn a_write_after_its_area_was_restored_does_not_go_back_to_a_leaf_that_was_freed() {
    let scene = Scene::new(0);
    let doomed = || (1..300).map(key::from_u64);
    let mut txn = scene.db.begin().unwrap();
    let last = key::from_u64(1000);
    txn.get_for_update(&scene.far, last).unwrap();
    scene
        .db
        .transact(|txn| doomed().try_for_each(|key| txn.delete(&scene.far, key).map(drop)))
        .unwrap();
    // Their roots take every page that `far` has given up.
    for n in 0..30 {
        create(&scene.db, &format!("t{n}"), TableOptions::new().area("side"));
    }
    scene.disk.remove(Path::new(SIDE)).unwrap();
    scene.db.control().restore_area("side", None, &Sources::new(), &Task::new()).unwrap();
    txn.put(&scene.far, last, "here").unwrap();
    txn.commit().unwrap();
    assert_eq!(scene.db.snapshot().unwrap().get(&scene.far, last).unwrap().unwrap(), "here");
}

#[test]
fn a_long_record_that_is_overwritten_and_brought_back_in_each_pass_has_not_leaked() {
    let db = Database::in_memory().unwrap();
    let own = db.clone();
    let table = db.open_table("t").unwrap();
    let open = Mutex::new(None);
    fill(&db, &table, 0..1, &[1; 20_000]);
    fill(&db, &table, 1..300, &[1; 3000]);
    // Its chain is in the pending list while the row is checked, and back in the row for the list.
    let task = Task::new().on_progress(move |progress| {
        *open.lock().unwrap() = None;
        if (&*progress.doing, progress.done_bytes) == ("checking trees", 0) {
            let mut txn = own.begin().unwrap();
            txn.put(&table, key::from_u64(0), "short").unwrap();
            *open.lock().unwrap() = Some(txn);
        }
    });
    let report = db.control().verify(&task).unwrap();
    assert_eq!((report.faults, report.unaccounted_areas), (vec![], vec!["main".to_owned()]));
    assert_sound(&db);
}

#[test]
fn a_check_that_meets_an_area_being_restored_is_told_that_it_is_offline() {
    let scene = Scene::new(0);
    let db = scene.db.clone();
    let disk = scene.disk.clone();
    let task = Task::new().on_progress(move |progress| {
        if (&*progress.doing, progress.done_bytes) == ("reading pages", 0) {
            disk.remove(Path::new(SIDE)).unwrap();
            db.control().restore_area("side", None, &Sources::new(), &Task::new()).unwrap();
        }
    });
    refused(scene.db.control().verify(&task), ErrorKind::AreaOffline, SIDE);
    assert_sound(&scene.db);
}
