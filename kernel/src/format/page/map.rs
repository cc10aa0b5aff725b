//! An area's allocation map: a bit for each page.
//!
//! After the header page, the area is a row of *regions*. Each starts with the map page that
//! describes it. The header page says how many regions there are.

use koda_buffer::{AREA_HEADER_BYTES, BODY_BYTES, Body, PageNo};

use super::{Flaw, get_u32, kind};

const BITS_AT: usize = 8;
pub(crate) const REGION_PAGES: u32 = (BODY_BYTES - BITS_AT) as u32 * 8;
pub(crate) const MAX_REGIONS: u32 = (u32::MAX - 1) / REGION_PAGES;

/// The front of a new map page, in which only the map itself is in use.
pub(crate) const FRESH: [u8; BITS_AT + 1] = [kind::MAP, 0, 0, 0, 0, 0, 0, 0, 1];

/// The page that a region's bit stands for. Bit 0 is the map page.
pub(crate) fn page_of(region: u32, bit: u32) -> PageNo {
    PageNo(1 + region * REGION_PAGES + bit)
}

/// The region and bit of any page but the header.
pub(crate) fn locate(page: PageNo) -> Option<(u32, u32)> {
    page.0.checked_sub(1).map(|index| (index / REGION_PAGES, index % REGION_PAGES))
}

pub(crate) fn is_map(body: &Body) -> bool {
    body[0] == kind::MAP
}

pub(crate) fn is_used(map: &Body, bit: u32) -> bool {
    map[BITS_AT + bit as usize / 8] & 1 << (bit % 8) != 0
}

pub(crate) fn first_free(map: &Body) -> Option<u32> {
    let words = map[BITS_AT..].as_chunks::<8>().0.iter().map(|word| u64::from_le_bytes(*word));
    let (index, word) = (0..).zip(words).find(|&(_, word)| word != u64::MAX)?;
    Some(index * 64 + word.trailing_ones())
}

pub(crate) fn last_used(map: &Body) -> u32 {
    let bits = &map[BITS_AT..];
    bits.iter().rposition(|&byte| byte != 0).map_or(0, |at| at as u32 * 8 + bits[at].ilog2())
}

pub(super) fn mark(map: &mut Body, bit: u32, used: bool) -> Result<(), Flaw> {
    if !is_map(map) || bit >= REGION_PAGES || is_used(map, bit) == used {
        return Err("the allocation map disagrees");
    }
    map[BITS_AT + bit as usize / 8] ^= 1 << (bit % 8);
    Ok(())
}

pub(crate) fn regions(header: &Body) -> u32 {
    get_u32(header, AREA_HEADER_BYTES).min(MAX_REGIONS)
}

pub(super) fn set_regions(header: &mut Body, count: u32) {
    header[AREA_HEADER_BYTES..][..4].copy_from_slice(&count.to_le_bytes());
}
