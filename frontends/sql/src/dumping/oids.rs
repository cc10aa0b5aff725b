//! Numbering the relations and databases that a load makes.
//!
//! Each keeps its number from the dump, unless that may ever have been given here. So a copy has
//! the numbers of its original, and no number is given twice.

use std::collections::BTreeSet;

use koda_kernel::{ControlSnapshot, Transaction};

use crate::Result;
use crate::catalog::{OIDS, Oid};

pub struct Oids {
    /// Those below this had been given before the load.
    first_free: u64,
    in_use: BTreeSet<Oid>,
}

impl Oids {
    pub fn new(txn: &mut Transaction) -> Result<Self> {
        let mut first_free = 0;
        if let Some(counter) = txn.sequence(OIDS)? {
            first_free = ControlSnapshot::from(&**txn).next_value(OIDS)?;
            // A rollback brings back a sequence that was dropped, but not numbers that were taken.
            txn.drop_sequence(&counter)?;
            Self::skip_to(txn, first_free)?;
        }
        Ok(Self { first_free, in_use: BTreeSet::new() })
    }

    /// Keeps the numbers below `least` from being given to what is made later.
    pub fn skip_to(txn: &mut Transaction, least: u64) -> Result<()> {
        let counter = txn.create_sequence(OIDS)?;
        Ok(txn.skip_values(&counter, least)?)
    }

    /// Notes numbers that are in use, since the counter says nothing of those that are hashed.
    pub fn reserve(&mut self, oids: impl IntoIterator<Item = Oid>) {
        self.in_use.extend(oids);
    }

    /// The number for what has `dumped` in the dump.
    pub fn give(&mut self, txn: &mut Transaction, dumped: Oid) -> Result<Oid> {
        let is_free = u64::from(dumped.0) >= self.first_free && !self.in_use.contains(&dumped);
        let oid = if is_free { dumped } else { Oid::take(txn)? };
        if !oid.is_hashed() {
            Self::skip_to(txn, u64::from(oid.0) + 1)?;
        }
        self.in_use.insert(oid);
        Ok(oid)
    }
}
