//! A group commit with no engine behind it: the most that durable commits can be expected to reach.
//!
//! Behind the [batching queue](super::batched), each group is one durable write to blocks that
//! exist already. Nothing is locked, looked up, checksummed or kept.

use std::path::Path;

use anyhow::{Result, bail};
use koda_disk::{BLOCK_BYTES, OsDisk};

use super::{Connection, Engine, Visitor};
use crate::device::Ring;
use crate::workload::{Key, Request, Table};

/// Less than any engine writes for a transaction that changes a row.
const COMMIT_BYTES: usize = 16;

#[derive(Clone)]
pub struct Bare(Ring);

impl Bare {
    pub fn open(dir: &Path) -> Result<Self> {
        Ring::create(&OsDisk::new(), dir).map(Self)
    }
}

impl Engine for Bare {
    fn connect(&self) -> Result<Box<dyn Connection>> {
        Ok(Box::new(self.clone()))
    }

    fn scan(&self, _: Table, _: &mut Visitor<'_>) -> Result<()> {
        Ok(())
    }
}

impl Connection for Bare {
    fn execute(&mut self, requests: &[Request]) -> Result<()> {
        self.0.write_durably((requests.len() * COMMIT_BYTES).div_ceil(BLOCK_BYTES))
    }

    fn read(&mut self, _: Table, _: Key) -> Result<Option<usize>> {
        bail!("a bare group commit keeps nothing to read")
    }
}
