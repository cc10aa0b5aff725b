//! An open file of the simulated disk, where writes meet their planned faults.

use std::io;
use std::path::{Path, PathBuf};

use super::SimDisk;
use super::state::{Descriptor, SharedContents, State};
use crate::{BLOCK_BYTES, File, IoPath, Result};

#[derive(Debug)]
pub(super) struct SimFile {
    pub disk: SimDisk,
    pub path: PathBuf,
    pub contents: SharedContents,
    pub writable: bool,
    /// It is held to the rules of direct I/O.
    pub direct: bool,
    pub _descriptor: Descriptor,
}

impl SimFile {
    /// Fails unless the file may be changed and may reach `end` bytes.
    fn admit(&self, state: &State, end: u64) -> io::Result<()> {
        let growth = end.saturating_sub(self.contents.lock().len() as u64);
        if !self.writable {
            Err(io::ErrorKind::PermissionDenied.into())
        } else if growth > 0
            && state.capacity_bytes.is_some_and(|c| state.used_bytes() + growth > c)
        {
            Err(io::ErrorKind::StorageFull.into())
        } else {
            Ok(())
        }
    }

    fn write(&self, offset: u64, buf: &[u8], durably: bool) -> Result<()> {
        self.assert_aligned(offset, buf);
        let hook = self.disk.0.lock().hook.clone();
        hook.iter().for_each(|hook| hook.0());
        self.disk.with("write", &self.path, |state| {
            self.admit(state, offset + buf.len() as u64)?;
            let outcome = state.count_io();
            let skipped = state.unsynced_dir.as_ref().is_some_and(|dir| self.path.starts_with(dir));
            let mut contents = self.contents.lock();
            let Some(offset) = state.landing_place(&self.path, offset, contents.len()) else {
                return outcome;
            };
            if durably && outcome.is_ok() && !skipped {
                contents.write_durably(offset as usize, buf);
            } else {
                contents.write(offset as usize, buf);
            }
            if outcome.is_err() {
                contents.abandon_unsynced();
            }
            outcome
        })
    }

    fn assert_aligned(&self, offset: u64, buf: &[u8]) {
        let aligned =
            (offset as usize | buf.len() | buf.as_ptr().addr()).is_multiple_of(BLOCK_BYTES);
        assert!(aligned || !self.direct, "Q1: I/O is not in whole, aligned blocks");
    }
}

impl File for SimFile {
    fn path(&self) -> &Path {
        &self.path
    }

    fn len_bytes(&self) -> Result<u64> {
        self.disk.with("measure", &self.path, |_| Ok(self.contents.lock().len() as u64))
    }

    fn set_len(&self, bytes: u64) -> Result<()> {
        self.disk.with("resize", &self.path, |state| {
            state.resize_count += 1;
            self.admit(state, bytes)?;
            state.count_io()?;
            self.contents.lock().resize(bytes as usize);
            Ok(())
        })
    }

    fn reserve(&self, bytes: u64) -> Result<()> {
        if self.len_bytes()? < bytes { self.set_len(bytes) } else { Ok(()) }
    }

    fn read_at(&self, offset: u64, buf: &mut [u8]) -> Result<()> {
        self.assert_aligned(offset, buf);
        self.disk.with("read", &self.path, |state| {
            state.read_bytes += buf.len() as u64;
            self.contents.lock().read(offset as usize, buf);
            Ok(())
        })
    }

    fn write_at(&self, offset: u64, buf: &[u8]) -> Result<()> {
        self.write(offset, buf, false)
    }

    fn write_durably_at(&self, offset: u64, buf: &[u8]) -> Result<()> {
        self.write(offset, buf, true)
    }

    fn sync(&self) -> Result<()> {
        self.disk.with("sync", &self.path, |state| {
            let mut contents = self.contents.lock();
            state.count_io().inspect_err(|_| contents.abandon_unsynced())?;
            contents.sync();
            Ok(())
        })
    }

    fn io_path(&self) -> IoPath {
        IoPath::default()
    }

    fn free_bytes(&self) -> Option<u64> {
        let state = self.disk.0.lock();
        state.capacity_bytes.map(|capacity| capacity.saturating_sub(state.used_bytes()))
    }
}
