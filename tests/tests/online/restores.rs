//! Restoring whole databases.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;

use koda_kernel::{
    ArchiveInfo, Database, ErrorKind, FolderVault, Options, Promotion, Restore, Sources, Task,
    Until, Vault, inspect_archive, promote,
};
use koda_tests::short::{fill, refused};
use koda_tests::{contents, cramped};

use crate::hooked::Hooked;
use crate::{SIDE, Scene};

#[test]
fn a_restore_stops_just_before_a_mistake() {
    let scene = Scene::new(0);
    let backup = scene.back_up("full", None).unwrap();
    fill(&scene.db, &scene.far, 300..400, b"later");
    let before = scene.contents();
    let mut mistake = scene.db.begin().unwrap();
    mistake.drop_table(&scene.far).unwrap();
    let id = mistake.id();
    mistake.commit().unwrap();
    scene.archive().unwrap();
    let mut commit = None;
    inspect_archive(&scene.vault("archive"), |entry| {
        commit =
            Some(entry).filter(|entry| entry.kind == "commit" && entry.transaction == Some(id));
        if commit.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    })
    .unwrap();
    let commit = commit.unwrap();
    let time = commit.time.unwrap();
    for (path, until) in
        [("/a", Until::Lsn(commit.lsn)), ("/b", Until::Time(time - Duration::from_micros(1)))]
    {
        let (restored, db) = scene.restore(path, &["full"], Some(until)).unwrap();
        assert_eq!(
            (restored.end_lsn, restored.stopped_early, restored.undone_transactions),
            (commit.lsn, true, 1)
        );
        assert!(contents(&db).unwrap() == before && db.areas()[1].path.starts_with(path));
    }
    let (restored, db) = scene.restore("/c", &["full"], Some(Until::Time(time))).unwrap();
    assert!(!restored.stopped_early && restored.last_commit == Some(time));
    assert!(contents(&db).unwrap() == scene.contents());
    // P9: some pages of the backup may be from any time up to its end.
    refused(
        scene.restore("/d", &["full"], Some(Until::Lsn(backup.end_lsn - 1))),
        ErrorKind::InvalidInput,
        "before the backup's end",
    );
    let early = Until::Time(backup.finished - Duration::from_secs(3600));
    refused(
        scene.restore("/d", &["full"], Some(early)),
        ErrorKind::InvalidInput,
        "before the backup's end",
    );
}

#[test]
fn a_gap_in_the_backups_or_the_archive_is_refused() {
    let scene = Scene::new(0);
    for (name, since) in [("a", None), ("b", Some("a")), ("c", Some("b"))] {
        scene.back_up(name, since).unwrap();
        fill(&scene.db, &scene.near, 0..9, name.as_bytes());
        scene.archive().unwrap();
    }
    refused(
        scene.restore("/new", &["a", "c"], None),
        ErrorKind::InvalidInput,
        "gap in the backups",
    );
    refused(
        scene.restore("/new", &["b"], None),
        ErrorKind::InvalidInput,
        "/vault/b is incremental",
    );
    let archive = scene.vault("archive");
    archive.remove(&archive.list().unwrap()[1]).unwrap();
    refused(scene.restore("/new", &["a"], Some(Until::End)), ErrorKind::JournalGap, "has a gap");
    refused(cramped(&scene.disk).create(false).open("/new"), ErrorKind::NotFound, "");
    scene.restore("/new", &["a", "b", "c"], Some(Until::End)).unwrap();
}

#[test]
fn j4_another_database_and_a_forked_history_are_refused() {
    let (scene, stranger, task) = (Scene::new(0), Scene::new(1), Task::new());
    scene.back_up("full", None).unwrap();
    let (full, archive, theirs) =
        (scene.vault("full"), scene.vault("archive"), stranger.vault("archive"));
    let (_, fork) = scene.restore("/fork", &["full"], None).unwrap();
    fill(&scene.db, &scene.near, 0..5, b"original");
    scene.back_up("later", Some("full")).unwrap();
    scene.archive().unwrap();
    stranger.archive().unwrap();

    refused(
        stranger.db.control().backup(&stranger.vault("b"), Some(&full), &task),
        ErrorKind::OtherDatabase,
        "/vault/full",
    );
    refused(
        stranger.db.control().archive(&archive, &task),
        ErrorKind::OtherDatabase,
        "/vault/archive",
    );
    let mixed = Restore::new(Sources::new().backup(&full).archive(&theirs));
    refused(
        cramped(&scene.disk).restore("/new", &mixed, &task),
        ErrorKind::OtherDatabase,
        "/vault/archive",
    );

    fill(&fork, &fork.open_table("near").unwrap(), 0..300, b"forked");
    refused(fork.control().archive(&archive, &task), ErrorKind::Forked, "/vault/archive");
    refused(
        fork.control().backup(&scene.vault("f"), Some(&scene.vault("later")), &task),
        ErrorKind::Forked,
        "/vault/later",
    );
    // What they have in common still serves.
    fork.control().backup(&scene.vault("f"), Some(&full), &task).unwrap();
    assert!(
        contents(&scene.restore("/f", &["full", "f"], None).unwrap().1).unwrap()
            == contents(&fork).unwrap()
    );
    (0..9).for_each(|byte| fill(&scene.db, &scene.near, 0..300, &[byte; 500]));
    scene.archive().unwrap();
    refused(
        scene.restore("/new", &["full", "f"], Some(Until::End)),
        ErrorKind::Forked,
        "/vault/archive",
    );
}

#[test]
fn a_database_that_was_restored_to_the_end_goes_on_with_its_archive() {
    let scene = Scene::new(0);
    scene.back_up("full", None).unwrap();
    fill(&scene.db, &scene.far, 0..5, b"first");
    scene.archive().unwrap();
    let original = scene.disk.files().into_iter().find(|(path, _)| path.ends_with(SIDE));
    let (_, heir) = scene.restore("/heir", &["full"], Some(Until::End)).unwrap();
    fill(&heir, &heir.open_table("far").unwrap(), 5..9, b"second");
    heir.create_area("third", "third.area").unwrap();
    heir.control().archive(&scene.vault("archive"), &Task::new()).unwrap();
    let (_, again) = scene.restore("/again", &["full"], Some(Until::End)).unwrap();
    assert!(contents(&again).unwrap() == contents(&heir).unwrap() && again.areas().len() == 3);
    assert!(scene.disk.files().into_iter().find(|(path, _)| path.ends_with(SIDE)) == original);
}

#[test]
fn a_standby_follows_the_archive_until_it_is_promoted() {
    follow_and_promote(Promotion::CaughtUp);
}

#[test]
fn a_standby_whose_archive_is_gone_can_be_promoted_with_what_it_has() {
    follow_and_promote(Promotion::AcceptLoss);
}

fn follow_and_promote(promotion: Promotion) {
    let folder = tempfile::tempdir().unwrap();
    let (at, task) = (|name| folder.path().join(name), Task::new());
    let db = Database::open(at("db")).unwrap();
    let table = db.open_table("t").unwrap();
    db.control().backup(&FolderVault::new(at("full")), None, &task).unwrap();
    let archive = || db.control().archive(&FolderVault::new(at("archive")), &task).unwrap().end_lsn;
    archive();
    let (tell, hear) = std::sync::mpsc::channel();
    std::thread::scope(|scope| {
        let standby = scope.spawn(|| {
            let (full, archive) = (FolderVault::new(at("full")), FolderVault::new(at("archive")));
            let plan = Restore::new(Sources::new().backup(&full).archive(&archive));
            let task =
                Task::new().on_progress(move |progress| drop(tell.send(progress.doing.clone())));
            Options::new().restore(at("standby"), &plan.follow(Duration::from_millis(5)), &task)
        });
        for round in 0..3 {
            fill(&db, &table, round * 10..round * 10 + 20, &[round as u8]);
            let caught_up = format!("following, at LSN {}", archive());
            assert!(hear.iter().any(|doing| doing == caught_up));
        }
        refused(Database::open(at("standby")), ErrorKind::InUse, "standby");
        match promotion {
            Promotion::CaughtUp => {
                fill(&db, &table, 0..1, b"the very last");
                archive();
            }
            _ => std::fs::remove_dir_all(at("archive")).unwrap(),
        }
        promote(at("standby"), promotion, &task).unwrap();
        standby.join().unwrap().unwrap();
    });
    assert!(contents(&Database::open(at("standby")).unwrap()).unwrap() == contents(&db).unwrap());
    refused(promote(at("standby"), Promotion::CaughtUp, &task), ErrorKind::NotFound, "no standby");
}

/// Promotes a standby that has caught up, after `then`. The standby calls `on_list` each time that it
/// looks at its archive. Both are given the folder that holds everything.
fn promote_after(
    then: impl FnOnce(&Database, &Path),
    on_list: impl Fn(&Path) -> std::io::Result<()> + Send + Sync,
) {
    let folder = tempfile::tempdir().unwrap();
    let (root, task) = (folder.path(), Task::new());
    let vault = |name| FolderVault::new(root.join(name));
    let db = Database::open(root.join("db")).unwrap();
    let table = db.open_table("t").unwrap();
    db.control().backup(&vault("full"), None, &task).unwrap();
    db.checkpoint().unwrap();
    let mut caught_up = String::new();
    for round in 0..3 {
        fill(&db, &table, round..round + 1, b"record");
        let end = db.control().archive(&vault("archive"), &task).unwrap().end_lsn;
        caught_up = format!("following, at LSN {end}");
    }
    let (tell, hear) = std::sync::mpsc::channel();
    std::thread::scope(|scope| {
        let standby = scope.spawn(move || {
            let full = vault("full");
            let archive = Hooked(vault("archive"), |_: &str, _: &str| on_list(root));
            let plan = Restore::new(Sources::new().backup(&full).archive(&archive));
            let task =
                Task::new().on_progress(move |progress| drop(tell.send(progress.doing.clone())));
            Options::new().restore(root.join("new"), &plan.follow(Duration::from_millis(5)), &task)
        });
        assert!(hear.iter().any(|doing| doing == caught_up));
        then(&db, root);
        let promoted = promote(root.join("new"), Promotion::CaughtUp, &task);
        standby.join().unwrap().and(promoted).unwrap();
    });
    assert!(
        contents(&Database::open(root.join("new")).unwrap()).unwrap() == contents(&db).unwrap()
    );
}

#[test]
fn a_standby_does_not_need_what_it_has_read_to_stay_in_the_archive() {
    let prune = |db: &Database, root: &Path| {
        let [later, archive] = ["later", "archive"].map(|name| FolderVault::new(root.join(name)));
        db.control().backup(&later, None, &Task::new()).unwrap();
        assert!(ArchiveInfo::prune(&archive, &[&later], &Task::new()).unwrap().removed_bytes > 0);
    };
    promote_after(prune, |_| Ok(()));
}

#[test]
fn a_standby_outlasts_an_archive_that_is_out_of_reach_as_it_is_promoted() {
    let looks = AtomicU32::new(0);
    let falter = move |root: &Path| {
        looks.fetch_add(root.join("new/promote").exists().into(), SeqCst);
        let out_of_reach = Err(std::io::Error::other("out of reach"));
        match looks.load(SeqCst) {
            1 => out_of_reach,
            // So the third look finds nothing there.
            2 => std::fs::rename(root.join("archive"), root.join("unmounted")).and(out_of_reach),
            3 => std::fs::rename(root.join("unmounted"), root.join("archive")),
            _ => Ok(()),
        }
    };
    promote_after(|_, _| {}, falter);
}

#[test]
fn a_path_must_be_for_an_area_of_the_backup_or_the_journal() {
    let scene = Scene::new(0);
    scene.back_up("full", None).unwrap();
    scene.db.create_area("late", "late.area").unwrap();
    fill(&scene.db, &scene.near, 0..1, b"later");
    scene.archive().unwrap();
    let [full, archive] = ["full", "archive"].map(|name| scene.vault(name));
    let plan = || Restore::new(Sources::new().backup(&full).archive(&archive));
    let restore = |name, plan| {
        cramped(&scene.disk).area_path(name, "/placed.area").restore("/new", &plan, &Task::new())
    };
    refused(restore("lat", plan()), ErrorKind::NotFound, "\"lat\"");
    refused(restore("lat", plan().follow(Duration::ZERO)), ErrorKind::NotFound, "\"lat\"");
    restore("late", plan()).unwrap();
    assert_eq!(
        cramped(&scene.disk).open("/new").unwrap().areas()[2].path,
        Path::new("/placed.area")
    );
}
