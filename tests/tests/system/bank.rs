//! A bank whose transfers follow from their numbers, so that any prefix of them can be checked.

use fastrand::Rng;
use koda_kernel::{Database, Receipt, Result, Table, Transaction, key};

const ACCOUNTS: u64 = 20_000;
const RECORD_BYTES: usize = 200;
const COUNT: &str = "transfers";

pub struct Bank {
    pub db: Database,
    accounts: Table,
}

/// Who pays whom, and how much.
fn transfer(number: i64) -> [(u64, i64); 2] {
    let mut rng = Rng::with_seed(number as u64);
    let amount = rng.i64(1..1000);
    [(rng.u64(..ACCOUNTS), -amount), (rng.u64(..ACCOUNTS), amount)]
}

fn balance(record: &[u8]) -> i64 {
    i64::from_le_bytes(*record.first_chunk().unwrap())
}

impl Bank {
    pub fn create(db: Database) -> Self {
        let accounts = db.open_table("accounts").unwrap();
        db.transact(|txn| {
            txn.put(&accounts, COUNT, [0; 8])?;
            (0..ACCOUNTS).try_for_each(|n| txn.put(&accounts, key::from_u64(n), [0; RECORD_BYTES]))
        })
        .unwrap();
        Self { db, accounts }
    }

    pub fn open(db: Database) -> Result<Self> {
        Ok(Self { accounts: db.snapshot()?.table("accounts")?.unwrap(), db })
    }

    /// Makes the next transfer in `txn`, and returns how many there are with that.
    pub fn transfer_in(&self, txn: &mut Transaction) -> Result<i64> {
        let count = self.add(txn, COUNT.as_bytes(), 1)?;
        for (account, amount) in transfer(count) {
            self.add(txn, &key::from_u64(account), amount)?;
        }
        Ok(count)
    }

    pub fn transfer(&self) -> Result<(i64, Receipt)> {
        let mut txn = self.db.begin()?;
        Ok((self.transfer_in(&mut txn)?, txn.commit_pipelined()?))
    }

    /// Panics unless each balance is what the first so many transfers leave. Returns that count.
    pub fn check(&self) -> Result<i64> {
        let snapshot = self.db.snapshot()?;
        let rows = snapshot.range(&self.accounts, ..).map(|row| Ok(balance(&row?.1)));
        let mut found: Vec<i64> = rows.collect::<Result<_>>()?;
        let count = found.pop().unwrap();
        let mut expected = vec![0; ACCOUNTS as usize];
        (1..=count)
            .flat_map(transfer)
            .for_each(|(account, amount)| expected[account as usize] += amount);
        assert!(found == expected, "the bank is not as {count} transfers left it");
        Ok(count)
    }

    fn add(&self, txn: &mut Transaction, key: &[u8], amount: i64) -> Result<i64> {
        let mut record = txn.get_for_update(&self.accounts, key)?.unwrap().to_vec();
        let sum = balance(&record) + amount;
        record[..8].copy_from_slice(&sum.to_le_bytes());
        txn.put(&self.accounts, key, record).map(|()| sum)
    }
}
