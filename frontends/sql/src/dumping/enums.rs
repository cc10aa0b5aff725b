//! Giving a dump's enumerations their places here.
//!
//! One is known by its name. If the database has it, that must have each of the dump's labels at
//! the same rank, since the rows are loaded as they are.

use std::collections::BTreeSet;

use koda_kernel::Transaction;

use super::oids::Oids;
use crate::catalog::{Definition, Listing, Oid};
use crate::types::{Enumeration, Labels};
use crate::{Result, Type};

/// Changes the `given` definitions to have the numbers and labels that hold here. Returns the names
/// of those that changed.
pub fn settle(
    given: &mut Listing,
    held: &Listing,
    txn: &mut Transaction,
    oids: &mut Oids,
) -> Result<BTreeSet<String>> {
    let mut changed = BTreeSet::new();
    let mut all = held.definitions.clone();
    for (name, definition) in &mut given.definitions {
        let Definition::Enum(labels) = definition else { continue };
        if let Some(Definition::Enum(here)) = held.definitions.get(name) {
            check_fits(labels, here)?;
            continue;
        }
        let members = labels.members.iter_mut().map(|member| &mut member.oid);
        for oid in [&mut labels.oid, &mut labels.array_oid].into_iter().chain(members) {
            *oid = oids.give(txn, Oid(*oid))?.0;
        }
        all.insert(name.clone(), definition.clone());
    }
    for (name, definition) in &mut given.definitions {
        let types: Vec<&mut Type> = match definition {
            Definition::Table(table) => table.columns.iter_mut().map(|own| &mut own.ty).collect(),
            Definition::View(view) => view.columns.iter_mut().map(|(_, ty)| ty).collect(),
            _ => continue,
        };
        for ty in types {
            if let Type::Enum(dumped) = ty.innermost()
                && let dumped = dumped.definition()
                && let Some(Definition::Enum(labels)) = all.get(&dumped.name)
                && *labels != *dumped
            {
                let own = Type::Enum(Enumeration::of(labels.clone()));
                *ty = if ty.element().is_some() { own.array()? } else { own };
                changed.insert(name.clone());
            }
        }
    }
    Ok(changed)
}

fn check_fits(dumped: &Labels, here: &Labels) -> Result<()> {
    let is_here = |rank, text| here.members.iter().any(|own| (own.rank, &own.text) == (rank, text));
    if !dumped.members.iter().all(|member| is_here(member.rank, &member.text)) {
        bail!(
            NOT_IN_PREREQUISITE_STATE,
            "type \"{}\" has other labels than in the dump: drop it first, or load into a new database",
            here.name
        );
    }
    Ok(())
}
