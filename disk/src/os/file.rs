//! A real file. Plain calls finish whatever the tuned ones leave undone.

use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use super::platform;
use crate::{BLOCK_BYTES, Error, File, IoPath, Result};

#[derive(Debug)]
pub(super) struct OsFile {
    pub file: fs::File,
    pub path: PathBuf,
    pub direct: bool,
    pub rings: Option<Arc<platform::Rings>>,
}

impl OsFile {
    fn named<T>(&self, action: &'static str, result: io::Result<T>) -> Result<T> {
        result.map_err(|cause| Error::new(action, &self.path, cause))
    }
}

impl File for OsFile {
    fn path(&self) -> &Path {
        &self.path
    }

    fn len_bytes(&self) -> Result<u64> {
        Ok(self.named("measure", self.file.metadata())?.len())
    }

    fn set_len(&self, bytes: u64) -> Result<()> {
        self.named("resize", self.file.set_len(bytes))
    }

    fn reserve(&self, bytes: u64) -> Result<()> {
        let len = self.len_bytes()?;
        if len >= bytes {
            return Ok(());
        }
        if self.free_bytes().is_some_and(|free| free < bytes - len) {
            // Trying would take all that is left for a moment, and fail other files' requests.
            return self.named("extend", Err(io::ErrorKind::StorageFull.into()));
        }
        let reserved = platform::allocate(&self.file, len..bytes).inspect_err(|_| {
            // A part of it may have been taken, which another file may need more.
            let _ = self.file.set_len(len);
        });
        if self.named("extend", reserved)? { Ok(()) } else { self.set_len(bytes) }
    }

    fn read_at(&self, offset: u64, buf: &mut [u8]) -> Result<()> {
        let mut done = 0;
        while done < buf.len() {
            match self.file.read_at(&mut buf[done..], offset + done as u64) {
                Ok(0) => break,
                Ok(count) => done += count,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return self.named("read", Err(cause)),
            }
            // A direct read stops inside a block only at the end, and cannot go on from there.
            if self.direct && !done.is_multiple_of(BLOCK_BYTES) {
                break;
            }
        }
        buf[done..].fill(0);
        Ok(())
    }

    fn write_at(&self, offset: u64, buf: &[u8]) -> Result<()> {
        self.named("write", self.file.write_all_at(buf, offset))
    }

    fn write_durably_at(&self, offset: u64, buf: &[u8]) -> Result<()> {
        let done = self.named("write", platform::write_durably(&self.file, offset, buf))?;
        if done < buf.len() {
            self.write_at(offset + done as u64, &buf[done..])?;
            self.sync()?;
        }
        Ok(())
    }

    fn sync(&self) -> Result<()> {
        self.named("sync", self.file.sync_data())
    }

    fn io_path(&self) -> IoPath {
        IoPath { direct: self.direct, ring: self.rings.is_some() }
    }

    fn free_bytes(&self) -> Option<u64> {
        let facts = rustix::fs::fstatvfs(&self.file).ok().filter(|facts| facts.f_blocks > 0)?;
        let is_root = rustix::process::geteuid().is_root();
        Some(if is_root { facts.f_bfree } else { facts.f_bavail }.saturating_mul(facts.f_frsize))
    }

    fn ring_fd(&self) -> Option<BorrowedFd<'_>> {
        self.rings.as_ref().map(|_| self.file.as_fd())
    }

    fn write_durably_with(&self, twin: &dyn File, offset: u64, buf: &[u8]) -> Result<()> {
        let done = match self.rings.as_ref().zip(twin.ring_fd()) {
            Some((rings, fd)) => {
                rings.write(&[(self.file.as_fd(), offset, buf), (fd, offset, buf)], true)
            }
            None => vec![Ok(0), Ok(0)],
        };
        for (file, done) in [self, twin].into_iter().zip(done) {
            // It fell short or never began. No sync has failed, so it is safe to do it again (Q3).
            if done.map_err(|cause| Error::new("write", file.path(), cause))? < buf.len() {
                file.write_durably_at(offset, buf)?;
            }
        }
        Ok(())
    }

    fn write_many(&self, writes: &[(u64, &[u8])]) -> Result<()> {
        let Some(rings) = self.rings.as_ref().filter(|_| writes.len() > 1) else {
            return writes.iter().try_for_each(|&(offset, buf)| self.write_at(offset, buf));
        };
        let requests: Vec<_> =
            writes.iter().map(|&(at, buf)| (self.file.as_fd(), at, buf)).collect();
        // Plain calls finish whatever the ring left short.
        for (&(offset, buf), done) in writes.iter().zip(rings.write(&requests, false)) {
            let done = self.named("write", done)?;
            self.write_at(offset + done as u64, &buf[done..])?;
        }
        Ok(())
    }

    fn read_many(&self, reads: &mut [(u64, &mut [u8])]) -> Result<()> {
        let Some(rings) = self.rings.as_ref().filter(|_| reads.len() > 1) else {
            return reads.iter_mut().try_for_each(|(offset, buf)| self.read_at(*offset, buf));
        };
        let done = rings.read(self.file.as_fd(), reads);
        for ((offset, buf), done) in reads.iter_mut().zip(done) {
            if self.named("read", done)? < buf.len() {
                self.read_at(*offset, buf)?;
            }
        }
        Ok(())
    }
}
