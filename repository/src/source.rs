//! Reaching the database that is to be kept safe.

use std::path::{Path, PathBuf};

use koda_kernel::{Control, Database, Guest, Options, Result};

use crate::stamp::JournalStamp;

/// The database that a [`Keeper`](crate::Keeper) works on.
#[derive(Clone, Debug)]
pub struct Source(Route);

#[derive(Clone, Debug)]
enum Route {
    Open(Database),
    Path(PathBuf, Box<Options>),
}

impl Source {
    /// One that this process has open.
    pub fn open(db: &Database) -> Self {
        Self(Route::Open(db.clone()))
    }

    /// Whichever database is in the folder `path`, through restarts of its application. One that is
    /// closed is opened with `options` if it has changed or a backup is due, as a
    /// [guest](Guest::Leaves) that makes way for the application.
    pub fn at(path: impl AsRef<Path>, options: &Options) -> Self {
        let options = options.clone().create(false).guest(Guest::Leaves).control_socket(false);
        Self(Route::Path(path.as_ref().to_owned(), options.into()))
    }

    /// It gives nothing if the database is closed.
    pub(crate) fn connect(&self) -> Result<Option<Control>> {
        match &self.0 {
            Route::Open(db) => Ok(Some(db.control())),
            Route::Path(path, _) => Control::connect(path),
        }
    }

    /// Runs `work` on it. If it had to be opened for that, this also gives the state that it was
    /// left in.
    pub(crate) fn visit<T>(
        &self,
        work: impl FnOnce(&mut Control) -> Result<T>,
    ) -> Result<(T, Option<JournalStamp>)> {
        let (path, options) = match (self.connect()?, &self.0) {
            (Some(mut control), _) => return Ok((work(&mut control)?, None)),
            (None, Route::Path(path, options)) => (path, options),
            (None, Route::Open(_)) => unreachable!("an open database has a control"),
        };
        let db = options.open(path)?;
        let outcome = work(&mut db.control());
        let closed = db.close();
        let value = outcome?;
        closed.map(|()| (value, JournalStamp::of(path)))
    }

    /// Whether it is closed, and is as a visit left it.
    pub(crate) fn is_still(&self, stamp: &JournalStamp) -> Result<bool> {
        let Route::Path(path, _) = &self.0 else { return Ok(false) };
        Ok(self.connect()?.is_none() && JournalStamp::of(path).as_ref() == Some(stamp))
    }
}
