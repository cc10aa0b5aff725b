//! The text format of Berkeley DB's `db_dump` and LMDB's `mdb_dump`.
//!
//! A dump is a series of sections, one for each table:
//!
//! ```text
//! VERSION=3
//! format=print
//! database=accounts
//! type=btree
//! HEADER=END
//!  a key
//!  its record
//! DATA=END
//! ```
//!
//! koda adds a [`manifest`] and each section's [`position`], in ways that those tools accept.

mod decode;
mod header;
mod lines;
mod lmdb;
mod manifest;
mod position;
mod reader;
mod writer;

pub use lines::{LineError, LineNumber};
pub use lmdb::MapSize;
pub use manifest::{MANIFEST, Manifest, Settings};
pub use reader::{Reader, Row, Section};
pub use writer::Writer;

/// The table that stands for a database with no name.
pub const UNNAMED_TABLE: &str = "main";

const HEADER_END: &str = "HEADER=END";
const DATA_END: &str = "DATA=END";

/// How keys and records are spelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// `format=bytevalue`: two hex digits for each byte.
    Hex,
    /// `format=print`: printable ASCII as it is, `\\` for a backslash, and `\0a` for the rest.
    Print,
}

fn is_printable(byte: u8) -> bool {
    matches!(byte, b' '..=b'~')
}
