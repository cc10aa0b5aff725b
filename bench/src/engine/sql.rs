//! TPC-B through prepared SQL. Every engine gets the same statements, which are those of pgbench.

use std::sync::LazyLock;

use anyhow::{Result, bail, ensure};

use super::{Connection, Visitor};
use crate::failure::Damage;
use crate::workload::{ACCOUNTS_PER_BRANCH, Key, Payment, Request, Row, TELLERS_PER_BRANCH, Table};

/// They bring rows to about 100 bytes, and the history's to 50.
const ROW_FILLER: usize = 84;
const HISTORY_FILLER: usize = 18;
/// In the order of [`Table::ALL`].
const BALANCES: [Table; 3] = [Table::Accounts, Table::Tellers, Table::Branches];

#[derive(Clone, Copy)]
pub enum Statement {
    Begin,
    Commit,
    Rollback,
    Balance,
    Record,
    Open(Table),
    Add(Table),
}

/// The text of each statement, by its [place](Statement::place).
pub static STATEMENTS: LazyLock<Vec<String>> = LazyLock::new(|| {
    let fixed = ["BEGIN", "COMMIT", "ROLLBACK", "SELECT balance FROM accounts WHERE id = $1"];
    let record =
        format!("INSERT INTO history VALUES ($1, $2, $3, $4, $5, {})", filler(HISTORY_FILLER));
    let names = BALANCES.map(Table::name);
    let open =
        names.map(|name| format!("INSERT INTO {name} VALUES ($1, 0, {})", filler(ROW_FILLER)));
    let add = names.map(|name| format!("UPDATE {name} SET balance = balance + $1 WHERE id = $2"));
    fixed.map(String::from).into_iter().chain([record]).chain(open).chain(add).collect()
});

impl Statement {
    pub fn place(self) -> usize {
        match self {
            Self::Begin => 0,
            Self::Commit => 1,
            Self::Rollback => 2,
            Self::Balance => 3,
            Self::Record => 4,
            Self::Open(table) => 5 + table as usize,
            Self::Add(table) => 5 + BALANCES.len() + table as usize,
        }
    }
}

fn filler(length: usize) -> String {
    format!("'{}'", ".".repeat(length))
}

/// `integer` is the engine's name for 64 bits.
pub fn schema(integer: &str) -> String {
    let create = |table: Table, columns: &[&str]| {
        let columns: String =
            columns.iter().map(|name| format!("{name} {integer} NOT NULL, ")).collect();
        let name = table.name();
        format!(
            "CREATE TABLE IF NOT EXISTS {name} (id {integer} PRIMARY KEY, {columns}filler text);"
        )
    };
    BALANCES.map(|table| create(table, &["balance"])).concat()
        + &create(Table::History, &["amount", "account", "teller", "branch"])
}

/// One connection to an engine that speaks SQL. All values are integers.
pub trait Link: Send {
    /// Runs a prepared statement that gives no rows.
    fn run(&mut self, statement: Statement, parameters: &[i64]) -> Result<()>;

    /// Runs a prepared statement that gives at most one value.
    fn value(&mut self, statement: Statement, parameter: i64) -> Result<Option<i64>>;

    fn query(&mut self, sql: &str, visit: &mut dyn FnMut(&[i64]) -> Result<()>) -> Result<()>;
}

/// A client of the bank.
pub struct Client<L>(pub L);

impl<L: Link> Client<L> {
    /// Shows rows as the records that they stand for, so that the same audit serves. A row whose
    /// filler has changed is left out, and so is found to be missing.
    pub fn scan(&mut self, table: Table, visit: &mut Visitor<'_>) -> Result<()> {
        let (columns, filler) = match table {
            Table::Counters => return Ok(()),
            Table::History => ("amount, account, teller, branch", filler(HISTORY_FILLER)),
            _ => ("balance", filler(ROW_FILLER)),
        };
        let name = table.name();
        let query = format!("SELECT id, {columns} FROM {name} WHERE filler = {filler} ORDER BY id");
        self.0.query(&query, &mut |row| {
            let key = |place: usize| Key(row[place] as u64);
            if table != Table::History {
                return visit(&key(0).bytes(), &Row::new(key(0), row[1]).0);
            }
            let payment = Payment { amount: row[1], account: key(2), teller: key(3) };
            ensure!(
                payment.branch() == key(4),
                Damage(format!("row {} of history is malformed", key(0)))
            );
            visit(&key(0).bytes(), &payment.encode())
        })
    }

    fn apply(&mut self, request: &Request) -> Result<()> {
        let link = &mut self.0;
        match *request {
            Request::Pay { payment, history } => {
                let keys = [history, payment.account, payment.teller, payment.branch()];
                let [history, account, teller, branch] = keys.map(|key| key.0 as i64);
                let amount = payment.amount;
                link.run(Statement::Add(Table::Accounts), &[amount, account])?;
                let balance = link.value(Statement::Balance, account)?;
                ensure!(balance.is_some(), Damage(format!("row {account} of accounts is missing")));
                link.run(Statement::Add(Table::Tellers), &[amount, teller])?;
                link.run(Statement::Add(Table::Branches), &[amount, branch])?;
                link.run(Statement::Record, &[history, amount, account, teller, branch])
            }
            Request::AddBranch(Key(branch)) => {
                for (table, each) in
                    BALANCES.into_iter().zip([ACCOUNTS_PER_BRANCH, TELLERS_PER_BRANCH, 1])
                {
                    for key in branch * each..(branch + 1) * each {
                        link.run(Statement::Open(table), &[key as i64])?;
                    }
                }
                Ok(())
            }
            _ => bail!(ONLY_TPCB),
        }
    }
}

pub const ONLY_TPCB: &str = "only tpcb is measured through SQL";

impl<L: Link> Connection for Client<L> {
    /// Every payment takes its locks in the same order, so there is no deadlock to retry.
    fn execute(&mut self, requests: &[Request]) -> Result<()> {
        self.0.run(Statement::Begin, &[])?;
        let applied = requests.iter().try_for_each(|request| self.apply(request));
        let ended =
            self.0.run(if applied.is_ok() { Statement::Commit } else { Statement::Rollback }, &[]);
        applied.and(ended)
    }

    fn read(&mut self, _: Table, _: Key) -> Result<Option<usize>> {
        bail!(ONLY_TPCB)
    }
}
