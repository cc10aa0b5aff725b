//! Journal that recovery has done with, and that others still need: backups, archives, the change
//! stream, and areas that are offline.
//!
//! - [`vault`] stores named objects in a folder or a bucket, and keeps two writers from mixing
//!   theirs (C1 to C3).
//! - [`history`] copies the journal's records into such objects, tracks who needs which, and reads
//!   them back along one branch of history (H1 to H3).
//! - [`open_notes`] and [`resume_points`] keep the change stream from reading it many times over.
//! - [`stream_state`] knows when the stream last changed, and how much journal its consumers need.

pub(crate) mod history;
pub(crate) mod open_notes;
pub(crate) mod resume_points;
pub(crate) mod stream_state;
pub(crate) mod vault;

pub use vault::{FolderVault, Vault};
