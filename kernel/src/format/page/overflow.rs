//! An overflow page: a piece of one long record, and a link to the next piece.

use koda_buffer::{BODY_BYTES, Body, PageNo};

use super::{get_u32, kind};

const HEADER_BYTES: usize = 8;
pub(crate) const PIECE_BYTES: usize = BODY_BYTES - HEADER_BYTES;

/// Page 0 is the area's header, so it is free to mean "none".
pub(super) fn link(number: u32) -> Option<PageNo> {
    (number != 0).then_some(PageNo(number))
}

/// The front of a page that holds `piece`.
pub(crate) fn encode(piece: &[u8], next: Option<PageNo>) -> Vec<u8> {
    [&[kind::OVERFLOW, 0, 0, 0], &next.map_or(0, |page| page.0).to_le_bytes(), piece].concat()
}

/// The piece, padded with zeros, and the next page. `None` if this is another kind of page.
pub(crate) fn decode(body: &Body) -> Option<(&[u8], Option<PageNo>)> {
    (body[0] == kind::OVERFLOW).then(|| (&body[HEADER_BYTES..], link(get_u32(body, 4))))
}
