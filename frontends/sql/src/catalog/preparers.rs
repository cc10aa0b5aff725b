//! Who prepared each transaction that is in doubt, and in which database.
//!
//! Others must be able to read that while the transaction is undecided, so it is committed apart,
//! just before the prepare. Each new record clears away those of transactions that have ended.

use koda_kernel::{Database, Reader};
use koda_values::{Value, row};

use crate::Result;

/// A kernel table, with a record under the number of each transaction.
pub const PREPARERS: &str = "sql.preparers";

/// `names` are those of the user and of the database.
pub fn record(db: &Database, transaction: u64, names: [&Value; 2]) -> Result<()> {
    let table = db.open_table(PREPARERS)?;
    let mut ended = Vec::new();
    db.snapshot()?.for_each(&table, .., |key, _| -> Result<()> {
        ended.push(key.to_vec());
        Ok(())
    })?;
    let open = db.control().transactions()?;
    ended.retain(|key| open.iter().all(|own| *key != own.id.to_be_bytes()));
    let mut txn = db.begin()?;
    ended.iter().try_for_each(|key| txn.delete(&table, key).map(drop))?;
    txn.put(&table, transaction.to_be_bytes(), row::encode(names))?;
    // The prepare comes later in the journal, and so makes this durable too.
    Ok(txn.commit_pipelined().map(drop)?)
}

pub fn find(reader: &Reader, transaction: u64) -> Result<Option<[Value; 2]>> {
    let Some(table) = reader.table(PREPARERS)? else { return Ok(None) };
    let names = reader.get(&table, transaction.to_be_bytes())?.map(|record| row::decode(&record));
    Ok(names.transpose()?.and_then(|names| names.try_into().ok()))
}
