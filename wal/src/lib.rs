//! A write-ahead journal with group commit.
//!
//! A [`Journal`] is a stream of records in a folder. Many threads commit to it at once and
//! share each write to the device. It knows nothing of what the records mean.
//!
//! ```
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! use koda_wal::Journal;
//!
//! let journal = Journal::open(&folder)?;
//! let first = journal.commit(b"credit alice 10")?; // Durable on return.
//! journal.close()?;
//!
//! let journal = Journal::open(&folder)?;
//! let mut reader = journal.reader();
//! let record = reader.read(journal.start())?.expect("one record");
//! assert_eq!((record.span, record.bytes), (first, &b"credit alice 10"[..]));
//! # Ok(()) }
//! ```
//!
//! # Rules
//!
//! - **J1** A commit is acknowledged only when it and everything before it is durable.
//! - **J2** An [`Lsn`] is a position in the stream of records, whatever the padding on disk.
//! - **J3** No write touches a block that holds acknowledged data.
//! - **J4** Each writable open starts an epoch, with a random id. A frame is valid only in its own
//!   epoch and place.
//! - **J5** Each frame *witnesses* the LSN that was durable when it was written. A bad frame
//!   that has no witness is a torn tail, and is dropped. Any other is damage.
//! - **J6** After a failed write or sync, the journal halts.
//! - **J7** Readable is not durable: opening writes the unwitnessed tail afresh, elsewhere.
//! - **J8** The end is never lost silently. Only a write that was cut short is dropped.
//!
//! # The source, bottom up
//!
//! Records are written in *groups*. A group becomes a *frame*, which is one padded write, and
//! frames fill *segments*, which are files. Each module imports only from those listed before it.
//!
//! | module | its job |
//! |---|---|
//! | `error`, `lsn`, `limits` | plain types and constants |
//! | `sync` | the locks and atomics that loom stands in for |
//! | `policy` | decide when a group is written |
//! | `segment` | encode a segment's header, with its epoch |
//! | `sector` | checksum each sector of a frame |
//! | `frame` | encode and read frames |
//! | `folder` | name and open the journal's files |
//! | `index` | find the frame that holds an LSN |
//! | `end` | check that the end has not been lost |
//! | `scan` | read the whole journal, and tell a torn tail from damage |
//! | `mirror` | repair each of two copies from the other |
//! | `reservation` | count the space for future frames |
//! | `idle_files` | keep that space in files |
//! | `fill` | write zeros to a new segment, at a pace |
//! | `segment_pool` | prepare the next segment, and recycle old ones |
//! | `tail` | give each frame its place |
//! | `epoch` | start an epoch |
//! | `files` | share those among the threads |
//! | `group` | gather, write or propose, and acknowledge commits |
//! | `maintenance` | run the background threads |
//! | `reader`, `receipt`, `options`, `journal` | the public handles |
//! | `open` | open and recover a journal |
//! | `segment_builder`, `salvage` | make a journal from old records, for restore and salvage |

mod end;
mod epoch;
mod error;
mod files;
mod fill;
mod folder;
mod frame;
mod group;
mod idle_files;
mod index;
mod journal;
mod limits;
mod lsn;
mod maintenance;
mod mirror;
mod open;
mod options;
mod policy;
mod reader;
mod receipt;
mod reservation;
#[cfg(feature = "internal")]
mod salvage;
mod scan;
mod sector;
mod segment;
#[cfg(feature = "internal")]
mod segment_builder;
mod segment_pool;
mod sync;
mod tail;

pub use error::{Error, ErrorKind, Result};
#[doc(hidden)]
pub use files::{Donation, Donor};
#[doc(hidden)]
pub use group::Quorum;
pub use group::Stats;
#[doc(hidden)]
pub use journal::EpochStart;
pub use journal::{Journal, Witnessed};
#[cfg(feature = "internal")]
#[doc(hidden)]
pub use lsn::records;
pub use lsn::{Lsn, Record, Span};
pub use options::Options;
pub use policy::{CommitPolicy, Patience};
pub use reader::Reader;
pub use receipt::Receipt;
#[cfg(feature = "internal")]
#[doc(hidden)]
pub use salvage::SurvivingFrames;
#[cfg(feature = "internal")]
#[doc(hidden)]
pub use segment_builder::SegmentBuilder;
