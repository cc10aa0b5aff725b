//! The frame of every object in a vault: a magic number, a checksum, a version, a header and a
//! body.

use bytes::Bytes;
use koda_buffer::PAGE_BYTES;
use koda_disk::codec::{Decoder, Format, write_fields};

use super::Place;
use crate::base::wire::Wire;
use crate::base::{Error, ErrorKind, Result};

const FORMAT: Format = Format { version: 1, units: "pages", unit_bytes: PAGE_BYTES };
/// The checksum covers all from here on, in every version.
const CHECKED_FROM: usize = 12;
/// About the most to put in a body.
pub(crate) const FULL_BYTES: usize = 8 << 20;

/// What a kind of object starts with.
pub(crate) trait Header: Wire {
    const MAGIC: [u8; 8];
}

/// An object that lacks only its body, which the caller appends, and its [`seal`].
pub(crate) fn begin<H: Header>(header: &H) -> Vec<u8> {
    [&H::MAGIC[..], &[0; 4], &FORMAT.to_bytes(), &header.to_wire()].concat()
}

pub(crate) fn seal(mut object: Vec<u8>) -> Bytes {
    let checksum = crc32c::crc32c(&object[CHECKED_FROM..]);
    write_fields(&mut object[8..], &[&checksum.to_le_bytes()]);
    object.into()
}

/// The header and the body of an object that must be there.
pub(crate) fn fetch<H: Header>(place: Place<'_>, name: &str) -> Result<(H, Bytes)> {
    let object = place.get(name)?.ok_or_else(|| place.damaged(name, "it is missing"))?;
    let mut input = Decoder::new(&object);
    let is_sound = input.array() == Some(H::MAGIC)
        && input.u32().is_some_and(|checksum| checksum == crc32c::crc32c(input.rest()));
    if !is_sound {
        return Err(place.damaged(name, "it fails its checksum"));
    }
    let unsupported = |message| Error::new(ErrorKind::Unsupported, message);
    FORMAT.check(&mut input, format_args!("{place}/{name}")).map_err(unsupported)?;
    let header = H::get(&mut input).ok_or_else(|| place.damaged(name, "it is malformed"))?;
    Ok((header, object.slice_ref(input.rest())))
}
