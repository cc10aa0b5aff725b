//! The bytes of pages and journal records. This layer takes no latch and does no I/O.
//!
//! - [`page`]: what a page's body holds, and every edit that can be made to one.
//! - [`record`]: a journal record, which is a header and then a part for each page that it edits.
//! - [`note`]: what a write journals for the change stream.
//! - [`undo_tracker`]: which steps are still open, for those who read the journal forwards.
//!
//! Redo is physiological, as in ARIES: a part names one page, and an edit within it. Undo is
//! logical: it names a tree and a key, since a split may have moved the row in the meantime.
//!
//! - **P1** A page changes only through [`Op::apply`](page::Op::apply), with that same edit in the
//!   journal. Redo calls the same function.
//! - **P3** To redo a page takes that page and the journal, and nothing else. A change to several
//!   pages, such as a split, is one record with one part for each, so it is atomic, and no part
//!   refers to what another page holds. That is why one page, or one area, can be restored alone.
//!
//! A good checksum does not prove that bytes make sense. So whatever decodes or edits here returns
//! an error for bad contents, and asserts only what the kernel's own code has promised.

pub(crate) mod note;
pub(crate) mod page;
pub(crate) mod record;
pub(crate) mod undo_tracker;

pub use note::ChangeKind;
