//! The database that a command works on: opening it, one snapshot or transaction, and closing it.

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::Once;
use std::thread;
use std::time::{Duration, Instant};

use bytesize::ByteSize;
use clap::builder::{OsStringValueParser, PathBufValueParser, TypedValueParser};
use koda_kernel::{
    Control, ControlSnapshot, Database, Error, ErrorKind, Guest, Options, Status, Transaction,
};

use crate::area_path::{AreaPath, parse_area};
use crate::console::{self, Output};
use crate::creation_guard::CreationGuard;
use crate::failure::{Failure, Result};
use crate::owner::{self, Owner};
use crate::units::parse_size;

/// The heading in each verb's help for the options that all share.
const OPENING: &str = "If this command opens the database";

/// How long to wait for a process that holds the database, but does not listen.
const PATIENCE: Duration = Duration::from_secs(3);
const RETRY_AFTER: Duration = Duration::from_millis(10);

#[derive(Clone, clap::Args)]
pub struct Target {
    /// The database's folder
    #[arg(value_name = "DB")]
    pub path: PathBuf,
    /// The most memory for pages, with a unit, such as 64MiB
    #[arg(long, value_name = "SIZE", value_parser = parse_size, help_heading = OPENING)]
    cache: Option<ByteSize>,
    /// Where the file of a storage area has been moved or copied to; may be repeated
    #[arg(long = "area-path", value_name = "NAME=PATH", help_heading = OPENING)]
    #[arg(value_parser = OsStringValueParser::new().try_map(parse_area))]
    areas: Vec<AreaPath>,
    /// The folder that holds the second copy of the journal
    #[arg(long, value_name = "DIR", help_heading = OPENING)]
    #[arg(value_parser = PathBufValueParser::new().try_map(std::path::absolute))]
    mirror: Option<PathBuf>,
    /// Go on without the journal's mirror, for good
    #[arg(long, conflicts_with = "mirror", help_heading = OPENING)]
    end_mirror: bool,
    #[arg(skip)]
    gives_way: bool,
    /// The settings that a verb has arguments of its own for.
    #[arg(skip)]
    base: Options,
}

/// How to open a database that is closed.
#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    /// Read-only, unless it needs recovery.
    Read,
    /// Read-only, or not at all.
    ReadAsItIs,
    Write,
}

/// A database that is open, in another process or in this one.
pub enum Reached {
    There(Control),
    Here(Database),
}

impl Reached {
    /// Runs `body`, and then closes the database if it is open here.
    pub fn run<T>(self, body: impl FnOnce(&mut Control) -> Result<T>) -> Result<T> {
        match self {
            Self::There(mut control) => body(&mut control),
            Self::Here(db) => {
                let outcome = body(&mut db.control()).map_err(|failure| match failure {
                    Failure::OwnerGone(closed) => {
                        Failure::OwnerGone(format!("{closed} here, to let its application open it"))
                    }
                    other => other,
                });
                close(db, outcome)
            }
        }
    }
}

impl Target {
    /// Runs `body` on a snapshot, which the process that has the database open takes, if there is
    /// one. Otherwise it writes nothing, unless the database needs recovery.
    ///
    /// If that process closes the database before `body` has printed anything, it starts again.
    pub fn read<T>(
        &self,
        out: &mut Output,
        mut body: impl FnMut(&Status, &mut ControlSnapshot<'_>, &mut Output) -> Result<T>,
    ) -> Result<T> {
        loop {
            let outcome = self.reach(Access::Read)?.run(|control| {
                let status = control.status()?;
                body(&status, &mut control.snapshot()?, out)
            });
            match outcome {
                Err(Failure::OwnerGone(_)) if out.is_blank() => {}
                outcome => return outcome,
            }
        }
    }

    /// Runs `body` on the database in the process that has it open, or else opens it here for
    /// writing.
    pub fn maintain<T>(&self, body: impl FnMut(&mut Control) -> Result<T>) -> Result<T> {
        Ok(self.if_it_opens(Access::Write, body)??)
    }

    /// Like [`Self::maintain`]. The inner error is damage that stops the open, or a need for
    /// recovery that `access` does not allow.
    ///
    /// If an application takes the database from this process, `body` starts again through that
    /// one.
    pub fn if_it_opens<T>(
        &self,
        access: Access,
        mut body: impl FnMut(&mut Control) -> Result<T>,
    ) -> Result<std::result::Result<T, Error>> {
        loop {
            let reached = match self.try_reach(access)? {
                Ok(reached) => reached,
                Err(damage) => return Ok(Err(damage)),
            };
            let is_here = matches!(reached, Reached::Here(_));
            match reached.run(&mut body) {
                Err(Failure::OwnerGone(_)) if is_here => {}
                outcome => return outcome.map(Ok),
            }
        }
    }

    /// Connects to the process that has the database open, or else opens it here.
    pub fn reach(&self, access: Access) -> Result<Reached> {
        Ok(self.try_reach(access)??)
    }

    fn try_reach(&self, access: Access) -> Result<std::result::Result<Reached, Error>> {
        let options = self.options_to_visit()?;
        let began = Instant::now();
        loop {
            if let Some(owner) = self.owner()? {
                return Ok(Ok(Reached::There(owner.control)));
            }
            let mut opened = options.clone().read_only(access != Access::Write).open(&self.path);
            let recovers = opened.as_ref().is_err_and(|e| e.kind() == ErrorKind::NeedsRecovery);
            if recovers && access == Access::ReadAsItIs {
                return Ok(opened.map(Reached::Here));
            }
            if recovers {
                opened = options.open(&self.path);
            }
            match opened {
                Ok(db) => return Ok(Ok(Reached::Here(db))),
                Err(error) if error.kind() == ErrorKind::Damaged => return Ok(Err(error)),
                // A process holds the lock a little before it listens, and a little after.
                Err(error) if owner::is_held(&error) && began.elapsed() < PATIENCE => {
                    thread::sleep(RETRY_AFTER)
                }
                Err(error) if owner::is_held(&error) => {
                    return Err(Failure::Failed(format!(
                        "{error}, which has no control socket: it is still opening or closing the \
                         database, only reads it, or has the socket turned off"
                    )));
                }
                Err(error) if recovers => {
                    let path = self.path.display();
                    let place = format_args!("{path} needs recovery, which failed");
                    return Err(Failure::from(error).at(place));
                }
                Err(error) => return Err(error.into()),
            }
        }
    }

    /// The process that has the database open, if one answers.
    pub fn owner(&self) -> Result<Option<Owner>> {
        static WARNED: Once = Once::new();
        let owner = Owner::find(&self.path)?;
        if let Some(owner) = owner.as_ref().filter(|_| self.end_mirror || !self.areas.is_empty()) {
            WARNED.call_once(|| {
                console::warn(format_args!(
                    "process {} has the database open, so {} has no effect",
                    owner.status.process,
                    if self.end_mirror { "--end-mirror" } else { "--area-path" }
                ))
            });
        }
        Ok(owner)
    }

    /// Runs `body` in a transaction on a database that must exist.
    pub fn transact<T>(
        &self,
        body: impl FnOnce(&Database, &mut Transaction) -> Result<T>,
    ) -> Result<T> {
        self.open(|db| run(db, body))
    }

    /// For a command that may run for long, in many transactions. It gives way to an application
    /// between two of them, and goes on attached.
    pub fn giving_way(&self) -> Self {
        Self { gives_way: true, ..self.clone() }
    }

    /// Runs `body` on a database that must exist.
    pub fn open<T>(&self, body: impl FnOnce(&Database) -> Result<T>) -> Result<T> {
        let db = self.open_to_write()??;
        let outcome = body(&db);
        close(db, outcome)
    }

    /// Like [`Self::transact`], but makes a missing database, and keeps it only on success.
    pub fn transact_creating<T>(
        &self,
        body: impl FnOnce(&Database, &mut Transaction) -> Result<T>,
    ) -> Result<T> {
        self.open_creating(|db| run(db, body), |_, outcome| outcome.is_ok())
    }

    /// Runs `body` on the database. If it had to make that, it keeps it only if `keeps` says so.
    pub fn open_creating<T>(
        &self,
        body: impl FnOnce(&Database) -> Result<T>,
        keeps: impl FnOnce(&Database, &Result<T>) -> bool,
    ) -> Result<T> {
        let (db, guard) = match self.open_to_write()? {
            // A new database would have no area to move.
            Err(error) if error.kind() == ErrorKind::NotFound && self.areas.is_empty() => {
                let guard = CreationGuard::note(&self.path)?;
                // Not as a guest: an application must not be waiting for what may yet be removed.
                let db = self.options()?.share(true).open(&self.path)?;
                // Another process may have made and filled it between the two opens.
                let is_ours = !db.is_attached() && db.transact(|txn| txn.tables())?.is_empty();
                (db, is_ours.then_some(guard))
            }
            opened => (opened?, None),
        };
        let outcome = body(&db);
        let guard = guard.filter(|_| !keeps(&db, &outcome));
        let outcome = close(db.clone(), outcome);
        guard.into_iter().for_each(|guard| self.take_back(&db, guard));
        outcome
    }

    /// Runs `body` on the database as its application, to which guests give way. If there is an
    /// application already, it attaches to that, and is itself a guest. If it had to make the
    /// database, it keeps it unless `body` fails with nothing stored.
    pub fn open_as_owner(&self, body: impl FnOnce(&Database) -> Result) -> Result {
        let options = self.options()?;
        let guard = CreationGuard::note(&self.path)?;
        let db = match options.open(&self.path) {
            Err(error) if owner::is_held(&error) => self.attach(Guest::Leaves)??,
            opened => opened?,
        };
        let outcome = body(&db);
        let is_unused = outcome.is_err() && guard.was_empty() && has_no_tables(&db);
        let outcome = close(db.clone(), outcome);
        if is_unused {
            self.take_back(&db, guard);
        }
        outcome
    }

    /// Removes a database that this command has made and closed, unless another has attached to it
    /// and stored something. A read-only open keeps writers out meanwhile.
    fn take_back(&self, closed: &Database, guard: CreationGuard) {
        let again = Options::new().read_only(true).open(&self.path);
        if !closed.has_had_attached_writer() && !again.as_ref().is_err_and(owner::is_held) {
            guard.restore();
        }
    }

    /// Opens an existing database, or attaches to the process that has it open, for work that an
    /// application should wait for.
    pub fn open_to_write(&self) -> Result<std::result::Result<Database, Error>> {
        // A database that is not shared is quicker.
        if !self.gives_way {
            match self.options()?.create(false).guest(Guest::Finishes).open(&self.path) {
                Err(error) if owner::is_held(&error) => {}
                opened => return Ok(opened),
            }
        }
        self.attach(Guest::Finishes)
    }

    fn attach(&self, guest: Guest) -> Result<std::result::Result<Database, Error>> {
        let options = self.options()?.create(false).guest(guest).share(true);
        if self.end_mirror || !self.areas.is_empty() {
            // It warns that those have no effect.
            self.owner()?;
        }
        Ok(options.open(&self.path))
    }

    pub fn based_on(self, base: Options) -> Self {
        Self { base, ..self }
    }

    /// The size of the cache, if the user chose one.
    pub fn cache_bytes(&self) -> Option<u64> {
        self.cache.map(|size| size.as_u64())
    }

    /// For work on an existing database that can stop at any point, and so lets an application in
    /// at once.
    pub fn options_to_visit(&self) -> Result<Options> {
        Ok(self.options()?.create(false).guest(Guest::Leaves))
    }

    /// Checks the arguments, and turns them into settings.
    pub fn options(&self) -> Result<Options> {
        let mut options = self.base.clone();
        let mut names = HashSet::new();
        if let Some(bytes) = self.cache_bytes() {
            options = options.cache_bytes(bytes);
        }
        for AreaPath { name, path } in &self.areas {
            if !names.insert(name) {
                return Err(Failure::Usage(format!("--area-path is given twice for {name:?}")));
            }
            options = options.area_path(name, path);
        }
        owner::check_not_file(&self.path)?;
        let options = self.mirror.iter().fold(options.end_mirror(self.end_mirror), Options::mirror);
        Ok(options.on_recovery_progress(console::recovery_progress()))
    }
}

/// Whether the database surely has no table.
pub fn has_no_tables(db: &Database) -> bool {
    matches!(db.snapshot().and_then(|all| all.tables()).as_deref(), Ok([]))
}

/// Not `Database::transact`, because input and output cannot be run a second time.
fn run<T>(db: &Database, body: impl FnOnce(&Database, &mut Transaction) -> Result<T>) -> Result<T> {
    let mut txn = db.begin()?;
    // On failure, dropping rolls back; if that fails in turn, closing will say so.
    let value = body(db, &mut txn)?;
    txn.commit()?;
    Ok(value)
}

fn close<T>(db: Database, outcome: Result<T>) -> Result<T> {
    let Err(error) = db.close() else { return outcome };
    let closing = Failure::from(error).at("cannot close the database");
    match outcome {
        Ok(_) | Err(Failure::ClosedPipe) => Err(closing),
        // Both are told, and damage decides the exit status.
        Err(damage @ Failure::Damage(_)) => {
            closing.report();
            Err(damage)
        }
        Err(first) => {
            first.report();
            Err(closing)
        }
    }
}
