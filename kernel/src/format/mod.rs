//! The bytes of pages and journal records.

pub(crate) mod note;
pub(crate) mod page;
pub(crate) mod record;
pub(crate) mod undo_tracker;

pub use note::ChangeKind;
