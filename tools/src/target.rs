//! The database that a command works on: opening it, one transaction, and closing it.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::{fs, io};

use bytesize::ByteSize;
use koda_kernel::{Database, ErrorKind, Options, Table, Transaction};

use crate::console;
use crate::failure::{Failure, Result};

#[derive(clap::Args)]
pub struct Target {
    /// The database's folder
    #[arg(value_name = "DB")]
    path: PathBuf,
    /// The most memory for pages, with a unit, such as 64MiB
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    cache: Option<ByteSize>,
}

impl Target {
    /// Runs `body` in a transaction on a database that must exist.
    pub fn transact<T>(
        &self,
        body: impl FnOnce(&Database, &mut Transaction) -> Result<T>,
    ) -> Result<T> {
        check_not_file(&self.path)?;
        let db = self.options().create(false).open(&self.path)?;
        let outcome = run(&db, body);
        close(db, outcome)
    }

    /// Like [`Self::transact`], but makes a missing database, and keeps it only on success.
    pub fn transact_creating<T>(
        &self,
        body: impl FnOnce(&Database, &mut Transaction) -> Result<T>,
    ) -> Result<T> {
        check_not_file(&self.path)?;
        let (db, vacancy) = match self.options().create(false).open(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                let vacancy = Vacancy::note(&self.path)?;
                let db = self.options().open(&self.path)?;
                // Another process may have made and filled it between the two opens.
                let is_ours = db.transact(|txn| txn.tables())?.is_empty();
                (db, is_ours.then_some(vacancy))
            }
            opened => (opened?, None),
        };
        let outcome = run(&db, body);
        let vacancy = vacancy.filter(|_| outcome.is_err());
        let outcome = close(db, outcome);
        if let Some(Err(cause)) = vacancy.map(Vacancy::restore) {
            console::complain(format_args!("cannot remove {}: {cause}", self.path.display()));
        }
        outcome
    }

    fn options(&self) -> Options {
        self.cache.map_or_else(Options::new, |size| Options::new().cache_bytes(size.as_u64()))
    }
}

/// Catches a dump, or another engine's file, given in place of the database.
pub fn check_not_file(path: &Path) -> Result {
    if path.is_file() {
        return Err(Failure::Failed(format!(
            "{} is a file, but a database is a folder",
            path.display()
        )));
    }
    Ok(())
}

/// The table called `name`, which must exist.
pub fn existing_table(txn: &Transaction, name: &str) -> Result<Table> {
    txn.table(name)?.ok_or_else(|| {
        Failure::Failed(format!("there is no table {name:?}; `koda info` lists the tables"))
    })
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

/// The place for a new database, as it was before there was one.
struct Vacancy {
    dir: PathBuf,
    /// What the folder held, such as `lost+found`.
    entries: Vec<OsString>,
    /// How many folders were missing, from `dir` upwards.
    missing_dirs: usize,
}

impl Vacancy {
    fn note(dir: &Path) -> Result<Self> {
        let noted = || -> io::Result<Self> {
            let dir = std::path::absolute(dir)?;
            let missing_dirs = dir.ancestors().take_while(|dir| !dir.exists()).count();
            let entries = if missing_dirs == 0 { names_in(&dir)? } else { Vec::new() };
            Ok(Self { dir, entries, missing_dirs })
        };
        noted().map_err(|cause| Failure::Failed(format!("cannot read {}: {cause}", dir.display())))
    }

    fn restore(self) -> io::Result<()> {
        // Through `missing/..`, a folder that seemed to be missing may have been there all along.
        if self.dir.ancestors().take(self.missing_dirs).any(|dir| dir.ends_with("..")) {
            return Err(io::Error::other("its path goes through a folder that was missing"));
        }
        for name in names_in(&self.dir)?.iter().filter(|name| !self.entries.contains(name)) {
            let path = self.dir.join(name);
            if path.is_dir() { fs::remove_dir_all(path)? } else { fs::remove_file(path)? }
        }
        self.dir.ancestors().take(self.missing_dirs).try_for_each(fs::remove_dir)
    }
}

fn names_in(dir: &Path) -> io::Result<Vec<OsString>> {
    fs::read_dir(dir)?.map(|entry| Ok(entry?.file_name())).collect()
}

fn parse_size(text: &str) -> std::result::Result<ByteSize, &'static str> {
    // A bare "64" is far more likely to mean mebibytes than the bytes that it would be read as.
    let has_unit = text.ends_with(|c: char| c.is_ascii_alphabetic());
    text.parse().ok().filter(|_| has_unit).ok_or("give a number and a unit, such as 64MiB or 2GB")
}
