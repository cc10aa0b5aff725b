//! What archivers and standbys ask of a vault, and how a database tells its archives apart.

use std::io;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use koda_disk::{Disk, SimDisk};
use koda_kernel::{
    ArchiveInfo, Bytes, Control, Database, ErrorDetail, FolderVault, Restore, Sources, Task, Until,
    Vault,
};
use koda_tests::short::fill;
use koda_tests::{PATH, cramped};

use crate::Scene;

/// A folder that stands for a bucket. It counts the names that it lists, and refuses all past a limit.
struct Bucket {
    folder: FolderVault,
    place: &'static str,
    listed: AtomicUsize,
    max_listed: AtomicUsize,
}

impl Bucket {
    fn new(folder: FolderVault, place: &'static str) -> Self {
        Self { folder, place, listed: 0.into(), max_listed: usize::MAX.into() }
    }
}

impl Vault for Bucket {
    fn place(&self) -> String {
        self.place.to_owned()
    }

    fn put(&self, name: &str, bytes: Bytes) -> io::Result<()> {
        self.folder.put(name, bytes)
    }

    fn get(&self, name: &str) -> io::Result<Option<Bytes>> {
        self.folder.get(name)
    }

    fn list(&self) -> io::Result<Vec<String>> {
        self.list_after("", usize::MAX)
    }

    fn list_after(&self, name: &str, limit: usize) -> io::Result<Vec<String>> {
        let names = self.folder.list_after(name, limit)?;
        match self.listed.fetch_add(names.len(), SeqCst) < self.max_listed.load(SeqCst) {
            true => Ok(names),
            false => Err(io::ErrorKind::PermissionDenied.into()),
        }
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.folder.remove(name)
    }
}

#[test]
fn a_pass_lists_from_the_last_known_piece_and_tells_of_a_refusal_through_the_socket() {
    let folder = tempfile::tempdir().unwrap();
    let db = Database::open(&folder).unwrap();
    let table = db.open_table("t").unwrap();
    let bucket = Bucket::new(crate::vault(&SimDisk::new(0), "archive"), "s3://b/p");
    for round in 0..100 {
        fill(&db, &table, round..round + 1, b"record");
        let info =
            Control::connect(&folder).unwrap().unwrap().archive(&bucket, &Task::new()).unwrap();
        assert!(info.start_lsn == 0 && info.added_bytes > 0);
        assert!(bucket.listed.swap(0, SeqCst) < 25, "{round}");
    }
    ArchiveInfo::verify(&bucket, &Task::new()).unwrap();
    bucket.max_listed.store(0, SeqCst);
    let refusal = Control::connect(&folder).unwrap().unwrap().archive(&bucket, &Task::new());
    assert_eq!(refusal.unwrap_err().detail(), Some(ErrorDetail::Denied));
}

#[test]
fn a_standby_lists_from_the_last_known_piece_and_stops_when_it_is_refused() {
    let scene = Scene::new(0);
    scene.back_up("full", None).unwrap();
    for round in 0..50 {
        fill(&scene.db, &scene.near, round..round + 1, b"later");
        scene.archive().unwrap();
    }
    let full = scene.vault("full");
    let bucket = Bucket::new(scene.vault("archive"), "s3://b/p");
    // Two whole listings as it starts, and then a name at each look.
    let most = 2 * bucket.folder.list().unwrap().len() + 5;
    bucket.max_listed.store(most, SeqCst);
    let plan = Restore::new(Sources::new().backup(&full).archive(&bucket)).follow(Duration::ZERO);
    let refusal = cramped(&scene.disk).restore("/standby", &plan, &Task::new()).unwrap_err();
    assert_eq!(
        (refusal.detail(), bucket.listed.load(SeqCst)),
        (Some(ErrorDetail::Denied), most + 1)
    );
}

#[test]
fn a_hold_in_the_first_format_serves_its_archive_and_then_goes() {
    let scene = Scene::new(0);
    let held = format!("{PATH}/held");
    let holds = |disk: &SimDisk, kind: &str| {
        let names = disk.list(held.as_ref()).unwrap().unwrap();
        Vec::from_iter(names.into_iter().filter(|name| name.starts_with(kind)))
    };
    let bucket = |scene: &Scene| Bucket::new(scene.vault("archive"), "[http://host] s3://b/p");
    scene.back_up("full", None).unwrap();
    let end = scene.db.control().archive(&bucket(&scene), &Task::new()).unwrap().end_lsn;
    let disk = scene.disk.after_kill();
    let former = format!("{held}/archive{:08x}-{end}-{end}.hold", crc32c::crc32c(b"s3://b/p"));
    disk.rename(format!("{held}/{}", holds(&disk, "vault")[0]).as_ref(), former.as_ref()).unwrap();

    let scene = Scene::open(disk);
    (2..8).for_each(|byte| fill(&scene.db, &scene.near, 0..300, &[byte; 500]));
    scene.db.control().archive(&bucket(&scene), &Task::new()).unwrap();
    assert!(holds(&scene.disk, "archive").is_empty() && holds(&scene.disk, "vault").len() == 1);
    let (_, copy) = scene.restore("/copy", &["full"], Some(Until::End)).unwrap();
    assert!(koda_tests::contents(&copy).unwrap() == scene.contents());
}
