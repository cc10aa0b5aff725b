//! A vault that lets a test act, or fail, in the middle of an operation.

use std::io;

use koda_kernel::{Bytes, FolderVault, Vault};

/// Calls its hook before each `"put"`, with the object's name, and after each `"list"`.
pub struct Hooked<F>(pub FolderVault, pub F);

impl<F: Fn(&str, &str) -> io::Result<()> + Send + Sync> Vault for Hooked<F> {
    fn place(&self) -> String {
        self.0.place()
    }

    fn put(&self, name: &str, bytes: Bytes) -> io::Result<()> {
        self.1("put", name).and_then(|()| self.0.put(name, bytes))
    }

    fn get(&self, name: &str) -> io::Result<Option<Bytes>> {
        self.0.get(name)
    }

    fn list(&self) -> io::Result<Vec<String>> {
        self.0.list().and_then(|names| self.1("list", "").map(|()| names))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.0.remove(name)
    }
}
