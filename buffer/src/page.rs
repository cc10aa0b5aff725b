//! What every page has: a checksum, its own address and an LSN, in front of its body.

use std::fmt::{self, Display};

use koda_disk::codec::{Decoder, write_fields};
use koda_wal::Lsn;

/// The size of a page.
pub const PAGE_BYTES: usize = 8192;
const HEADER_BYTES: usize = 24;
const LSN_AT: usize = 16;
/// The part of a page that is the caller's.
pub const BODY_BYTES: usize = PAGE_BYTES - HEADER_BYTES;

/// The caller's part of a page.
pub type Body = [u8; BODY_BYTES];

/// A storage area.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AreaId(pub u32);

/// A page's place in its area.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PageNo(pub u32);

impl PageNo {
    /// The page that describes its area.
    pub const HEADER: Self = Self(0);

    /// Where it is in its file.
    pub fn offset_bytes(self) -> u64 {
        u64::from(self.0) * PAGE_BYTES as u64
    }
}

/// A page's place in its database.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PageId {
    /// Its area.
    pub area: AreaId,
    /// Its place there.
    pub number: PageNo,
}

impl PageId {
    #[inline]
    pub(crate) fn pack(self) -> u64 {
        u64::from(self.area.0) << 32 | u64::from(self.number.0)
    }

    #[inline]
    pub(crate) fn unpack(packed: u64) -> Self {
        Self { area: AreaId((packed >> 32) as u32), number: PageNo(packed as u32) }
    }
}

impl Display for PageId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.area.0, self.number.0)
    }
}

/// A page in memory. Its header is made when it is written.
#[derive(Clone, Debug)]
// Aligned so that taking its latch does not take its first bytes away from other cores.
#[repr(C, align(64))]
pub struct Page {
    /// The end of the last record that changed it.
    pub lsn: Lsn,
    /// What the caller keeps in it.
    pub body: Body,
}

impl Page {
    /// A page that has never been changed.
    pub const BLANK: Self = Self { lsn: Lsn::ZERO, body: [0; BODY_BYTES] };

    /// Fills `image`, all but its checksum: [`seal`] adds that once the latch is let go.
    pub(crate) fn encode(&self, id: PageId, image: &mut [u8]) {
        let area = id.area.0.to_le_bytes();
        let number = id.number.0.to_le_bytes();
        let lsn = self.lsn.get().to_le_bytes();
        write_fields(image, &[&[0; 4], &area, &number, &[0; 4], &lsn, &self.body]);
    }

    /// Fills `image` as it is to be stored.
    pub fn store(&self, database: u64, id: PageId, image: &mut [u8]) {
        self.encode(id, image);
        seal(database, image);
    }

    /// Takes on an `image` that has passed [`identify`].
    pub fn decode(&mut self, image: &[u8]) {
        self.lsn = lsn_of(image);
        self.body.copy_from_slice(body(image));
    }
}

/// The LSN in an `image` that has passed [`identify`].
pub fn lsn_of(image: &[u8]) -> Lsn {
    Lsn::new(Decoder::new(&image[LSN_AT..]).u64().unwrap_or_default())
}

/// The checksum that an `image` carries.
pub(crate) fn checksum_of(image: &[u8]) -> u32 {
    Decoder::new(image).u32().unwrap_or_default()
}

pub(crate) fn body(image: &[u8]) -> &[u8] {
    &image[HEADER_BYTES..PAGE_BYTES]
}

fn checksum(database: u64, image: &[u8]) -> u32 {
    crc32c::crc32c_append(crc32c::crc32c(&database.to_le_bytes()), &image[4..PAGE_BYTES])
}

pub(crate) fn seal(database: u64, image: &mut [u8]) {
    let checksum = checksum(database, image);
    write_fields(image, &[&checksum.to_le_bytes()]);
}

/// Which page of `database` this is, if it passes its checksum (P4).
pub fn identify(database: u64, image: &[u8]) -> Option<PageId> {
    let mut input = Decoder::new(image);
    (input.u32()? == checksum(database, image)).then_some(())?;
    Some(PageId { area: AreaId(input.u32()?), number: PageNo(input.u32()?) })
}
