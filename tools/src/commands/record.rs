//! The verbs for one record.

use std::ffi::OsString;

use clap::builder::NonEmptyStringValueParser;
use koda_kernel::{Table, Transaction};

use crate::console::Output;
use crate::failure::{Failure, Result, no_table};
use crate::spelling::Spelling;
use crate::target::Target;
use crate::text::quoted;

/// Where a record is.
#[derive(clap::Args)]
struct Address {
    #[command(flatten)]
    target: Target,
    /// The table's name
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    table: String,
    /// The key
    #[arg(allow_negative_numbers = true)]
    key: OsString,
    #[command(flatten)]
    spelling: Spelling,
}

impl Address {
    fn key(&self) -> Result<Vec<u8>> {
        self.spelling.parse("KEY", &self.key)
    }

    fn missing(&self) -> Failure {
        let key = quoted(self.key.as_encoded_bytes());
        Failure::Failed(format!("there is no key {key} in table {:?}", self.table))
    }
}

#[derive(clap::Args)]
#[command(after_help = "Examples:
  koda get shop.koda colours sky
  koda get shop.koda colours 736b79 --hex")]
pub struct Get {
    #[command(flatten)]
    at: Address,
}

impl Get {
    pub fn run(self, out: &mut Output) -> Result {
        let at = &self.at;
        let key = self.at.key()?;
        let record = at.target.read(out, |_, snapshot, _| {
            snapshot.get(&at.table, &key)?.ok_or_else(|| at.missing())
        })?;
        if at.spelling.hex || out.is_terminal() {
            return writeln!(out, "{}", at.spelling.show(&record));
        }
        out.write(&record)?;
        out.write(b"\n")
    }
}

#[derive(clap::Args)]
#[command(after_help = "Examples:
  koda put shop.koda colours sky blue
  koda put shop.koda colours sky grey --overwrite")]
pub struct Put {
    #[command(flatten)]
    at: Address,
    /// The record
    #[arg(allow_negative_numbers = true)]
    record: OsString,
    /// Replace the record if the key exists
    #[arg(long)]
    overwrite: bool,
}

impl Put {
    pub fn run(self) -> Result {
        let key = self.at.key()?;
        let record = self.at.spelling.parse("RECORD", &self.record)?;
        self.at.target.transact_creating(|_, txn| {
            let table = txn.create_table(&self.at.table)?;
            Ok(store(txn, &table, &key, &record, self.overwrite)?)
        })
    }
}

#[derive(clap::Args)]
#[command(after_help = "Example:
  koda delete shop.koda colours sky")]
pub struct Delete {
    #[command(flatten)]
    at: Address,
}

impl Delete {
    pub fn run(self) -> Result {
        let at = &self.at;
        let key = self.at.key()?;
        at.target.transact(|_, txn| {
            let table = txn.table(&at.table)?.ok_or_else(|| no_table(&at.table))?;
            if txn.delete(&table, key)? { Ok(()) } else { Err(at.missing()) }
        })
    }
}

fn store(
    txn: &mut Transaction,
    table: &Table,
    key: &[u8],
    record: &[u8],
    overwrite: bool,
) -> koda_kernel::Result<()> {
    if overwrite { txn.put(table, key, record) } else { txn.insert(table, key, record) }
}
