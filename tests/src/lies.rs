//! The life of one database on a disk that does wrong and reports success (J8, P10, P11).
//!
//! Each harm is done to a copy of the disk. Every read must then be right or name the damage, and
//! `verify` must find whatever a read does. A seed replays exactly.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use fastrand::Rng;
use koda_disk::{Access, Disk, Lie, SimDisk};
use koda_kernel::{Database, Options, Result, Task};

use crate::simulation::{Tally, names_damage};
use crate::{Flaw, History, PATH, Shapes, cramped};

const ROUNDS: u32 = 6;
const HARMS_IN_A_ROUND: u32 = 12;
const SECTOR_BYTES: usize = 512;

type Files = BTreeMap<PathBuf, Vec<u8>>;

/// Runs one life, and panics if any harm goes unnoticed.
pub fn simulate(seed: u64) -> Tally {
    let mut rng = Rng::with_seed(seed);
    let mut history = History::new(seed, Shapes::random(&mut rng));
    history.prepares = rng.u8(..4) == 0;
    history.past = Some(Vec::new());
    let disk = SimDisk::new(seed);
    let mut life = Life { rng, disk, history, moments: Vec::new(), tally: Tally::default() };
    (0..ROUNDS).for_each(|_| life.round());
    Tally { commits: life.history.commits, ..life.tally }
}

struct Life {
    rng: Rng,
    disk: SimDisk,
    history: History,
    moments: Vec<Moment>,
    tally: Tally,
}

/// The files as they once were.
struct Moment {
    files: Files,
    /// The place in the history's past of the state that was durable then.
    durable_place: usize,
}

impl Life {
    /// Works, crashes or closes, and tries harms on what that leaves.
    fn round(&mut self) {
        let db = options(&self.disk, &mut self.rng).open(PATH).unwrap();
        self.history.resume(&db);
        let mut crowd = self.history.gather(&db).unwrap();
        for _ in 0..self.rng.u8(1..6) {
            self.note_moment();
            self.history.take_steps(&db, &mut crowd, self.rng.u32(5..60)).unwrap();
        }
        if self.rng.u8(..3) == 0 {
            self.history.disperse(&db, crowd).and_then(|()| db.close()).unwrap();
        }
        self.disk = self.tally.crash(&self.disk, &mut self.rng);
        (0..HARMS_IN_A_ROUND).for_each(|_| self.harm());
    }

    fn note_moment(&mut self) {
        let files = Files::from_iter(self.disk.files());
        self.moments.push(Moment { files, durable_place: self.history.durable_place() });
    }

    fn harm(&mut self) {
        let disk = self.disk.after_kill();
        match self.rng.u8(..3) {
            0 => self.lie_about_a_write(&disk),
            1 => self.put_files_back(&disk),
            _ => self.harm_the_end(&disk),
        }
    }

    /// Drops or misplaces a write to an area, its map or the double-write file, and works on.
    fn lie_about_a_write(&mut self, disk: &SimDisk) {
        let mut history = self.history.fork();
        let db = options(disk, &mut self.rng).open(PATH).unwrap();
        history.resume(&db);
        let lie = if self.rng.bool() { Lie::Drop } else { Lie::Misplace };
        let is_area: fn(&Path) -> bool = |path| has_extension(path, &["area"]);
        let holds_pages = |path: &Path| has_extension(path, &["area", "checksums", "write"]);
        let target = if self.rng.bool() { is_area } else { holds_pages };
        disk.lie_after(self.rng.u64(..8), lie, target);
        let mut work = || {
            while disk.will_lie() {
                history.run(&db, 15).and_then(|()| db.checkpoint())?;
            }
            history.run(&db, self.rng.u32(..60))
        };
        let outcome =
            work().and_then(|()| if self.rng.bool() { db.clone().close() } else { Ok(()) });
        // A rollback that meets damage in the main area halts the database.
        let is_reported = outcome.is_err_and(|error| {
            assert!(error.to_string().contains("is damaged at offset"), "{error}");
            true
        });
        let crashed = self.tally.crash(disk, &mut self.rng);
        let is_damaged = judge(&crashed, &mut self.rng, &mut self.tally, |db| history.check(db));
        self.tally.damage_reports += u64::from(is_reported && !is_damaged);
    }

    /// Puts one file back as it was at some earlier moment, or any number of them.
    fn put_files_back(&mut self, disk: &SimDisk) {
        let now = Files::from_iter(disk.files());
        // Later moments make the harder cases.
        let age = self.rng.usize(..self.moments.len()).min(self.rng.usize(..self.moments.len()));
        let Moment { files: then, durable_place } = &self.moments[self.moments.len() - 1 - age];
        let paths = now.keys().chain(then.keys().filter(|path| !now.contains_key(*path)));
        let mut changed = Vec::from_iter(paths.filter(|path| now.get(*path) != then.get(*path)));
        self.rng.shuffle(&mut changed);
        changed.truncate(if self.rng.bool() {
            1
        } else {
            self.rng.usize(1..=changed.len().max(1))
        });
        if changed.is_empty() {
            return;
        }
        for path in &changed {
            match then.get(*path) {
                Some(bytes) => {
                    disk.open(path, Access::Create).and_then(|_| disk.replace(path, bytes)).unwrap()
                }
                None => disk.remove(path).unwrap(),
            }
        }
        // Only if the journal's end is as it once was can the whole be an earlier crash.
        let is_end = |path: &&PathBuf| has_extension(path, &["segment"]);
        let earliest = changed.iter().any(is_end).then_some(*durable_place);
        let mut is_earlier = false;
        let history = &self.history;
        judge(disk, &mut self.rng, &mut self.tally, |db| match (history.check(db), earliest) {
            (Err(Flaw::WrongContents), Some(place)) => {
                let outcome = history.check_since(db, place);
                is_earlier = outcome.is_ok();
                outcome
            }
            (outcome, _) => outcome,
        });
        self.tally.earlier_states += u64::from(is_earlier);
    }

    /// Removes, cuts or garbles the last part of the journal.
    fn harm_the_end(&mut self, disk: &SimDisk) {
        let mut segments = disk.files();
        segments.retain(|(path, _)| has_extension(path, &["segment"]));
        let (path, mut bytes) = segments.pop().unwrap();
        let is_frame = |&at: &usize| bytes[at + 4..at + 12] == bytes[40..48];
        let frames = (4096..bytes.len()).step_by(4096).filter(is_frame);
        let start = |&at: &usize| u64::from_le_bytes(*bytes[at + 12..].first_chunk().unwrap());
        let last = frames.max_by_key(start).unwrap_or(0);
        let len = 29 + u32::from_le_bytes(*bytes[last..].first_chunk().unwrap()) as usize;
        let at = (last + self.rng.usize(..len.min(1 << 15))).min(bytes.len() - 1);
        match self.rng.u8(..6) {
            0 => {
                disk.remove(&path).unwrap();
                let more = segments.iter().rev().take(self.rng.usize(..2));
                more.for_each(|(path, _)| disk.remove(path).unwrap());
            }
            kind => {
                match kind {
                    1 => bytes.truncate(self.rng.usize(..bytes.len())),
                    2 => bytes.truncate(last),
                    3 => self.rng.fill(&mut bytes[at - at % SECTOR_BYTES..][..SECTOR_BYTES]),
                    _ => bytes[at] ^= 1 << self.rng.u8(..8),
                }
                disk.replace(&path, &bytes).unwrap();
            }
        }
        judge(disk, &mut self.rng, &mut self.tally, |db| self.history.check(db));
    }
}

fn options(disk: &SimDisk, rng: &mut Rng) -> Options {
    cramped(disk)
        .cache_bytes([0, 0, 1 << 20][rng.usize(..3)])
        .max_redo_bytes([0, 0, 1 << 20][rng.usize(..3)])
}

fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension().is_some_and(|found| extensions.iter().any(|wanted| found == *wanted))
}

/// Allows only what passes `check`, or damage that `verify` finds too, and that is still there after
/// more has been written. Returns whether it was the latter.
fn judge(
    disk: &SimDisk,
    rng: &mut Rng,
    tally: &mut Tally,
    mut check: impl FnMut(&Database) -> Result<(), Flaw>,
) -> bool {
    tally.corruptions += 1;
    let untouched = disk.after_kill();
    let mut damage =
        |opened: Result<Database>| match opened.map_err(Flaw::from).and_then(|db| check(&db)) {
            Ok(()) => None,
            Err(Flaw::Refused(error)) if names_damage(&error) => Some(error),
            Err(flaw) => panic!("{flaw:?}"),
        };
    if damage(options(disk, rng).open(PATH)).is_none() {
        return false;
    }
    tally.damage_reports += 1;
    let verify = |db: Database| Ok((db.control().verify(&Task::new())?.faults.is_empty(), db));
    match options(&untouched, rng).open(PATH).and_then(verify) {
        // It may have come to a stale page while the journal could still mend that.
        Ok((true, db)) => {
            damage(Ok(db)).inspect(|missed| panic!("verify has missed that {missed}"));
        }
        Ok((false, _)) => {}
        Err(error) => assert!(names_damage(&error), "{error}"),
    }
    // The journal grows, which must not make a page from a later moment look right.
    if let Ok(db) = options(disk, rng).open(PATH) {
        for _ in 0..rng.u32(..3000) {
            let Ok(mut txn) = db.begin() else { break };
            txn.always_journal();
            drop(txn.commit_pipelined());
        }
    }
    damage(options(disk, rng).open(PATH));
    true
}
