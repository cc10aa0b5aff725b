//! An application on a simulated disk and clock, which remembers what it held at each time.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, SystemTime};

use fastrand::Rng;
use koda_disk::{Fault, SimDisk};
use koda_kernel::{Bytes, Database, Options, Result, Task, Transaction, Until};
use koda_repository::{Keeper, Repository, Schedule, Source};

use crate::{Contents, PATH, contents, contents_of, cramped};

const TABLES: [&str; 3] = ["a", "b", "c"];
/// Only a transaction that stays open for long writes here.
const SLOW_TABLE: &str = "slow";
const KEYS: u8 = 40;
const MAX_HELD_BYTES: u64 = 128 << 10;

/// Clones share it. Its lock is never held during a call to a vault.
#[derive(Clone)]
pub struct Shop(Arc<Mutex<State>>);

struct State {
    rng: Rng,
    now: SystemTime,
    disk: SimDisk,
    db: Database,
    /// What the database held from each time on.
    past: Vec<(SystemTime, Contents)>,
    /// A commit whose outcome a crash has hidden.
    in_doubt: Option<(SystemTime, Contents)>,
    slow: Option<(Transaction, Bytes)>,
}

fn options(disk: &SimDisk) -> Options {
    cramped(disk).max_held_bytes(MAX_HELD_BYTES)
}

impl Shop {
    /// An empty one, in the year 2030.
    pub fn new(seed: u64) -> Self {
        let disk = SimDisk::new(seed);
        let now = SystemTime::UNIX_EPOCH + Duration::from_secs(1_900_000_000);
        disk.set_time(now);
        let db = options(&disk).open(PATH).unwrap();
        TABLES.iter().chain([&SLOW_TABLE]).for_each(|name| drop(db.open_table(name).unwrap()));
        let past = vec![(now, contents(&db).unwrap())];
        let rng = Rng::with_seed(seed);
        Self(Arc::new(Mutex::new(State { rng, now, disk, db, past, in_doubt: None, slow: None })))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    /// The simulated time.
    pub fn now(&self) -> SystemTime {
        self.state().now
    }

    /// Lets time pass.
    pub fn wait(&self, time: Duration) {
        self.state().wait(time);
    }

    /// Its database, as it is open now.
    pub fn db(&self) -> Database {
        self.state().db.clone()
    }

    /// A keeper that goes by its clock.
    pub fn keeper<'a>(&self, repository: &Repository, schedule: &Schedule) -> Keeper<'a> {
        let shop = self.clone();
        Keeper::new(repository, schedule.clone()).clock(move || shop.now())
    }

    /// Has `keeper` do one pass.
    pub fn tend(&self, keeper: &Keeper<'_>) -> Result<()> {
        keeper.tend(&Source::open(&self.db()), &Task::new().give_way(false))
    }

    /// Commits so many random writes, a second from now. It may fail if the power is to be cut.
    pub fn trade(&self, writes: usize) {
        let state = &mut *self.state();
        state.wait(Duration::from_secs(1));
        if !state.disk.has_failed() {
            let outcome = state.trade(writes);
            assert!(outcome.is_ok() || state.disk.has_failed(), "{outcome:?}");
        }
    }

    /// Has the power fail after so many more I/Os.
    pub fn cut_power_after(&self, ios: u64) {
        self.state().disk.fail_after(ios, Fault::PowerCut);
    }

    /// Cuts the power, if that has not happened, and recovers.
    pub fn restart(&self) {
        let state = &mut *self.state();
        let disk = state.disk.after_power_cut(state.rng.u64(..));
        let found = state.move_to(disk);
        state.past.extend(state.in_doubt.take().filter(|(_, contents)| *contents == found));
        assert!(state.past.last().unwrap().1 == found, "recovery has gone wrong");
    }

    /// Loses the machine, and goes on from a restore on another.
    pub fn start_over(&self, repository: &Repository, until: Until) {
        let disk = SimDisk::new(self.state().rng.u64(..));
        restore(repository, &disk, until);
        let state = &mut *self.state();
        state.wait(Duration::from_secs(1));
        let found = state.move_to(disk);
        state.past.push((state.now, found));
    }

    /// The times in `from..=to` at which the contents changed.
    pub fn changes(&self, from: SystemTime, to: SystemTime) -> Vec<SystemTime> {
        let state = self.state();
        state.past.iter().map(|(time, _)| *time).filter(|time| (from..=to).contains(time)).collect()
    }

    /// Checks that a restore to `time` gives just what the database held then.
    #[track_caller]
    pub fn check_restore(&self, repository: &Repository, time: SystemTime) {
        let disk = SimDisk::new(0);
        restore(repository, &disk, Until::Time(time));
        let db = options(&disk).read_only(true).open(PATH).unwrap();
        let found = contents_of(&db.snapshot().unwrap()).unwrap();
        let state = self.state();
        let (_, held) = state.past.iter().rfind(|(from, _)| *from <= time).unwrap();
        assert!(found == *held, "the restore to {time:?} is not what the database held then");
    }
}

impl State {
    fn wait(&mut self, time: Duration) {
        self.now += time;
        self.disk.set_time(self.now);
    }

    fn move_to(&mut self, disk: SimDisk) -> Contents {
        disk.set_time(self.now);
        self.slow = None;
        self.db = options(&disk).open(PATH).unwrap();
        self.disk = disk;
        contents(&self.db).unwrap()
    }

    fn trade(&mut self, writes: usize) -> Result<()> {
        let rng = &mut self.rng;
        let record =
            |rng: &mut Rng| Bytes::from_iter(std::iter::repeat_with(|| rng.u8(..)).take(400));
        let mut next = self.past.last().unwrap().1.clone();
        let mut txn = match self.slow.take_if(|_| rng.u8(..4) == 0) {
            Some((txn, record)) => {
                next.get_mut(SLOW_TABLE).unwrap().insert("key".into(), record);
                txn
            }
            None => self.db.begin()?,
        };
        for _ in 0..writes {
            let name = TABLES[rng.usize(..TABLES.len())];
            let (table, rows) = (self.db.open_table(name)?, next.get_mut(name).unwrap());
            let key = Bytes::from(vec![rng.u8(..KEYS)]);
            if rng.u8(..5) == 0 {
                txn.delete(&table, &key)?;
                rows.remove(&key);
            } else {
                let record = record(rng);
                txn.put(&table, &key, &record)?;
                rows.insert(key, record);
            }
        }
        self.in_doubt = Some((self.now, next));
        txn.commit()?;
        self.past.extend(self.in_doubt.take());
        if self.slow.is_none() && rng.u8(..4) == 0 {
            let (mut txn, record) = (self.db.begin()?, record(rng));
            txn.put(&self.db.open_table(SLOW_TABLE)?, "key", &record)?;
            self.slow = Some((txn, record));
        }
        Ok(())
    }
}

#[track_caller]
fn restore(repository: &Repository, disk: &SimDisk, until: Until) {
    repository.restore(&options(disk), PATH, until, &Task::new()).unwrap();
}
