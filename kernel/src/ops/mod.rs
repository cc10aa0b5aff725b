//! Long maintenance: backups, restores, checks and the like. Most of it runs beside transactions.
//!
//! | Modules | Job |
//! |---|---|
//! | [`backup`], [`archive`] | Copying pages and journal to a vault |
//! | [`restore`] | Bringing back a database, an area or some pages; standbys |
//! | [`verify`], [`salvage`], [`inspect`] | Finding damage, and getting past it |
//! | [`commits`] | Finding a mistake |
//! | [`compact`] | Giving free space back |
//! | [`changes`] | The change stream, and its consumers |
//! | [`task`], [`survey`], [`overlap`] | For them all: progress, reading files, a second thread |
//!
//! # Adding an operation
//!
//! A new one gets a module here. [`compact`] is one to follow.
//!
//! 1. Write a function that takes what it works on and a [`Listener`](task::Listener), and returns
//!    a report. Count its work with a [`Phase`](task::Phase), which is how it is watched, slowed
//!    and cancelled. Give the report a `wire_struct!`, and export it here and from `lib.rs`.
//! 2. In [`control`](crate::control), name a verb in `verbs.rs`, answer it in `Session::maintain`,
//!    and add a method of [`Control`](crate::Control) that calls it. It then works both in this
//!    process and through the socket. An operation on a database that is closed needs no verb: make
//!    it a method of [`Options`](crate::Options), as [`salvage`] does.
//! 3. Outside the kernel, list the new public items in `api/`, and give the `koda` command in
//!    `tools/` a subcommand.
//!
//! # Rules
//!
//! - **P2** Only journal that is durable and witnessed goes to a vault.
//! - **P9** A backup's pages are from no one moment: a change after its checkpoint began may be in
//!   them or not. So an incremental backup takes every page that has changed since its base's redo
//!   start, rather than since its end, and a restore redoes at least to its last backup's end.
//!
//! A listener or a vault may take any time, so neither is called with a latch or a lock on rows
//! held. Whatever reads an open area's file shares `Spaces::extent`, so that no compaction cuts it
//! short meanwhile.

pub(crate) mod archive;
pub(crate) mod backup;
pub(crate) mod changes;
pub(crate) mod commits;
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
pub use changes::{Change, ChangeBatch, ChangeToken, Consumer, ConsumerInfo, ConsumerSnapshot};
pub use commits::{CommitInfo, TableChanges, inspect_archived_commits, inspect_commits};
pub use compact::Compaction;
pub use inspect::{JournalEntry, inspect_archive, inspect_journal};
pub use restore::{Promotion, Repair, Restore, Restored, Sources, StandbyLag, Until, promote};
pub use salvage::{LostRange, Salvage};
pub use task::{Progress, Task};
pub use verify::{Fault, Verification};
