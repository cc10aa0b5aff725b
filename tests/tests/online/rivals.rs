//! Two writers that come to one vault at once.

use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Barrier, Mutex};

use koda_kernel::{ArchiveInfo, BackupInfo, Database, ErrorKind, Result, Task, Until, Vault};
use koda_tests::short::{fill, refused};

use crate::hooked::Hooked;
use crate::{Scene, vault};

type Write = fn(&Database, &dyn Vault) -> Result<()>;

const ARCHIVE: Write = |db, vault| db.control().archive(vault, &Task::new()).map(drop);
const BACK_UP: Write = |db, vault| db.control().backup(vault, None, &Task::new()).map(drop);

/// Has the second writer do all of its work in the middle of the first one's, at each step in turn.
/// `writers` makes them, on the disk of its scene. Exactly one must succeed, and leave what `is_whole`.
fn race(
    writers: impl Fn() -> (Scene, Database),
    writes: [Write; 2],
    is_whole: impl Fn(&dyn Vault) -> bool,
) {
    for step in 0.. {
        let (scene, rival) = writers();
        let steps = AtomicU32::new(0);
        let second = Mutex::new(None);
        let place = Hooked(scene.vault("archive"), |_: &str, _: &str| {
            if steps.fetch_add(1, SeqCst) == step {
                *second.lock().unwrap() = Some(writes[1](&rival, &scene.vault("archive")));
            }
            Ok(())
        });
        let first = writes[0](&scene.db, &place);
        let Some(second) = second.lock().unwrap().take() else { return assert!(step > 4) };
        assert!(first.is_ok() != second.is_ok(), "{step}: {first:?}, {second:?}");
        assert!(is_whole(&place), "{step}");
        assert!(!place.0.list().unwrap().iter().any(|name| name.starts_with("claim")), "{step}");
    }
}

fn strangers() -> (Scene, Database) {
    (Scene::new(0), Scene::new(1).db)
}

fn is_archive(vault: &dyn Vault) -> bool {
    ArchiveInfo::verify(vault, &Task::new()).is_ok()
}

fn is_backup(vault: &dyn Vault) -> bool {
    BackupInfo::verify(vault, &Task::new()).is_ok()
}

/// A database, and one that was restored to the end of its archive. Both have gone on.
fn branches() -> (Scene, Database) {
    let scene = Scene::new(0);
    scene.back_up("full", None).unwrap();
    scene.archive().unwrap();
    let (_, heir) = scene.restore("/heir", &["full"], Some(Until::End)).unwrap();
    fill(&scene.db, &scene.near, 0..5, b"original");
    fill(&heir, &heir.open_table("near").unwrap(), 0..9, b"heir");
    (scene, heir)
}

#[test]
fn c1_of_two_databases_that_archive_to_one_place_one_is_refused() {
    race(strangers, [ARCHIVE; 2], is_archive);
}

#[test]
fn c1_of_two_branches_that_go_on_with_one_archive_one_is_refused() {
    race(branches, [ARCHIVE; 2], is_archive);
}

#[test]
fn c1_of_two_databases_that_back_up_to_one_place_one_is_refused() {
    race(strangers, [BACK_UP; 2], is_backup);
}

#[test]
fn c1_a_backup_and_an_archive_do_not_share_a_place() {
    race(strangers, [BACK_UP, ARCHIVE], |vault| is_backup(vault) || is_archive(vault));
}

#[test]
fn c3_of_two_that_see_each_other_one_goes_on() {
    let (scene, rival) = strangers();
    let both = Barrier::new(2);
    let write = |db: &Database| {
        let looks = AtomicU32::new(0);
        let own = scene.vault("full");
        // Each stores its claim early, and goes on only once both are there.
        let place = Hooked(scene.vault("full"), |action: &str, name: &str| {
            if action == "put" && name.starts_with("claim") {
                own.put(name, "".into())?;
                both.wait();
            } else if action == "list" && looks.fetch_add(1, SeqCst) == 1 {
                both.wait();
            }
            Ok(())
        });
        BACK_UP(db, &place)
    };
    let outcomes = std::thread::scope(|scope| {
        [&scene.db, &rival].map(|db| scope.spawn(|| write(db))).map(|thread| thread.join().unwrap())
    });
    assert!(outcomes[0].is_ok() != outcomes[1].is_ok(), "{outcomes:?}");
    assert!(is_backup(&scene.vault("full")));
}

#[test]
fn the_claim_of_an_archiver_that_was_killed_stops_only_another_branch() {
    let (scene, heir) = branches();
    let killed = Mutex::new(None);
    let place = Hooked(scene.vault("archive"), |_: &str, name: &str| {
        if name.ends_with(".journal") {
            killed.lock().unwrap().get_or_insert_with(|| scene.disk.after_kill());
        }
        Ok(())
    });
    ARCHIVE(&scene.db, &place).unwrap();
    let disk = killed.lock().unwrap().take().unwrap();
    let archive = vault(&disk, "archive");
    refused(ARCHIVE(&heir, &archive), ErrorKind::InUse, "remove claim-");
    let scene = Scene::open(disk);
    for round in 0..2 {
        fill(&scene.db, &scene.near, round..round + 1, b"later");
        scene.archive().unwrap();
    }
    assert!(
        archive.list().unwrap().iter().all(|name| name.ends_with(".journal"))
            && is_archive(&archive)
    );
}
