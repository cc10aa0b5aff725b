//! The bytes of keys and index entries: elements of FoundationDB's tuple layer, one after another.
//!
//! Each element starts with a code for its kind, and integers of every width are one kind. So a
//! number in a record, whose width is not stored, has one place in an index.

use std::io;

use foundationdb_tuple::{PackResult, TupleDepth, TuplePack, TupleUnpack};
use smallvec::SmallVec;

/// No element starts with this, but it follows each zero byte inside a string.
const ESCAPE: u8 = 0xff;

/// Most keys are short, and need no allocation.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Buffer(SmallVec<[u8; 64]>);

impl Buffer {
    #[inline]
    pub fn push(&mut self, element: impl TuplePack) {
        // This fails only for a string of 4 GiB. What stands for that is refused as too long.
        if element.pack_root(self).is_err() {
            self.0.resize(koda_kernel::MAX_KEY_BYTES + 1, 0);
        }
    }

    #[inline]
    pub fn extend(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    /// What lies just past every key that starts with these elements. That is less than all keys
    /// that start with these bytes, since `"a"` is a start of `"a\0"`.
    pub fn past(mut self) -> Self {
        self.0.push(ESCAPE);
        self
    }
}

impl AsRef<[u8]> for Buffer {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl io::Write for Buffer {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes).map(|()| bytes.len())
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        match bytes {
            [byte] => self.0.push(*byte),
            _ => self.extend(bytes),
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Where [`AsKey::write_key`](crate::AsKey::write_key) puts a key.
#[derive(Debug)]
pub struct KeyWriter(pub(crate) Buffer);

/// Where [`Key::read_key`](crate::Key::read_key) takes a key from.
#[derive(Debug)]
pub struct KeyReader<'a>(pub(crate) &'a [u8]);

impl<'a> KeyReader<'a> {
    #[inline]
    pub(crate) fn element<T: TupleUnpack<'a>>(&mut self) -> Option<T> {
        let Head(element, rest) = Head::unpack_root(self.0).ok()?;
        self.0 = rest;
        Some(element)
    }
}

/// An element, and the bytes after it.
struct Head<'a, T>(T, &'a [u8]);

impl<'a, T: TupleUnpack<'a>> TupleUnpack<'a> for Head<'a, T> {
    #[inline]
    fn unpack(input: &'a [u8], depth: TupleDepth) -> PackResult<(&'a [u8], Self)> {
        T::unpack(input, depth).map(|(rest, element)| (&[][..], Self(element, rest)))
    }
}
