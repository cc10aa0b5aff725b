//! Whole transactions, gathered before any of them is printed. So a slow reader of the output keeps
//! no closed database open, and an owner that goes away leaves no half of a transaction printed.

use std::io::{self, BufWriter, Read, Seek, Write};

use koda_kernel::{Change, ChangeKind, ChangeToken, Changes};
use tempfile::SpooledTempFile;

use super::line;
use crate::console::Output;
use crate::failure::{Failure, Result};

/// A batch ends with the transaction that takes it past this.
const ENOUGH_BYTES: u64 = 4 << 20;
/// Only a very large transaction takes a batch past this, and into a temporary file.
const MEMORY_BYTES: usize = 32 << 20;

pub struct Batch {
    lines: BufWriter<SpooledTempFile>,
    /// The length of the lines of whole transactions.
    whole_bytes: u64,
    /// Where to resume after those.
    pub token: ChangeToken,
    /// Whether the stream has no more for now, or else why it could not be read on.
    pub caught_up: Result<bool>,
}

impl Batch {
    /// With `table`, it leaves out the changes of all others.
    pub fn gather(stream: &mut Changes<'_>, table: Option<&str>) -> Self {
        let lines = BufWriter::new(SpooledTempFile::new(MEMORY_BYTES));
        let mut batch = Self { lines, whole_bytes: 0, token: stream.token(), caught_up: Ok(false) };
        batch.caught_up = batch.fill(stream, table);
        batch
    }

    fn fill(&mut self, stream: &mut Changes<'_>, table: Option<&str>) -> Result<bool> {
        // The token goes on the last change that is shown, so each waits for the next.
        let mut held = None;
        let mut read_bytes = 0;
        while let Some(change) = stream.poll()? {
            let token = change.token;
            read_bytes += size(&change);
            if table.is_none_or(|table| concerns(&change, table))
                && let Some(earlier) = held.replace(change)
            {
                line::write(&mut self.lines, &earlier, None).map_err(spool_failure)?;
            }
            let Some(token) = token else { continue };
            if let Some(last) = held.take() {
                line::write(&mut self.lines, &last, Some(token)).map_err(spool_failure)?;
                self.whole_bytes = self.lines.stream_position().map_err(spool_failure)?;
            }
            self.token = token;
            if read_bytes.max(self.whole_bytes) >= ENOUGH_BYTES {
                return Ok(false);
            }
        }
        self.token = stream.token();
        Ok(true)
    }

    pub fn is_empty(&self) -> bool {
        self.whole_bytes == 0
    }

    pub fn print(&mut self, out: &mut Output) -> Result {
        if self.is_empty() {
            return Ok(());
        }
        self.lines.flush().and_then(|()| self.lines.rewind()).map_err(spool_failure)?;
        let mut lines = self.lines.get_mut().take(self.whole_bytes);
        let mut piece = [0; 16 << 10];
        loop {
            match lines.read(&mut piece).map_err(spool_failure)? {
                0 => return out.flush(),
                len => out.write(&piece[..len])?,
            }
        }
    }
}

fn concerns(change: &Change, table: &str) -> bool {
    change.table == table || (change.kind == ChangeKind::Rename && change.key == table.as_bytes())
}

fn size(change: &Change) -> u64 {
    let records = change.old.iter().chain(&change.new).map(|record| record.len()).sum::<usize>();
    (size_of::<Change>() + change.key.len() + records) as u64
}

fn spool_failure(cause: io::Error) -> Failure {
    let dir = tempfile::env::temp_dir();
    Failure::Failed(format!("cannot keep a large transaction in {}: {cause}", dir.display()))
}
