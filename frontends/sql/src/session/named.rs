//! The statements that a server's client has prepared, by name. The empty name is for one that the
//! next may replace, and is outside the limits.

use std::sync::Arc;

use foldhash::HashMap;

use crate::limits::{NAMED_BYTES, NAMED_STATEMENTS};
use crate::{Result, Statement};

#[derive(Default)]
pub struct Named {
    unnamed: Option<Arc<Statement>>,
    statements: HashMap<String, Arc<Statement>>,
    bytes: usize,
}

impl Named {
    pub fn insert(&mut self, name: &str, statement: Statement) -> Result<()> {
        let bytes = self.bytes + name.len() + statement.size_bytes();
        if name.is_empty() {
            self.unnamed = Some(statement.into());
            return Ok(());
        } else if self.statements.contains_key(name) {
            bail!(DUPLICATE_STATEMENT, "prepared statement \"{name}\" already exists");
        } else if self.statements.len() >= NAMED_STATEMENTS || bytes > NAMED_BYTES {
            bail!(
                PROGRAM_LIMIT_EXCEEDED,
                "a session can keep at most {NAMED_STATEMENTS} prepared statements, of {} MiB in all",
                NAMED_BYTES >> 20
            );
        }
        self.statements.insert(name.into(), statement.into());
        self.bytes = bytes;
        Ok(())
    }

    pub fn get(&self, name: &str) -> Result<&Arc<Statement>> {
        let found = if name.is_empty() { self.unnamed.as_ref() } else { self.statements.get(name) };
        found.ok_or_else(|| {
            error!(UNDEFINED_STATEMENT, "prepared statement \"{name}\" does not exist")
        })
    }

    pub fn remove(&mut self, name: &str) {
        if name.is_empty() {
            self.unnamed = None;
        } else if let Some(statement) = self.statements.remove(name) {
            self.bytes -= name.len() + statement.size_bytes();
        }
    }

    /// The unnamed one stays.
    pub fn clear(&mut self) {
        (self.statements, self.bytes) = Default::default();
    }
}
