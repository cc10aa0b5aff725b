//! What each client does next.

use anyhow::{Result, bail};
use fastrand::Rng;
use koda_kernel::{Pending, Receipt};

use super::interface::{Connection, Starter};
use super::schema::{ACCOUNTS_PER_BRANCH, Payment, ROW_BYTES, TELLERS_PER_BRANCH};
use super::{Books, Case, ClientId, Key, Request, Table, Workload};
use crate::failure::{Damage, WrongUsage};

/// TPC-B's share of payments whose account is at another branch than the teller.
const REMOTE_PERCENT: u8 = 15;
const MAX_AMOUNT: i64 = 999_999;

/// One transaction.
pub enum Step {
    Write(Request),
    ReadAccount(Key),
}

impl Step {
    pub fn perform(self, connection: &mut dyn Connection) -> Result<()> {
        match self {
            Self::Write(request) => connection.execute(&[request]),
            Self::ReadAccount(key) => match connection.read(Table::Accounts, key)? {
                Some(ROW_BYTES) => Ok(()),
                _ => bail!(Damage(format!("row {key} of accounts is missing or malformed"))),
            },
        }
    }

    pub fn start(self, starter: &Starter) -> Result<Pending<(), anyhow::Error>> {
        match self {
            Self::Write(request) => Ok(starter(request)),
            Self::ReadAccount(_) => {
                bail!(WrongUsage("tasks are measured only as they write".into()))
            }
        }
    }

    pub fn submit(self, connection: &mut dyn Connection) -> Result<Receipt> {
        match self {
            Self::Write(request) => connection.submit(&[request]),
            Self::ReadAccount(_) => bail!(WrongUsage("a read has no commit to pipeline".into())),
        }
    }
}

/// One client's endless series of transactions.
// Aligned so that no two clients' scripts share a cache line.
#[repr(align(128))]
pub struct Script {
    workload: Workload,
    client: ClientId,
    branches: u64,
    sequence: u64,
    random: Rng,
}

impl Script {
    /// It goes on from the client's history in `books`, so no key is used twice.
    pub fn new(case: Case, client: ClientId, books: &Books) -> Self {
        Self::after(case, client, books.payments_by(client))
    }

    /// For a client that has made so many `payments`.
    pub fn after(case: Case, client: ClientId, payments: u64) -> Self {
        Self {
            workload: case.workload,
            client,
            branches: case.scale.into(),
            sequence: payments,
            random: Rng::new(),
        }
    }

    pub fn next_step(&mut self) -> Step {
        match self.workload {
            Workload::Null => Step::Write(Request::Null),
            Workload::Commit => Step::Write(Request::Count(Key(self.client.0.into()))),
            Workload::Tpcb => {
                let history = Key::of_history(self.client, self.sequence);
                self.sequence += 1;
                Step::Write(Request::Pay { payment: self.payment(), history })
            }
            Workload::Read => {
                Step::ReadAccount(Key(self.random.u64(..self.branches * ACCOUNTS_PER_BRANCH)))
            }
        }
    }

    fn payment(&mut self) -> Payment {
        let random = &mut self.random;
        let branches = self.branches;
        let teller = random.u64(..branches * TELLERS_PER_BRANCH);
        let mut home = teller / TELLERS_PER_BRANCH;
        if branches > 1 && random.u8(..100) < REMOTE_PERCENT {
            home = (home + random.u64(1..branches)) % branches;
        }
        Payment {
            amount: random.i64(1..=MAX_AMOUNT) * if random.bool() { 1 } else { -1 },
            account: Key(home * ACCOUNTS_PER_BRANCH + random.u64(..ACCOUNTS_PER_BRANCH)),
            teller: Key(teller),
        }
    }
}
