//! The workloads: their tables, their transactions and their checks. Every engine gets the same
//! keys and records, and the same calls in the same order.

mod books;
mod interface;
mod request;
pub mod rows;
mod schema;
mod script;

use std::fmt::{self, Display};

use clap::ValueEnum;
use serde::Serialize;

pub use books::Books;
pub use interface::{
    Connection, Engine, KeyValue, RangeVisitor, RowReader, RowWriter, Starter, Transaction, Visitor,
};
pub use request::Request;
pub use schema::{
    ACCOUNTS_PER_BRANCH, ClientId, Key, Payment, ROW_BYTES, Row, TELLERS_PER_BRANCH, Table,
};
pub use script::{Script, Step};

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Workload {
    /// Only a commit record
    Null,
    /// Each client reads and rewrites its own 100-byte row
    Commit,
    /// A bank: rewrite an account, a teller and its branch, and append to the history
    Tpcb,
    /// Read one random account in a read-only transaction
    Read,
}

impl Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Null => "null",
            Self::Commit => "commit",
            Self::Tpcb => "tpcb",
            Self::Read => "read",
        })
    }
}

/// A workload at one size.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Case {
    pub workload: Workload,
    pub clients: u32,
    pub scale: u32,
}

impl Case {
    /// The transactions that add what `books` lack for this case. Each leaves the books whole, so
    /// a load that is cut short can be taken up again.
    pub fn load(self, books: &Books) -> Vec<Request> {
        match self.workload {
            Workload::Null => Vec::new(),
            Workload::Commit => {
                let missing = books.counters..self.clients.into();
                if missing.is_empty() { Vec::new() } else { vec![Request::AddCounters(missing)] }
            }
            Workload::Tpcb | Workload::Read => {
                (books.branches..self.scale.into()).map(Key).map(Request::AddBranch).collect()
            }
        }
    }
}

impl Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plural = if self.clients == 1 { "" } else { "s" };
        write!(f, "{}, {} client{plural}", self.workload, self.clients)?;
        match self.workload {
            Workload::Tpcb | Workload::Read => write!(f, ", scale {}", self.scale),
            Workload::Null | Workload::Commit => Ok(()),
        }
    }
}
