//! Making and checking backups and archives.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use koda_disk::{Access, Disk};
use koda_kernel::{
    ArchiveInfo, BackupInfo, Bytes, Control, Database, ErrorKind, FolderVault, Setting, Sources,
    Task, Until, Vault, key,
};
use koda_tests::short::{fill, refused};
use koda_tests::{PATH, contents, cramped};

use crate::hooked::Hooked;
use crate::{MAIN, SIDE, Scene};

#[test]
fn an_incremental_backup_of_a_hundredth_of_the_pages_is_under_a_twentieth() {
    let scene = Scene::new(0);
    fill(&scene.db, &scene.near, 0..6000, &[2; 1000]);
    scene.back_up("full", None).unwrap();
    (0..6000).step_by(700).for_each(|n| fill(&scene.db, &scene.near, n..n + 1, &[3; 1000]));
    scene.back_up("more", Some("full")).unwrap();
    let size = |name| {
        let vault = scene.vault(name);
        vault
            .list()
            .unwrap()
            .iter()
            .map(|name| vault.get(name).unwrap().unwrap().len())
            .sum::<usize>()
    };
    assert!(size("more") * 20 < size("full"), "{} of {}", size("more"), size("full"));
    assert!(
        contents(&scene.restore("/new", &["full", "more"], None).unwrap().1).unwrap()
            == scene.contents()
    );
}

#[test]
fn p9_an_incremental_backup_has_what_changed_while_its_base_was_being_made() {
    let scene = Scene::new(0);
    let db = scene.db.clone();
    let tables = [scene.near.clone(), scene.far.clone()];
    // These changes are in the base's journal, and not in its pages.
    let task = Task::new().on_progress(move |progress| {
        if progress.doing == "copying pages" && progress.done_bytes == 0 {
            tables.iter().for_each(|table| fill(&db, table, 7..8, &[9; 500]));
        }
    });
    scene.db.control().backup(&scene.vault("full"), None, &task).unwrap();
    scene.back_up("more", Some("full")).unwrap();
    for chain in [&["full"][..], &["full", "more"]] {
        let (_, db) = scene.restore(&format!("/{}", chain.len()), chain, None).unwrap();
        assert_eq!(contents(&db).unwrap()["near"][&key::from_u64(7)[..]], [9; 500][..]);
    }
    // One area alone is rolled forward through that journal too.
    let expected = scene.contents();
    let full = scene.vault("full");
    scene.disk.remove(SIDE.as_ref()).unwrap();
    scene
        .db
        .control()
        .restore_area("side", None, &Sources::new().backup(&full), &Task::new())
        .unwrap();
    assert!(scene.contents() == expected);
}

#[test]
fn any_missing_or_damaged_object_spoils_a_backup_by_name() {
    let scene = Scene::new(0);
    scene.back_up("full", None).unwrap();
    let vault = scene.vault("full");
    for name in vault.list().unwrap() {
        let good = vault.get(&name).unwrap().unwrap();
        let flipped = |at: usize| [&good[..at], &[!good[at]], &good[at + 1..]].concat().into();
        for bad in [
            None,
            Some(flipped(3)),
            Some(flipped(good.len() - 1)),
            Some(good.slice(..good.len() / 2)),
        ] {
            bad.map_or_else(|| vault.remove(&name), |bad| vault.put(&name, bad)).unwrap();
            refused(BackupInfo::verify(&vault, &Task::new()), ErrorKind::Damaged, &name);
            refused(scene.restore("/new", &["full"], None), ErrorKind::Damaged, &name);
        }
        vault.put(&name, good).unwrap();
    }
    scene.restore("/new", &["full"], None).unwrap();
}

#[test]
fn a_backup_that_is_cancelled_or_meets_damage_leaves_nothing() {
    let scene = Scene::new(0);
    let task = Task::new();
    let watched = task.clone().on_progress(move |progress| {
        if progress.doing == "copying the journal" {
            task.cancel();
        }
    });
    refused(scene.db.control().backup(&scene.vault("b"), None, &watched), ErrorKind::Cancelled, "");
    assert!(scene.vault("b").list().unwrap().is_empty());
    scene.damage(MAIN, 6);
    refused(scene.crash().back_up("b", None), ErrorKind::Damaged, "page 6");
}

#[test]
fn no_place_is_written_over() {
    let scene = Scene::new(0);
    scene.back_up("full", None).unwrap();
    refused(scene.back_up("full", None), ErrorKind::TargetExists, "/vault/full");
    refused(
        scene.db.control().archive(&scene.vault("full"), &Task::new()),
        ErrorKind::TargetExists,
        "not an archive",
    );
    fill(&scene.db, &scene.near, 0..300, &[2; 500]);
    scene.db.checkpoint().unwrap();
    let held = FolderVault::on(Arc::new(scene.disk.clone()), format!("{PATH}/held"));
    refused(scene.db.control().archive(&held, &Task::new()), ErrorKind::TargetExists, ".hold");
    refused(scene.restore(koda_tests::PATH, &["full"], None), ErrorKind::TargetExists, "test.koda");
    refused(scene.back_up("more", Some("none")), ErrorKind::NotFound, "/vault/none");
    scene.restore("/new", &["full"], None).unwrap();
}

#[test]
fn an_archive_has_no_padding_and_goes_on_across_restarts() {
    let mut scene = Scene::new(0);
    scene.back_up("full", None).unwrap();
    let start = scene.archive().unwrap();
    for round in 0..3 {
        (0..100).for_each(|n| fill(&scene.db, &scene.near, n..n + 1, &[round; 20]));
        scene.db.clone().close().unwrap();
        scene = scene.crash().crash();
    }
    let end = scene.archive().unwrap();
    assert!(end - start < 300 * 1000 && scene.archive().unwrap() == end);
    scene.db.checkpoint().unwrap();
    assert!(scene.db.stats().held_bytes <= 4096, "{:?}", scene.db.stats());
    let (_, db) = scene.restore("/new", &["full"], Some(Until::End)).unwrap();
    assert!(contents(&db).unwrap() == scene.contents());
}

#[test]
fn past_its_limit_held_journal_goes_by_name_and_writers_go_on() {
    let scene = Scene::new(0);
    scene.archive().unwrap();
    scene.db.control().set(Setting::MaxHeldBytes(300_000)).unwrap();
    for round in 0..20 {
        fill(&scene.db, &scene.near, 0..200, &[round; 500]);
        assert!(scene.db.stats().held_bytes <= 300_000);
    }
    refused(scene.archive(), ErrorKind::JournalGap, "limit on held journal is 300000 bytes");
    scene.db.checkpoint().unwrap();
    assert_eq!(
        scene.disk.list("/data/test.koda/held".as_ref()).unwrap(),
        Some(vec!["300000.limit".to_owned()])
    );
}

#[test]
fn pruning_keeps_all_that_a_kept_backup_needs() {
    let scene = Scene::new(0);
    for (round, name) in (2..).zip(["a", "b", "c"]) {
        scene.back_up(name, None).unwrap();
        fill(&scene.db, &scene.far, 0..50, &[round; 500]);
        scene.archive().unwrap();
    }
    let prune =
        |kept: &[&dyn Vault]| ArchiveInfo::prune(&scene.vault("archive"), kept, &Task::new());
    refused(prune(&[]), ErrorKind::InvalidInput, "a backup to keep");
    refused(prune(&[&scene.vault("c"), &scene.vault("typo")]), ErrorKind::NotFound, "typo");
    assert!(prune(&[&scene.vault("c"), &scene.vault("b")]).unwrap().removed_bytes > 0);
    for name in ["b", "c"] {
        let (_, db) = scene.restore(&format!("/{name}"), &[name], Some(Until::End)).unwrap();
        assert!(contents(&db).unwrap() == scene.contents());
    }
    refused(
        scene.restore("/a", &["a"], Some(Until::End)),
        ErrorKind::JournalGap,
        "/vault/archive has a gap",
    );
}

#[test]
fn h3_a_new_archive_holds_journal_from_before_the_pieces_that_are_held_already() {
    let scene = Scene::new(0);
    scene.db.close().unwrap();
    // Its segments are long enough to hold the backup and the checkpoint after it.
    let db = cramped(&scene.disk).max_redo_bytes(2 << 20).open(PATH).unwrap();
    let [near, far] = ["near", "far"].map(|name| db.open_table(name).unwrap());
    let scene = Scene { db, near, far, disk: scene.disk };
    scene.back_up("full", None).unwrap();
    fill(&scene.db, &scene.near, 0..1, b"later");
    scene.db.checkpoint().unwrap();
    let db = scene.db.clone();
    let near = scene.near.clone();
    // The segment that the archive starts in is recycled before it is read.
    let task = Task::new().on_progress(move |progress| {
        if progress.done_bytes == 0 {
            (2..5).for_each(|byte| fill(&db, &near, 0..300, &[byte; 500]));
            db.checkpoint().unwrap();
        }
    });
    scene.db.control().archive(&scene.vault("archive"), &task).unwrap();
    scene.archive().unwrap();
    let (_, db) = scene.restore("/new", &["full"], Some(Until::End)).unwrap();
    assert!(contents(&db).unwrap() == scene.contents());
}

#[test]
fn journal_that_cannot_be_copied_is_held_no_further_than_the_limit() {
    let scene = Scene::new(0);
    scene.archive().unwrap();
    scene.db.control().set(Setting::MaxHeldBytes(300_000)).unwrap();
    fill(&scene.db, &scene.near, 0..1, b"a record that will be damaged");
    for (path, bytes) in scene.disk.files() {
        let at = bytes.windows(15).position(|window| window == b"will be damaged");
        if let Some(at) = at.filter(|_| path.extension().is_some_and(|e| e == "segment")) {
            scene.disk.flip_bit(&path, at as u64, 0).unwrap();
        }
    }
    refused(scene.archive(), ErrorKind::Damaged, ".segment");
    (2..10).for_each(|byte| fill(&scene.db, &scene.near, 0..300, &[byte; 500]));
    refused(scene.archive(), ErrorKind::JournalGap, "limit on held journal");
    assert!(scene.crash().contents() == scene.contents());
}

#[test]
fn a_part_that_is_not_stored_fails_the_backup_though_its_area_is_dropped() {
    let scene = Scene::new(0);
    // More than one part, so that the first is stored in the middle of the area.
    fill(&scene.db, &scene.far, 0..9, &[2; 1_000_000]);
    scene.db.transact(|txn| txn.drop_table(&scene.far)).unwrap();
    let vault = Hooked(scene.vault("full"), |_: &str, name: &str| {
        if name != "00002-0000000000.pages" {
            return Ok(());
        }
        scene.db.drop_area("side").unwrap();
        Err(io::Error::other("out of reach"))
    });
    refused(scene.db.control().backup(&vault, None, &Task::new()), ErrorKind::Io, "out of reach");
}

#[test]
fn two_backups_at_once_do_not_share_a_place() {
    let scene = Scene::new(0);
    let has_tried = AtomicBool::new(false);
    let vault = Hooked(scene.vault("full"), |action: &str, _: &str| {
        if action == "put" && !has_tried.swap(true, SeqCst) {
            refused(scene.back_up("full", None), ErrorKind::InUse, "/vault/full");
        }
        Ok(())
    });
    let made = scene.db.control().backup(&vault, None, &Task::new()).unwrap();
    assert!(
        has_tried.load(SeqCst) && BackupInfo::verify(&vault, &Task::new()).unwrap().id == made.id
    );
}

#[test]
fn a_backup_is_never_pruned_as_if_it_were_an_archive() {
    let scene = Scene::new(0);
    let [old, new] =
        ["old", "new"].map(|name| scene.back_up(name, None).map(|_| scene.vault(name)).unwrap());
    refused(
        ArchiveInfo::prune(&old, &[&new], &Task::new()),
        ErrorKind::TargetExists,
        "not an archive",
    );
}

#[test]
fn the_limit_on_held_journal_is_remembered() {
    let scene = Scene::new(0);
    let limit = |db: &Database| db.control().status().unwrap().max_held_bytes;
    scene.db.control().set(Setting::MaxHeldBytes(7 << 30)).unwrap();
    assert_eq!(limit(&scene.crash().db), 7 << 30);
    let disk = scene.disk.after_power_cut(0);
    let options = koda_tests::cramped(&disk);
    drop(options.clone().max_held_bytes(5).open(koda_tests::PATH).unwrap());
    assert_eq!(limit(&options.open(koda_tests::PATH).unwrap()), 5);
}

#[test]
fn two_archivers_at_one_place_do_no_harm() {
    for moment in ["list", "put"] {
        let scene = Scene::new(0);
        let has_come = AtomicBool::new(false);
        scene.back_up("full", None).unwrap();
        scene.archive().unwrap();
        fill(&scene.db, &scene.near, 0..300, &[2; 500]);
        let vault = Hooked(scene.vault("archive"), |action: &str, _: &str| {
            if action == moment && !has_come.swap(true, SeqCst) {
                fill(&scene.db, &scene.far, 0..300, &[3; 500]);
                scene.archive().unwrap();
                (4..7).for_each(|byte| fill(&scene.db, &scene.far, 0..300, &[byte; 500]));
                scene.db.checkpoint().unwrap();
            }
            Ok(())
        });
        scene.db.control().archive(&vault, &Task::new()).unwrap();
        let end = scene.archive().unwrap();
        assert!(
            has_come.load(SeqCst)
                && ArchiveInfo::verify(&vault, &Task::new()).unwrap().end_lsn == end
        );
        let (_, db) = scene.restore("/new", &["full"], Some(Until::End)).unwrap();
        assert!(contents(&db).unwrap() == scene.contents());
    }
}

#[test]
fn one_object_can_be_stored_twice_at_once() {
    let folder = tempfile::tempdir().unwrap();
    let vault = FolderVault::new(&folder);
    let bytes = Bytes::from(vec![7; 5000]);
    let store = || {
        for _ in 0..20 {
            vault.put("piece", bytes.clone()).unwrap();
            assert!(vault.get("piece").unwrap().unwrap() == bytes);
        }
    };
    std::thread::scope(|scope| drop([scope.spawn(store), scope.spawn(store)]));
}

#[test]
fn files_that_people_and_desktops_add_do_no_harm() {
    let scene = Scene::new(0);
    let add = |place, name: &str| scene.vault(place).put(name, "text".into()).unwrap();
    for place in ["full", "archive"] {
        ["Thumbs.db", "._manifest"].into_iter().for_each(|name| add(place, name));
    }
    scene.back_up("full", None).unwrap();
    scene.archive().unwrap();
    ["full", "archive"].into_iter().for_each(|place| add(place, "SHA256SUMS"));
    fill(&scene.db, &scene.near, 0..1, b"later");
    scene.archive().unwrap();
    ArchiveInfo::prune(&scene.vault("archive"), &[&scene.vault("full")], &Task::new()).unwrap();
    let (_, db) = scene.restore("/new", &["full"], Some(Until::End)).unwrap();
    assert!(contents(&db).unwrap() == scene.contents());
    add("other", "letter.txt");
    refused(
        scene.db.control().archive(&scene.vault("other"), &Task::new()),
        ErrorKind::TargetExists,
        "letter.txt",
    );
}

#[test]
fn an_archive_whose_last_piece_was_compressed_does_not_pass_for_a_shorter_one() {
    let scene = Scene::new(0);
    scene.back_up("full", None).unwrap();
    for n in 0..2 {
        fill(&scene.db, &scene.near, n..n + 1, b"later");
        scene.archive().unwrap();
    }
    let archive = scene.vault("archive");
    let last = archive.list().unwrap().into_iter().max().unwrap();
    archive.put(&format!("{last}.gz"), "packed".into()).unwrap();
    ArchiveInfo::verify(&archive, &Task::new()).unwrap();
    archive.remove(&last).unwrap();
    refused(ArchiveInfo::verify(&archive, &Task::new()), ErrorKind::InvalidInput, &last);
    refused(scene.restore("/new", &["full"], Some(Until::End)), ErrorKind::InvalidInput, &last);
}

#[test]
fn a_piece_that_a_crash_left_half_held_goes_at_the_next_open() {
    let scene = Scene::new(0);
    let draft = format!("{PATH}/held/piece.0123abcd.draft");
    scene.back_up("full", None).unwrap();
    scene.disk.open(draft.as_ref(), Access::Create).unwrap();
    assert!(Scene::open(scene.disk.after_kill()).disk.identity(draft.as_ref()).is_err());
}

#[test]
fn archiving_goes_on_until_it_is_cancelled() {
    let scene = Scene::new(0);
    let task = Task::new();
    let rounds = AtomicU64::new(0);
    scene.back_up("full", None).unwrap();
    let vault = Hooked(scene.vault("archive"), |action: &str, name: &str| {
        match (action == "put" && name.ends_with(".journal")).then(|| rounds.fetch_add(1, SeqCst)) {
            Some(3) => task.cancel(),
            Some(round) => fill(&scene.db, &scene.near, round..round + 1, b"meanwhile"),
            None => {}
        }
        Ok(())
    });
    let error = scene.db.control().archive_continuously(&vault, Duration::from_millis(2), &task);
    assert_eq!((error.kind(), rounds.load(SeqCst)), (ErrorKind::Cancelled, 4));
    let (_, copy) = scene.restore("/copy", &["full"], Some(Until::End)).unwrap();
    assert!(koda_tests::contents(&copy).unwrap() == scene.contents());
}

#[test]
fn archiving_does_not_start_afresh_in_the_place_of_an_archive_that_has_vanished() {
    let scene = Scene::new(0);
    let passes = AtomicU64::new(0);
    let task = Task::new();
    let watched = task.clone().on_progress(move |progress| {
        if progress.done_bytes == 0 && passes.fetch_add(1, SeqCst) == 1 {
            task.cancel();
        }
    });
    // Just after the pass's last listing, which is its first with no claim beside the pieces.
    let own = scene.vault("archive");
    let vault = Hooked(scene.vault("archive"), |action: &str, _: &str| {
        let names = own.list()?;
        if action == "list" && names.iter().all(|name| name.ends_with(".journal")) {
            names.iter().try_for_each(|name| own.remove(name))?;
        }
        Ok(())
    });
    let error = scene.db.control().archive_continuously(&vault, Duration::ZERO, &watched);
    assert_eq!(error.kind(), ErrorKind::NotFound, "{error}");
}

#[test]
fn pruning_refuses_a_backup_from_another_branch_wherever_that_ends() {
    let scene = Scene::new(0);
    scene.back_up("first", None).unwrap();
    for round in 0..3 {
        fill(&scene.db, &scene.near, round..round + 1, &[2; 500]);
        scene.archive().unwrap();
    }
    let archive = scene.vault("archive");
    let prune = |name: &str| ArchiveInfo::prune(&archive, &[&scene.vault(name)], &Task::new());
    let names = archive.list().unwrap();
    let (_, fork) = scene.restore("/fork", &["first"], None).unwrap();
    for (name, len) in [("within", 1), ("beyond", 5000)] {
        fill(&fork, &fork.open_table("near").unwrap(), 0..1, &vec![3; len]);
        let made = fork.control().backup(&scene.vault(name), None, &Task::new()).unwrap();
        assert_eq!(made.end_lsn > scene.archive().unwrap(), name == "beyond");
        refused(prune(name), ErrorKind::Forked, name);
    }
    assert_eq!(archive.list().unwrap(), names);

    // One of its own branch may be ahead of the archive, by any number of epochs.
    let scene = scene.crash().crash();
    let prune = |name: &str| {
        ArchiveInfo::prune(&scene.vault("archive"), &[&scene.vault(name)], &Task::new())
    };
    fill(&scene.db, &scene.near, 0..300, &[4; 500]);
    scene.back_up("own", None).unwrap();
    assert!(prune("own").unwrap().removed_bytes > 0);
}

#[test]
fn a_backup_that_its_database_cuts_off_by_closing_leaves_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let db = Database::open(folder.path().join("db")).unwrap();
    let vault = Hooked(FolderVault::new(folder.path().join("full")), |_: &str, name: &str| {
        if name.ends_with(".journal") {
            db.clone().close().unwrap();
        }
        Ok(())
    });
    let mut control = Control::connect(db.path()).unwrap().unwrap();
    refused(control.backup(&vault, None, &Task::new()), ErrorKind::Closed, "closed");
    assert_eq!(vault.list().unwrap(), [""; 0]);
}
