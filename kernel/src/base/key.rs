//! Keys for integers, which sort as the integers do, and ranges for prefixes.
//!
//! ```
//! use koda_kernel::key;
//!
//! assert!(key::from_i64(-5) < key::from_i64(3));
//! assert!(key::from_u64(255) < key::from_u64(256));
//! assert_eq!(key::to_i64(&key::from_i64(-5)), Some(-5));
//! ```

use std::fmt::{self, Display};
use std::ops::Bound;

const SIGN: u64 = 1 << 63;

/// Eight bytes, most significant first.
pub const fn from_u64(number: u64) -> [u8; 8] {
    number.to_be_bytes()
}

/// The reverse of [`from_u64`]. It is `None` unless `key` is eight bytes long.
pub fn to_u64(key: &[u8]) -> Option<u64> {
    Some(u64::from_be_bytes(key.try_into().ok()?))
}

/// Eight bytes, most significant first, with the sign bit flipped.
pub const fn from_i64(number: i64) -> [u8; 8] {
    from_u64(number.cast_unsigned() ^ SIGN)
}

/// The reverse of [`from_i64`]. It is `None` unless `key` is eight bytes long.
pub fn to_i64(key: &[u8]) -> Option<i64> {
    Some((to_u64(key)? ^ SIGN).cast_signed())
}

/// The range of the keys that start with `prefix`.
pub fn prefix(prefix: impl AsRef<[u8]>) -> (Bound<Vec<u8>>, Bound<Vec<u8>>) {
    let start = prefix.as_ref().to_vec();
    let end = start.iter().rposition(|&byte| byte < 0xff).map_or(Bound::Unbounded, |last| {
        Bound::Excluded([&start[..last], &[start[last] + 1]].concat())
    });
    (Bound::Included(start), end)
}

/// The key of a record in a table that is organized by entry or by slot. Its bytes are those of
/// [`key::from_u64`](from_u64).
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RecordId([u8; 8]);

impl RecordId {
    /// The id with this number.
    pub const fn new(number: u64) -> Self {
        Self(from_u64(number))
    }

    /// The id that a scan's key stands for. It is `None` unless `key` is eight bytes long.
    pub fn from_key(key: &[u8]) -> Option<Self> {
        to_u64(key).map(Self::new)
    }

    /// Its number.
    pub const fn get(self) -> u64 {
        u64::from_be_bytes(self.0)
    }
}

impl AsRef<[u8]> for RecordId {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Display for RecordId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(f)
    }
}

impl fmt::Debug for RecordId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RecordId").field(&self.get()).finish()
    }
}
