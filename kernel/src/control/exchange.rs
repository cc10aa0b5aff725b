//! Writing by the names of tables, if what was read from a snapshot is still there.

use bytes::Bytes;

use super::session::table;
use crate::base::Result;
use crate::db::Database;

/// A write that is made only if the record is still as it was read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Exchange {
    table: String,
    key: Bytes,
    old: Option<Bytes>,
    new: Option<Bytes>,
}

impl Exchange {
    /// Puts `new` in place of `old`, at `key` of the table with this name. `None` stands for no
    /// record.
    pub fn new(table: &str, key: impl AsRef<[u8]>, old: Option<Bytes>, new: Option<Bytes>) -> Self {
        Self { table: table.to_owned(), key: Bytes::copy_from_slice(key.as_ref()), old, new }
    }
}

pub(super) fn all_or_none(db: &Database, exchanges: &[Exchange]) -> Result<bool> {
    db.transact(|txn| {
        let start = txn.savepoint()?;
        for Exchange { table: name, key, old, new } in exchanges {
            let table = table(txn, name)?;
            if txn.get_for_update(&table, key)? != *old {
                return txn.rollback_to(&start).map(|()| false);
            }
            match new {
                Some(record) => txn.put(&table, key, record)?,
                None => drop(txn.delete(&table, key)?),
            }
        }
        Ok(true)
    })
}
