//! Who prepared each transaction that is in doubt, and in which database.
//!
//! Others must be able to read that while the transaction is undecided, so it is committed apart,
//! just before the prepare. Each new record clears away those of transactions that have ended.

use koda_kernel::{Database, Reader};
use koda_values::{Value, row};

use crate::Result;

/// A kernel table, with a record under the number of each transaction.
pub const PREPARERS: &str = "sql.preparers";

/// The kernel takes no empty global id, and no SQL string has a zero byte.
const EMPTY_ID: &str = "\0";

/// The global id by which the kernel knows a transaction that SQL has prepared.
pub fn kernel_id(id: &str) -> &str {
    if id.is_empty() { EMPTY_ID } else { id }
}

/// The reverse of [`kernel_id`].
pub fn sql_id(id: &str) -> &str {
    if id == EMPTY_ID { "" } else { id }
}

/// `names` are those of the user and of the database.
pub fn record(db: &Database, transaction: u64, names: [&Value; 2]) -> Result<()> {
    let table = db.open_table(PREPARERS)?;
    let mut ended = Vec::new();
    db.snapshot()?.for_each(&table, .., |key, _| -> Result<()> {
        ended.push(key.to_vec());
        Ok(())
    })?;
    let open = db.control().status()?.transactions;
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
