//! A place in the change stream, and its form as text.

use std::fmt::{self, Display};
use std::str::FromStr;

use koda_wal::Lsn;

use crate::base::wire::wire_struct;
use crate::base::{Error, ErrorKind, Result};
use crate::retention::history::Position;

/// A place in a database's change stream, between two transactions. Store it as text.
///
/// Parsing text that is no token fails with [`InvalidInput`](ErrorKind::InvalidInput).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChangeToken {
    pub(super) database: u64,
    /// The commits up to here have been given out.
    pub(super) after: Position,
    /// No later commit has a note before this.
    pub(super) from: Lsn,
}
wire_struct!(ChangeToken { database, after, from });

impl ChangeToken {
    fn fields(self) -> String {
        let Self { database, after, from } = self;
        format!("1-{database:x}-{:x}-{:x}-{:x}", after.epoch, after.lsn.get(), from.get())
    }
}

/// It ends in a checksum, since a token that is cut short could otherwise name another place.
impl Display for ChangeToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{:08x}", self.fields(), crc32c::crc32c(self.fields().as_bytes()))
    }
}

impl FromStr for ChangeToken {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        // As it is left by an editor, or by copying it out of a line of JSON.
        let text = text.trim_matches(|c: char| c.is_whitespace() || "\u{feff}\"'".contains(c));
        let fields: Option<Vec<_>> =
            text.split('-').take(7).map(|field| u64::from_str_radix(field, 16).ok()).collect();
        let token = match fields.as_deref() {
            Some(&[1, database, epoch, lsn, from, _]) if from <= lsn => Some(Self {
                database,
                after: Position { lsn: Lsn::new(lsn), epoch },
                from: Lsn::new(from),
            }),
            _ => None,
        };
        token.filter(|token| token.to_string().eq_ignore_ascii_case(text)).ok_or_else(|| {
            let shown = crate::base::error::Key(text.as_bytes());
            Error::new(
                ErrorKind::InvalidInput,
                format!("{shown} is not a token of a change stream"),
            )
        })
    }
}
