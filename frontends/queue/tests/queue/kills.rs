//! Debit-credit requests through a pool, in a process that is killed again and again.
//!
//! The test starts its own program as that process. Clients, servers and the collectors of replies
//! keep nothing but what is in the database.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, thread};

use koda_kernel::{Database, Reader, Result, Table, Transaction, key};
use koda_queue::{Envelope, Pool, Queue};

const FOLDER: &str = "KODA_QUEUE_BANK";
const REQUESTS: u64 = 100_000;
const CLIENTS: u64 = 4;
/// A client queues this many in each transaction, and a collector takes as many.
const BATCH: u64 = 25;
const ACCOUNTS: u64 = 1000;

#[derive(Clone)]
struct Bank {
    db: Database,
    requests: Queue,
    replies: Queue,
    /// The accounts, and after them the branch.
    balances: Table,
    /// How often each request has been applied, and answered.
    applied: Table,
    answered: Table,
}

/// The account and the amount.
fn payment(request: u64) -> (u64, i64) {
    let mut rng = fastrand::Rng::with_seed(request);
    (rng.u64(..ACCOUNTS), rng.i64(-999..=999))
}

fn add(txn: &mut Transaction, table: &Table, row: u64, amount: i64) -> Result<()> {
    let old =
        txn.get_for_update(table, key::from_u64(row))?.map_or(0, |old| key::to_i64(&old).unwrap());
    txn.put(table, key::from_u64(row), key::from_i64(old + amount))
}

fn numbers(reader: &Reader, table: &Table) -> Vec<i64> {
    reader.range(table, ..).map(|row| key::to_i64(&row.unwrap().1).unwrap()).collect()
}

impl Bank {
    fn open(folder: &Path) -> Self {
        let db = Database::open(folder).unwrap();
        let [requests, replies] =
            ["requests", "replies"].map(|name| Queue::open(&db, name).unwrap());
        let [balances, applied, answered] =
            ["balances", "applied", "answered"].map(|name| db.open_table(name).unwrap());
        Self { db, requests, replies, balances, applied, answered }
    }

    fn client(&self, client: u64) -> Result<()> {
        let name = client.to_string();
        let share = REQUESTS / CLIENTS;
        let last = self.requests.last_tag(&*self.db.snapshot()?, &name)?;
        let next = last.map_or(client * share, |tag| key::to_u64(&tag).unwrap() + 1);
        for first in (next..(client + 1) * share).step_by(BATCH as usize) {
            self.db.transact(|txn| {
                (first..first + BATCH).map(key::from_u64).try_for_each(|number| {
                    let request =
                        Envelope::new(number).tag(number).sender(&name).reply_to(&self.replies);
                    self.requests.enqueue(txn, request).map(drop)
                })
            })?;
            // So that they are still sending when the last kill comes.
            self.collect(Duration::from_millis(20))?;
        }
        Ok(())
    }

    /// Returns whether there were any replies.
    fn collect(&self, patience: Duration) -> Result<bool> {
        let count = self.db.transact(|txn| {
            for taken in 0..BATCH {
                let Some(reply) = self.replies.dequeue_within(txn, patience)? else {
                    return Ok(taken);
                };
                assert_eq!(reply.tag, reply.body);
                add(txn, &self.answered, key::to_u64(&reply.tag).unwrap(), 1)?;
            }
            Ok::<_, koda_kernel::Error>(BATCH)
        })?;
        println!("answered {count}");
        Ok(count > 0)
    }

    fn run(&self) {
        let bank = self.clone();
        let pool = Pool::start(&self.requests, 32, move |txn, request| {
            let number = key::to_u64(&request.body).unwrap();
            let (account, amount) = payment(number);
            add(txn, &bank.applied, number, 1)?;
            add(txn, &bank.balances, account, amount)?;
            add(txn, &bank.balances, ACCOUNTS, amount).map(|()| request.body.clone())
        });
        thread::scope(|scope| {
            (0..CLIENTS).for_each(|client| drop(scope.spawn(move || self.client(client).unwrap())));
        });
        pool.unwrap().drain().unwrap();
        while self.collect(Duration::ZERO).unwrap() {}
    }
}

#[test]
fn each_request_is_applied_once_and_answered_once() {
    if let Some(folder) = env::var_os(FOLDER) {
        return Bank::open(folder.as_ref()).run();
    }
    let folder = tempfile::tempdir().unwrap();
    let mut rng = fastrand::Rng::with_seed(0);
    let mut kills = 0;
    loop {
        let mut command = Command::new(env::current_exe().unwrap());
        command.args(["kills::", "--nocapture"]).env(FOLDER, folder.path()).stdout(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut answers = lines
            .by_ref()
            .filter_map(|line| line.unwrap().strip_prefix("answered ")?.parse::<i64>().ok());
        let mut left = rng.i64(0..8000);
        let is_due = answers.any(|count| {
            left -= count;
            left < 0
        });
        if !is_due {
            assert!(child.wait().unwrap().success());
            break;
        }
        child.kill().and_then(|()| child.wait()).unwrap();
        kills += 1;
    }
    assert!(kills >= 15, "{kills}");

    let bank = Bank::open(folder.path());
    let snapshot = bank.db.snapshot().unwrap();
    let mut balances = vec![0; ACCOUNTS as usize + 1];
    for (account, amount) in (0..REQUESTS).map(payment) {
        balances[account as usize] += amount;
        balances[ACCOUNTS as usize] += amount;
    }
    assert!(numbers(&snapshot, &bank.balances) == balances);
    assert!(
        [&bank.applied, &bank.answered]
            .iter()
            .all(|table| numbers(&snapshot, table) == [1; REQUESTS as usize])
    );
    for queue in [bank.requests.failed().unwrap(), bank.requests, bank.replies] {
        assert_eq!(queue.count(&snapshot).unwrap(), 0);
    }
}
