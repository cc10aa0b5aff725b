//! Compiling a schema into a database, and changing the one that it has.

mod migrate;
mod plan;

use koda_kernel::{Database, ErrorKind, Transaction};

use crate::catalog::{self, CATALOG};
use crate::store::{Base, area_name};
use crate::{Result, ddl};
use plan::Plan;

/// Compiles a schema, a storage schema, subschemas, or several of these in that order, into a
/// database. What the text does not replace is kept. It returns a line for each thing that changed.
///
/// The change is one transaction, and run units may work meanwhile. It waits for those that could
/// not live with it, up to the lock time-out, and they all take it up at their next `READY`.
///
/// # Errors
/// `SYNTAX` for a mistake in the text, with its line. `REFUSED` if the change would lose data, or the
/// data does not fit it. `TIMEOUT` if run units kept it waiting. Nothing has then changed.
pub fn define(db: &Database, text: &str) -> Result<Vec<String>> {
    let mut made = Vec::new();
    let mut dropped = Vec::new();
    let outcome = db.transact(|txn| apply(db, txn, text, &mut made, &mut dropped));
    // Areas are made and dropped outside the transaction. An area that cannot be dropped now is
    // empty, and can be used again.
    for area in if outcome.is_ok() { dropped } else { made } {
        let _ = db.drop_area(&area);
    }
    outcome
}

fn apply(
    db: &Database,
    txn: &mut Transaction,
    text: &str,
    made_areas: &mut Vec<String>,
    dropped_areas: &mut Vec<String>,
) -> Result<Vec<String>> {
    let catalog = txn.create_table(CATALOG)?;
    catalog::wait_for_turn(txn, &catalog)?;
    let old = Base::open(txn)?;
    let nothing = Default::default();
    let before = old.as_ref().map_or(&nothing, |old| &old.model);
    let model = ddl::compile(text, &before.source)?;
    if model.source == before.source {
        return Ok(Vec::new());
    } else if old.is_some() && model.name != before.name {
        bail!(Refused, "the database has the schema {}, and can hold no other", before.name);
    }
    let plan = Plan::new(before, &model);
    let gone = before.areas.iter().filter(|area| model.areas.get(area.no).is_none());
    *dropped_areas = gone.map(area_name).collect();
    // Making an area takes a checkpoint, so it is done before anyone is kept waiting.
    for name in model.areas.iter().map(area_name) {
        match db.create_area(&name, format!("{name}.area")) {
            Ok(()) => made_areas.push(name),
            Err(error) if error.kind() == ErrorKind::AreaExists => {
                db.areas().iter().find(|area| area.name == name).ok_or(error)?;
            }
            Err(error) => return Err(error.into()),
        }
    }
    plan.gate.iter().try_for_each(|gate| gate.shut(txn, &catalog))?;
    let new = match &old {
        Some(old) => migrate::migrate(txn, old, model, &plan)?,
        None => Base::create(txn, model, 1)?,
    };
    catalog::write(txn, &catalog, new.version, &new.model.source)?;
    Ok(plan.changes)
}
