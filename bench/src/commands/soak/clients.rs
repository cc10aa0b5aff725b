//! The child's side: clients that work until they are killed, and tell what is durable.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use anyhow::{Result, ensure};
use fastrand::Rng;
use koda_kernel::{ErrorKind, Receipt};
use serde::{Deserialize, Serialize};

use super::bank::{Bank, Plan};
use super::settings::Settings;
use crate::child;
use crate::failure::Damage;
use crate::workload::ClientId;

const MAX_IN_FLIGHT: usize = 256;
/// The most commits that a client can have made and not told of.
pub const MAX_UNTOLD: u64 = MAX_IN_FLIGHT as u64 + 1;

#[derive(Serialize, Deserialize)]
pub struct Job {
    pub settings: Settings,
    /// With none, the child only recovers: new commits could take the place of lost ones.
    pub plan: Option<Plan>,
    pub seed: u64,
}

#[derive(Serialize, Deserialize)]
pub enum Message {
    Opening,
    Opened {
        io_path: String,
    },
    /// The client's first `commits` transactions are durable.
    Durable {
        client: u32,
        commits: u64,
    },
    SnapshotChecked,
}

struct Shared {
    bank: Bank,
    /// The commits that each client knows to be durable.
    durable: Vec<AtomicU64>,
}

pub fn perform(dir: &Path, job: Job) -> Result<()> {
    let options = job.settings.options()?;
    child::tell(&Message::Opening)?;
    let db = options.open(dir)?;
    child::tell(&Message::Opened { io_path: db.io_path() })?;
    let Some(plan) = job.plan else { child::await_kill() };

    let durable = plan.clients().map(|_| AtomicU64::new(0)).collect();
    let shared = Arc::new(Shared { bank: Bank::open(db, plan)?, durable });
    let (failed, failures) = mpsc::channel();
    let mut seeds = Rng::with_seed(job.seed);
    let watcher = (!plan.full_load).then_some(None);
    for client in plan.clients().map(Some).chain(watcher) {
        let shared = shared.clone();
        let failed = failed.clone();
        let random = seeds.fork();
        thread::Builder::new().spawn(move || {
            failed.send(match client {
                Some(client) => shared.transfer_for_ever(client, random),
                None => shared.watch_for_ever(random),
            })
        })?;
    }
    failures.recv()?
}

impl Shared {
    fn transfer_for_ever(&self, client: ClientId, mut random: Rng) -> Result<()> {
        let Bank { db, plan, .. } = &self.bank;
        let mut commits = self.bank.commits_of(&*db.snapshot()?, client)?;
        let blocking_percent = if plan.full_load { 0 } else { [0, 20, 100][random.usize(..3)] };
        let mut in_flight = VecDeque::new();
        loop {
            let blocking = random.u8(..100) < blocking_percent;
            let receipt = match self.attempt(client, commits, blocking, &mut random) {
                Err(error) if is_deadlock(&error) => continue,
                outcome => outcome?,
            };
            commits += 1;
            match receipt {
                Some(receipt) => in_flight.push_back(receipt),
                // A commit speaks for all before it.
                None => in_flight.clear(),
            }
            let mut news = blocking;
            loop {
                let must_wait = in_flight.len() > MAX_IN_FLIGHT;
                let ready = in_flight.pop_front_if(|receipt| must_wait || receipt.is_durable());
                let Some(receipt) = ready else { break };
                receipt.wait()?;
                news = true;
            }
            if news {
                let commits = commits - in_flight.len() as u64;
                child::tell(&Message::Durable { client: client.0, commits })?;
                self.durable[client.0 as usize].store(commits, Ordering::SeqCst);
            }
        }
    }

    /// Commits one transfer, now and then after work that is rolled back.
    fn attempt(
        &self,
        client: ClientId,
        sequence: u64,
        blocking: bool,
        random: &mut Rng,
    ) -> Result<Option<Receipt>> {
        let bank = &self.bank;
        let mut txn = bank.db.begin()?;
        match random.u8(..20) {
            0 if !bank.plan.full_load => {
                bank.spoil(&mut txn, client, random)?;
                txn.rollback()?;
                txn = bank.db.begin()?;
            }
            1 if !bank.plan.full_load => {
                let savepoint = txn.savepoint()?;
                bank.spoil(&mut txn, client, random)?;
                txn.rollback_to(&savepoint)?;
            }
            _ => {}
        }
        bank.apply(&mut txn, &bank.plan.transfer(client, sequence))?;
        Ok(if blocking { txn.commit().map(|()| None) } else { txn.commit_pipelined().map(Some) }?)
    }

    /// Checks that each snapshot adds up, and has all that was acknowledged before it.
    fn watch_for_ever(&self, mut random: Rng) -> Result<()> {
        loop {
            let earlier: Vec<_> = self.durable.iter().map(|n| n.load(Ordering::SeqCst)).collect();
            let snapshot = self.bank.db.snapshot()?;
            for (client, earlier) in self.bank.plan.clients().zip(earlier) {
                let commits = self.bank.commits_of(&snapshot, client)?;
                let client = client.0;
                ensure!(
                    commits >= earlier,
                    Damage(format!(
                        "a snapshot has {commits} of client {client}'s {earlier} commits"
                    ))
                );
                // A snapshot shows nothing that is not durable, so this is a promise too.
                child::tell(&Message::Durable { client, commits })?;
            }
            thread::sleep(Duration::from_millis(random.u64(..30)));
            let mut money = 0;
            self.bank.balances(&snapshot, |_, balance| {
                money += i128::from(balance);
                Ok(())
            })?;
            ensure!(money == 0, Damage(format!("a snapshot's accounts add up to {money}, not 0")));
            child::tell(&Message::SnapshotChecked)?;
        }
    }
}

fn is_deadlock(error: &anyhow::Error) -> bool {
    error.downcast_ref().map(koda_kernel::Error::kind) == Some(ErrorKind::Deadlock)
}
