//! One backup or one archive in a repository, as a vault of its own for the kernel.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};

use koda_kernel::{Bytes, Vault};

use crate::names::{self, BackupId};
use crate::store::Store;

pub struct View {
    store: Store,
    prefix: String,
    place: String,
    scope: Scope,
    log: Mutex<Log>,
}

enum Scope {
    All,
    /// Only these names are listed.
    Only(Vec<String>),
    /// All, for as long as no series comes after this one.
    WhileLast(u32),
}

#[derive(Default)]
pub struct Log {
    /// The objects that have been stored through it and not removed, with their stored sizes.
    pub stored: BTreeMap<String, u64>,
    /// The full names of those that it has found damaged.
    pub damaged: Vec<String>,
}

impl View {
    pub fn backup(store: &Store, id: BackupId) -> Self {
        Self::new(store, id.data(), format!("{}/{}{id}", store.place, names::DATA))
    }

    /// A database knows an archive by its place. That is the same for every series, so that a new
    /// one takes over the hold on the journal.
    pub fn archive(store: &Store, series: u32) -> Self {
        Self::new(store, names::journal(series), format!("{}/journal", store.place))
    }

    /// Like [`Self::archive`], for a reader that must not wait for more once the series has ended.
    pub fn growing_archive(store: &Store, series: u32) -> Self {
        Self { scope: Scope::WhileLast(series), ..Self::archive(store, series) }
    }

    fn new(store: &Store, prefix: String, place: String) -> Self {
        Self { store: store.clone(), prefix, place, scope: Scope::All, log: Mutex::default() }
    }

    pub fn only(self, mut names: Vec<String>) -> Self {
        names.sort_unstable();
        Self { scope: Scope::Only(names), ..self }
    }

    pub fn log(&self) -> MutexGuard<'_, Log> {
        self.log.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn full_name(&self, name: &str) -> String {
        format!("{}{name}", self.prefix)
    }
}

impl Vault for View {
    fn place(&self) -> String {
        self.place.clone()
    }

    fn put(&self, name: &str, bytes: Bytes) -> io::Result<()> {
        let full_name = self.full_name(name);
        let sealed = self.store.sealer.seal(&full_name, &bytes)?;
        let len = sealed.len() as u64;
        self.store.place.0.put(&full_name, sealed)?;
        self.log().stored.insert(name.to_owned(), len);
        Ok(())
    }

    /// One that is damaged is given as empty. The kernel then reports damage, where an error would
    /// pass for an outage.
    fn get(&self, name: &str) -> io::Result<Option<Bytes>> {
        let full_name = self.full_name(name);
        let Some(stored) = self.store.place.0.get(&full_name)? else { return Ok(None) };
        let opened = self.store.sealer.open(&full_name, &stored);
        self.log().damaged.extend(opened.is_none().then_some(full_name));
        Ok(Some(opened.unwrap_or_default()))
    }

    fn list(&self) -> io::Result<Vec<String>> {
        self.list_after("", usize::MAX)
    }

    fn list_after(&self, name: &str, limit: usize) -> io::Result<Vec<String>> {
        let place = &self.store.place;
        match &self.scope {
            Scope::All => {}
            Scope::Only(names) => {
                return Ok(names.iter().filter(|it| ***it > *name).take(limit).cloned().collect());
            }
            &Scope::WhileLast(series) => {
                if !place.list_after(names::REACH, &format!("{series:06}"), 1)?.is_empty() {
                    return Err(io::Error::other(
                        "the repository has begun a new series, so start afresh from that",
                    ));
                }
            }
        }
        let names = place.list_after(&self.prefix, name, limit)?;
        Ok(names.iter().map(|name| name[self.prefix.len()..].to_owned()).collect())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.log().stored.remove(name);
        self.store.place.0.remove(&self.full_name(name))
    }
}
