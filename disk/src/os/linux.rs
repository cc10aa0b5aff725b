//! The tuned calls that Linux offers.

use std::fs::File;
use std::io::{self, IoSlice};
use std::ops::Range;

use rustix::fs::{
    AtFlags, FallocateFlags, OFlags, StatxFlags, fallocate, fcntl_getfl, fcntl_setfl, statx,
};
use rustix::io::{Errno, ReadWriteFlags, pwritev2};

pub(crate) use super::pipeline::Pipeline;
pub(super) use super::ring::Rings;
use crate::BLOCK_BYTES;

/// Switches `file` to direct I/O, if its file system can do that in our blocks.
pub(super) fn go_direct(file: &File) -> bool {
    if let Ok(facts) = statx(file, "", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN)
        && facts.stx_mask & StatxFlags::DIOALIGN.bits() != 0
    {
        let fits = |align: u32| BLOCK_BYTES.is_multiple_of(align as usize);
        if !fits(facts.stx_dio_offset_align) || !fits(facts.stx_dio_mem_align) {
            return false;
        }
    }
    fcntl_getfl(file).and_then(|flags| fcntl_setfl(file, flags | OFlags::DIRECT)).is_ok()
}

/// Writes and syncs in one call. Returns how many bytes that covered, which may be none.
pub(super) fn write_durably(file: &File, offset: u64, buf: &[u8]) -> io::Result<usize> {
    match pwritev2(file, &[IoSlice::new(buf)], offset, ReadWriteFlags::DSYNC) {
        // None of these means that a sync was tried and failed.
        Err(Errno::NOSYS | Errno::OPNOTSUPP | Errno::INTR) => Ok(0),
        result => Ok(result?),
    }
}

/// Gives `file` blocks for `range`. Returns whether its file system can do that.
pub(super) fn allocate(file: &File, range: Range<u64>) -> io::Result<bool> {
    let call = || fallocate(file, FallocateFlags::empty(), range.start, range.end - range.start);
    match rustix::io::retry_on_intr(call) {
        Err(Errno::NOSYS | Errno::OPNOTSUPP) => Ok(false),
        result => Ok(result.map(|()| true)?),
    }
}
