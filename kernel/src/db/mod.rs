//! The public handles.

pub(crate) mod area;
#[cfg(feature = "internal")]
pub(crate) mod audit;
pub(crate) mod clients;
pub(crate) mod cursor;
pub(crate) mod database;
pub(crate) mod fallback;
pub(crate) mod guest;
pub(crate) mod instance;
pub(crate) mod prepared;
pub(crate) mod reader;
pub(crate) mod receipt;
pub(crate) mod scan;
pub(crate) mod snapshot;
pub(crate) mod stats;
pub(crate) mod table;
pub(crate) mod transaction;
pub(crate) mod watch;

pub use area::AreaInfo;
pub use clients::{ClientInfo, Clients};
pub use cursor::Cursor;
pub use database::Database;
pub use prepared::Vote;
pub use reader::Reader;
pub use receipt::Receipt;
pub use scan::Range;
pub use snapshot::Snapshot;
pub use stats::Stats;
pub use table::{Sequence, Table};
pub use transaction::Transaction;
pub use watch::Watch;
