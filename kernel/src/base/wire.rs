//! The encoding of what maintenance stores and sends: manifests, and the control socket's messages.
//!
//! A number is a varint. A struct is its length and then its fields, so a later version can add an
//! `Option` at the end: a reader passes over what it does not know, and takes `None` for what is
//! missing. An enum may gain variants at the end of its list, which an earlier version cannot read.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use koda_buffer::{AreaId, PageNo};
use koda_disk::codec::{Decoder, put_bytes, put_varint};
use koda_wal::Lsn;

use koda_wal::CommitPolicy;

pub(crate) trait Wire: Sized {
    fn put(&self, out: &mut Vec<u8>);

    /// `None` if the input is malformed.
    fn get(input: &mut Decoder<'_>) -> Option<Self>;

    fn to_wire(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.put(&mut out);
        out
    }

    fn from_wire(bytes: &[u8]) -> Option<Self> {
        Self::get(&mut Decoder::new(bytes))
    }
}

/// Implements [`Wire`] for a struct. The order of the fields is the format.
macro_rules! wire_struct {
    ($name:ident { $($field:ident),* $(,)? }) => {
        impl $crate::base::wire::Wire for $name {
            fn put(&self, out: &mut Vec<u8>) {
                let _fields = &mut Vec::new();
                $($crate::base::wire::Wire::put(&self.$field, _fields);)*
                koda_disk::codec::put_bytes(out, _fields);
            }

            fn get(input: &mut koda_disk::codec::Decoder<'_>) -> Option<Self> {
                let _fields = &mut koda_disk::codec::Decoder::new(input.bytes()?);
                Some(Self { $($field: $crate::base::wire::Wire::get(_fields)?),* })
            }
        }
    };
}

/// Implements [`Wire`] for an enum with no fields. A variant is its place in the list.
macro_rules! wire_enum {
    ($name:ident { $($variant:ident),* $(,)? }) => {
        impl $crate::base::wire::Wire for $name {
            fn put(&self, out: &mut Vec<u8>) {
                match self { $(Self::$variant)|* => {} }
                let earlier = [$(Self::$variant),*].into_iter().take_while(|other| other != self);
                koda_disk::codec::put_varint(out, earlier.count() as u64);
            }

            fn get(input: &mut koda_disk::codec::Decoder<'_>) -> Option<Self> {
                [$(Self::$variant),*].get(input.varint::<usize>()?).copied()
            }
        }
    };
}

/// Implements [`Wire`] for types that are each stored as another.
macro_rules! wire_as {
    ($($name:ty as $stored:ty: $to:expr, $from:expr;)*) => {$(
        impl $crate::base::wire::Wire for $name {
            fn put(&self, out: &mut Vec<u8>) {
                let to: fn(&Self) -> $stored = $to;
                $crate::base::wire::Wire::put(&to(self), out);
            }

            fn get(input: &mut koda_disk::codec::Decoder<'_>) -> Option<Self> {
                <$stored as $crate::base::wire::Wire>::get(input).and_then($from)
            }
        }
    )*};
}

pub(crate) use {wire_as, wire_enum, wire_struct};

wire_as! {
    u32 as u64: |&number| number.into(), |number| number.try_into().ok();
    bool as u64: |&truth| truth.into(), |number| (number < 2).then_some(number == 1);
    Lsn as u64: |lsn| lsn.get(), |number| Some(Lsn::new(number));
    AreaId as u32: |id| id.0, |number| Some(AreaId(number));
    PageNo as u32: |page| page.0, |number| Some(PageNo(number));
    Duration as u64:
        |time| time.as_micros().try_into().unwrap_or(u64::MAX),
        |micros| Some(Duration::from_micros(micros));
    SystemTime as Duration:
        |time| time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default(),
        |since| SystemTime::UNIX_EPOCH.checked_add(since);
    String as Bytes: |text| text.clone().into(), |bytes| String::from_utf8(bytes.into()).ok();
    Box<[u8]> as Bytes: |bytes| Bytes::copy_from_slice(bytes), |bytes| Some(bytes[..].into());
    PathBuf as Bytes:
        |path| Bytes::copy_from_slice(path.as_os_str().as_bytes()),
        |bytes| Some(OsStr::from_bytes(&bytes).into());
    CommitPolicy as String: |policy| policy.to_string(), |text| text.parse().ok();
}

impl Wire for () {
    fn put(&self, _: &mut Vec<u8>) {}

    fn get(_: &mut Decoder<'_>) -> Option<Self> {
        Some(())
    }
}

impl Wire for u64 {
    fn put(&self, out: &mut Vec<u8>) {
        put_varint(out, *self);
    }

    fn get(input: &mut Decoder<'_>) -> Option<Self> {
        input.varint()
    }
}

impl Wire for Bytes {
    fn put(&self, out: &mut Vec<u8>) {
        put_bytes(out, self);
    }

    fn get(input: &mut Decoder<'_>) -> Option<Self> {
        input.bytes().map(Bytes::copy_from_slice)
    }
}

impl<T: Wire> Wire for Option<T> {
    fn put(&self, out: &mut Vec<u8>) {
        self.is_some().put(out);
        self.iter().for_each(|value| value.put(out));
    }

    fn get(input: &mut Decoder<'_>) -> Option<Self> {
        match input.rest().is_empty() || !bool::get(input)? {
            true => Some(None),
            false => T::get(input).map(Some),
        }
    }
}

impl<T: Wire> Wire for Vec<T> {
    fn put(&self, out: &mut Vec<u8>) {
        put_varint(out, self.len() as u64);
        self.iter().for_each(|item| item.put(out));
    }

    fn get(input: &mut Decoder<'_>) -> Option<Self> {
        let count = input.varint().filter(|&count: &usize| count <= input.rest().len())?;
        (0..count).map(|_| T::get(input)).collect()
    }
}

impl<T: Wire> Wire for Arc<T> {
    fn put(&self, out: &mut Vec<u8>) {
        T::put(self, out);
    }

    fn get(input: &mut Decoder<'_>) -> Option<Self> {
        T::get(input).map(Self::new)
    }
}

impl<A: Wire, B: Wire> Wire for (A, B) {
    fn put(&self, out: &mut Vec<u8>) {
        self.0.put(out);
        self.1.put(out);
    }

    fn get(input: &mut Decoder<'_>) -> Option<Self> {
        Some((A::get(input)?, B::get(input)?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, PartialEq)]
    struct Old {
        name: String,
        sizes: Vec<u64>,
    }
    wire_struct!(Old { name, sizes });

    #[derive(Debug, PartialEq)]
    struct New {
        name: String,
        sizes: Vec<u64>,
        more: Option<u32>,
    }
    wire_struct!(New { name, sizes, more });

    #[test]
    fn a_struct_has_its_documented_bytes_and_can_grow() {
        let old = Old { name: "n".into(), sizes: vec![1, 300] };
        assert_eq!(old.to_wire(), b"\x06\x01n\x02\x01\xac\x02");
        let new = New::from_wire(&old.to_wire()).unwrap();
        assert_eq!((&new.sizes, new.more), (&old.sizes, None));
        assert_eq!(Old::from_wire(&New { more: Some(7), ..new }.to_wire()), Some(old));
        assert_eq!(Old::from_wire(b"\x06\x01n\x7f\x01\xac\x02"), None);
    }
}
