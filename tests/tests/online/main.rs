//! Maintenance on a database that is in use.

mod backups;
mod carrying;
mod changes;
mod commits;
mod compaction;
mod consumer_holds;
mod consumers;
mod control;
mod damage;
mod drafts;
mod hooked;
mod listings;
mod load;
mod offline;
mod prepared;
mod protocol;
mod races;
mod repository;
mod restores;
mod rivals;
mod standbys;

use std::path::Path;
use std::sync::Arc;

use koda_disk::SimDisk;
use koda_kernel::{
    BackupInfo, Database, FolderVault, Restore, Restored, Result, Sources, Table, TableOptions,
    Task, Until, Vault,
};
use koda_tests::short::{create, fill};
use koda_tests::{Contents, PATH, contents, cramped};

const PAGE_BYTES: u64 = 8192;
const MAIN: &str = "/data/test.koda/main.area";
const SIDE: &str = "/other/side.area";

/// A database with 300 records in the table `near`, in the main area, and in `far`, in `side`.
struct Scene {
    disk: SimDisk,
    db: Database,
    near: Table,
    far: Table,
}

impl Scene {
    fn new(seed: u64) -> Self {
        let disk = SimDisk::new(seed);
        cramped(&disk).open(PATH).unwrap().create_area("side", SIDE).unwrap();
        let scene = Self::open(disk);
        [&scene.near, &scene.far]
            .into_iter()
            .for_each(|table| fill(&scene.db, table, 0..300, &[1; 500]));
        scene
    }

    fn open(disk: SimDisk) -> Self {
        let db = cramped(&disk).open(PATH).unwrap();
        let near = db.open_table("near").unwrap();
        let far = create(&db, "far", TableOptions::new().area("side"));
        Self { disk, db, near, far }
    }

    fn crash(&self) -> Self {
        Self::open(self.disk.after_power_cut(1))
    }

    fn contents(&self) -> Contents {
        contents(&self.db).unwrap()
    }

    fn vault(&self, name: &str) -> FolderVault {
        vault(&self.disk, name)
    }

    fn back_up(&self, name: &str, since: Option<&str>) -> Result<BackupInfo> {
        let since = since.map(|name| self.vault(name));
        self.db.control().backup(
            &self.vault(name),
            since.as_ref().map(|v| v as &dyn Vault),
            &Task::new(),
        )
    }

    fn archive(&self) -> Result<u64> {
        self.db.control().archive(&self.vault("archive"), &Task::new()).map(|info| info.end_lsn)
    }

    /// Restores to `path`, with the archive if there is an `until`.
    fn restore(
        &self,
        path: &str,
        backups: &[&str],
        until: Option<Until>,
    ) -> Result<(Restored, Database)> {
        let backups = Vec::from_iter(backups.iter().map(|name| self.vault(name)));
        let archive = self.vault("archive");
        let sources = backups.iter().fold(Sources::new(), |sources, backup| sources.backup(backup));
        let sources = if until.is_some() { sources.archive(&archive) } else { sources };
        let plan = Restore::new(sources).until(until.unwrap_or_default());
        let restored = cramped(&self.disk).restore(path, &plan, &Task::new())?;
        let db = cramped(&self.disk).open(path)?;
        assert_sound(&db);
        Ok((restored, db))
    }

    fn damage(&self, file: &str, page: u64) {
        self.disk.flip_bit(Path::new(file), page * PAGE_BYTES + 5000, 3).unwrap();
    }
}

fn vault(disk: &SimDisk, name: &str) -> FolderVault {
    FolderVault::on(Arc::new(disk.clone()), format!("/vault/{name}"))
}

#[track_caller]
fn assert_sound(db: &Database) {
    let report = db.control().verify(&Task::new()).unwrap();
    assert!(report.faults.is_empty() && report.unaccounted_areas.is_empty(), "{report:?}");
}
