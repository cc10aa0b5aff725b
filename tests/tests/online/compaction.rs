//! Giving space back.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use koda_disk::Disk;
use koda_kernel::{Database, Setting, Sources, TableOptions, Task, key};
use koda_tests::short::{create, fill};
use koda_tests::{contents, contents_of};

use crate::hooked::Hooked;
use crate::{PAGE_BYTES, SIDE, Scene, assert_sound};

#[test]
fn deleting_nine_in_ten_and_compacting_shrinks_the_file_and_again_never_grows_it() {
    let scene = Scene::new(0);
    fill(&scene.db, &scene.near, 0..5000, &[2; 400]);
    // Its root and its long records are at the very end of the file.
    let late = create(&scene.db, "late", TableOptions::new());
    fill(&scene.db, &late, 0..3, &[3; 20_000]);
    let mut doomed = (0..5000).filter(|n| n % 10 > 0).map(key::from_u64);
    scene
        .db
        .transact(|txn| doomed.try_for_each(|key| txn.delete(&scene.near, key).map(drop)))
        .unwrap();
    let expected = scene.contents();
    let before = scene.db.areas()[0].len_bytes;
    let first = scene.db.control().compact(&Task::new()).unwrap();
    let after = scene.db.areas()[0].len_bytes;
    assert!(
        after * 5 < before && first.free_bytes <= 4 * PAGE_BYTES,
        "{before} to {after}: {first:?}"
    );
    let second = scene.db.control().compact(&Task::new()).unwrap();
    assert!(second.before_bytes == first.after_bytes && second.after_bytes <= second.before_bytes);
    for scene in [scene.crash(), scene] {
        assert!(scene.contents() == expected);
        assert_sound(&scene.db);
    }
}

#[test]
fn snapshots_and_open_transactions_are_not_disturbed() {
    let scene = Scene::new(0);
    let tables = ["late", "busy"].map(|name| scene.db.open_table(name).unwrap());
    tables.iter().for_each(|table| fill(&scene.db, table, 0..40, &[2; 900]));
    scene.db.transact(|txn| txn.truncate_table(&scene.near)).unwrap();
    let expected = scene.contents();
    let snapshot = scene.db.snapshot().unwrap();
    let mut txn = scene.db.begin().unwrap();
    txn.delete_range(&tables[1], ..).unwrap();
    assert!(scene.db.control().compact(&Task::new()).unwrap().free_bytes > 0);
    assert!(contents_of(&snapshot).unwrap() == expected && scene.crash().contents() == expected);
    txn.rollback().unwrap();
    assert_eq!(scene.db.control().compact(&Task::new()).unwrap().free_bytes, 0);
    assert!(contents_of(&snapshot).unwrap() == expected && scene.crash().contents() == expected);
}

#[test]
fn a_file_of_more_than_one_region_shrinks_and_grows_again() {
    let folder = tempfile::tempdir().unwrap();
    let db = Database::open(&folder).unwrap();
    let ballast = db.open_table("ballast").unwrap();
    let record = vec![0; 54 << 20];
    fill(&db, &ballast, 0..10, &record);
    let kept = db.open_table("kept").unwrap();
    fill(&db, &kept, 0..100, &[1; 1000]);
    db.transact(|txn| txn.truncate_table(&ballast)).unwrap();
    let expected = contents(&db).unwrap();
    let compaction = db.control().compact(&Task::new()).unwrap();
    assert!(
        compaction.before_bytes > 512 << 20 && compaction.after_bytes < 1 << 20,
        "{compaction:?}"
    );
    assert!(contents(&db).unwrap() == expected);
    fill(&db, &ballast, 0..10, &record);
    db.audit().unwrap();
}

#[test]
fn moving_long_records_never_expires_a_snapshot() {
    let scene = Scene::new(0);
    let [ballast, long] = ["ballast", "long"].map(|name| scene.db.open_table(name).unwrap());
    [&ballast, &long].into_iter().for_each(|table| fill(&scene.db, table, 0..20, &[2; 50_000]));
    scene.db.transact(|txn| txn.drop_table(&ballast)).unwrap();
    scene.db.control().set(Setting::MaxSnapshotBytes(400_000)).unwrap();
    let expected = scene.contents();
    let snapshot = scene.db.snapshot().unwrap();
    scene.db.control().compact(&Task::new()).unwrap();
    assert!(contents_of(&snapshot).unwrap() == expected);
}

#[test]
fn a_compaction_ends_though_writers_keep_leaving_pages_to_pack() {
    let db = Database::in_memory().unwrap();
    let own = db.clone();
    let table = db.open_table("t").unwrap();
    let task = Task::new().give_way(false);
    let reports = AtomicU64::new(0);
    fill(&db, &table, 10_000..10_600, &[1; 3000]);
    let task = task.clone().on_progress(move |_| match reports.fetch_add(1, SeqCst) {
        100 => task.cancel(),
        n => {
            let keys = n * 64..(n + 1) * 64;
            fill(&own, &table, keys.clone(), &[1; 900]);
            let mut doomed = keys.filter(|n| n % 4 > 0).map(key::from_u64);
            own.transact(|txn| doomed.try_for_each(|key| txn.delete(&table, key).map(drop)))
                .unwrap();
        }
    });
    db.control().compact(&task).unwrap();
    assert_sound(&db);
}

#[test]
fn a_compaction_and_a_check_end_though_a_table_grows_faster_than_they_go() {
    for compacts in [false, true] {
        let db = Database::in_memory().unwrap();
        let own = db.clone();
        let log = db.open_table("log").unwrap();
        let task = Task::new().give_way(false);
        let reports = AtomicU64::new(0);
        fill(&db, &log, 0..300, &[1; 3000]);
        let task = task.clone().on_progress(move |progress| {
            if ["packing pages", "checking trees"].contains(&&*progress.doing) {
                match reports.fetch_add(1, SeqCst) + 1 {
                    30 => task.cancel(),
                    n => fill(&own, &log, n * 300..(n + 1) * 300, &[1; 3000]),
                }
            }
        });
        match compacts {
            true => drop(db.control().compact(&task).unwrap()),
            false => assert_eq!(db.control().verify(&task).unwrap().faults, []),
        }
    }
}

#[test]
fn p8_a_stalled_backup_does_not_hold_up_a_compaction_and_loses_no_page_to_it() {
    let scene = Scene::new(0);
    let first = OnceLock::new();
    let vault = Hooked(scene.vault("full"), |_: &str, name: &str| {
        if name.ends_with(".pages") {
            first.get_or_init(|| {
                scene.db.transact(|txn| txn.delete_range(&scene.far, ..)).unwrap();
                scene.db.control().compact(&Task::new()).unwrap()
            });
        }
        Ok(())
    });
    scene.db.control().backup(&vault, None, &Task::new()).unwrap();
    let first = first.get().unwrap();
    let second = scene.db.control().compact(&Task::new()).unwrap();
    assert!(
        first.cut_put_off && first.after_bytes == first.before_bytes && first.free_bytes > 150_000
    );
    assert!(!second.cut_put_off && second.after_bytes + 150_000 < first.after_bytes, "{second:?}");
    assert!(
        contents(&scene.restore("/new", &["full"], None).unwrap().1).unwrap() == scene.contents()
    );
}

#[test]
fn a_compaction_goes_on_without_an_area_that_is_lost_restored_or_dropped_under_it() {
    for (fate, report) in
        ["lost", "restored", "dropped"].into_iter().flat_map(|fate| [0, 1, 2].map(|n| (fate, n)))
    {
        let scene = Scene::new(0);
        let ballast = create(&scene.db, "ballast", TableOptions::new().area("side"));
        [&ballast, &scene.far]
            .into_iter()
            .for_each(|table| fill(&scene.db, table, 0..4, &[2; 600_000]));
        scene
            .db
            .transact(|txn| txn.drop_table(&ballast).and(txn.truncate_table(&scene.near)))
            .unwrap();
        let db = scene.db.clone();
        let disk = scene.disk.clone();
        let far = scene.far.clone();
        let reports = AtomicU64::new(0);
        let task = Task::new().give_way(false).on_progress(move |progress| {
            if progress.doing != "moving pages" || reports.fetch_add(1, SeqCst) != report {
                return;
            }
            disk.remove(SIDE.as_ref()).unwrap();
            db.checkpoint().unwrap();
            match fate {
                "restored" => {
                    db.control().restore_area("side", None, &Sources::new(), &Task::new()).unwrap()
                }
                "dropped" => db
                    .transact(|txn| txn.drop_table(&far))
                    .and_then(|()| db.drop_area("side"))
                    .unwrap(),
                _ => {}
            }
        });
        let before = scene.db.areas()[0].len_bytes;
        scene.db.control().compact(&task).unwrap();
        let areas = scene.db.areas();
        assert!(areas[0].len_bytes < before / 2);
        assert_eq!(
            areas.get(1).map(|side| side.offline.is_some()),
            (fate != "dropped").then_some(fate == "lost")
        );
        if fate != "lost" {
            assert_sound(&scene.db);
        }
    }
}
