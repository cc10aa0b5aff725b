//! Memory for direct I/O (Q1).

use std::ops::{Deref, DerefMut};

use crate::BLOCK_BYTES;

/// A growable buffer that starts on a block boundary, as direct I/O demands.
#[derive(Debug, Default)]
pub struct AlignedBuf {
    /// The contents begin at `skip`. This never reallocates: growing makes a new one.
    storage: Vec<u8>,
    skip: usize,
}

impl AlignedBuf {
    /// A buffer of `len` zeros.
    pub fn zeroed(len: usize) -> Self {
        let mut buf = Self::default();
        buf.resize(len);
        buf
    }

    /// Cuts the buffer short, or extends it with zeros.
    pub fn resize(&mut self, len: usize) {
        self.make_room(len);
        self.storage.resize(self.skip + len, 0);
    }

    /// Appends `bytes`.
    #[inline]
    pub fn extend_from_slice(&mut self, bytes: &[u8]) {
        self.make_room(self.len() + bytes.len());
        self.storage.extend_from_slice(bytes);
    }

    #[inline]
    fn make_room(&mut self, len: usize) {
        if self.skip + len > self.storage.capacity() {
            self.grow(len);
        }
    }

    #[cold]
    fn grow(&mut self, len: usize) {
        let mut storage = Vec::<u8>::with_capacity(len.max(2 * self.len()) + BLOCK_BYTES);
        let skip = storage.as_ptr().addr().wrapping_neg() % BLOCK_BYTES;
        storage.resize(skip, 0);
        storage.extend_from_slice(self);
        assert!(
            storage[skip..].as_ptr().addr().is_multiple_of(BLOCK_BYTES),
            "Q1: a buffer moved off its block boundary"
        );
        *self = Self { storage, skip };
    }
}

impl Deref for AlignedBuf {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.storage[self.skip..]
    }
}

impl AsRef<[u8]> for AlignedBuf {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl DerefMut for AlignedBuf {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.storage[self.skip..]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stays_aligned_and_keeps_its_contents_as_it_grows() {
        let mut buf = AlignedBuf::default();
        let mut plain = Vec::new();
        for round in 0..200u8 {
            let bytes = vec![round; usize::from(round) * 7 + 1];
            buf.extend_from_slice(&bytes);
            plain.extend_from_slice(&bytes);
            assert_eq!(buf.as_ptr().addr() % BLOCK_BYTES, 0);
        }
        assert_eq!(*buf, *plain);
        buf.resize(2);
        buf.resize(4);
        assert_eq!(*buf, [0, 1, 0, 0]);
    }
}
