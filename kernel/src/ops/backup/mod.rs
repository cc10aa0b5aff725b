//! Backups. A backup is the pages as they were found on disk, at no one moment, and the journal
//! that was written meanwhile. Redo makes them agree.
//!
//! - B1. Its manifest is stored last, and lists all else. Without that, there is no backup.
//! - B2. An incremental backup holds every page that has changed since its base's redo start, and a
//!   restore replays at least to the end of its last backup (P9).
//! - B3. The database notes each backup's id after that backup's end. So whichever has that note
//!   has all of the backup's history, and is no fork from before it (J4).

mod chain;
mod make;
mod manifest;

pub(crate) use chain::{Chain, archive_reader, check};
pub(crate) use make::{make, note, run_errand};
pub use manifest::BackupInfo;
pub(crate) use manifest::{ListedArea, Manifest, is_own_name};
