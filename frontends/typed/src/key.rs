//! The types that can be keys, and those that can stand for them.

use uuid::Uuid;

use crate::tuple::{Buffer, KeyReader, KeyWriter};

/// A type that can be a table's key, and sorts there as it does in Rust: an integer of a fixed
/// width, `bool`, `String`, `Vec<u8>`, `[u8; N]`, `Uuid`, or a tuple of up to five keys.
///
/// A type of your own can be a key by way of one of those:
///
/// ```
/// use koda_typed::{AsKey, Key, KeyReader, KeyType, KeyWriter};
///
/// struct UserId(u64);
///
/// impl AsKey<UserId> for UserId {
///     fn write_key(&self, out: &mut KeyWriter) {
///         self.0.write_key(out)
///     }
/// }
///
/// impl Key for UserId {
///     fn key_type() -> KeyType {
///         u64::key_type()
///     }
///
///     fn read_key(input: &mut KeyReader<'_>) -> Option<Self> {
///         u64::read_key(input).map(Self)
///     }
/// }
/// ```
pub trait Key: AsKey<Self> + Sized {
    /// What is stored with a table, and must match when it is opened.
    fn key_type() -> KeyType;

    /// Reads a key, unless the bytes are of another type.
    fn read_key(input: &mut KeyReader<'_>) -> Option<Self>;
}

/// A key of type `K`, or a borrowed form of one, such as `(7, "ada")` for `(u64, String)`.
pub trait AsKey<K> {
    /// Writes the key.
    fn write_key(&self, out: &mut KeyWriter);
}

/// A whole key of type `K`, or a tuple of the first few parts of one, such as `(7,)`.
pub trait Prefix<K> {
    /// Writes those parts.
    fn write_prefix(&self, out: &mut KeyWriter);
}

/// The name of a key's type.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KeyType(pub(crate) String);

#[inline]
pub fn encode<K>(key: &impl Prefix<K>) -> Buffer {
    let mut out = KeyWriter(Buffer::default());
    key.write_prefix(&mut out);
    out.0
}

#[inline]
pub fn decode<K: Key>(bytes: &[u8]) -> Option<K> {
    let mut input = KeyReader(bytes);
    K::read_key(&mut input).filter(|_| input.0.is_empty())
}

impl<K, Q: AsKey<K> + ?Sized> AsKey<K> for &Q {
    #[inline]
    fn write_key(&self, out: &mut KeyWriter) {
        (**self).write_key(out)
    }
}

impl<K, Q: AsKey<K>> Prefix<K> for Q {
    #[inline]
    fn write_prefix(&self, out: &mut KeyWriter) {
        self.write_key(out)
    }
}

/// Each type is one element, of the type after `as`.
macro_rules! elements {
    ($($key:ty as $element:ty),*) => {$(
        impl AsKey<$key> for $key {
            #[inline]
            fn write_key(&self, out: &mut KeyWriter) {
                out.0.push(<$element>::from(*self))
            }
        }

        impl Key for $key {
            fn key_type() -> KeyType {
                KeyType(stringify!($key).into())
            }

            #[inline]
            fn read_key(input: &mut KeyReader<'_>) -> Option<Self> {
                Self::try_from(input.element::<$element>()?).ok()
            }
        }
    )*};
}

elements!(u8 as u64, u16 as u64, u32 as u64, u64 as u64, u128 as u128);
elements!(i8 as i64, i16 as i64, i32 as i64, i64 as i64, i128 as i128);
elements!(bool as bool, Uuid as Uuid);

impl AsKey<String> for str {
    #[inline]
    fn write_key(&self, out: &mut KeyWriter) {
        out.0.push(self)
    }
}

impl AsKey<String> for String {
    #[inline]
    fn write_key(&self, out: &mut KeyWriter) {
        out.0.push(self)
    }
}

impl Key for String {
    fn key_type() -> KeyType {
        KeyType("String".into())
    }

    #[inline]
    fn read_key(input: &mut KeyReader<'_>) -> Option<Self> {
        input.element()
    }
}

impl AsKey<Vec<u8>> for [u8] {
    #[inline]
    fn write_key(&self, out: &mut KeyWriter) {
        out.0.push(self)
    }
}

impl AsKey<Vec<u8>> for Vec<u8> {
    #[inline]
    fn write_key(&self, out: &mut KeyWriter) {
        out.0.push(&self[..])
    }
}

impl Key for Vec<u8> {
    fn key_type() -> KeyType {
        KeyType("Vec<u8>".into())
    }

    #[inline]
    fn read_key(input: &mut KeyReader<'_>) -> Option<Self> {
        input.element()
    }
}

impl<const N: usize> AsKey<[u8; N]> for [u8; N] {
    #[inline]
    fn write_key(&self, out: &mut KeyWriter) {
        out.0.push(&self[..])
    }
}

impl<const N: usize> Key for [u8; N] {
    fn key_type() -> KeyType {
        KeyType(format!("[u8; {N}]"))
    }

    fn read_key(input: &mut KeyReader<'_>) -> Option<Self> {
        input.element::<foundationdb_tuple::Bytes<'_>>()?[..].try_into().ok()
    }
}

/// A tuple's parts follow each other, with nothing around them, even inside another tuple.
macro_rules! tuples {
    ($(($($key:ident $given:ident $place:tt),+))*) => {$(
        impl<$($key, $given: AsKey<$key>),+> AsKey<($($key,)+)> for ($($given,)+) {
            #[inline]
            fn write_key(&self, out: &mut KeyWriter) {
                $(self.$place.write_key(out);)+
            }
        }

        impl<$($key: Key),+> Key for ($($key,)+) {
            fn key_type() -> KeyType {
                KeyType(format!("({})", [$($key::key_type().0),+].join(", ")))
            }

            #[inline]
            fn read_key(input: &mut KeyReader<'_>) -> Option<Self> {
                Some(($($key::read_key(input)?,)+))
            }
        }
    )*};
}

tuples! {
    (A P 0, B Q 1)
    (A P 0, B Q 1, C R 2)
    (A P 0, B Q 1, C R 2, D S 3)
    (A P 0, B Q 1, C R 2, D S 3, E T 4)
}

macro_rules! prefixes {
    ($(($($key:ident $given:ident $place:tt),+; $($rest:ident)+))*) => {$(
        impl<$($key, $given: AsKey<$key>,)+ $($rest),+> Prefix<($($key,)+ $($rest),+)>
            for ($($given,)+)
        {
            #[inline]
            fn write_prefix(&self, out: &mut KeyWriter) {
                $(self.$place.write_key(out);)+
            }
        }
    )*};
}

prefixes! {
    (A P 0; B) (A P 0; B C) (A P 0; B C D) (A P 0; B C D E)
    (A P 0, B Q 1; C) (A P 0, B Q 1; C D) (A P 0, B Q 1; C D E)
    (A P 0, B Q 1, C R 2; D) (A P 0, B Q 1, C R 2; D E)
    (A P 0, B Q 1, C R 2, D S 3; E)
}
