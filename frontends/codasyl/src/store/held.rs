//! The bytes of a record that has been read.
//!
//! The verbs hand each record to several indicators. Copying a short one takes less time than counting
//! its holders, which is an atomic write.

use std::ops::{Deref, Range};

use koda_kernel::Bytes;

/// With its key, a record then fills a cache line.
const SHORT_BYTES: usize = 54;

#[derive(Debug)]
pub enum Held {
    Short(u8, [u8; SHORT_BYTES]),
    Long(Bytes),
}

impl Held {
    pub const EMPTY: Self = Self::Short(0, [0; SHORT_BYTES]);

    #[inline]
    pub fn short(bytes: &[u8]) -> Option<Self> {
        let mut own = [0; SHORT_BYTES];
        own.get_mut(..bytes.len())?.copy_from_slice(bytes);
        Some(Self::Short(bytes.len() as u8, own))
    }

    #[inline]
    pub fn part_of(bytes: &Bytes, part: Range<usize>) -> Self {
        // A copy of a fixed length needs no call.
        match bytes[part.start..].first_chunk() {
            _ if part.len() > SHORT_BYTES => Self::Long(bytes.slice(part)),
            Some(own) => Self::Short(part.len() as u8, *own),
            None => Self::short(&bytes[part]).expect("it is short"),
        }
    }
}

impl Clone for Held {
    #[inline]
    fn clone(&self) -> Self {
        match self {
            Self::Short(length, own) => Self::Short(*length, *own),
            Self::Long(bytes) => Self::Long(bytes.clone()),
        }
    }
}

impl From<Bytes> for Held {
    #[inline]
    fn from(bytes: Bytes) -> Self {
        Self::short(&bytes).unwrap_or(Self::Long(bytes))
    }
}

impl Deref for Held {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Short(length, own) => &own[..SHORT_BYTES.min(usize::from(*length))],
            Self::Long(bytes) => bytes,
        }
    }
}
