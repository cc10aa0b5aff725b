//! Durable writes in flight on an io_uring. It owns each write until the kernel is done with it.

use std::io;
use std::os::fd::AsRawFd;
use std::time::Duration;

use io_uring::types::{Fd, SubmitArgs, Timespec};
use io_uring::{IoUring, opcode};
use rustix::io::ReadWriteFlags;

use super::ring::bytes_done;
use crate::DurableWrite;

const DEPTH: usize = 8;

pub(crate) struct Pipeline {
    ring: IoUring,
    /// A request's `user_data` is its place here.
    writes: [Option<DurableWrite>; DEPTH],
    /// The ring has refused a call, so nothing more is ever submitted to it.
    broken: bool,
}

impl Pipeline {
    pub fn new() -> Option<Self> {
        let ring = IoUring::new(DEPTH as u32).ok()?;
        let can_time_out = ring.params().is_feature_ext_arg();
        can_time_out.then(|| Self { ring, writes: Default::default(), broken: false })
    }

    pub fn is_empty(&self) -> bool {
        self.writes.iter().all(Option::is_none)
    }

    /// Gives the write back if the kernel has not taken it.
    pub fn start(&mut self, write: DurableWrite) -> Result<(), DurableWrite> {
        let place = self.writes.iter().position(Option::is_none).filter(|_| !self.broken);
        let (Some(place), Some(fd), Ok(len)) =
            (place, write.file.ring_fd(), write.buf.len().try_into())
        else {
            return Err(write);
        };
        let entry = opcode::Write::new(Fd(fd.as_raw_fd()), write.buf.as_ptr(), len)
            .offset(write.offset)
            .rw_flags(ReadWriteFlags::DSYNC.bits() as _)
            .build();
        // SAFETY: either the kernel takes the request now, and `writes` keeps its heap buffer and
        // its file until the completion has been read, or the ring is never submitted again.
        #[allow(unsafe_code)]
        let pushed = unsafe { self.ring.submission().push(&entry.user_data(place as u64)) };
        if pushed.is_ok() {
            let _ = self.ring.submit();
        }
        if pushed.is_err() || !self.ring.submission().is_empty() {
            self.broken = true;
            return Err(write);
        }
        self.writes[place] = Some(write);
        Ok(())
    }

    /// A write that has ended, and the bytes that it wrote. It may give up before `limit`.
    pub fn finish(&mut self, limit: Option<Duration>) -> Option<(DurableWrite, io::Result<usize>)> {
        if !self.is_empty() && self.ring.completion().is_empty() {
            self.wait(limit);
        }
        let completion = self.ring.completion().next()?;
        let write = self.writes[completion.user_data() as usize].take();
        let write = write.expect("Q2: a write was let go before its completion");
        Some((write, bytes_done(&completion)))
    }

    fn wait(&mut self, limit: Option<Duration>) {
        if self.broken {
            // Entering the ring would submit the write that was given back.
            return std::thread::sleep(Duration::from_micros(100));
        }
        let limit = Timespec::from(limit.unwrap_or(Duration::MAX).min(Duration::from_secs(60)));
        let _ = self.ring.submitter().submit_with_args(1, &SubmitArgs::new().timespec(&limit));
    }
}

impl Drop for Pipeline {
    fn drop(&mut self) {
        // No deadline: the kernel may still read the buffers (Q2). Each round sleeps.
        while !self.is_empty() {
            self.finish(None);
        }
    }
}
