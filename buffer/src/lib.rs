//! Internal to koda, with no stable API: storage areas, pages, the cache and write-out.
//!
//! - **P1** There is one way to change a page, [`Cache::change`], and it journals.
//! - **P2** A page is written only when the journal is durable and witnessed that far.
//! - **P4** A page's checksum covers its database, area and number, and is checked at each read.
//! - **P5** A page is durable in the double-write file before its home is overwritten, so a torn
//!   write can always be repaired. Only its first write needs no such copy.
//! - **P10** A page that is sound but stale is never served. Each read from disk is checked against
//!   the area's [`ChecksumMap`].
//!
//! What a page's body means is the caller's business.
//!
//! # The source, bottom up
//!
//! | module | its job |
//! |---|---|
//! | `error`, `counter` | plain types |
//! | `memory` | tell how much memory is free |
//! | `sync` | the atomics that shuttle stands in for |
//! | `page` | encode and checksum a page |
//! | `page_table` | find the frame that holds a page |
//! | `latch_count` | count a thread's latches, in debug builds |
//! | `frame` | latch a page in memory |
//! | `frame_pool` | take memory for frames, and give it back |
//! | `backlog` | find the edits that a page has yet to be redone with |
//! | `area_header` | say whose an area's file is |
//! | `syncs` | let no thread miss a failed sync |
//! | `checksum_map` | know the checksum that each page was last written with |
//! | `area` | open and grow a file of pages, and tell a current page from a stale one |
//! | `spin` | bound each wait that tries again |
//! | `double_write` | write a batch so that a torn page can be repaired |
//! | `file_scan` | read whole files with no cache |
//! | `cache` | load, redo, repair, change, evict and write out pages |

mod area;
mod area_header;
mod backlog;
mod cache;
mod checksum_map;
mod counter;
mod double_write;
mod error;
mod file_scan;
mod frame;
mod frame_pool;
mod latch_count;
mod memory;
mod page;
mod page_table;
mod spin;
mod sync;
mod syncs;

pub use area::Area;
pub use area_header::{AREA_HEADER_BYTES, AreaHeader};
pub use backlog::{AreaBacklog, Backlog, Edit};
pub use cache::{AccessHint, Cache, CacheSize, DirtyPage, Donor, PageRules, Peek, Stats};
pub use checksum_map::{ChecksumMap, Checksums, Stamp};
pub use double_write::last_batch;
pub use error::{Error, Result};
pub use file_scan::{mend_from_double_write, newest_in_double_write};
pub use frame::{PageMut, PageRef};
pub use latch_count::{as_another_thread, holds_a_latch};
pub use memory::Memory;
pub use page::{AreaId, BODY_BYTES, Body, PAGE_BYTES, Page, PageId, PageNo, identify, lsn_of};
