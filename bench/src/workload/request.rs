//! The transactions that write.

use std::ops::Range;

use anyhow::{Result, bail};

use super::interface::Transaction;
use super::schema::{ACCOUNTS_PER_BRANCH, Key, Payment, ROW_BYTES, Row, TELLERS_PER_BRANCH, Table};
use crate::failure::Damage;

/// One transaction's work. It is plain data, so that it can be retried or queued.
#[derive(Clone, Debug)]
pub enum Request {
    Null,
    /// Adds one to a client's own counter.
    Count(Key),
    Pay {
        payment: Payment,
        history: Key,
    },
    /// Adds a branch with all its tellers and accounts.
    AddBranch(Key),
    AddCounters(Range<u64>),
    /// Adds accounts that belong to no bank.
    AddAccounts(Range<u64>),
}

impl Request {
    pub fn apply_all(requests: &[Self], txn: &mut impl Transaction) -> Result<()> {
        requests.iter().try_for_each(|request| request.apply(txn))
    }

    fn apply(&self, txn: &mut impl Transaction) -> Result<()> {
        match *self {
            Self::Null => txn.always_journal(),
            Self::Count(counter) => add(txn, Table::Counters, counter, 1),
            Self::Pay { payment, history } => {
                add(txn, Table::Accounts, payment.account, payment.amount)?;
                add(txn, Table::Tellers, payment.teller, payment.amount)?;
                add(txn, Table::Branches, payment.branch(), payment.amount)?;
                txn.put(Table::History, history, &payment.encode())
            }
            Self::AddBranch(Key(branch)) => {
                let share = |each: u64| branch * each..(branch + 1) * each;
                create(txn, Table::Accounts, share(ACCOUNTS_PER_BRANCH))?;
                create(txn, Table::Tellers, share(TELLERS_PER_BRANCH))?;
                create(txn, Table::Branches, share(1))
            }
            Self::AddCounters(ref keys) => create(txn, Table::Counters, keys.clone()),
            Self::AddAccounts(ref keys) => create(txn, Table::Accounts, keys.clone()),
        }
    }
}

fn add(txn: &mut impl Transaction, table: Table, key: Key, amount: i64) -> Result<()> {
    let mut row = Row([0; ROW_BYTES]);
    if !txn.get_for_update(table, key, &mut row.0)? {
        bail!(Damage(format!("row {key} of {} is missing or malformed", table.name())));
    }
    row.add(amount);
    txn.put(table, key, &row.0)
}

fn create(txn: &mut impl Transaction, table: Table, keys: Range<u64>) -> Result<()> {
    keys.map(Key).try_for_each(|key| txn.put(table, key, &Row::new(key, 0).0))
}
