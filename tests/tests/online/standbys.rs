//! Standbys: following an archive, waiting for it, being stopped, and being promoted.

use std::fs;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use koda_disk::{Disk, Fault, SimDisk};
use koda_kernel::{
    ArchiveInfo, Database, Error, ErrorKind, FolderVault, Options, Promotion, Restore, Restored,
    Result, Sources, TableOptions, Task, Until, Vault, promote,
};
use koda_tests::short::{create, fill, refused};
use koda_tests::{contents, cramped};

use crate::hooked::Hooked;
use crate::{Scene, assert_sound};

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
    let at = |name| folder.path().join(name);
    let task = Task::new();
    let db = Database::open(at("db")).unwrap();
    let table = db.open_table("t").unwrap();
    db.control().backup(&FolderVault::new(at("full")), None, &task).unwrap();
    let archive = || db.control().archive(&FolderVault::new(at("archive")), &task).unwrap().end_lsn;
    archive();
    let (tell, hear) = std::sync::mpsc::channel();
    std::thread::scope(|scope| {
        let standby = scope.spawn(|| {
            let full = FolderVault::new(at("full"));
            let archive = FolderVault::new(at("archive"));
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
    let root = folder.path();
    let task = Task::new();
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

/// Follows on `disk` until LSN `end`.
fn follow_to(
    disk: &SimDisk,
    backup: &dyn Vault,
    archive: &dyn Vault,
    end: u64,
    task: &Task,
) -> Result<Restored> {
    let plan = Restore::new(Sources::new().backup(backup).archive(archive));
    let options = cramped(disk).area_path("side", "/elsewhere/side.area");
    options.restore("/standby", &plan.until(Until::Lsn(end)).follow(Duration::from_millis(1)), task)
}

/// A task that is cancelled once its standby has read all that it can.
fn until_idle() -> Task {
    let task = Task::new();
    task.clone().on_progress(move |progress| {
        if progress.doing.starts_with("following") {
            task.cancel();
        }
    })
}

#[test]
fn a_standby_warns_and_waits_over_a_gap_and_a_half_copied_piece() {
    let scene = Scene::new(0);
    scene.back_up("full", None).unwrap();
    let mut end = scene.archive().unwrap();
    for round in 0..4 {
        fill(&scene.db, &scene.near, round..round + 1, b"later");
        end = scene.archive().unwrap();
    }
    let [full, archive, copy] = ["full", "archive", "copy"].map(|name| scene.vault(name));
    let names = archive.list().unwrap();
    let late = &names[names.len() - 3];
    let piece = |name: &str| archive.get(name).unwrap().unwrap();
    names.iter().filter(|name| *name != late).for_each(|name| copy.put(name, piece(name)).unwrap());

    let told = Mutex::new(Vec::new());
    let copy_on = |setback: Option<&Error>| {
        let kind = setback.map(Error::kind);
        told.lock().unwrap().push(kind);
        let bytes = piece(late);
        let len = if kind == Some(ErrorKind::JournalGap) { bytes.len() / 2 } else { bytes.len() };
        copy.put(late, bytes.slice(..len)).unwrap();
    };
    let plan = Restore::new(Sources::new().backup(&full).archive(&copy)).until(Until::Lsn(end));
    let plan = plan.follow(Duration::ZERO).on_setback(&copy_on);
    cramped(&scene.disk).restore("/standby", &plan, &Task::new()).unwrap();
    assert_eq!(
        *told.lock().unwrap(),
        [Some(ErrorKind::JournalGap), Some(ErrorKind::Damaged), None]
    );
    assert!(contents(&cramped(&scene.disk).open("/standby").unwrap()).unwrap() == scene.contents());
}

#[test]
fn y1_a_standby_goes_on_after_a_failure_or_a_power_cut_at_any_step() {
    let scene = Scene::new(0);
    scene.back_up("full", None).unwrap();
    fill(&scene.db, &scene.near, 0..300, &[2; 500]);
    for name in ["gone", "late"] {
        scene.db.create_area(name, "new.area").unwrap();
        let table = create(&scene.db, name, TableOptions::new().area(name));
        fill(&scene.db, &table, 0..20, &[3; 500]);
        scene.archive().unwrap();
        if name == "gone" {
            scene.db.transact(|txn| txn.drop_table(&table)).unwrap();
            scene.db.drop_area(name).unwrap();
        }
    }
    let mut unfinished = scene.db.begin().unwrap();
    unfinished.put(&scene.far, "never", "committed").unwrap();
    fill(&scene.db, &scene.far, 0..300, &[4; 500]);
    let end = scene.archive().unwrap();
    drop(unfinished);
    let full = scene.vault("full");
    let archive = scene.vault("archive");
    let expected = scene.contents();

    let mut resumed = 0;
    for ios in (0..).step_by(3) {
        let disk = SimDisk::new(ios);
        let is_cut = ios % 2 == 0;
        disk.fail_after(ios, if is_cut { Fault::PowerCut } else { Fault::FailOnce });
        let _ = follow_to(&disk, &full, &archive, end, &Task::new());
        if !disk.has_failed() {
            break;
        }
        let disk = if is_cut { disk.after_power_cut(ios) } else { disk.after_kill() };
        let has = |path: &str| disk.identity(path.as_ref()).is_ok();
        if has("/standby/koda.unfinished") || !has("/standby/main.area") {
            let has_point = has("/standby/standby.journal/restart");
            if !has_point {
                let _ = disk.remove("/elsewhere/side.area".as_ref());
            }
            let afresh = Arc::new(AtomicBool::new(false));
            let seen = afresh.clone();
            let task = Task::new().on_progress(move |progress| {
                seen.fetch_or(progress.doing == "restoring pages", SeqCst);
            });
            let outcome = follow_to(&disk, &full, &archive, end, &task);
            assert!(outcome.is_ok() && afresh.load(SeqCst) != has_point, "{ios}: {outcome:?}");
            resumed += u32::from(has_point);
        }
        let db = cramped(&disk).open("/standby").unwrap();
        assert!(contents(&db).unwrap() == expected, "{ios}");
        assert_sound(&db);
    }
    assert!(resumed > 20, "{resumed}");
}

#[test]
fn y3_nothing_that_stops_a_standby_or_comes_after_takes_its_data() {
    let scene = Scene::new(0);
    let stranger = Scene::new(1);
    let disk = SimDisk::new(2);
    scene.back_up("full", None).unwrap();
    let (_, fork) = scene.restore("/fork", &["full"], None).unwrap();
    fill(&scene.db, &scene.near, 0..5, b"original");
    let read = scene.archive().unwrap();
    let expected = scene.contents();
    let [full, archive, forked, later] =
        ["full", "archive", "forked", "later"].map(|name| scene.vault(name));
    let follow = |backup: &FolderVault, archive: &FolderVault, end| {
        follow_to(&disk, backup, archive, end, &until_idle())
    };
    refused(follow(&full, &archive, u64::MAX), ErrorKind::Cancelled, "");

    fill(&fork, &fork.open_table("near").unwrap(), 0..300, b"forked");
    fork.control().archive(&forked, &Task::new()).unwrap();
    refused(follow(&full, &forked, u64::MAX), ErrorKind::Forked, "/vault/forked");
    stranger.back_up("full", None).unwrap();
    stranger.archive().unwrap();
    let foreign = follow(&stranger.vault("full"), &stranger.vault("archive"), u64::MAX);
    refused(foreign, ErrorKind::TargetExists, "another database");
    refused(follow(&full, &archive, read - 1), ErrorKind::TargetExists, "has passed that point");
    let once = Restore::new(Sources::new().backup(&full));
    refused(
        cramped(&disk).restore("/standby", &once, &Task::new()),
        ErrorKind::TargetExists,
        "standby",
    );

    for round in 0..2 {
        fill(&scene.db, &scene.near, round..round + 1, b"unread");
        scene.archive().unwrap();
    }
    scene.back_up("later", None).unwrap();
    ArchiveInfo::prune(&archive, &[&later], &Task::new()).unwrap();
    refused(follow(&later, &archive, u64::MAX), ErrorKind::TargetExists, "no longer has");

    // The archive has lost all that it read.
    follow(&full, &archive, read).unwrap();
    assert!(contents(&cramped(&disk).open("/standby").unwrap()).unwrap() == expected);
}

#[test]
fn a_stopped_standby_can_be_promoted_when_all_else_is_lost() {
    let [home, away] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let [full, archive] = ["full", "archive"].map(|name| FolderVault::new(home.path().join(name)));
    let db = Database::open(home.path().join("db")).unwrap();
    db.control().backup(&full, None, &Task::new()).unwrap();
    let table = db.open_table("t").unwrap();
    // Enough pieces for it to move its restart point.
    for round in 0..300 {
        fill(&db, &table, round..round + 1, b"record");
        db.control().archive(&archive, &Task::new()).unwrap();
        if round == 200 {
            db.checkpoint().unwrap();
        }
    }
    let plan = Restore::new(Sources::new().backup(&full).archive(&archive)).follow(Duration::MAX);
    refused(Options::new().restore(&away, &plan, &until_idle()), ErrorKind::Cancelled, "");
    assert!(fs::read_dir(away.path().join("standby.journal")).unwrap().count() < 150);
    let expected = contents(&db).unwrap();
    drop((db, home));

    refused(
        promote(&away, Promotion::CaughtUp, &Task::new()),
        ErrorKind::NotFound,
        "start it again",
    );
    promote(&away, Promotion::AcceptLoss, &Task::new()).unwrap();
    assert!(contents(&Database::open(&away).unwrap()).unwrap() == expected);
    assert!(!away.path().join("standby.journal").exists());
}
