//! The public handles. They check the caller's arguments, and pass the work to the layers below.
//!
//! | Modules | Job |
//! |---|---|
//! | [`database`], [`instance`], [`guest`] | Opening and closing, and the background threads |
//! | [`transaction`], [`locks`], [`receipt`], [`fallback`] | Writing, locking, and ending a transaction |
//! | [`workers`], [`pending`] | Running closures on other threads, for async callers |
//! | [`prepared`] | Two-phase commit, with its rules R1 to R4 |
//! | [`reader`], [`snapshot`], [`scan`], [`cursor`], [`watch`] | Reading |
//! | [`table`], [`area`] | Tables, sequences and storage areas |
//! | [`stats`], [`clients`] | What monitors are told |
//! | [`attached`] | The same handles on a database that another process owns, with its rules H1 to H4 |
//!
//! A handle runs the kernel's code under [`Engine::guard`](crate::txn::engine::Engine::guard), so a
//! broken invariant halts the database and the caller gets an error. The user's closures run
//! outside it: a panic in one of those only rolls its transaction back.
//!
//! The public ways to open a database on disk are in [`control`](crate::control), since they start
//! its socket.

pub(crate) mod area;
pub(crate) mod attached;
#[cfg(feature = "internal")]
pub(crate) mod audit;
pub(crate) mod clients;
pub(crate) mod cursor;
pub(crate) mod database;
pub(crate) mod fallback;
pub(crate) mod guest;
pub(crate) mod instance;
mod locks;
mod pending;
pub(crate) mod prepared;
pub(crate) mod reader;
pub(crate) mod receipt;
pub(crate) mod scan;
pub(crate) mod snapshot;
pub(crate) mod stats;
pub(crate) mod table;
pub(crate) mod transaction;
pub(crate) mod watch;
mod workers;

pub use area::AreaInfo;
pub use clients::{ClientInfo, Clients};
pub use cursor::Cursor;
pub use database::Database;
pub use pending::Pending;
pub use prepared::Vote;
pub use reader::Reader;
pub use receipt::Receipt;
pub use scan::Range;
pub use snapshot::Snapshot;
pub use stats::Stats;
pub use table::{Sequence, Table};
pub use transaction::Transaction;
pub use watch::Watch;
