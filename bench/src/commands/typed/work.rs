//! The steps that each way is timed on. Each touches every account once, in a random order.

use std::time::Instant;

use anyhow::{Context, Result, ensure};
use koda_kernel::{Database, Transaction};

use super::ways::{Account, Way};
use crate::failure::Damage;
use crate::interrupt;

#[derive(Clone, Copy)]
pub enum Step {
    Insert,
    Put,
    Update,
    Get,
    GetLocked,
    GetByIndex,
    Scan,
}

impl Step {
    /// In the order in which they must run.
    pub fn all(has_index: bool) -> &'static [Self] {
        use Step::*;
        match has_index {
            false => &[Insert, Put, Update, Get, GetLocked, Scan],
            true => &[Insert, Put, Update, GetByIndex],
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Insert => "insert",
            Self::Put => "put",
            Self::Update => "update",
            Self::Get => "get",
            Self::GetLocked => "get-locked",
            Self::GetByIndex => "get-by-index",
            Self::Scan => "scan",
        }
    }
}

/// The accounts are made beforehand, so that making them is not timed.
pub struct Work {
    first: Vec<(u64, Account)>,
    /// What replaces them. Each has another email of the same length.
    second: Vec<(u64, Account)>,
    /// The ids again, in an order that says nothing of when they were written.
    ids: Vec<u64>,
    batch: usize,
}

impl Work {
    pub fn new(records: u32, batch: u32) -> Self {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut shuffled = || {
            let mut ids = Vec::from_iter(0..u64::from(records));
            rng.shuffle(&mut ids);
            ids
        };
        let account = |id: u64, host: &str| Account {
            name: format!("Customer {id:09}"),
            email: format!("{:016x}@{host}", id.wrapping_mul(0x9e37_79b9_7f4a_7c15)),
            balance: id as i64,
            opened: 1_700_000_000_000 + id,
            active: true,
        };
        let first = shuffled().into_iter().map(|id| (id, account(id, "example.org"))).collect();
        let second = shuffled().into_iter().map(|id| (id, account(id, "example.net")));
        Self { first, second: second.collect(), ids: shuffled(), batch: batch as usize }
    }

    /// Returns the nanoseconds for each account.
    pub fn time(&self, db: &Database, way: &dyn Way, step: Step) -> Result<f64> {
        interrupt::check()?;
        // So that no step pays for the pages that the one before it changed.
        db.checkpoint()?;
        let mut right = 0;
        let mut check = |id: u64, found: Account| {
            let found = std::hint::black_box(found);
            right += usize::from(found.balance == id as i64 + 1 && found.email.ends_with("net"));
        };
        let began = Instant::now();
        match step {
            Step::Insert => self.each(db, &self.first, |txn, (id, it)| way.insert(txn, *id, it))?,
            Step::Put => self.each(db, &self.second, |txn, (id, it)| way.put(txn, *id, it))?,
            Step::Update => self.each(db, &self.ids, |txn, &id| way.deposit(txn, id))?,
            Step::GetLocked => self.each(db, &self.ids, |txn, &id| {
                way.get(txn, id)?.map(|found| check(id, found)).context("no account")
            })?,
            Step::Get => {
                let snapshot = db.snapshot()?;
                for &id in &self.ids {
                    check(id, way.get(&snapshot, id)?.context("no account")?);
                }
            }
            Step::GetByIndex => {
                let snapshot = db.snapshot()?;
                for (id, Account { email, .. }) in &self.second {
                    check(*id, way.get_by_email(&snapshot, email)?.context("no account")?.1);
                }
            }
            Step::Scan => way.scan(&*db.snapshot()?, &mut check)?,
        }
        let nanos = began.elapsed().as_secs_f64() * 1e9 / self.ids.len() as f64;
        let reads = !matches!(step, Step::Insert | Step::Put | Step::Update);
        ensure!(
            !reads || right == self.ids.len(),
            Damage(format!("only {right} accounts are right"))
        );
        Ok(nanos)
    }

    /// The commits are pipelined, or the disk would hide what is being compared.
    fn each<T>(
        &self,
        db: &Database,
        items: &[T],
        mut call: impl FnMut(&mut Transaction, &T) -> Result<()>,
    ) -> Result<()> {
        let mut last = None;
        for batch in items.chunks(self.batch) {
            let mut txn = db.begin()?;
            batch.iter().try_for_each(|item| call(&mut txn, item))?;
            last = Some(txn.commit_pipelined()?);
        }
        last.map(|receipt| receipt.wait()).transpose()?;
        Ok(())
    }
}
