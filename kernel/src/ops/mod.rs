//! Long maintenance: backups, restores, checks and the like.

pub(crate) mod archive;
pub(crate) mod backup;
pub(crate) mod changes;
pub(crate) mod compact;
pub(crate) mod inspect;
pub(crate) mod overlap;
pub(crate) mod restore;
pub(crate) mod salvage;
pub(crate) mod survey;
pub(crate) mod task;
pub(crate) mod verify;

pub use archive::ArchiveInfo;
pub use backup::BackupInfo;
pub use changes::{Change, ChangeToken};
pub use compact::Compaction;
pub use inspect::{JournalEntry, inspect_archive, inspect_journal};
pub use restore::{Promotion, Repair, Restore, Restored, Sources, Until, promote};
pub use salvage::{LostRange, Salvage};
pub use task::{Progress, Task};
pub use verify::{Fault, Verification};
