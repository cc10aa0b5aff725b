//! A write that owns its buffer and its file, so that it can be left in flight.

use std::sync::Arc;

use crate::{AlignedBuf, File, Result};

/// One write, with all that it needs to stay valid.
#[derive(Debug)]
pub struct DurableWrite {
    /// Where it goes.
    pub file: Arc<dyn File>,
    /// Its place there.
    pub offset: u64,
    /// What it writes.
    pub buf: AlignedBuf,
    /// The caller's name for it.
    pub tag: usize,
}

impl DurableWrite {
    /// Does it now, with a plain call.
    pub fn perform(&self) -> Result<()> {
        self.file.write_durably_at(self.offset, &self.buf)
    }
}
