//! Frames on a socket. Each starts with its length, and a short one takes one system call each way.

use std::io::{self, Write};
use std::os::unix::net::UnixStream;
use std::sync::Arc;

use crate::base::MAX_RECORD_BYTES;

/// The longest record, and room for a batch before it.
pub(crate) const MAX_FRAME_BYTES: usize = MAX_RECORD_BYTES + (16 << 20);
const FIRST_BYTES: usize = 512;
/// More memory than this is taken only as the bytes arrive.
const EAGER_BYTES: usize = 16 << 20;

#[derive(Debug)]
pub(crate) struct Pipe {
    stream: Arc<UnixStream>,
    /// The start of the next frame, if that came with the last.
    early: Vec<u8>,
}

/// Fills in the first four bytes of a frame, which must not be too long.
pub(crate) fn seal(frame: &mut [u8]) {
    let len = frame.len() as u32;
    frame[..4].copy_from_slice(&len.to_le_bytes());
}

impl Pipe {
    pub fn new(stream: Arc<UnixStream>) -> Self {
        Self { stream, early: Vec::new() }
    }

    pub fn send(&self, frame: &[u8]) -> io::Result<()> {
        (&*self.stream).write_all(frame)
    }

    /// Puts the next frame in place of what `frame` has.
    pub fn receive(&mut self, frame: &mut Vec<u8>) -> io::Result<()> {
        frame.clear();
        frame.append(&mut self.early);
        loop {
            let len = match frame.first_chunk().map(|&len| u32::from_le_bytes(len) as usize) {
                None => FIRST_BYTES,
                Some(len) if !(4..=MAX_FRAME_BYTES).contains(&len) => {
                    return Err(io::ErrorKind::InvalidData.into());
                }
                Some(len) if len <= frame.len() => {
                    self.early = frame.split_off(len);
                    return Ok(());
                }
                Some(len) => len,
            };
            frame.reserve((len - frame.len()).min(EAGER_BYTES));
            koda_disk::socket::receive(&self.stream, frame)?;
        }
    }
}
