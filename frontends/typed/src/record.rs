//! The types that can be records. They are stored as MessagePack, with the names of their fields.

use std::io::Write;

use koda_kernel::{Error, ErrorKind, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::tokens::{Flaw, MAX_DEPTH, Tokens};

/// Room for most records, so that they are not moved as they grow.
const USUAL_BYTES: usize = 256;

/// A type that can be a table's record. Its name, its version and the names of its fields are
/// stored with the table, and must match when that is opened.
pub trait Record: Serialize + DeserializeOwned {
    /// What it is called in the database. That stays the same if the Rust type is renamed.
    const NAME: &'static str;
    /// Raise it with each change to the type, and [upgrade](crate::Table::upgrade) its tables.
    const VERSION: u32 = 1;
}

macro_rules! plain_records {
    ($($record:ty),*) => {$(
        impl Record for $record {
            const NAME: &'static str = stringify!($record);
        }
    )*};
}

plain_records!((), bool, u32, u64, i32, i64, f64, String);

pub fn encode(record: &impl Serialize) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(USUAL_BYTES);
    write(record, &mut bytes)?;
    check_depth(&bytes).map_err(|flaw| {
        Error::new(ErrorKind::LimitExceeded, format!("a record cannot be stored: {flaw}"))
    })?;
    Ok(bytes)
}

/// A type with two forms, such as a UUID or an address, takes the one for people. So it can be
/// shown without its type, and serde expects that form inside flattened and untagged types.
#[inline]
pub fn write(value: &impl Serialize, out: &mut impl Write) -> Result<()> {
    let mut serializer = rmp_serde::Serializer::new(out).with_struct_map().with_human_readable();
    value.serialize(&mut serializer).map_err(|cause| {
        Error::new(ErrorKind::InvalidInput, format!("a value cannot be serialized: {cause}"))
    })
}

/// The error says what is wrong with `bytes`.
#[inline]
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    check_depth(bytes)?;
    let mut deserializer = rmp_serde::Deserializer::from_read_ref(bytes).with_human_readable();
    T::deserialize(&mut deserializer).map_err(|cause| cause.to_string())
}

/// The decoder's own limit does not count variants, so they could use up the stack.
#[inline]
fn check_depth(bytes: &[u8]) -> Result<(), Flaw> {
    // Each level takes a byte.
    if bytes.len() <= MAX_DEPTH { Ok(()) } else { Tokens(bytes).skip(1, 0) }
}
