//! Threads move money about, and keep snapshots open meanwhile. Each must add up, and never change.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use fastrand::Rng;
use koda_disk::SimDisk;
use koda_kernel::{
    Bytes, Compression, Database, Error, ErrorKind, Options, Reader, Result, Snapshot, Table,
    TableOptions, Transaction, key,
};
use koda_tests::{PATH, cramped, roomy};

const THREADS: u64 = 4;
const OPENING_BALANCE: u64 = 1000;

type Accounts = BTreeMap<Bytes, Bytes>;

struct Bank {
    db: Database,
    accounts: Table,
    /// For each thread, its latest step.
    steps: Table,
    size: u64,
    acknowledged: [AtomicU64; THREADS as usize],
    expiries: AtomicU64,
    most_snapshot_bytes: AtomicU64,
}

/// A balance, repeated, so that a record made of two versions gives itself away.
fn record(rng: &mut Rng, balance: u64) -> Vec<u8> {
    let words = if rng.u8(..12) == 0 { rng.usize(300..2500) } else { rng.usize(1..100) };
    key::from_u64(balance).repeat(words)
}

fn balance(record: &[u8]) -> u64 {
    assert_eq!(record[8..], record[..record.len() - 8]);
    key::to_u64(&record[..8]).unwrap()
}

impl Bank {
    fn run(options: Options, compression: Compression, size: u64, steps: u64) -> Self {
        let db = options.open(PATH).unwrap();
        let settings = TableOptions::new().compression(compression);
        let accounts = db.transact(|txn| txn.create_table_with("accounts", &settings)).unwrap();
        crate::fill(&db, &accounts, 0..size, &key::from_u64(OPENING_BALANCE).repeat(50));
        let table = db.open_table("steps").unwrap();
        let bank = Self {
            db,
            accounts,
            steps: table,
            size,
            acknowledged: Default::default(),
            expiries: Default::default(),
            most_snapshot_bytes: Default::default(),
        };
        thread::scope(|scope| {
            let bank = &bank;
            (0..THREADS).for_each(|me| drop(scope.spawn(move || bank.serve(me, steps))));
        });
        bank.db.transact(|txn| bank.read(txn)).unwrap();
        bank.db.checkpoint().unwrap();
        bank
    }

    fn serve(&self, me: u64, steps: u64) {
        let mut rng = Rng::with_seed(me);
        let mut kept = Vec::new();
        for step in 1..=steps {
            match self.transact(&mut rng, me, step) {
                Err(error) if error.kind() == ErrorKind::Deadlock => {}
                outcome => outcome.unwrap(),
            }
            self.most_snapshot_bytes.fetch_max(self.db.stats().snapshot_bytes, SeqCst);
            if let Err(error) = self.inspect(&mut rng, &mut kept) {
                assert_eq!(error.kind(), ErrorKind::SnapshotExpired, "{error}");
                self.expiries.fetch_add(1, SeqCst);
            }
        }
    }

    fn transact(&self, rng: &mut Rng, me: u64, step: u64) -> Result<()> {
        let mut txn = self.db.begin()?;
        for _ in 0..rng.u8(1..4) {
            let savepoint = txn.savepoint()?;
            self.transfer(&mut txn, rng)?;
            if rng.u8(..4) == 0 {
                txn.put(&self.accounts, self.pick(rng), record(rng, 1 << 40))?;
                txn.rollback_to(&savepoint)?;
            }
        }
        txn.put(&self.steps, key::from_u64(me), key::from_u64(step))?;
        match rng.u8(..8) {
            0 => {
                txn.delete(&self.accounts, self.pick(rng))?;
                txn.rollback()
            }
            1..4 => txn.commit_pipelined().map(drop),
            _ => txn.commit().map(|()| self.acknowledged[me as usize].store(step, SeqCst)),
        }
    }

    fn pick(&self, rng: &mut Rng) -> [u8; 8] {
        key::from_u64(rng.u64(..self.size))
    }

    /// An account that is emptied is deleted, and one that is paid into is made.
    fn transfer(&self, txn: &mut Transaction, rng: &mut Rng) -> Result<()> {
        let from = self.pick(rng);
        let to = self.pick(rng);
        let table = &self.accounts;
        let Some(had) = txn.get_for_update(table, from)?.as_deref().map(balance) else {
            return Ok(());
        };
        let amount = if rng.u8(..3) == 0 { had } else { rng.u64(..=had) };
        match had - amount {
            0 => drop(txn.delete(table, from)?),
            left => txn.put(table, from, record(rng, left))?,
        }
        let had = txn.get_for_update(table, to)?.as_deref().map_or(0, balance);
        txn.put(table, to, record(rng, had + amount))
    }

    fn inspect(&self, rng: &mut Rng, kept: &mut Vec<(Snapshot, Accounts)>) -> Result<()> {
        match rng.u8(..10) {
            0 | 1 => {
                let acknowledged = self.acknowledged.each_ref().map(|step| step.load(SeqCst));
                let snapshot = self.db.snapshot()?;
                for (thread, least) in (0..).zip(acknowledged) {
                    let step = snapshot.get(&self.steps, key::from_u64(thread))?;
                    assert!(step.map_or(0, |step| balance(&step)) >= least, "S1");
                }
                let found = self.read(&snapshot)?;
                if kept.len() < 3 {
                    kept.push((snapshot, found));
                }
            }
            2 | 3 if !kept.is_empty() => {
                let (snapshot, first) = kept.swap_remove(rng.usize(..kept.len()));
                let backwards: Result<Accounts> =
                    snapshot.range(&self.accounts, ..).rev().collect();
                assert!(backwards? == first, "a snapshot has changed");
                for key in (0..20).map(|_| self.pick(rng)) {
                    assert!(snapshot.get(&self.accounts, key)?.as_ref() == first.get(&key[..]));
                }
                assert_eq!(snapshot.count(&self.accounts, ..)?, first.len() as u64);
                if rng.u8(..5) > 0 {
                    kept.push((snapshot, first));
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn read(&self, reader: &Reader) -> Result<Accounts> {
        let mut found = Accounts::new();
        reader.for_each(&self.accounts, .., |key, record| {
            found.insert(Bytes::copy_from_slice(key), Bytes::copy_from_slice(record));
            Ok::<_, Error>(())
        })?;
        let total: u64 = found.values().map(|record| balance(record)).sum();
        assert_eq!(total, self.size * OPENING_BALANCE);
        Ok(found)
    }

    /// Returns how many snapshots expired.
    fn close(self) -> u64 {
        self.db.audit().unwrap();
        let stats = self.db.stats();
        assert_eq!((stats.snapshots, stats.snapshot_bytes), (0, 0));
        self.db.close().unwrap();
        self.expiries.into_inner()
    }
}

#[test]
fn every_snapshot_of_a_few_hot_accounts_adds_up_and_never_changes() {
    for compression in [Compression::None, Compression::Lz4] {
        assert_eq!(Bank::run(roomy(&SimDisk::new(0)), compression, 16, 1500).close(), 0);
    }
}

#[test]
fn snapshots_hold_when_their_versions_spill_to_disk() {
    let bank = Bank::run(cramped(&SimDisk::new(0)).threads(true), Compression::None, 250, 400);
    assert!(bank.most_snapshot_bytes.load(SeqCst) > bank.db.stats().cache_bytes / 2);
    assert_eq!(bank.close(), 0);
}

#[test]
fn past_the_limit_a_snapshot_expires_and_never_gives_a_wrong_answer() {
    for (limit, size) in [(0, 16), (40 << 10, 100)] {
        let options = roomy(&SimDisk::new(0)).max_snapshot_bytes(limit);
        assert!(Bank::run(options, Compression::None, size, 800).close() > 10);
    }
}
