//! Keeping a panic in the caller's watcher or vault from passing for a bug in the kernel, which
//! would halt the database. The operation fails as it would for any error, and the panic goes on
//! from outside it.

use std::any::Any;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use bytes::Bytes;
use parking_lot::Mutex;

use super::session::Caller;
use crate::base::{Error, ErrorKind};
use crate::ops::Progress;
use crate::retention::Vault;

const PANICKED: &str = "the caller has panicked";

pub(super) fn around<T>(caller: Caller<'_>, body: impl FnOnce(Caller<'_>) -> T) -> T {
    let shield = Shield::default();
    let vaults = Vec::from_iter(caller.vaults.iter().map(|&vault| Shielded(&shield, vault)));
    let vaults = Vec::from_iter(vaults.iter().map(|vault| vault as &dyn Vault));
    let listener = |progress: &Progress| {
        let heard = shield.run(|| (caller.listener)(progress));
        heard.unwrap_or_else(|| Err(Error::new(ErrorKind::Cancelled, PANICKED)))
    };
    let outcome = body(Caller { vaults: &vaults, listener: &listener });
    shield.0.into_inner().map_or(outcome, |panic| resume_unwind(panic))
}

/// The first panic.
#[derive(Default)]
struct Shield(Mutex<Option<Box<dyn Any + Send>>>);

impl Shield {
    fn run<T>(&self, body: impl FnOnce() -> T) -> Option<T> {
        let keep_first = |panic| _ = self.0.lock().get_or_insert(panic);
        catch_unwind(AssertUnwindSafe(body)).map_err(keep_first).ok()
    }

    fn transfer<T>(&self, body: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
        self.run(body).unwrap_or_else(|| Err(io::Error::other(PANICKED)))
    }
}

struct Shielded<'a>(&'a Shield, &'a dyn Vault);

impl Vault for Shielded<'_> {
    fn place(&self) -> String {
        self.0.run(|| self.1.place()).unwrap_or_default()
    }

    fn put(&self, name: &str, bytes: Bytes) -> io::Result<()> {
        self.0.transfer(|| self.1.put(name, bytes))
    }

    fn get(&self, name: &str) -> io::Result<Option<Bytes>> {
        self.0.transfer(|| self.1.get(name))
    }

    fn list(&self) -> io::Result<Vec<String>> {
        self.0.transfer(|| self.1.list())
    }

    fn list_after(&self, name: &str, limit: usize) -> io::Result<Vec<String>> {
        self.0.transfer(|| self.1.list_after(name, limit))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.0.transfer(|| self.1.remove(name))
    }
}
