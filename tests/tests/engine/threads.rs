//! Many threads at once, with the background threads running and pages being stolen.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use fastrand::Rng;
use koda_disk::{Fault, SimDisk};
use koda_kernel::{Bytes, Database, Error, ErrorKind, Options, Result, Table};
use koda_tests::{PATH, cramped};

const CLIENTS: u8 = 8;
const TOTAL: u64 = 100_000;

/// Money in purses that are split, joined and resized, so that trees split and merge under
/// readers. Each client also counts its commits.
struct Bank {
    db: Database,
    purses: Table,
    counts: Table,
}

fn number(record: &[u8]) -> u64 {
    u64::from_le_bytes(*record.first_chunk().unwrap())
}

fn purse(rng: &mut Rng, money: u64) -> Vec<u8> {
    let mut record = vec![rng.u8(..); [8, 100, 1500, 1500, 9000][rng.usize(..5)]];
    record[..8].copy_from_slice(&money.to_le_bytes());
    record
}

fn key(rng: &mut Rng) -> Vec<u8> {
    [&[1; 700][..], &rng.u16(..500).to_be_bytes()].concat()
}

impl Bank {
    fn open(options: &Options, path: impl AsRef<std::path::Path>) -> Self {
        let db = options.open(path).unwrap();
        let purses = db.open_table("purses").unwrap();
        let counts = db.open_table("counts").unwrap();
        db.transact(|txn| match txn.range(&purses, ..).count() {
            0 => txn.put(&purses, "", TOTAL.to_le_bytes()),
            _ => Ok(()),
        })
        .unwrap();
        Self { db, purses, counts }
    }

    fn total(&self, backwards: bool) -> Result<u64> {
        self.db.transact(|txn| {
            let rows = txn.range(&self.purses, ..);
            let money = |row: Result<(Bytes, Bytes)>| Ok(number(&row?.1));
            if backwards { rows.rev().map(money).sum() } else { rows.map(money).sum() }
        })
    }

    /// Returns the client's new count, unless it changed its mind.
    fn transfer(&self, client: u8, rng: &mut Rng) -> Result<Option<u64>> {
        let outcome = self.db.transact(|txn| {
            let near = key(rng);
            let to = key(rng);
            let from = txn.range(&self.purses, &near..).next();
            let (from, record) =
                from.or_else(|| txn.range(&self.purses, ..).next_back()).unwrap()?;
            let moved = if rng.u8(..3) == 0 { number(&record) } else { number(&record) / 2 };
            match number(&record) - moved {
                0 => drop(txn.delete(&self.purses, &from)?),
                left => txn.put(&self.purses, &from, purse(rng, left))?,
            }
            let had = txn.get(&self.purses, &to)?.map_or(0, |record| number(&record));
            txn.put(&self.purses, &to, purse(rng, had + moved))?;
            let count = txn.get_for_update(&self.counts, [client])?.map_or(0, |r| number(&r)) + 1;
            txn.put(&self.counts, [client], count.to_le_bytes())?;
            if rng.u8(..10) == 0 {
                txn.insert(&self.counts, [client], "")?;
            }
            Ok::<_, Error>(count)
        });
        match outcome {
            Err(error) if error.kind() == ErrorKind::KeyExists => Ok(None),
            other => other.map(Some),
        }
    }

    /// Runs the clients until they are done or fail. Returns each one's last acknowledged count.
    fn run(&self, seed: u64, steps: u32) -> Vec<(u64, Option<Error>)> {
        let client = |client: u8| {
            let mut rng = Rng::with_seed(seed << 8 | u64::from(client));
            let mut acknowledged = 0;
            let outcome = (0..steps).try_for_each(|_| {
                match rng.u8(..30) {
                    0 => assert_eq!(self.total(rng.bool())?, TOTAL),
                    _ => acknowledged = self.transfer(client, &mut rng)?.unwrap_or(acknowledged),
                }
                Ok(())
            });
            (acknowledged, outcome.err())
        };
        thread::scope(|scope| {
            let clients: Vec<_> = (0..CLIENTS).map(|id| scope.spawn(move || client(id))).collect();
            clients.into_iter().map(|client| client.join().unwrap()).collect()
        })
    }

    fn check(&self, outcomes: &[(u64, Option<Error>)]) {
        assert_eq!(self.total(false).unwrap(), TOTAL);
        for (client, (acknowledged, _)) in (0..).zip(outcomes) {
            let stored = self.db.transact(|txn| txn.get(&self.counts, [client])).unwrap();
            assert!(stored.map_or(0, |record| number(&record)) >= *acknowledged);
        }
        self.db.audit().unwrap();
    }
}

#[test]
fn the_money_adds_up_on_real_files_under_every_policy() {
    let dir = tempfile::tempdir().unwrap();
    for (seed, policy) in
        (0..).zip(["adaptive", "eager", "timer:100us", "count:4:300us", "wtw:1ms"])
    {
        let options = Options::new().cache_bytes(1 << 20).max_redo_bytes(2 << 20);
        let bank = Bank::open(&options.commit_policy(policy.parse().unwrap()), &dir);
        let outcomes = bank.run(seed, 150);
        assert!(outcomes.iter().all(|(_, error)| error.is_none()), "{outcomes:?}");
        bank.check(&outcomes);
        bank.db.close().unwrap();
    }
}

#[test]
fn a_power_cut_under_load_loses_no_acknowledged_commit() {
    let mut disk = SimDisk::new(0);
    for seed in 0..60 {
        let bank = Bank::open(&cramped(&disk).threads(true), PATH);
        disk.fail_after(Rng::with_seed(seed).u64(..1500), Fault::PowerCut);
        let outcomes = bank.run(seed, u32::MAX);
        drop(bank);
        disk = disk.after_power_cut(seed);
        Bank::open(&cramped(&disk.after_kill()), PATH).check(&outcomes);
    }
}

#[test]
fn closing_under_load_loses_nothing_and_leaves_nothing_half_done() {
    let disk = SimDisk::new(0);
    for seed in 0..40 {
        let bank = Bank::open(&cramped(&disk).threads(true), PATH);
        let outcomes = thread::scope(|scope| {
            let clients = scope.spawn(|| bank.run(seed, u32::MAX));
            while bank.db.stats().commits < 20 + seed {
                thread::yield_now();
            }
            bank.db.clone().close().unwrap();
            clients.join().unwrap()
        });
        let closed = |error: &Option<Error>| error.as_ref().unwrap().kind() == ErrorKind::Closed;
        assert!(outcomes.iter().all(|(_, error)| closed(error)), "{outcomes:?}");
        Bank::open(&cramped(&disk), PATH).check(&outcomes);
    }
}

#[test]
fn readers_that_all_upgrade_one_row_all_get_through() {
    let db = koda_tests::roomy(&SimDisk::new(0)).open(PATH).unwrap();
    let table = db.open_table("t").unwrap();
    let attempts = AtomicU64::new(0);
    let increment = |_| {
        db.transact(|txn| {
            attempts.fetch_add(1, SeqCst);
            let count = txn.get(&table, "hot")?.map_or(0, |record| number(&record));
            thread::yield_now();
            txn.put(&table, "hot", (count + 1).to_le_bytes())
        })
    };
    thread::scope(|scope| {
        (0..32).for_each(|_| drop(scope.spawn(|| (0..20).try_for_each(increment).unwrap())))
    });
    assert_eq!(number(&db.transact(|txn| txn.get(&table, "hot")).unwrap().unwrap()), 640);
    assert_eq!(attempts.into_inner(), 640 + db.stats().deadlocks);
}
