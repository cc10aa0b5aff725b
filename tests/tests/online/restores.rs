//! Restoring whole databases.

use std::ops::ControlFlow;
use std::path::Path;
use std::time::Duration;

use koda_kernel::{ArchiveInfo, ErrorKind, Restore, Sources, Task, Until, Vault, inspect_archive};
use koda_tests::short::{fill, refused};
use koda_tests::{contents, cramped};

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
    let scene = Scene::new(0);
    let stranger = Scene::new(1);
    let task = Task::new();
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

/// Recovery's own checkpoints ask for all the journal that is left, since it does not know where
/// its unfinished transactions began. A backup has shown that less will do.
#[test]
fn a_restore_needs_no_journal_from_before_its_backup_after_a_crash() {
    let scene = Scene::new(1);
    scene.archive().unwrap();
    fill(&scene.db, &scene.near, 0..10, &[2; 500]);
    scene.archive().unwrap();
    let backup = scene.back_up("full", None).unwrap();
    let expected = scene.contents();
    let mut unfinished = scene.db.begin().unwrap();
    unfinished.put(&scene.near, "unfinished", "").unwrap();
    fill(&scene.db, &scene.far, 0..1, &[1; 500]);
    let scene = scene.crash();
    fill(&scene.db, &scene.far, 0..1, &[1; 500]);
    scene.archive().unwrap();
    let (archive, kept) = (scene.vault("archive"), scene.vault("full"));
    ArchiveInfo::prune(&archive, &[&kept], &Task::new()).unwrap();
    let mut points = Vec::new();
    inspect_archive(&archive, |entry| {
        let is_wanted = entry.kind == "checkpoint" && entry.lsn >= backup.end_lsn;
        points.extend(is_wanted.then_some(entry.lsn + entry.len_bytes));
        ControlFlow::Continue(())
    })
    .unwrap();
    assert!(!points.is_empty());
    for lsn in points {
        let until = Some(Until::Lsn(lsn));
        let (_, copy) = scene.restore(&format!("/copy{lsn}"), &["full"], until).unwrap();
        assert!(contents(&copy).unwrap() == expected);
    }
}
