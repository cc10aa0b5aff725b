//! The notes that a reader of the change stream has passed, until their transactions end.
//!
//! Transactions interleave in the journal. If each one's notes were fetched from there at its
//! commit, the same stretch would be read once for every transaction. So they are copied as they go
//! by, to memory and then to a temporary file. The copies are only a cache: the LSNs say which
//! notes count, and any that has no copy is read from the journal.

use std::collections::{BTreeMap, VecDeque};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use koda_disk::codec::{Decoder, put_bytes, put_varint};
use koda_disk::{Disk, File};
use koda_wal::Lsn;

use crate::base::ids::TxnId;
use crate::format::record::{Link, RecordHeader, Undo};
use crate::format::undo_tracker::UndoTracker;

const MAX_BUFFERED_BYTES: usize = 4 << 20;
/// A temporary file is only added to, so past this size the next is begun.
const SCRATCH_BYTES: u64 = 64 << 20;

/// The notes of the transactions that are open at some point in the journal.
#[derive(Clone, Debug, Default)]
pub(crate) struct OpenNotes {
    steps: UndoTracker<()>,
    copies: BTreeMap<TxnId, Copies>,
    buffered_bytes: usize,
    /// It goes with the last run that is in it.
    scratch: Weak<Scratch>,
}

/// Copies of one transaction's notes, oldest first. Each is the LSN of its step, whether that is
/// the note's last, and its bytes.
#[derive(Clone, Debug, Default)]
struct Copies {
    runs: VecDeque<Run>,
    buffer: Vec<u8>,
}

#[derive(Debug)]
struct Scratch {
    file: Arc<dyn File>,
    len_bytes: AtomicU64,
}

/// A buffer that has been written out.
#[derive(Clone, Debug)]
struct Run {
    scratch: Arc<Scratch>,
    offset: u64,
    len_bytes: usize,
    checksum: u32,
}

impl OpenNotes {
    /// Takes in the record at `lsn`. If that is a commit, it returns the transaction's notes.
    pub fn visit(&mut self, lsn: Lsn, header: RecordHeader<'_>) -> Option<CommittedNotes> {
        let txn = header.txn()?;
        let is_note = |link: Link<'_>| matches!(link.undo, Undo::Note { .. }).then_some(());
        let steps = self.steps.visit(lsn, header, is_note);
        let copies = match header {
            RecordHeader::Commit { .. }
            | RecordHeader::Compensation { next: None, .. }
            | RecordHeader::Carried { previous: None, .. } => self.copies.remove(&txn),
            _ => None,
        };
        self.buffered_bytes -= copies.as_ref().map_or(0, |copies| copies.buffer.len());
        if let Some(Undo::Note { is_last, bytes }) = header.link(lsn).map(|link| link.undo) {
            let buffer = &mut self.copies.entry(txn).or_default().buffer;
            let before = buffer.len();
            put_varint(buffer, lsn.get());
            buffer.push(is_last.into());
            put_bytes(buffer, bytes);
            self.buffered_bytes += buffer.len() - before;
        }
        Some(CommittedNotes {
            steps: steps?.into_iter().map(|(lsn, ())| lsn).collect(),
            unread: copies.unwrap_or_default(),
            run: Vec::new(),
            offset: 0,
        })
    }

    /// The LSN of the oldest.
    pub fn first(&self) -> Option<Lsn> {
        self.steps.first()
    }

    /// Keeps its memory within bounds, with a temporary file in `dir` if need be.
    pub fn make_room(&mut self, disk: &dyn Disk, dir: &Path) {
        if self.buffered_bytes <= MAX_BUFFERED_BYTES {
            return;
        }
        // One transaction that has most of the notes can read them again as cheaply.
        let mut buffers = self.copies.values_mut().map(|copies| &mut copies.buffer);
        if let Some(largest) = buffers.find(|buffer| buffer.len() > self.buffered_bytes / 2) {
            self.buffered_bytes -= std::mem::take(largest).len();
            return;
        }
        if let Err(error) = self.spill(disk, dir) {
            tracing::warn!(%error, "the change stream must do without its temporary file");
        }
        self.copies.values_mut().for_each(|copies| copies.buffer = Vec::new());
        self.buffered_bytes = 0;
    }

    fn spill(&mut self, disk: &dyn Disk, dir: &Path) -> koda_disk::Result<()> {
        let has_room = |scratch: &Arc<Scratch>| scratch.len_bytes.load(Relaxed) < SCRATCH_BYTES;
        let scratch = match self.scratch.upgrade().filter(has_room) {
            Some(scratch) => scratch,
            None => Arc::new(Scratch { file: disk.scratch(dir)?, len_bytes: AtomicU64::new(0) }),
        };
        self.scratch = Arc::downgrade(&scratch);
        for Copies { runs, buffer } in self.copies.values_mut().filter(|c| !c.buffer.is_empty()) {
            let offset = scratch.len_bytes.fetch_add(buffer.len() as u64, Relaxed);
            scratch.file.write_at(offset, buffer)?;
            let (len_bytes, checksum) = (buffer.len(), crc32c::crc32c(buffer));
            runs.push_back(Run { scratch: scratch.clone(), offset, len_bytes, checksum });
        }
        Ok(())
    }
}

impl Run {
    fn read(&self) -> Option<Vec<u8>> {
        let mut bytes = vec![0; self.len_bytes];
        self.scratch.file.read_at(self.offset, &mut bytes).ok()?;
        (crc32c::crc32c(&bytes) == self.checksum).then_some(bytes)
    }
}

/// The notes of a transaction that has committed.
#[derive(Debug)]
pub(crate) struct CommittedNotes {
    /// The LSNs of their steps, in order.
    pub steps: VecDeque<Lsn>,
    unread: Copies,
    /// The copies that are being read, and the offset of the next.
    run: Vec<u8>,
    offset: usize,
}

impl CommittedNotes {
    /// Adds the bytes of the step at `lsn` to `note`, and returns whether that is now whole. It
    /// gives `None` if it has no copy, or has been asked for a later step.
    pub fn copy_step(&mut self, lsn: Lsn, note: &mut Vec<u8>) -> Option<bool> {
        loop {
            while self.offset == self.run.len() {
                self.run = match self.unread.runs.pop_front() {
                    Some(run) => run.read().unwrap_or_default(),
                    None if self.unread.buffer.is_empty() => return None,
                    None => std::mem::take(&mut self.unread.buffer),
                };
                self.offset = 0;
            }
            let mut input = Decoder::new(&self.run[self.offset..]);
            let found = Some(Lsn::new(input.varint()?)).filter(|&found| found <= lsn)?;
            let (is_last, bytes) = (input.u8()? == 1, input.bytes()?);
            self.offset = self.run.len() - input.rest().len();
            if found == lsn {
                note.extend_from_slice(bytes);
                return Some(is_last);
            }
        }
    }
}
