//! The handles to tables and sequences.

use std::sync::Arc;

use crate::base::{Compression, Error, ErrorKind, KeyRange, Organization, Result};
use crate::catalog::table_state::TableState;
use crate::db::Cursor;
use crate::db::attached::table::Origin;
use crate::txn::engine::Engine;

/// A handle to a table: an ordered map from keys to records, both of them bytes.
///
/// It is cheap to clone, may be shared between threads, transactions and snapshots, and follows
/// its table through renames. It works until the table is dropped or the database is closed.
#[derive(Clone, Debug)]
pub struct Table {
    pub(crate) state: Arc<TableState>,
    /// What it was called in the snapshot that found it.
    pub(crate) name_then: Option<Arc<str>>,
    /// Set if its database is attached.
    pub(crate) origin: Option<Arc<Origin>>,
}

impl Table {
    pub(crate) fn new(state: Arc<TableState>) -> Self {
        Self { state, name_then: None, origin: None }
    }

    /// The table's name now. A handle that was found in a snapshot keeps the name that it had
    /// there.
    pub fn name(&self) -> String {
        let now = || {
            self.refresh();
            self.state.name()
        };
        self.name_then.as_deref().map_or_else(now, str::to_owned)
    }

    /// How its records get their keys.
    pub fn organization(&self) -> Organization {
        self.state.organization
    }

    /// How its records are stored.
    pub fn compression(&self) -> Compression {
        self.state.compression
    }

    /// Whether its changes go to the [change stream](crate::Transaction::stream_changes).
    pub fn streams_changes(&self) -> bool {
        self.refresh();
        self.state.streams()
    }

    /// The name of the storage area that holds it.
    pub fn area(&self) -> &str {
        &self.state.area
    }

    /// A cursor over `range`, which can seek, turn round, and be used between writes.
    pub fn cursor(&self, range: impl KeyRange) -> Cursor {
        Cursor::new(self.clone(), range.interval())
    }

    #[inline]
    pub(crate) fn state(&self, engine: &Engine) -> Result<&Arc<TableState>> {
        if self.state.opening == engine.catalog.opening {
            Ok(&self.state)
        } else {
            Err(self.foreign())
        }
    }

    #[cold]
    pub(crate) fn foreign(&self) -> Error {
        let table = &self.state;
        let message = format!("the handle to {table} is from another database, or another open");
        Error::new(ErrorKind::InvalidInput, message)
    }
}

/// A handle to a sequence, which gives out rising numbers from 1.
///
/// Taking a number makes nobody wait, and is not undone by a rollback. So there may be gaps, but no
/// number that a committed transaction took is ever given out again.
#[derive(Clone, Debug)]
pub struct Sequence(pub(crate) Table);

impl Sequence {
    /// Its name.
    pub fn name(&self) -> String {
        self.0.name()
    }
}
