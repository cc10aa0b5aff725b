//! The life of one database that is backed up, archived, damaged, repaired and compacted between the
//! steps of its transactions, on a disk that fails at any point of all that. A seed replays exactly.

mod operations;
mod replica;
mod traffic;

use std::sync::Arc;

use fastrand::Rng;
use koda_disk::{Fault, SimDisk};
use koda_kernel::{
    BackupInfo, Database, ErrorKind, FolderVault, Options, Restore, Result, Sources, Task, Until,
    Vault,
};

use crate::simulation::Tally;
use crate::{Contents, History, PATH, Shapes, contents, contents_of, cramped};
use replica::Replica;
use traffic::Traffic;

const ROUNDS: u32 = 12;
const ARCHIVE: &str = "/vault/archive";
const RESTORED: &str = "/restored/db";

/// Runs one life, and panics if the database, a backup or the change stream is ever wrong.
pub fn simulate(seed: u64) -> Tally {
    let mut rng = Rng::with_seed(seed);
    let shapes = Shapes::random(&mut rng);
    let mut history = History::new(seed, shapes);
    history.streams = rng.bool();
    history.prepares = rng.bool();
    let disk = SimDisk::new(seed);
    let traffic = Traffic::new(history);
    let mut life = Life {
        rng,
        disk,
        traffic,
        replica: Default::default(),
        backups: Default::default(),
        chain: Default::default(),
        has_archive: false,
        safe_lsn: 0,
        tally: Default::default(),
    };
    (0..ROUNDS).for_each(|_| life.round());
    life.backups.iter().for_each(|backup| life.check_backup(backup));
    Tally { commits: life.traffic.with(|history| history.commits), ..life.tally }
}

/// A backup that was finished, with those that it adds to.
#[derive(Clone)]
struct Backup {
    places: Vec<String>,
    contents: Contents,
}

struct Life {
    rng: Rng,
    disk: SimDisk,
    traffic: Traffic,
    replica: Replica,
    backups: Vec<Backup>,
    /// The places of the latest backups, which repairs start from.
    chain: Vec<String>,
    has_archive: bool,
    /// The journal is known to have been durable this far.
    safe_lsn: u64,
    tally: Tally,
}

fn vault(disk: &SimDisk, place: &str) -> FolderVault {
    FolderVault::on(Arc::new(disk.clone()), place)
}

fn with_sources<T>(
    disk: &SimDisk,
    places: &[String],
    has_archive: bool,
    body: impl FnOnce(Sources<'_>) -> T,
) -> T {
    let backups = Vec::from_iter(places.iter().map(|place| vault(disk, place)));
    let archive = vault(disk, ARCHIVE);
    let sources = backups.iter().fold(Sources::new(), |sources, backup| sources.backup(backup));
    body(if has_archive { sources.archive(&archive) } else { sources })
}

fn restore(disk: &SimDisk, places: &[String], until: Option<Until>) -> Result<Contents> {
    with_sources(disk, places, until.is_some(), |sources| {
        let plan = Restore::new(sources).until(until.unwrap_or_default());
        cramped(disk).restore(RESTORED, &plan, &Task::new())
    })?;
    sound_contents(disk, RESTORED)
}

fn sound_contents(disk: &SimDisk, path: &str) -> Result<Contents> {
    let db = cramped(disk).create(false).open(path)?;
    let seen = contents_of(&*db.snapshot()?)?;
    db.prepared()?.iter().try_for_each(|prepared| db.rollback_prepared(&prepared.id))?;
    db.audit()?;
    assert!(contents(&db)? == seen, "a snapshot has seen a prepared transaction");
    Ok(seen)
}

impl Life {
    fn options(&mut self) -> Options {
        cramped(&self.disk).cache_bytes([0, 1 << 20][self.rng.usize(..2)])
    }

    fn with_sources<T>(&self, body: impl FnOnce(Sources<'_>) -> T) -> T {
        with_sources(&self.disk, &self.chain, self.has_archive, body)
    }

    /// Recovers, does some operations until something goes wrong, and crashes.
    fn round(&mut self) {
        let db = self.recover();
        self.traffic.start(&db).unwrap();
        if self.chain.is_empty() {
            self.back_up(&db).unwrap();
        }
        let fills = self.rng.u8(..5) == 0;
        let fault = [Fault::PowerCut, Fault::FailOnce][self.rng.usize(..2)];
        let mut outcome = self.operate(&db);
        assert!(outcome.is_ok(), "{outcome:?}");
        match fills {
            true => {
                self.disk.set_capacity(Some(self.disk.used_bytes() + self.rng.u64(..600 << 10)))
            }
            false => self.disk.fail_after(self.rng.u64(..300) >> self.rng.u8(..4), fault),
        }
        outcome = (0..2).try_for_each(|_| self.operate(&db)).and_then(|()| self.traffic.stop());
        if let Err(error) = &outcome {
            let is_full = error.to_string().contains("the disk is full");
            let is_excused = if fills { is_full } else { self.disk.has_failed() };
            assert!(is_excused && !error.to_string().contains("bug check"), "{error}");
            self.tally.full_disks += u64::from(fills);
            self.tally.failed_ios += u64::from(!fills && fault != Fault::PowerCut);
        }
        self.crash();
    }

    fn crash(&mut self) {
        self.disk = self.tally.crash(&self.disk, &mut self.rng);
        self.traffic.crash(self.safe_lsn);
        // A first piece that seemed to fail may be there.
        let names = vault(&self.disk, ARCHIVE).list().unwrap();
        self.has_archive |= names.iter().any(|name| name.ends_with(".journal"));
    }

    /// Opens the database, and mends whatever had been damaged on purpose.
    fn recover(&mut self) -> Database {
        let options = self.options();
        let task = Task::new();
        let is_damaged = self.traffic.with(|history| std::mem::take(&mut history.expects_damage));
        let mut db = options.open(PATH).unwrap();
        if is_damaged {
            self.with_sources(|sources| operations::mend(&db, &sources, &task)).unwrap();
            // The versions under a prepared transaction's rows are rebuilt only by an open.
            if !db.prepared().unwrap().is_empty() {
                db.close().unwrap();
                db = options.open(PATH).unwrap();
            }
        }
        self.traffic.with(|history| history.resume(&db));
        let report = db.control().verify(&task).unwrap();
        assert!(report.faults.is_empty(), "{report:?}");
        // A prepared transaction may keep a dropped tree from being freed, or from being walked.
        assert!(
            report.unaccounted_areas.is_empty() || !db.prepared().unwrap().is_empty(),
            "{report:?}"
        );
        self.replica.catch_up(&db, &self.traffic).unwrap();
        self.tally.recovered(&db);
        db
    }

    fn check_backup(&self, backup: &Backup) {
        let disk = self.disk.after_power_cut(0);
        let last = vault(&disk, backup.places.last().expect("a backup has a place"));
        BackupInfo::verify(&last, &Task::new()).unwrap();
        assert!(
            restore(&disk, &backup.places, None).unwrap() == backup.contents,
            "a backup is wrong"
        );
    }

    /// Runs `body` on a copy of the disk, where it may well fail. Then `path` must hold `expected`, or
    /// else no database, and doing it again must work.
    fn check_filling(
        &mut self,
        path: &str,
        expected: &Contents,
        body: impl Fn(&SimDisk) -> Result<Contents>,
    ) {
        let mut disk = self.disk.after_power_cut(self.rng.u64(..));
        match self.rng.u8(..3) {
            0 => disk.set_capacity(Some(disk.used_bytes() + self.rng.u64(..1 << 20))),
            fault => disk.fail_after(
                self.rng.u64(..90),
                [Fault::PowerCut, Fault::FailOnce][fault as usize - 1],
            ),
        }
        let found = body(&disk).or_else(|error| {
            assert!(disk.has_failed() || error.to_string().contains("the disk is full"), "{error}");
            self.tally.crashes += 1;
            disk = disk.after_power_cut(self.rng.u64(..));
            sound_contents(&disk, path).or_else(|error| {
                assert!(matches!(error.kind(), ErrorKind::NotFound | ErrorKind::InUse), "{error}");
                body(&disk)
            })
        });
        assert!(found.unwrap() == *expected, "{path} is wrong");
    }
}
