//! Plain types and small helpers. Nothing here reads a page or runs a transaction.
//!
//! - What users name: [`error`], [`options`], [`table_options`], [`isolation`], [`limits`],
//!   [`key`], [`key_range`], [`flow`], [`progress`] and [`histogram`].
//! - What the kernel numbers: [`ids`].
//! - The surroundings: the files in a database's folder ([`layout`]), and background threads
//!   ([`worker`], [`pool`], [`alarms`]).
//! - The encoding of manifests and control messages: [`wire`].

pub(crate) mod alarms;
pub(crate) mod error;
pub(crate) mod flow;
pub(crate) mod histogram;
pub(crate) mod ids;
pub(crate) mod isolation;
pub mod key;
pub(crate) mod key_range;
pub(crate) mod layout;
pub(crate) mod limits;
pub(crate) mod options;
pub(crate) mod peers;
pub(crate) mod pool;
pub(crate) mod progress;
pub(crate) mod role;
pub(crate) mod table_options;
pub(crate) mod wire;
pub(crate) mod worker;

pub use error::{Error, ErrorDetail, ErrorKind, Result};
pub use flow::Flow;
pub use histogram::Histogram;
pub use isolation::{Isolation, LockMode, LockWait};
pub use key::RecordId;
pub use key_range::KeyRange;
pub use limits::{MAIN_AREA, MAX_KEY_BYTES, MAX_NAME_BYTES, MAX_RECORD_BYTES};
pub use options::{Guest, Options};
pub use progress::{RecoveryPhase, RecoveryProgress};
pub use role::Role;
pub use table_options::{Compression, Organization, TableOptions};
