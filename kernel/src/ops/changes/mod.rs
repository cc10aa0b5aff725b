//! The change stream: what durable transactions did to the tables that ask for it.
//!
//! A write to such a table journals a [`Note`] as well. A [`Stream`] reads the journal, gathers
//! each transaction's notes, drops those that are undone, and gives out the rest at its commit.
//!
//! A named [`consumer`] reads a stream from the place that the catalog has for it, a [`batch`] at a
//! time. [`register`] makes, lists and drops them.

mod batch;
mod consumer;
pub(crate) mod register;
mod stream;
mod token;

use std::time::SystemTime;

use bytes::Bytes;

use crate::base::wire::wire_struct;
use crate::format::ChangeKind;
use crate::format::note::Note;
pub(crate) use batch::Step;
pub use batch::{ChangeBatch, ConsumerSnapshot};
pub use consumer::Consumer;
pub use register::ConsumerInfo;
pub(crate) use stream::{Stream, acknowledge};
pub use token::ChangeToken;

/// One thing that a committed transaction did.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Change {
    /// The transaction's number. After a restore, the new branch of history may use the lost one's
    /// again.
    pub transaction: u64,
    /// When it committed.
    pub time: SystemTime,
    /// What it did.
    pub kind: ChangeKind,
    /// The name that the table had.
    pub table: String,
    /// The record's key.
    pub key: Bytes,
    /// The record before.
    pub old: Option<Bytes>,
    /// The record after.
    pub new: Option<Bytes>,
    /// On a transaction's last change, where to resume in order to get the next transaction.
    pub token: Option<ChangeToken>,
}
wire_struct!(Change { transaction, time, kind, table, key, old, new, token });

impl Change {
    /// About how much memory it takes.
    fn size(&self) -> usize {
        let records = self.old.iter().chain(&self.new).map(Bytes::len).sum::<usize>();
        size_of::<Self>() + self.table.len() + self.key.len() + records
    }
}
