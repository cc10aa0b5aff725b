//! Checking the money.

use std::collections::HashMap;

use anyhow::{Result, bail, ensure};
use serde::Serialize;

use super::interface::Engine;
use super::schema::{ACCOUNTS_PER_BRANCH, Payment, Row, TELLERS_PER_BRANCH};
use super::{ClientId, Key, Table, Workload};
use crate::failure::Damage;
use crate::interrupt;

/// What a database held when it was found to add up.
#[derive(Debug, Default, Serialize)]
pub struct Books {
    pub branches: u64,
    pub tellers: u64,
    pub accounts: u64,
    pub history: u64,
    /// The sum of the history, and so too of the accounts, of the tellers and of the branches.
    pub money: i128,
    #[serde(skip)]
    pub counters: u64,
    #[serde(skip)]
    counted: i128,
    #[serde(skip)]
    payments: HashMap<ClientId, u64>,
}

/// What the history says that each row of a table should hold. Those it does not name hold zero.
type Balances = HashMap<Key, i128>;

impl Books {
    /// Replays the history, and compares every account, teller and branch with it. So the sums
    /// agree for each branch and overall, and two errors cannot cancel. Fails with [`Damage`].
    pub fn audit(engine: &dyn Engine) -> Result<Self> {
        let mut books = Self::default();
        let [accounts, tellers, branches] = books.replay_history(engine)?;
        books.accounts = compare(engine, Table::Accounts, &accounts)?;
        books.tellers = compare(engine, Table::Tellers, &tellers)?;
        books.branches = compare(engine, Table::Branches, &branches)?;
        let Self { accounts, tellers, branches, .. } = books;
        ensure!(
            (accounts, tellers) == (branches * ACCOUNTS_PER_BRANCH, branches * TELLERS_PER_BRANCH),
            Damage(format!(
                "accounts has {accounts} rows, tellers {tellers} and branches {branches}, but a \
                 branch has {ACCOUNTS_PER_BRANCH} accounts and {TELLERS_PER_BRANCH} tellers"
            ))
        );
        books.counters = scan_rows(engine, Table::Counters, |_, commits| {
            books.counted += commits;
            Ok(())
        })?;
        Ok(books)
    }

    /// Checks that these books differ from `earlier` by exactly the acknowledged transactions.
    pub fn check_growth(
        &self,
        earlier: &Self,
        workload: Workload,
        acknowledged: u64,
    ) -> Result<()> {
        for (table, grower, growth) in [
            (
                Table::History,
                Workload::Tpcb,
                i128::from(self.history) - i128::from(earlier.history),
            ),
            (Table::Counters, Workload::Commit, self.counted - earlier.counted),
        ] {
            let table = table.name();
            let expected = if workload == grower { acknowledged } else { 0 };
            ensure!(
                growth == expected.into(),
                Damage(format!("{table} grew by {growth}, after {expected} commits to it"))
            );
        }
        Ok(())
    }

    pub fn payments_by(&self, client: ClientId) -> u64 {
        self.payments.get(&client).copied().unwrap_or(0)
    }

    fn replay_history(&mut self, engine: &dyn Engine) -> Result<[Balances; 3]> {
        let mut tables = <[Balances; 3]>::default();
        scan(engine, Table::History, |key, record| {
            let (client, sequence) = key.client_and_sequence();
            let next = self.payments.entry(client).or_default();
            // A client commits in order, so a gap is a lost commit.
            if sequence != *next {
                bail!(Damage(format!("history lacks payment {next} of client {}", client.0)));
            }
            *next += 1;
            let payment = Payment::decode(record).ok_or_else(|| malformed(Table::History, key))?;
            let rows = [payment.account, payment.teller, payment.branch()];
            for (balances, row) in tables.iter_mut().zip(rows) {
                *balances.entry(row).or_default() += i128::from(payment.amount);
            }
            self.history += 1;
            self.money += i128::from(payment.amount);
            Ok(())
        })?;
        Ok(tables)
    }
}

/// Returns the number of rows.
fn compare(engine: &dyn Engine, table: Table, expected: &Balances) -> Result<u64> {
    let rows = scan_rows(engine, table, |key, balance| {
        let name = table.name();
        let expected = expected.get(&key).copied().unwrap_or(0);
        ensure!(
            balance == expected,
            Damage(format!(
                "row {key} of {name} holds {balance}, but its history adds up to {expected}"
            ))
        );
        Ok(())
    })?;
    match expected.keys().filter(|key| key.0 >= rows).min() {
        Some(&key) => bail!(missing(table, key)),
        None => Ok(rows),
    }
}

/// Visits each balance of a table whose keys count up from zero, and returns the number of rows.
fn scan_rows(
    engine: &dyn Engine,
    table: Table,
    mut visit: impl FnMut(Key, i128) -> Result<()>,
) -> Result<u64> {
    let mut rows = 0;
    scan(engine, table, |key, record| {
        ensure!(key == Key(rows), missing(table, Key(rows)));
        rows += 1;
        visit(key, Row::decode(key, record).ok_or_else(|| malformed(table, key))?.balance().into())
    })?;
    Ok(rows)
}

fn scan(
    engine: &dyn Engine,
    table: Table,
    mut visit: impl FnMut(Key, &[u8]) -> Result<()>,
) -> Result<()> {
    engine.scan(table, &mut |key, record| {
        interrupt::check()?;
        let stray =
            || Damage(format!("{} has a stray key \"{}\"", table.name(), key.escape_ascii()));
        visit(Key::from_bytes(key).ok_or_else(stray)?, record)
    })
}

fn missing(table: Table, key: Key) -> Damage {
    Damage(format!("row {key} of {} is missing", table.name()))
}

fn malformed(table: Table, key: Key) -> Damage {
    Damage(format!("row {key} of {} is malformed", table.name()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn growth_must_equal_the_acknowledged_count() {
        let earlier = Books { history: 5, counted: 5, ..Books::default() };
        let paid = Books { history: 8, counted: 5, ..Books::default() };
        let counted = Books { history: 5, counted: 8, ..Books::default() };
        for (later, workload) in [(paid, Workload::Tpcb), (counted, Workload::Commit)] {
            later.check_growth(&earlier, workload, 3).unwrap();
            for (workload, acknowledged) in [(workload, 2), (workload, 4), (Workload::Read, 3)] {
                let error = later.check_growth(&earlier, workload, acknowledged).unwrap_err();
                assert!(error.is::<Damage>());
            }
        }
    }
}
