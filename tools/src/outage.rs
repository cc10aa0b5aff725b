//! Telling the user of outages that a standby rides out.

use std::io;
use std::sync::Mutex;

use koda_kernel::{Bytes, Vault};

use crate::console;

/// A vault that warns when it stops answering, and says when it is back.
pub struct Watched {
    vault: Box<dyn Vault>,
    /// Whether its last call worked. A failure of the very first ends the command, and is told then.
    is_up: Mutex<Option<bool>>,
}

impl Watched {
    pub fn new(vault: Box<dyn Vault>) -> Self {
        Self { vault, is_up: Mutex::new(None) }
    }

    fn watch<T>(&self, outcome: io::Result<T>) -> io::Result<T> {
        let was_up = self.is_up.lock().ok().and_then(|mut is_up| is_up.replace(outcome.is_ok()));
        match (was_up, &outcome) {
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
