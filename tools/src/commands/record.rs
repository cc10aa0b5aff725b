//! The verbs for one record.

use std::ffi::OsString;

use clap::builder::NonEmptyStringValueParser;
use koda_kernel::{ControlSnapshot, Table, Transaction};
use koda_typed::dumping::{self as typed, Described, Role};

use crate::console::Output;
use crate::failure::{Failure, Result, no_table};
use crate::spelling::Spelling;
use crate::target::Target;
use crate::text::quoted;
use crate::typed_key;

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

    fn typed_key(&self, table: &Described) -> Result<Vec<u8>> {
        if self.spelling.hex { self.key() } else { typed_key::whole(table, "KEY", &self.key) }
    }

    /// The typed table that a write here would be to. It refuses one's definition and indexes.
    fn typed_to_write(&self, txn: &Transaction) -> Result<Option<Described>> {
        if let Some((_, Role::Definition | Role::Index)) = typed::split(&self.table) {
            return Err(self.only_by_program());
        }
        Ok(Described::find(&mut ControlSnapshot::from(&**txn), &self.table)?)
    }

    fn only_by_program(&self) -> Failure {
        Failure::Failed(format!(
            "{:?} is a typed table or part of one, so only a program that has its types can write it",
            self.table
        ))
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
        let is_escaped = at.spelling.hex || out.is_terminal();
        let record = at.target.read(out, |_, snapshot, _| {
            if let Some(table) = at.spelling.typed(snapshot, &at.table)? {
                let key = at.typed_key(&table)?;
                let record = snapshot.get(&table.records(), &key)?.ok_or_else(|| at.missing())?;
                return Ok(table.show_record(&key, &record)?.into());
            }
            let record = snapshot.get(&at.table, &key)?.ok_or_else(|| at.missing())?;
            Ok(if is_escaped { at.spelling.show(&record).to_string().into() } else { record })
        })?;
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
            if self.at.typed_to_write(txn)?.is_some() {
                return Err(self.at.only_by_program());
            }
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
            let was_there = match at.typed_to_write(txn)? {
                Some(table) => table.delete(txn, &at.typed_key(&table)?)?,
                None => {
                    let table = txn.table(&at.table)?.ok_or_else(|| no_table(&at.table))?;
                    txn.delete(&table, key)?
                }
            };
            if was_there { Ok(()) } else { Err(at.missing()) }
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
