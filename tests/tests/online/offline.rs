//! Losing a storage area.

use std::path::Path;

use koda_disk::{Disk, Fault};
use koda_kernel::{ErrorKind, Result, Sources, Task, key};
use koda_tests::short::{fill, refused};
use koda_tests::{PATH, cramped};

use crate::{MAIN, SIDE, Scene, assert_sound};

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
        let (disk, away) = (scene.disk.after_power_cut(ios), Path::new("/other/away"));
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
