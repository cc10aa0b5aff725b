//! What is in a page's body, and the edits that can be made to one.

pub(crate) mod compress;
pub(crate) mod map;
pub(crate) mod node;
mod node_edit;
mod op;
pub(crate) mod overflow;
pub(crate) mod row;

use koda_buffer::{Body, PageNo};

pub(crate) use node_edit::NodeImage;
pub(crate) use op::{Op, Splice};

/// The first byte of a body says what it is.
mod kind {
    pub const NODE: u8 = 1;
    pub const OVERFLOW: u8 = 2;
    pub const MAP: u8 = 3;
}

/// Why a page, or an edit of one, makes no sense.
pub(crate) type Flaw = &'static str;

/// Runs on each page that comes from disk, so that the rest of the code can index it freely.
pub(crate) fn check(number: PageNo, body: &Body) -> Result<(), Flaw> {
    if number == PageNo::HEADER { Ok(()) } else { check_kind(body) }
}

fn check_kind(body: &Body) -> Result<(), Flaw> {
    match body[0] {
        kind::NODE => node::check(body),
        kind::OVERFLOW | kind::MAP => Ok(()),
        _ => Err("it is of no known kind"),
    }
}

#[inline]
fn get_u16(bytes: &[u8], at: usize) -> usize {
    u16::from_le_bytes([bytes[at], bytes[at + 1]]).into()
}

#[inline]
fn set_u16(bytes: &mut [u8], at: usize, value: usize) {
    bytes[at..at + 2].copy_from_slice(&(value as u16).to_le_bytes());
}

#[inline]
fn get_u32(bytes: &[u8], at: usize) -> u32 {
    u32::from_le_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]])
}

/// How many bytes `a` and `b` start with in common.
#[inline]
pub(crate) fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    let words = a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0);
    let same = 8 * words.take_while(|(a, b)| a == b).count();
    same + a[same..].iter().zip(&b[same..]).take_while(|(a, b)| a == b).count()
}
