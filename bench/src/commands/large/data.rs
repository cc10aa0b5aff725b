//! What the large transaction writes, and what should be there afterwards.

use anyhow::{Result, ensure};
use fastrand::Rng;
use koda_kernel::Database;
use serde::{Deserialize, Serialize};

use crate::failure::Damage;
use crate::interrupt;
use crate::workload::Key;

pub const TABLE: &str = "large";
/// One key in this many has a record beforehand, so that an undo has something to put back.
const OLD_EVERY: usize = 1000;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Data {
    pub records: u64,
    pub record_bytes: usize,
}

#[derive(Clone, Copy)]
pub enum Version {
    /// From before the large transaction.
    Old,
    New,
}

impl Data {
    /// Random bytes, so that no compression can help.
    pub fn fill(key: Key, version: Version, record: &mut [u8]) {
        Rng::with_seed(key.0 << 1 | version as u64).fill(record);
    }

    fn keys(self, version: Version) -> impl Iterator<Item = Key> {
        let step = match version {
            Version::Old => OLD_EVERY,
            Version::New => 1,
        };
        (0..self.records).step_by(step).map(Key)
    }

    pub fn put_old(self, db: &Database) -> Result<()> {
        let table = db.open_table(TABLE)?;
        let mut record = vec![0; self.record_bytes];
        Ok(db.transact(|txn| {
            self.keys(Version::Old).try_for_each(|key| {
                Self::fill(key, Version::Old, &mut record);
                txn.put(&table, key.bytes(), &record)
            })
        })?)
    }

    /// Checks every byte, that nothing else is there, and that no page has leaked.
    pub fn verify(self, db: &Database, version: Version) -> Result<()> {
        let table = db.open_table(TABLE)?;
        let mut expected = vec![0; self.record_bytes];
        let mut keys = self.keys(version);
        let wrong =
            |key| Damage(format!("record {key} is missing or wrong, or follows a stray one"));
        db.snapshot()?.for_each(&table, .., |found, record| {
            interrupt::check()?;
            let key = keys.next().ok_or_else(|| Damage("there is a record too many".into()))?;
            Self::fill(key, version, &mut expected);
            ensure!(found == key.bytes() && record == expected, wrong(key));
            Ok(())
        })?;
        keys.next().map_or(Ok(()), |key| Err(wrong(key)))?;
        Ok(db.audit().map(drop)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stray_a_changed_and_a_missing_record_are_damage() {
        let data = Data { records: 1500, record_bytes: 20 };
        for (key, put) in [(7, true), (1400, true), (1000, true), (1000, false)] {
            let db = Database::in_memory().unwrap();
            data.put_old(&db).unwrap();
            data.verify(&db, Version::Old).unwrap();
            let table = db.open_table(TABLE).unwrap();
            let key = Key(key).bytes();
            db.transact(|txn| match put {
                true => txn.put(&table, key, [0; 20]),
                false => txn.delete(&table, key).map(drop),
            })
            .unwrap();
            assert!(data.verify(&db, Version::Old).unwrap_err().is::<Damage>());
        }
    }
}
