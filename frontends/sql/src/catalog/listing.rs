//! The whole catalogue at once, for checks and dumps, which may run in another process.

use std::collections::BTreeMap;

use koda_kernel::{ControlSnapshot, ErrorKind};

use super::{CATALOG, Definition, Table, Use, View, decode};
use crate::{Error, Result};

#[derive(Default)]
pub struct Listing {
    pub definitions: BTreeMap<String, Definition>,
    /// Why each of the other records is no definition.
    pub unreadable: BTreeMap<String, Error>,
}

impl Listing {
    pub fn read(snapshot: &mut ControlSnapshot<'_>) -> Result<Self> {
        let mut listing = Self::default();
        let read = snapshot.for_each(CATALOG, .., |name, record| -> koda_kernel::Result<()> {
            let name = String::from_utf8_lossy(name).into_owned();
            match decode(&name, record) {
                Ok(definition) => drop(listing.definitions.insert(name, definition)),
                Err(error) => drop(listing.unreadable.insert(name, error)),
            }
            Ok(())
        });
        match read {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(error.into()),
            _ => Ok(listing),
        }
    }

    pub fn table(&self, name: &str) -> Option<&Table> {
        match self.definitions.get(name)? {
            Definition::Table(table) => Some(table),
            _ => None,
        }
    }

    pub fn tables(&self) -> impl Iterator<Item = &Table> {
        self.definitions.keys().filter_map(|name| self.table(name))
    }

    /// A relation that the view reads, and that is missing or lacks a column that it reads.
    pub fn lacks<'a>(&self, view: &'a View) -> Option<&'a str> {
        let is_there = |used: &Use| match self.definitions.get(&used.relation) {
            Some(Definition::Table(table)) => used.columns.iter().enumerate().all(|(id, name)| {
                name.is_empty() || table.columns.get(id).is_some_and(|own| !own.name.is_empty())
            }),
            Some(Definition::View(view)) => used.columns.len() <= view.columns.len(),
            other => other.is_some(),
        };
        view.uses.iter().find(|used| !is_there(used)).map(|used| &*used.relation)
    }
}
