//! A parcel is one object in a vault: a checksum and a version, a head, and a body.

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

/// What a kind of parcel starts with.
pub(crate) trait Head: Wire {
    const MAGIC: [u8; 8];
}

/// A parcel that lacks only its body, which the caller appends, and its [`seal`].
pub(crate) fn begin<H: Head>(head: &H) -> Vec<u8> {
    [&H::MAGIC[..], &[0; 4], &FORMAT.to_bytes(), &head.to_wire()].concat()
}

pub(crate) fn seal(mut parcel: Vec<u8>) -> Bytes {
    let checksum = crc32c::crc32c(&parcel[CHECKED_FROM..]);
    write_fields(&mut parcel[8..], &[&checksum.to_le_bytes()]);
    parcel.into()
}

/// The head and the body of an object that must be there.
pub(crate) fn fetch<H: Head>(place: Place<'_>, name: &str) -> Result<(H, Bytes)> {
    let parcel = place.get(name)?.ok_or_else(|| place.damaged(name, "it is missing"))?;
    let mut input = Decoder::new(&parcel);
    let is_sound = input.array() == Some(H::MAGIC)
        && input.u32().is_some_and(|checksum| checksum == crc32c::crc32c(input.rest()));
    if !is_sound {
        return Err(place.damaged(name, "it fails its checksum"));
    }
    let unsupported = |message| Error::new(ErrorKind::Unsupported, message);
    FORMAT.check(&mut input, format_args!("{place}/{name}")).map_err(unsupported)?;
    let head = H::get(&mut input).ok_or_else(|| place.damaged(name, "it is malformed"))?;
    Ok((head, parcel.slice_ref(input.rest())))
}
