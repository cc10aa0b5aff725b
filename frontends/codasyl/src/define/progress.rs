//! The catalogue's rows for a restructuring that is under way.

use std::fmt::{self, Display};

use koda_kernel::{ControlSnapshot, ErrorKind, Table, Transaction};
use koda_values::{FromValue, Value, row};

use crate::catalog::{CATALOG, PROGRESS};
use crate::{DbKey, Result};

/// How far a restructuring has come. It displays as a line for people.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// What it is doing, such as `copying PART`.
    pub doing: String,
    /// How many records it has dealt with. One counts again when it is changed, or put in order.
    pub done: u64,
    /// About how many those would be, if nobody wrote.
    pub total: u64,
}

impl Progress {
    /// That of the restructuring that is running or was cut short, if there is one. That works on a
    /// database in another process too.
    ///
    /// # Errors
    /// `KERNEL` or `DAMAGED`, if it cannot be read.
    pub fn read(snapshot: &mut ControlSnapshot<'_>) -> Result<Option<Self>> {
        match snapshot.get(CATALOG, PROGRESS) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            record => record?.map(|record| Ok(Mark::decode(&record)?.progress)).transpose(),
        }
    }
}

impl Display for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {} of about {} records", self.doing, self.done, self.total.max(self.done))
    }
}

/// Where the work stands. Each step stores it along with what it has done.
#[derive(Clone, Debug, Default)]
pub struct Mark {
    /// The version of the schema that began it, which tells it from any other restructuring.
    pub version: i64,
    pub accepts_loss: bool,
    pub progress: Progress,
    pub stage: usize,
    /// In a scan, the last record. In a walk, the owner and then the last few members.
    pub trail: Vec<DbKey>,
}

impl Mark {
    /// Keeps other steps and cancellations out until the transaction ends.
    pub fn lock(txn: &Transaction, catalog: &Table) -> Result<Option<Self>> {
        txn.get_for_update(catalog, PROGRESS)?.map(|record| Self::decode(&record)).transpose()
    }

    pub fn write(&self, txn: &mut Transaction, catalog: &Table) -> Result<()> {
        let Progress { doing, done, total } = &self.progress;
        let counts = [self.accepts_loss.into(), *done, *total, self.stage as u64];
        let keys = self.trail.iter().map(|key| i64::from_be_bytes(key.to_bytes()));
        let numbers = [self.version].into_iter().chain(counts.map(u64::cast_signed)).chain(keys);
        let values = [Value::from(doing.as_str())].into_iter().chain(numbers.map(Value::from));
        Ok(txn.put(catalog, PROGRESS, row::encode(&Vec::from_iter(values)))?)
    }

    fn decode(record: &[u8]) -> Result<Self> {
        let mark = row::decode(record).ok().and_then(|values| {
            let (doing, numbers) = values.split_first()?;
            let numbers = numbers.iter().map(|value| i64::from_value(value).ok());
            let numbers = numbers.collect::<Option<Vec<_>>>()?;
            let (&[version, accepts_loss, done, total, stage], keys) =
                numbers.split_first_chunk()?;
            let doing = String::from_value(doing).ok()?;
            let (done, total) = (done.try_into().ok()?, total.try_into().ok()?);
            Some(Self {
                version,
                accepts_loss: accepts_loss != 0,
                progress: Progress { doing, done, total },
                stage: stage.try_into().ok()?,
                trail: keys.iter().map(|key| DbKey::from_bytes(key.to_be_bytes())).collect(),
            })
        });
        mark.ok_or_else(|| error!(Damaged, "the progress of the restructuring cannot be read"))
    }
}
