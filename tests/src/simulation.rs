//! The life of one database on a disk that fails in every way it can. A seed replays exactly.

use std::ops::AddAssign;

use fastrand::Rng;
use koda_disk::{Fault, SimDisk};
use koda_kernel::{Database, ErrorKind, Options, Result};

use crate::{Flaw, History, PATH, Shapes, cramped};

const ROUNDS: u32 = 25;
const POLICIES: [&str; 5] = ["adaptive", "eager", "timer:1us", "count:3:1us", "wtw:1us"];

/// What simulations have been through.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// Power cuts and kills, after each of which the database was recovered and checked.
    pub crashes: u64,
    /// Those of them that came during a recovery.
    pub crashes_in_recovery: u64,
    /// Writes and syncs that failed, once or for good.
    pub failed_ios: u64,
    /// Times that the disk filled up.
    pub full_disks: u64,
    /// Opens of a disk that was still full.
    pub full_opens: u64,
    /// Calls that failed for want of a descriptor.
    pub descriptor_shortages: u64,
    /// Bits flipped, writes dropped or misplaced, and files lost, cut short or put back.
    pub corruptions: u64,
    /// Those of them that were reported as damage. The others did no harm.
    pub damage_reports: u64,
    /// Those of them that put the journal's end back, and so left an earlier state.
    pub earlier_states: u64,
    /// Transactions committed.
    pub commits: u64,
    /// Changes that recovery undid.
    pub undone_changes: u64,
    /// Prepared transactions that recovery found in doubt.
    pub in_doubt: u64,
    /// Writes and syncs.
    pub ios: u64,
}

impl Tally {
    pub(crate) fn recovered(&mut self, db: &Database) {
        self.undone_changes += db.recovery().undone_changes;
        self.in_doubt += db.prepared().unwrap().len() as u64;
    }

    /// Counts a kill or a power cut, and returns what that leaves of `disk`.
    pub(crate) fn crash(&mut self, disk: &SimDisk, rng: &mut Rng) -> SimDisk {
        self.ios += disk.io_count();
        self.crashes += 1;
        match rng.u8(..4) {
            0 => disk.after_kill(),
            _ => disk.after_power_cut(rng.u64(..)),
        }
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.crashes += other.crashes;
        self.crashes_in_recovery += other.crashes_in_recovery;
        self.failed_ios += other.failed_ios;
        self.full_disks += other.full_disks;
        self.full_opens += other.full_opens;
        self.descriptor_shortages += other.descriptor_shortages;
        self.earlier_states += other.earlier_states;
        self.corruptions += other.corruptions;
        self.damage_reports += other.damage_reports;
        self.commits += other.commits;
        self.undone_changes += other.undone_changes;
        self.in_doubt += other.in_doubt;
        self.ios += other.ios;
    }
}

/// Runs one life, and panics if anything is lost, half applied or wrongly answered.
pub fn simulate(seed: u64) -> Tally {
    let mut rng = Rng::with_seed(seed);
    let shapes = Shapes::random(&mut rng);
    let disk = SimDisk::new(seed);
    let mut history = History::new(seed, shapes);
    let mirrored = rng.bool();
    history.prepares = rng.bool();
    let mut life = Life { rng, disk, history, mirrored, tally: Tally::default() };
    (0..ROUNDS).for_each(|_| life.round());
    Tally { commits: life.history.commits, ..life.tally }
}

struct Life {
    rng: Rng,
    disk: SimDisk,
    history: History,
    mirrored: bool,
    tally: Tally,
}

impl Life {
    fn options(&mut self, disk: &SimDisk) -> Options {
        let options = cramped(disk)
            .commit_policy(POLICIES[self.rng.usize(..POLICIES.len())].parse().unwrap())
            .cache_bytes([0, 0, 1 << 20][self.rng.usize(..3)])
            .max_redo_bytes([0, 0, 512 << 10][self.rng.usize(..3)]);
        if self.mirrored { options.mirror("/other/mirror") } else { options }
    }

    fn recover(&mut self, options: &Options) -> Database {
        let db = options.open(PATH).unwrap();
        self.history.resume(&db);
        self.tally.recovered(&db);
        db
    }

    /// Recovers, works until something goes wrong, and crashes.
    fn round(&mut self) {
        let options = self.options(&self.disk.clone());
        let db = self.recover(&options);
        if self.rng.u8(..8) == 0 {
            self.run_out_of_descriptors(&db);
        }
        let fault = [Fault::PowerCut, Fault::PowerCut, Fault::FailOnce, Fault::FailForGood]
            [self.rng.usize(..4)];
        let fills = self.rng.u8(..8) == 0;
        let capacity = self.disk.used_bytes() + self.rng.u64(..100 << 10);
        match fills {
            true => self.disk.set_capacity(Some(capacity)),
            false => self.disk.fail_after(self.rng.u64(..90), fault),
        }
        let closes = self.rng.u8(..3) == 0;
        let worked = self.history.run(&db, self.rng.u32(20..150));
        let outcome = worked.and_then(|()| if closes { db.clone().close() } else { Ok(()) });
        if let Err(error) = &outcome {
            let is_full = error.to_string().contains("the disk is full");
            let is_sound =
                error.kind() != ErrorKind::Damaged && !error.to_string().contains("bug check");
            assert!(is_sound && if fills { is_full } else { self.disk.has_failed() }, "{error}");
            self.tally.full_disks += u64::from(fills);
            self.tally.failed_ios += u64::from(!fills && fault != Fault::PowerCut);
        }
        // A program that meets an error may well close the database on its way out.
        let survivor = self.rng.bool().then_some(db);
        self.crash();
        drop(survivor);
        if fills {
            self.open_while_full();
        }
        while self.rng.u8(..3) == 0 {
            self.crash_in_recovery();
        }
        if self.rng.u8(..4) == 0 {
            self.flip_a_bit();
        }
    }

    /// Only calls may fail, and the database must then go on.
    fn run_out_of_descriptors(&mut self, db: &Database) {
        self.disk.leave_descriptors(Some(self.rng.usize(..2)));
        if let Err(error) = self.history.run(db, self.rng.u32(20..150)) {
            let is_passing = matches!(error.kind(), ErrorKind::Io | ErrorKind::SnapshotExpired);
            assert!(is_passing && error.to_string().contains("Too many open files"), "{error:?}");
            self.tally.descriptor_shortages += 1;
        }
        self.disk.leave_descriptors(None);
        assert!(db.areas().iter().all(|area| area.offline.is_none()));
        db.checkpoint().unwrap();
    }

    /// Recovers a copy of the disk, where something else has taken whatever space was free.
    fn open_while_full(&mut self) {
        let disk = self.disk.after_kill();
        disk.set_capacity(Some(disk.used_bytes()));
        let db = self.options(&disk).open(PATH).unwrap();
        self.tally.full_opens += 1;
        self.history.matching_state(&db).unwrap();
    }

    fn crash(&mut self) {
        self.disk = self.tally.crash(&self.disk, &mut self.rng);
    }

    fn crash_in_recovery(&mut self) {
        let fault = if self.rng.u8(..4) == 0 { Fault::FailOnce } else { Fault::PowerCut };
        self.disk.fail_after(self.rng.u64(..25), fault);
        let opened = self.options(&self.disk.clone()).open(PATH);
        assert!(opened.is_ok() || self.disk.has_failed(), "{opened:?}");
        self.tally.crashes_in_recovery += u64::from(opened.is_err());
        self.crash();
    }

    /// Harms a copy of the disk.
    fn flip_a_bit(&mut self) {
        let disk = self.disk.after_power_cut(self.rng.u64(..));
        let files = disk.files();
        let Some((path, bytes)) = self.rng.choice(&files).filter(|(_, bytes)| !bytes.is_empty())
        else {
            return;
        };
        let in_journal = path.extension().is_some_and(|extension| extension == "segment");
        // Most of a block is often padding.
        let offset = self.rng.usize(..bytes.len()) & if self.rng.bool() { !0xf80 } else { !0 };
        disk.flip_bit(path, offset as u64, self.rng.u8(..8)).unwrap();
        let opened = self.options(&disk).open(PATH);
        let is_reported = self.judge(opened);
        // A crash may come between the two renames that make or retire a segment.
        let copies =
            files.iter().filter(|(other, _)| other.file_name() == path.file_name()).count();
        assert!(!(is_reported && in_journal && copies == 2), "the mirror has not helped");
    }

    /// Allows only the right answer, or damage with a place. Returns whether it was the latter.
    fn judge(&mut self, opened: Result<Database>) -> bool {
        self.tally.corruptions += 1;
        match opened.map_err(Flaw::from).and_then(|db| self.history.check(&db)) {
            Ok(()) => false,
            Err(Flaw::Refused(error)) if names_damage(&error) => {
                self.tally.damage_reports += 1;
                true
            }
            Err(flaw) => panic!("{flaw:?}"),
        }
    }
}

pub(crate) fn names_damage(error: &koda_kernel::Error) -> bool {
    // A snapshot expires at a row of a prepared transaction whose older versions could not be read.
    matches!(error.kind(), ErrorKind::Damaged | ErrorKind::AreaOffline | ErrorKind::SnapshotExpired)
        && ["/data/", "/other/"].iter().any(|dir| error.to_string().contains(dir))
}
