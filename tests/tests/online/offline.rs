//! Losing a storage area.

use std::path::Path;

use koda_disk::{Access, Disk, Fault};
use koda_kernel::{Database, ErrorKind, Result, Sources, TableOptions, Task, key};
use koda_tests::short::{create, fill, refused};
use koda_tests::{PATH, contents, cramped, roomy};

use crate::{MAIN, PAGE_BYTES, SIDE, Scene, assert_sound};

impl Scene {
    fn lose_side(&self) {
        self.disk.remove(Path::new(SIDE)).unwrap();
        self.disk.sync_dir(Path::new("/other")).unwrap();
    }

    fn restore_side(&self, to: Option<&str>) -> Result<()> {
        let full = self.vault("full");
        self.db.control().restore_area(
            "side",
            to.map(Path::new),
            &Sources::new().backup(&full),
            &Task::new(),
        )
    }
}

#[test]
fn only_the_lost_area_stops_and_it_comes_back_with_every_commit() {
    let mut scene = Scene::new(0);
    scene.back_up("full", None).unwrap();
    refused(scene.restore_side(None), ErrorKind::TargetExists, "is online");
    scene.lose_side();
    // The file still takes this.
    fill(&scene.db, &scene.far, 0..3, b"after the loss");
    let far = scene.contents().remove("far").unwrap();
    scene.db.checkpoint().unwrap();
    scene.db.control().set(koda_kernel::Setting::MaxHeldBytes(0)).unwrap();
    for round in 0..3 {
        refused(scene.db.snapshot().unwrap().get(&scene.far, "k"), ErrorKind::AreaOffline, SIDE);
        refused(
            scene.db.transact(|txn| txn.put(&scene.far, "k", "")),
            ErrorKind::AreaOffline,
            "\"side\"",
        );
        (0..4).for_each(|byte| fill(&scene.db, &scene.near, 0..300, &[round + byte; 500]));
        scene = scene.crash();
    }
    refused(scene.back_up("other", None), ErrorKind::AreaOffline, "side");
    refused(scene.restore_side(Some(MAIN)), ErrorKind::AreaExists, MAIN);
    scene.restore_side(Some("/third/side.area")).unwrap();
    for scene in [scene.crash(), scene] {
        assert!(scene.contents()["far"] == far && scene.db.areas()[1].path.starts_with("/third"));
        assert_sound(&scene.db);
    }
}

/// Leaves a transaction that has changed both areas, and whose area `side` has gone offline.
fn stranded(scene: &Scene) -> koda_kernel::Transaction {
    scene.back_up("full", None).unwrap();
    fill(&scene.db, &scene.far, 1..2, &[7; 4900]);
    let mut txn = scene.db.begin().unwrap();
    for record in [&[2; 30][..], &[3; 4800], &[4; 20_000]] {
        for n in [0, 1, 1000] {
            txn.put(&scene.near, key::from_u64(n), record).unwrap();
            txn.put(&scene.far, key::from_u64(n), record).unwrap();
        }
    }
    scene.lose_side();
    scene.db.checkpoint().unwrap();
    txn
}

#[test]
fn p3_undo_is_put_off_and_then_done_once_wherever_the_power_fails() {
    let scene = Scene::new(0);
    let mut expected = scene.contents();
    expected.get_mut("far").unwrap().insert(key::from_u64(1).to_vec().into(), vec![7; 4900].into());
    let txn = stranded(&scene);
    let before_rollback = scene.disk.after_power_cut(0);
    txn.rollback().unwrap();
    assert_eq!(
        scene.db.transact(|txn| txn.get_for_update(&scene.near, key::from_u64(1000))).unwrap(),
        None
    );
    for disk in [before_rollback, scene.disk.after_power_cut(0)] {
        for ios in 0.. {
            let scene = Scene::open(disk.after_power_cut(0));
            scene.disk.fail_after(ios, Fault::PowerCut);
            let was_restored = scene.restore_side(None).is_ok();
            let scene = Scene::open(scene.disk.after_power_cut(ios));
            if scene.db.areas()[1].offline.is_some() {
                assert!(!was_restored);
                scene.restore_side(None).unwrap();
            }
            assert!(scene.contents() == expected, "{ios}");
            scene.db.audit().unwrap();
            if was_restored {
                break;
            }
        }
    }
}

#[test]
fn a_deleted_file_that_is_still_open_needs_no_backup() {
    let scene = Scene::new(0);
    let expected = scene.contents();
    scene.lose_side();
    let restore = |scene: &Scene| {
        scene.db.control().restore_area("side", None, &Sources::new(), &Task::new())
    };
    refused(restore(&scene.crash()), ErrorKind::InvalidInput, "needs a backup");
    restore(&scene).unwrap();
    assert!(scene.contents() == expected && scene.crash().contents() == expected);
}

#[test]
fn a_file_that_was_only_out_of_reach_comes_back_by_itself_even_if_it_is_torn() {
    for ios in 0..12 {
        let scene = Scene::new(ios);
        scene.db.checkpoint().unwrap();
        fill(&scene.db, &scene.far, 0..60, &[2; 500]);
        let far = scene.contents().remove("far").unwrap();
        scene.disk.fail_after(ios, Fault::PowerCut);
        let _ = scene.db.checkpoint();
        let disk = scene.disk.after_power_cut(ios);
        let away = Path::new("/other/away");
        disk.rename(Path::new(SIDE), away).unwrap();
        let scene = Scene::open(disk.clone());
        (0..3).for_each(|byte| fill(&scene.db, &scene.near, 0..300, &[byte; 500]));
        scene.db.close().unwrap();
        disk.rename(away, Path::new(SIDE)).unwrap();
        let scene = Scene::open(disk);
        assert!(scene.contents()["far"] == far);
        assert_sound(&scene.db);
    }
}

#[test]
fn a_power_cut_while_a_file_comes_back_loses_none_of_what_it_had_missed() {
    let scene = Scene::new(0);
    scene.db.checkpoint().unwrap();
    fill(&scene.db, &scene.far, 0..60, &[2; 500]);
    let far = scene.contents().remove("far").unwrap();
    let disk = scene.disk.after_power_cut(0);
    let away = Path::new("/other/away");
    disk.rename(Path::new(SIDE), away).unwrap();
    Scene::open(disk.clone()).db.close().unwrap();
    disk.rename(away, Path::new(SIDE)).unwrap();
    disk.sync_dir(Path::new("/other")).unwrap();
    for ios in 0.. {
        let disk = disk.after_kill();
        disk.fail_after(ios, Fault::PowerCut);
        let opened = cramped(&disk).open(PATH);
        let scene = Scene::open(disk.after_power_cut(ios));
        assert!(scene.contents()["far"] == far, "after {ios} I/Os");
        if opened.is_ok() {
            break;
        }
    }
}

#[test]
fn a_lost_area_can_be_given_up() {
    let scene = Scene::new(0);
    stranded(&scene).rollback().unwrap();
    refused(scene.db.drop_area("side"), ErrorKind::InUse, "\"far\"");
    scene.db.transact(|txn| txn.drop_table(&scene.far)).unwrap();
    scene.db.drop_area("side").unwrap();
    let crashed = cramped(&scene.disk.after_power_cut(0)).open(PATH).unwrap();
    for db in [&scene.db, &crashed] {
        db.audit().unwrap();
        assert_sound(db);
    }
}

#[test]
fn losing_the_main_area_halts_and_loses_nothing() {
    let scene = Scene::new(0);
    scene.back_up("full", None).unwrap();
    scene.disk.remove(Path::new(MAIN)).unwrap();
    fill(&scene.db, &scene.near, 0..3, b"after the loss");
    let expected = scene.contents();
    refused(scene.db.checkpoint(), ErrorKind::Halted, MAIN);
    let disk = scene.disk.after_kill();
    refused(cramped(&disk).open(PATH), ErrorKind::Damaged, MAIN);
    let full = scene.vault("full");
    cramped(&disk).restore_main_area(PATH, &Sources::new().backup(&full), &Task::new()).unwrap();
    assert!(Scene::open(disk).contents() == expected);
}

#[test]
fn a_rescue_that_fails_keeps_the_deleted_file_for_another_try() {
    for ios in 0.. {
        let scene = Scene::new(0);
        let expected = scene.contents();
        scene.lose_side();
        scene.db.checkpoint().unwrap();
        let rescue = |to: &str| {
            let to = Some(Path::new(to));
            scene.db.control().restore_area("side", to, &Sources::new(), &Task::new())
        };
        scene.disk.open(Path::new(SIDE), Access::Create).unwrap();
        scene.disk.replace(Path::new(SIDE), &scene.file(MAIN)).unwrap();
        refused(rescue(SIDE), ErrorKind::TargetExists, "another storage area");
        scene.disk.fail_after(ios, Fault::FailOnce);
        let first = rescue("/third/side.area");
        if !scene.disk.has_failed() {
            return first.unwrap();
        }
        // A failure of the journal or of a page's write stops the whole database.
        if first.is_err() && scene.db.checkpoint().is_ok() {
            rescue("/fourth/side.area").unwrap();
            assert!(scene.contents() == expected, "{ios}");
        }
    }
}

#[test]
fn a_file_whose_path_gives_an_error_needs_no_backup() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name| folder.path().join(name);
    let db = Database::open(at("db")).unwrap();
    db.create_area("side", at("disk/side.area")).unwrap();
    fill(&db, &create(&db, "far", TableOptions::new().area("side")), 0..9, b"record");
    let expected = contents(&db).unwrap();
    std::fs::rename(at("disk"), at("away")).unwrap();
    std::fs::write(at("disk"), "not a folder").unwrap();
    db.checkpoint().unwrap();
    assert!(db.areas()[1].offline.is_some());
    std::fs::remove_file(at("disk")).unwrap();
    std::fs::rename(at("away"), at("disk")).unwrap();
    db.control().restore_area("side", None, &Sources::new(), &Task::new()).unwrap();
    assert!(contents(&db).unwrap() == expected);
}

#[test]
fn p5_a_page_that_is_torn_after_its_area_went_offline_is_mended() {
    for ios in 0..24 {
        let scene = Scene::new(ios);
        let away = Path::new("/other/away");
        scene.db.checkpoint().unwrap();
        fill(&scene.db, &scene.far, 0..60, &[2; 500]);
        let far = scene.contents().remove("far").unwrap();
        fill(&scene.db, &scene.far, 0..60, &[3; 500]);
        fill(&scene.db, &scene.far, 0..60, &[2; 500]);
        scene.disk.rename(Path::new(SIDE), away).unwrap();
        scene.disk.sync_dir(Path::new("/other")).unwrap();
        scene.disk.fail_after(ios % 12, Fault::PowerCut);
        let _ = scene.db.checkpoint();
        let scene = Scene::open(scene.disk.after_power_cut(ios));
        scene.db.close().unwrap();
        scene.disk.rename(away, Path::new(SIDE)).unwrap();
        let scene = Scene::open(scene.disk);
        assert!(scene.contents()["far"] == far, "{ios}");
    }
}

#[test]
fn an_area_is_not_dropped_while_it_is_being_restored() {
    let scene = Scene::new(0);
    scene.lose_side();
    scene.db.checkpoint().unwrap();
    scene.db.transact(|txn| txn.drop_table(&scene.far)).unwrap();
    let db = scene.db.clone();
    let task = Task::new()
        .on_progress(move |_| refused(db.drop_area("side"), ErrorKind::InUse, "being restored"));
    scene.db.control().restore_area("side", None, &Sources::new(), &task).unwrap();
    scene.db.drop_area("side").unwrap();
    assert_eq!(scene.db.areas().len(), 1);
}

#[test]
fn p5_a_damaged_page_is_not_mended_with_what_an_older_batch_has_left() {
    let scene = Scene::new(0);
    let away = Path::new("/other/away");
    scene.db.close().unwrap();
    let db = roomy(&scene.disk).threads(false).open(PATH).unwrap();
    // The first batch is the longest, so its end outlasts the others.
    for (byte, tables) in [(2, &["near", "far"][..]), (3, &["far"]), (4, &["near"])] {
        tables
            .iter()
            .for_each(|name| fill(&db, &db.open_table(name).unwrap(), 0..300, &[byte; 500]));
        db.checkpoint().unwrap();
    }
    let disk = scene.disk.after_power_cut(0);
    disk.flip_bit(Path::new(SIDE), 15 * PAGE_BYTES + 5000, 3).unwrap();
    disk.rename(Path::new(SIDE), away).unwrap();
    cramped(&disk).open(PATH).unwrap().close().unwrap();
    disk.rename(away, Path::new(SIDE)).unwrap();
    refused(contents(&cramped(&disk).open(PATH).unwrap()).map(drop), ErrorKind::Damaged, "page 15");
}

#[test]
fn the_batch_that_was_kept_for_a_lost_file_goes_when_its_area_is_restored_or_dropped() {
    for restores in [true, false] {
        let scene = Scene::new(0);
        scene.back_up("full", None).unwrap();
        fill(&scene.db, &scene.far, 0..10, &[2; 500]);
        scene.db.checkpoint().unwrap();
        scene.lose_side();
        let scene = scene.crash();
        let is_kept = || {
            scene
                .disk
                .files()
                .iter()
                .any(|(path, _)| path.extension().is_some_and(|e| e == "double"))
        };
        assert!(is_kept());
        if restores {
            scene.restore_side(None).unwrap();
        } else {
            scene.db.transact(|txn| txn.drop_table(&scene.far)).unwrap();
            scene.db.drop_area("side").unwrap();
        }
        assert!(!is_kept());
    }
}
