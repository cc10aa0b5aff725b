//! The decisions to commit, in a table of a kernel database. So they share its group commit, its
//! backups and its mirror.

use std::collections::BTreeSet;
use std::fmt::Display;

use koda_kernel::{Database, Error, ErrorKind, Isolation, Result, Table, Transaction, key};
use parking_lot::Mutex;

/// The name of the table.
pub const TABLE: &str = "coordinator.decisions";
/// The key of the record that has the log's id. A log that lacks it gets a new one when it is
/// opened.
pub const HEADER: &str = "header";
const VERSION: u8 = 1;

/// A key is the global id of a branch that is to be committed.
#[derive(Debug)]
pub struct Log {
    db: Database,
    table: Table,
    pub id: u64,
    /// How often it has been opened.
    pub opening: u64,
    /// Decisions that nobody needs. They are deleted along with the next one, which costs no write.
    spent: Mutex<BTreeSet<String>>,
}

impl Log {
    pub fn open(db: &Database) -> Result<Self> {
        let fresh = getrandom::u64().map_err(|cause| {
            Error::new(ErrorKind::Io, format!("cannot get a random id: {cause}"))
        })?;
        db.transact(|txn| {
            let table = txn.create_table(TABLE)?;
            let header = txn.get_for_update(&table, HEADER)?;
            let (id, last) = header
                .map_or(Ok((fresh, 0)), |header| parse_header(&db.path().display(), &header))?;
            let log = Self {
                db: db.clone(),
                table,
                id,
                opening: last.wrapping_add(1),
                spent: Mutex::default(),
            };
            txn.put(&log.table, HEADER, log.header()).map(|()| log)
        })
    }

    /// The one forced write of a coordinator.
    pub fn decide(&self, ids: &[String]) -> Result<()> {
        let spent = std::mem::take(&mut *self.spent.lock());
        let decided = self.transact(|txn| {
            ids.iter().try_for_each(|id| txn.put(&self.table, id, []))?;
            spent.iter().try_for_each(|id| txn.delete(&self.table, id).map(drop))
        });
        decided.inspect_err(|_| self.forget(spent))
    }

    /// All of the decisions. They are durable (C1).
    pub fn decisions(&self) -> Result<BTreeSet<String>> {
        self.transact(|txn| {
            // The caller needs only decisions that were made before this call, so the scan need not
            // lock out new ones.
            txn.set_isolation(Isolation::ReadCommitted);
            let rows = txn.range(&self.table, key::prefix(crate::ids::log_prefix(self.id)));
            rows.map(|row| Ok(String::from_utf8_lossy(&row?.0).into_owned())).collect()
        })
    }

    pub fn forget(&self, ids: impl IntoIterator<Item = String>) {
        self.spent.lock().extend(ids);
    }

    /// C4. The lock on the header lasts until the commit, so a new coordinator comes wholly before or after.
    fn transact<T>(&self, mut body: impl FnMut(&mut Transaction) -> Result<T>) -> Result<T> {
        self.db.transact(|txn| {
            if txn.get(&self.table, HEADER)?.is_none_or(|header| header != self.header()) {
                let message = format!(
                    "another coordinator has since been opened on {}",
                    self.db.path().display()
                );
                return Err(Error::new(ErrorKind::InUse, message));
            }
            body(txn)
        })
    }

    fn header(&self) -> Vec<u8> {
        [&[VERSION][..], &self.id.to_le_bytes(), &self.opening.to_le_bytes()].concat()
    }
}

/// The log's id, and how often it has been opened. `path` names its database.
pub fn parse_header(path: &impl Display, header: &[u8]) -> Result<(u64, u64)> {
    match header.split_first().map(|(&version, fields)| (version, fields.as_chunks())) {
        Some((VERSION, (&[id, opening], []))) => {
            Ok((u64::from_le_bytes(id), u64::from_le_bytes(opening)))
        }
        Some((version, _)) if version > VERSION => Err(Error::new(
            ErrorKind::Unsupported,
            format!("table {TABLE:?} of {path} is of version {version}, which needs a newer koda"),
        )),
        _ => Err(Error::new(
            ErrorKind::Damaged,
            format!("table {TABLE:?} of {path} has a malformed header"),
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each settling finds a spent decision again, until the next decision deletes it.
    #[test]
    fn forgetting_a_decision_again_takes_no_more_memory() {
        let log = Log::open(&Database::in_memory().unwrap()).unwrap();
        (0..3).for_each(|_| log.forget(["id".to_owned()]));
        assert_eq!(log.spent.lock().len(), 1);
    }
}
