//! Keeps one place current with a database's backups and journal, and restores from it to any time
//! that it lists.
//!
//! ```
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! # let at = |name| folder.path().join(name);
//! use koda_kernel::{Database, FolderVault, Options, Task, Until};
//! use koda_repository::{Keeper, Key, Repository, Schedule, Source};
//!
//! let db = Database::open(at("shop.koda"))?;
//! let key = Key::create(at("shop.key"))?;
//! let repository = Repository::new(FolderVault::new(at("safe"))).key(key);
//!
//! // `Keeper::run` does this again and again.
//! Keeper::new(&repository, Schedule::new()).tend(&Source::open(&db), &Task::new())?;
//!
//! assert_eq!(repository.list()?.spans.len(), 1);
//! repository.restore(&Options::new(), at("copy.koda"), Until::End, &Task::new())?;
//! # Ok(()) }
//! ```
//!
//! Its errors are the kernel's. A key that is wrong, missing or not needed gives
//! [`InvalidInput`](koda_kernel::ErrorKind::InvalidInput), and never
//! [`Damaged`](koda_kernel::ErrorKind::Damaged).

// A repository is a row of *series*. Each is one archive, with the backups that were taken along
// it. A new one begins whenever the database does not go on from the last.
//
// - R1. A backup's record is stored last, once the archive has passed its end, and is removed
//   first. Objects that no record names are scrap.
// - R2. The times that can be restored are worked out from the objects that are there. So a writer
//   that stops at any point, or two at once, can never make the listing wrong.
// - R3. Only what comes before a sound full backup that is older than the retention is removed.
// - R4. Each object is bound to its name and to the database.

// The modules, bottom up.
mod key; // Key files.
mod names; // The names of objects.
mod place; // A vault, with the kernel's errors.
mod records; // The repository's own small objects, and their times.
mod seal; // Compressing and encrypting one object.
mod stamp; // Whether a closed database has changed.

mod header; // The object that says what the place is.
mod lease; // Letting one keeper work at a time.
mod schedule; // How often, and for how long.
mod source; // Reaching the database.

mod store; // Sealed objects.
mod view; // One backup or archive, as the kernel sees it.

mod survey; // What the place holds, and what can be restored from that.

mod check; // Reading it all back.
mod listing; // A survey, for users.
mod retention; // Removing what is too old.

mod repository; // Reading and restoring.

mod keeper; // The service.

pub use keeper::{Event, Keeper};
pub use key::Key;
pub use listing::{Backup, Listing, Span};
pub use repository::{Pieces, Repository};
pub use schedule::Schedule;
pub use source::Source;
#[doc(hidden)]
pub use stamp::JournalStamp;
