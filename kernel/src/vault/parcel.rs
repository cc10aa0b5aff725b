//! A parcel is one object in a vault: a checksum and a version, a head, and a body.

use bytes::Bytes;
use koda_buffer::PAGE_BYTES;
use koda_disk::codec::{Decoder, write_fields};

use super::Place;
use crate::wire::Wire;
use crate::{Error, ErrorKind, Result};

const VERSION: u32 = 1;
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
    let fields = [0, VERSION, 0, PAGE_BYTES as u32].map(u32::to_le_bytes);
    [&H::MAGIC, fields.as_flattened(), &head.to_wire()].concat()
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
    let lacking = match [(); 3].map(|()| input.u32().unwrap_or_default()) {
        [VERSION, 0, bytes] if bytes as usize == PAGE_BYTES => {
            let head = H::get(&mut input).ok_or_else(|| place.damaged(name, "it is malformed"))?;
            return Ok((head, parcel.slice_ref(input.rest())));
        }
        [VERSION, 0, bytes] => format!("pages of {bytes} bytes"),
        [VERSION, flags, _] => format!("feature flag {}", flags.trailing_zeros()),
        [version, ..] => format!("format version {version}"),
    };
    let message = format!("{place}/{name} needs {lacking}, which this version lacks");
    Err(Error::new(ErrorKind::Unsupported, message))
}
