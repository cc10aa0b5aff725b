use std::fmt::{self, Display};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use koda_buffer::PageId;
use parking_lot::{Mutex, RwLock};

use crate::catalog::{Entry, Opening};
use crate::engine::Engine;
use crate::ids::{CATALOG_TABLE, TableId};
use crate::{Cursor, Error, ErrorKind, KeyRange, Result};

/// A handle to a table: an ordered map from keys to records, both of them bytes.
///
/// It is cheap to clone, may be shared between threads and transactions, and follows its table
/// through renames. It works until the table is dropped or the database is closed.
#[derive(Clone, Debug)]
pub struct Table(pub(crate) Arc<TableState>);

impl Table {
    /// The table's name now.
    pub fn name(&self) -> String {
        self.0.name()
    }

    /// A cursor over `range`, for scanning and writing in one loop.
    pub fn cursor(&self, range: impl KeyRange) -> Cursor {
        Cursor::new(self.clone(), range)
    }

    #[inline]
    pub(crate) fn state(&self, engine: &Engine) -> Result<&Arc<TableState>> {
        if self.0.opening == engine.catalog.opening {
            return Ok(&self.0);
        }
        let message = format!("the handle to {} is from another database, or another open", self.0);
        Err(Error::new(ErrorKind::InvalidInput, message))
    }
}

/// What all handles to one table share. Its name and life change only under the table's
/// exclusive lock, so any lock on the table keeps them still.
#[derive(Debug)]
pub(crate) struct TableState {
    pub id: TableId,
    pub root: PageId,
    /// Whether its pages are still its own. Purges, which take no locks, hold this for reading.
    pub intact: RwLock<bool>,
    opening: Opening,
    name: Mutex<String>,
    alive: AtomicBool,
}

impl TableState {
    pub fn new(opening: Opening, name: &str, entry: Entry) -> Self {
        Self {
            id: entry.id,
            root: entry.root,
            intact: RwLock::new(true),
            opening,
            name: Mutex::new(name.to_owned()),
            alive: AtomicBool::new(true),
        }
    }

    pub fn entry(&self) -> Entry {
        Entry { id: self.id, root: self.root }
    }

    pub fn name(&self) -> String {
        self.name.lock().clone()
    }

    pub fn set_name(&self, name: String) {
        *self.name.lock() = name;
    }

    pub fn set_alive(&self, alive: bool) {
        self.alive.store(alive, Ordering::Release);
    }

    #[inline]
    pub fn check_alive(&self) -> Result<()> {
        match self.alive.load(Ordering::Acquire) {
            true => Ok(()),
            false => Err(Error::new(ErrorKind::TableGone, format!("{self} no longer exists"))),
        }
    }
}

impl Display for TableState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.id {
            CATALOG_TABLE => f.write_str("the list of tables"),
            _ => write!(f, "table {:?}", self.name()),
        }
    }
}
