//! Checking each catalogue against the kernel's tables, and rows against the catalogue.

mod databases;
mod rows;
mod schema;

use koda_kernel::{Control, ControlSnapshot};

use crate::Result;
use crate::catalog::{Definition, Listing};
use crate::error::state::DATA_CORRUPTED;
use databases::Numbering;
use schema::Schema;

/// What [`verify`] found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verification {
    /// How many tables it checked.
    pub tables: u64,
    /// How many indexes they have, with their primary keys.
    pub indexes: u64,
    /// How many rows they have.
    pub rows: u64,
    /// What is wrong. Each names its relation.
    pub faults: Vec<String>,
}

/// Checks that each database's catalogue agrees with itself, and with the kernel's tables and
/// sequences that have SQL's names. Then it checks that every row can be read, is under its key, and
/// keeps `NOT NULL` and its foreign keys, and that every index has just the entries of its table's
/// rows.
///
/// An index whose concurrent build is unfinished is passed over, and so is a `CHECK`, whose result
/// may depend on when it is tested.
///
/// It reads one snapshot, so it works beside transactions, and on a database in another process.
/// What is wrong is listed in [`Verification::faults`]. It fails only if the database cannot be
/// read.
pub fn verify(control: &mut Control) -> Result<Verification> {
    let snapshot = &mut control.snapshot()?;
    let mut found = Verification::default();
    let mut numbering = Numbering::read(snapshot)?;
    for entry in databases::check(snapshot, &mut found.faults)? {
        let listing = Listing::read(snapshot, entry.id)?;
        let earlier = found.faults.len();
        found.faults.extend(numbering.check(&entry, &listing));
        check(snapshot, &listing, |_| true, &mut found)?;
        found.faults[earlier..].iter_mut().for_each(|fault| *fault = entry.place(fault));
    }
    Ok(found)
}

/// Like [`verify`], for those of one database's relations that have chosen names.
pub(crate) fn check(
    snapshot: &mut ControlSnapshot<'_>,
    listing: &Listing,
    is_chosen: impl Fn(&str) -> bool,
    found: &mut Verification,
) -> Result<()> {
    let schema = Schema::read(snapshot, listing)?;
    let unreadable = listing.unreadable.iter().filter(|(name, _)| is_chosen(name));
    found.faults.extend(unreadable.map(|(_, error)| error.to_string()));
    found.faults.extend(schema.strays(&is_chosen));
    for (name, definition) in listing.definitions.iter().filter(|(name, _)| is_chosen(name)) {
        let checked = schema.check(snapshot, name, definition).and_then(|()| match definition {
            Definition::Table(table) => rows::check(snapshot, &schema, table, found),
            _ => Ok(()),
        });
        match checked {
            Err(error) if error.sqlstate() == DATA_CORRUPTED => {
                found.faults.push(format!("{} \"{name}\": {error}", definition.kind()));
            }
            outcome => outcome?,
        }
    }
    Ok(())
}
