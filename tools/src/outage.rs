//! Telling the user of outages that a standby rides out.

use std::cell::Cell;
use std::io;

use koda_kernel::{Bytes, Vault};

use crate::console;

/// A vault that warns when it stops answering, and says when it is back.
pub struct Watched {
    vault: Box<dyn Vault>,
    /// Whether its last call worked. A failure of the very first ends the command, and is told then.
    is_up: Cell<Option<bool>>,
}

impl Watched {
    pub fn new(vault: Box<dyn Vault>) -> Self {
        Self { vault, is_up: Cell::new(None) }
    }

    fn watch<T>(&self, outcome: io::Result<T>) -> io::Result<T> {
        match (self.is_up.replace(Some(outcome.is_ok())), &outcome) {
            (Some(true), Err(cause)) => {
                console::warn(format_args!("{} is out of reach: {cause}", self.place()));
            }
            (Some(false), Ok(_)) => console::complain(format_args!("{} is back", self.place())),
            _ => {}
        }
        outcome
    }
}

impl Vault for Watched {
    fn place(&self) -> String {
        self.vault.place()
    }

    fn put(&self, name: &str, bytes: Bytes) -> io::Result<()> {
        self.watch(self.vault.put(name, bytes))
    }

    fn get(&self, name: &str) -> io::Result<Option<Bytes>> {
        self.watch(self.vault.get(name))
    }

    fn list(&self) -> io::Result<Vec<String>> {
        self.watch(self.vault.list())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.watch(self.vault.remove(name))
    }
}
