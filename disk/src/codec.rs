//! The pieces that every file format is built from: little-endian integers, LEB128 varints
//! and byte strings that start with their length.

use std::fmt::Display;

/// The longest varint.
pub const MAX_VARINT_BYTES: usize = 10;

/// Calls `put` with each byte of `value` as a varint.
#[inline]
pub fn varint_bytes(mut value: u64, mut put: impl FnMut(u8)) {
    while value >= 0x80 {
        put(value as u8 | 0x80);
        value >>= 7;
    }
    put(value as u8);
}

/// Appends a varint.
#[inline]
pub fn put_varint(out: &mut Vec<u8>, value: u64) {
    varint_bytes(value, |byte| out.push(byte));
}

/// Appends a byte string after its length.
#[inline]
pub fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put_varint(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

/// Overwrites the start of `out` with `fields`, one after another.
#[inline]
pub fn write_fields(out: &mut [u8], fields: &[&[u8]]) {
    let mut at = 0;
    for field in fields {
        out[at..at + field.len()].copy_from_slice(field);
        at += field.len();
    }
}

/// What a file's header must say, before anything else in the file is believed.
#[derive(Clone, Copy, Debug)]
pub struct Format {
    /// The version of its layout that is written. Every earlier one can be read.
    pub version: u32,
    /// What it is made of, such as "pages".
    pub units: &'static str,
    /// The size of one of those.
    pub unit_bytes: usize,
}

impl Format {
    /// The version, the flags of required features and the size, as they are stored, with no flag
    /// set.
    pub fn to_bytes(self) -> [u8; 12] {
        self.with_flags(0)
    }

    /// Like [`Format::to_bytes`], for a file that needs some features.
    pub fn with_flags(self, flags: u32) -> [u8; 12] {
        let fields = [self.version, flags, self.unit_bytes as u32].map(u32::to_le_bytes);
        let mut bytes = [0; 12];
        bytes.copy_from_slice(fields.as_flattened());
        bytes
    }

    /// Reads those three, and returns the version. If they are not ours, the error names what
    /// `file` needs.
    pub fn check(self, input: &mut Decoder<'_>, file: impl Display) -> Result<u32, String> {
        self.check_with_flags(input, 0, file).map(|(version, _)| version)
    }

    /// Like [`Format::check`], where the `known` flags may be set. It returns the flags too.
    pub fn check_with_flags(
        self,
        input: &mut Decoder<'_>,
        known: u32,
        file: impl Display,
    ) -> Result<(u32, u32), String> {
        let [version, flags, unit_bytes] = [(); 3].map(|()| input.u32().unwrap_or_default());
        let lacking = if !(1..=self.version).contains(&version) {
            format!("format version {version}")
        } else if flags & !known != 0 {
            format!("feature flag {}", (flags & !known).trailing_zeros())
        } else if unit_bytes as usize != self.unit_bytes {
            format!("{} of {unit_bytes} bytes", self.units)
        } else {
            return Ok((version, flags));
        };
        Err(format!("{file} needs {lacking}, which this version lacks"))
    }
}

/// Reads fields from bytes that may be malformed. Each call gives `None` if they are.
#[derive(Clone, Copy, Debug)]
pub struct Decoder<'a>(&'a [u8]);

impl<'a> Decoder<'a> {
    /// Starts at the first of `bytes`.
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    /// What has not been read yet.
    #[inline]
    pub fn rest(&self) -> &'a [u8] {
        self.0
    }

    /// The next `len` bytes.
    #[inline]
    pub fn take(&mut self, len: usize) -> Option<&'a [u8]> {
        let (taken, rest) = self.0.split_at_checked(len)?;
        self.0 = rest;
        Some(taken)
    }

    /// The next `N` bytes.
    #[inline]
    pub fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take(N)?.try_into().ok()
    }

    /// One byte.
    #[inline]
    pub fn u8(&mut self) -> Option<u8> {
        self.array().map(u8::from_le_bytes)
    }

    /// A four-byte integer.
    #[inline]
    pub fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_le_bytes)
    }

    /// An eight-byte integer.
    #[inline]
    pub fn u64(&mut self) -> Option<u64> {
        self.array().map(u64::from_le_bytes)
    }

    /// A varint that fits in `T`.
    #[inline]
    pub fn varint<T: TryFrom<u64>>(&mut self) -> Option<T> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.u8()?;
            if shift == 63 && byte > 1 {
                return None;
            }
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return T::try_from(value).ok();
            }
        }
        None
    }

    /// A byte string that starts with its length.
    #[inline]
    pub fn bytes(&mut self) -> Option<&'a [u8]> {
        let len = self.varint()?;
        self.take(len)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn varints_round_trip_at_every_width() {
        for value in (0..64).flat_map(|bit| [(1u64 << bit) - 1, 1 << bit]).chain([u64::MAX]) {
            let mut out = Vec::new();
            put_varint(&mut out, value);
            assert_eq!(Decoder::new(&out).varint(), Some(value));
            assert_eq!(Decoder::new(&out[..out.len() - 1]).varint::<u64>(), None);
        }
    }

    #[test]
    fn varints_that_do_not_fit_are_refused() {
        assert_eq!(Decoder::new(&[0xac, 0x02]).varint::<u16>(), Some(300));
        assert_eq!(Decoder::new(&[0xac, 0x02]).varint::<u8>(), None);
        assert_eq!(Decoder::new(&[0xff; 11]).varint::<u64>(), None);
    }
}
