//! Internal to koda, with no stable API: storage areas, pages, the cache and write-out.
//!
//! - **P1** There is one way to change a page, [`Cache::change`], and it journals.
//! - **P2** A page is written only when the journal is durable and witnessed that far.
//! - **P4** A page's checksum covers its database, area and number, and is checked at each read.
//! - **P5** A page is durable in the double-write file before its home is overwritten, so a torn
//!   write can always be repaired.
//! - **P10** A page that is sound but stale is never served. Each read from disk is checked against
//!   the area's [`ChecksumMap`].
//!
//! What a page's body means is the caller's business.

mod area;
mod area_header;
mod cache;
mod checksum_map;
mod counter;
mod double_write;
mod error;
mod file_scan;
mod frame;
mod page;
mod page_table;
mod sync;

pub use area::Area;
pub use area_header::{AREA_HEADER_BYTES, AreaHeader};
pub use cache::{AccessHint, Cache, DirtyPage, PageRules, Stats};
pub use checksum_map::{ChecksumMap, Checksums, Stamp};
pub use double_write::last_batch;
pub use error::{Error, Result};
pub use file_scan::{mend_from_double_write, newest_in_double_write};
pub use frame::{PageMut, PageRef};
pub use page::{AreaId, BODY_BYTES, Body, PAGE_BYTES, Page, PageId, PageNo, identify, lsn_of};
