//! The front of an area's first page, which says whose file it is.

use koda_disk::codec::{Format, write_fields};

use crate::{AreaId, PAGE_BYTES, Page};

pub(crate) const MAGIC: [u8; 8] = *b"KODAAREA";
pub(crate) const FORMAT: Format = Format { version: 2, units: "pages", unit_bytes: PAGE_BYTES };

/// The front of the header page's body, which only an upgrade changes. The rest is the caller's.
pub const AREA_HEADER_BYTES: usize = 64;

/// What an area's file says that it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AreaHeader {
    /// The id of its database.
    pub database: u64,
    /// The area's own id.
    pub area: AreaId,
    /// A random number that tells it from any other file that was made for that area.
    pub instance: u64,
}

impl AreaHeader {
    /// Makes `header` the header page of this file. The caller's part of it stays.
    pub fn write_to(self, header: &mut Page) {
        write_fields(
            &mut header.body,
            &[
                &MAGIC,
                &FORMAT.to_bytes(),
                &self.area.0.to_le_bytes(),
                &self.database.to_le_bytes(),
                &self.instance.to_le_bytes(),
            ],
        );
    }
}
