use std::sync::Arc;

use crate::engine::Engine;
use crate::table_state::TableState;
use crate::wire::wire_enum;
use crate::{Cursor, Error, ErrorKind, KeyRange, Result};

/// A handle to a table: an ordered map from keys to records, both of them bytes.
///
/// It is cheap to clone, may be shared between threads, transactions and snapshots, and follows
/// its table through renames. It works until the table is dropped or the database is closed.
#[derive(Clone, Debug)]
pub struct Table {
    pub(crate) state: Arc<TableState>,
    /// What it was called in the snapshot that found it.
    pub(crate) name_then: Option<Arc<str>>,
}

impl Table {
    pub(crate) fn new(state: Arc<TableState>) -> Self {
        Self { state, name_then: None }
    }

    /// The table's name now. A handle that a snapshot found keeps the name that it found.
    pub fn name(&self) -> String {
        self.name_then.as_deref().map_or_else(|| self.state.name(), str::to_owned)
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
            return Ok(&self.state);
        }
        let table = &self.state;
        let message = format!("the handle to {table} is from another database, or another open");
        Err(Error::new(ErrorKind::InvalidInput, message))
    }
}

/// How a table's records get their keys. Each kind is read and scanned in the same way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Organization {
    /// A key is any bytes.
    #[default]
    ByKey,
    /// In order of entry. Only [`append`](crate::Transaction::append) adds a record, under a
    /// [`RecordId`](crate::RecordId) that no other record of the table ever has. They count from 1.
    ByEntry,
    /// In numbered slots, each empty or full. A key is any [`RecordId`](crate::RecordId), and a
    /// slot can be filled again.
    BySlot,
}

/// How a table's records are stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compression {
    /// As they are.
    #[default]
    None,
    /// Each by itself in LZ4, if that makes it shorter.
    Lz4,
}

wire_enum!(Organization { ByKey, ByEntry, BySlot });
wire_enum!(Compression { None, Lz4 });

/// The settings of a new table. They stay with it for life.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct TableOptions {
    pub(crate) organization: Organization,
    pub(crate) compression: Compression,
    area: Option<String>,
}

impl TableOptions {
    /// By key, not compressed, and in the main area.
    pub fn new() -> Self {
        Self::default()
    }

    /// How its records get their keys.
    pub fn organization(mut self, organization: Organization) -> Self {
        self.organization = organization;
        self
    }

    /// How its records are stored.
    pub fn compression(mut self, compression: Compression) -> Self {
        self.compression = compression;
        self
    }

    /// The name of the [storage area](crate::Database::create_area) to hold it.
    pub fn area(mut self, name: &str) -> Self {
        self.area = Some(name.to_owned());
        self
    }

    pub(crate) fn area_name(&self) -> &str {
        self.area.as_deref().unwrap_or(crate::MAIN_AREA)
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
