//! Overlapped reads and writes through io_uring.
//!
//! A call returns only when the kernel has finished each of its requests. So the buffers and
//! the submitting thread both outlive them, as io_uring demands.

use std::os::fd::{AsRawFd, BorrowedFd};
use std::time::Duration;
use std::{fmt, io};

use io_uring::{IoUring, Probe, cqueue, opcode, squeue, types};
use parking_lot::Mutex;
use rustix::io::ReadWriteFlags;

/// Requests in flight. A deeper queue would only delay the journal's writes behind ours.
const DEPTH: usize = 16;
/// Each takes a descriptor.
const MAX_IDLE_RINGS: usize = 8;

/// Idle rings. A caller borrows one for a batch, so callers never wait for each other.
pub(super) struct Rings(Mutex<Vec<IoUring>>);

impl Rings {
    /// Gives `None` where io_uring is too old or is refused, as in many containers.
    pub fn new() -> Option<Self> {
        let ring = IoUring::new(DEPTH as u32).ok()?;
        let mut probe = Probe::new();
        ring.submitter().register_probe(&mut probe).ok()?;
        probe.is_supported(opcode::Write::CODE).then(|| Self(Mutex::new(vec![ring])))
    }

    /// Returns the bytes done of each write. The caller finishes any that fell short.
    pub fn write(
        &self,
        writes: &[(BorrowedFd<'_>, u64, &[u8])],
        durably: bool,
    ) -> Vec<io::Result<usize>> {
        let flags = if durably { ReadWriteFlags::DSYNC.bits() as i32 } else { 0 };
        let request = |&(fd, offset, buf): &(BorrowedFd<'_>, u64, &[u8])| {
            let len = u32::try_from(buf.len()).unwrap_or(0);
            let write = opcode::Write::new(types::Fd(fd.as_raw_fd()), buf.as_ptr(), len);
            write.offset(offset).rw_flags(flags).build()
        };
        let requests = Vec::from_iter(writes.iter().map(request));
        // SAFETY: the buffers and the descriptors are borrowed for the whole call.
        #[allow(unsafe_code)]
        unsafe {
            self.run(&requests)
        }
    }

    /// Returns the bytes done of each read. The caller repeats any that fell short.
    pub fn read(
        &self,
        fd: BorrowedFd<'_>,
        reads: &mut [(u64, &mut [u8])],
    ) -> Vec<io::Result<usize>> {
        let request = |(offset, buf): &mut (u64, &mut [u8])| {
            let len = u32::try_from(buf.len()).unwrap_or(0);
            opcode::Read::new(types::Fd(fd.as_raw_fd()), buf.as_mut_ptr(), len)
                .offset(*offset)
                .build()
        };
        let requests = Vec::from_iter(reads.iter_mut().map(request));
        // SAFETY: the descriptor is borrowed for the whole call, and the buffers exclusively so.
        #[allow(unsafe_code)]
        unsafe {
            self.run(&requests)
        }
    }

    /// # Safety
    ///
    /// Whatever `requests` point to must be the kernel's to use until this returns.
    #[allow(unsafe_code)]
    unsafe fn run(&self, requests: &[squeue::Entry]) -> Vec<io::Result<usize>> {
        let mut done: Vec<_> = requests.iter().map(|_| Ok(0)).collect();
        let idle = self.0.lock().pop();
        let Some(mut ring) = idle.or_else(|| IoUring::new(DEPTH as u32).ok()) else {
            return done;
        };
        let mut queued = 0;
        let mut finished = 0;
        while finished < requests.len() {
            while queued < requests.len() && queued - finished < DEPTH {
                let entry = requests[queued].clone().user_data(queued as u64);
                // SAFETY: no path leaves this call while the kernel has a request that has not
                // completed.
                let pushed = unsafe { ring.submission().push(&entry) };
                if pushed.is_err() {
                    break;
                }
                queued += 1;
            }
            let refused = ring.submit_and_wait(1).is_err_and(|cause| !is_passing(&cause));
            for completion in ring.completion() {
                finished += 1;
                done[completion.user_data() as usize] = bytes_done(&completion);
            }
            // Give up on a broken ring once all that is left was never handed to the kernel.
            if refused && queued - finished == ring.submission().len() {
                return done;
            }
            if refused {
                // The kernel still has our buffers, so there can be no deadline (Q2). Do not spin.
                std::thread::sleep(Duration::from_micros(100));
            }
        }
        assert!(ring.submission().is_empty(), "Q2: a request outlives its buffer");
        let mut idle = self.0.lock();
        if idle.len() < MAX_IDLE_RINGS {
            idle.push(ring);
        }
        done
    }
}

/// A request that was only interrupted counts as one that fell short.
pub(super) fn bytes_done(completion: &cqueue::Entry) -> io::Result<usize> {
    usize::try_from(completion.result()).or_else(|_| {
        let cause = io::Error::from_raw_os_error(-completion.result());
        if is_passing(&cause) { Ok(0) } else { Err(cause) }
    })
}

fn is_passing(cause: &io::Error) -> bool {
    matches!(cause.kind(), io::ErrorKind::Interrupted | io::ErrorKind::WouldBlock)
}

impl fmt::Debug for Rings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Rings")
    }
}
