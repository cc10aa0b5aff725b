//! Compiling a schema into a database, and changing the one that it has.

mod areas;
mod change;
mod copier;
mod forecast;
mod patience;
mod placing;
mod plan;
mod progress;
mod steps;
mod switch;

use std::fmt;
use std::ops::ControlFlow;

use koda_kernel::{Database, LockWait, Table};

pub use forecast::Forecast;
pub use progress::Progress;

use crate::catalog::{self, CATALOG, TARGET};
use crate::schema::Model;
use crate::store::Base;
use crate::{Error, Result, Status, ddl};
use change::Change;
use patience::patiently;
use plan::Plan;
use progress::Mark;
use steps::Steps;

/// Compiles a schema, a storage schema, subschemas, or several of these in that order, into a
/// database. What the text does not replace is kept. It returns a line for each thing that changed.
///
/// Run units may read and write meanwhile, and take up the change at their next `READY`. It waits for
/// those that could not live with it, up to the lock time-out. [`Definition`] has more choices.
///
/// # Errors
/// `SYNTAX` for a mistake in the text, with its line. `REFUSED` if the change would lose data, or the
/// data does not fit it. `TIMEOUT` if run units, or another change, kept it waiting. `STOPPED` if it
/// was cancelled. The schema and the data are then as they were.
pub fn define(db: &Database, text: &str) -> Result<Vec<String>> {
    Definition::new(text).apply(db)
}

/// Throws away the restructuring that is running, in any process, or that a crash has cut short.
/// Returns whether there was one.
///
/// # Errors
/// `TIMEOUT` if run units kept it waiting.
pub fn cancel_restructuring(db: &Database) -> Result<bool> {
    let Some(catalog) = db.snapshot()?.table(CATALOG)? else { return Ok(false) };
    let has_cancelled = patiently(db, |txn| switch::abandon(txn, &catalog, None))?;
    if has_cancelled {
        // A change that has the turn may be making an area just now, and sweeps when it ends.
        let mut turn = db.begin()?;
        turn.set_lock_wait(LockWait::Never);
        match catalog::wait_for_turn(&turn, &catalog) {
            Err(error) if error.status() == Status::Timeout => {}
            outcome => outcome.and_then(|()| areas::sweep(db, &catalog))?,
        }
    }
    Ok(has_cancelled)
}

type Report<'a> = Box<dyn FnMut(&Progress) -> ControlFlow<()> + Send + 'a>;

/// A call of [`define`], with choices.
#[must_use]
pub struct Definition<'a> {
    text: &'a str,
    accepts_loss: bool,
    step_records: usize,
    report: Report<'a>,
}

impl<'a> Definition<'a> {
    /// With the text that [`define`] takes.
    pub fn new(text: &'a str) -> Self {
        let report = Box::new(|_: &Progress| ControlFlow::Continue(()));
        Self { text, accepts_loss: false, step_records: 500, report }
    }

    /// Whether it may drop items, sets and record types that have data. At first it may not.
    pub fn accept_loss(self, accepts_loss: bool) -> Self {
        Self { accepts_loss, ..self }
    }

    /// How many records each of its transactions deals with, from 1 to 10,000. At first it is 500.
    /// Fewer make the waits of run units shorter, and the whole slower.
    pub fn step_records(self, count: usize) -> Self {
        Self { step_records: count.clamp(1, 10_000), ..self }
    }

    /// Calls `report` after each of those transactions. If that breaks, the change is cancelled.
    pub fn on_progress(self, report: impl FnMut(&Progress) -> ControlFlow<()> + Send + 'a) -> Self {
        Self { report: Box::new(report), ..self }
    }

    /// Says what [`apply`](Self::apply) would do. It tests the records in a snapshot, and changes
    /// nothing.
    ///
    /// # Errors
    /// `SYNTAX` and `REFUSED`, as from [`define`].
    pub fn dry_run(&self, db: &Database) -> Result<Forecast> {
        let snapshot = db.snapshot()?;
        let old = Base::open(&snapshot)?;
        let Some((new, plan)) = self.compile(old.as_ref())? else { return Ok(Forecast::default()) };
        match &old {
            Some(old) => forecast::forecast(&snapshot, self.change(old, &new, &plan)),
            None => Ok(Forecast { changes: plan.changes, ..Forecast::default() }),
        }
        .map_err(unchanged)
    }

    /// Does as [`define`] does, and fails as it does. If a crash has cut the same change short, it
    /// goes on from there. Any other that was cut short is thrown away.
    pub fn apply(mut self, db: &Database) -> Result<Vec<String>> {
        let found = db.snapshot()?.table(CATALOG)?;
        let catalog = match found {
            Some(catalog) => catalog,
            None => self.compile(None).and_then(|_| Ok(db.open_table(CATALOG)?))?,
        };
        // Its lock shows that this change is alive, and goes if the process does.
        let turn = db.begin()?;
        catalog::wait_for_turn(&turn, &catalog)
            .map_err(|error| error.about("another change of the schema is under way"))?;
        let outcome = self.apply_in_turn(db, &catalog);
        // An area that cannot be dropped now stays on the list.
        let _ = areas::sweep(db, &catalog);
        outcome
    }

    fn apply_in_turn(&mut self, db: &Database, catalog: &Table) -> Result<Vec<String>> {
        let open = || db.transact(|txn| Base::open(txn));
        let old = open()?;
        let compiled = self.compile(old.as_ref())?;
        let resumed = patiently(db, |txn| {
            let Some(mark) = Mark::lock(txn, catalog)? else { return Ok(None) };
            let target = compiled.as_ref().map(|it| catalog::encode(mark.version, &it.0.source));
            let is_same = txn.get(catalog, TARGET)?.as_deref() == target.as_deref();
            match is_same && (self.accepts_loss || !mark.accepts_loss) {
                true => Ok(Some(mark.version)),
                false => switch::abandon(txn, catalog, None).map(|_| None),
            }
        })?;
        let Some((new, plan)) = compiled else { return Ok(Vec::new()) };
        let Some(old) = open()? else {
            areas::prepare(db, catalog, &Model::default(), &new)?;
            return db.transact(|txn| {
                Base::create(txn, ddl::compile(&new.source.schema, &new.source)?, 1)?;
                catalog::write(txn, catalog, 1, &new.source).map(|()| plan.changes.clone())
            });
        };
        areas::prepare(db, catalog, &old.model, &new)?;
        match plan.scanned.is_empty() && plan.built.is_empty() {
            true => patiently(db, |txn| {
                plan.gate.iter().try_for_each(|gate| gate.shut(txn, catalog))?;
                catalog::check_unchanged(txn, catalog, old.version)?;
                switch::switch(txn, self.change(&old, &new, &plan), None, false)
            }),
            false => self.restructure(db, old, &new, &plan, resumed),
        }
        .map_err(unchanged)?;
        Ok(plan.changes)
    }

    fn restructure(
        &mut self,
        db: &Database,
        mut old: Base,
        new: &Model,
        plan: &Plan,
        resumed: Option<i64>,
    ) -> Result<()> {
        old.version = match resumed {
            Some(version) => version,
            None => patiently(db, |txn| steps::begin(txn, self.change(&old, new, plan)))?,
        };
        let steps = Steps::new(db, self.change(&old, new, plan), self.step_records);
        steps.and_then(|steps| steps.run(&mut *self.report)).map_err(|error| {
            match patiently(db, |txn| switch::abandon(txn, &old.catalog, Some(old.version))) {
                Ok(_) => error,
                Err(_) => error.about("its work is left to be resumed or cancelled"),
            }
        })
    }

    /// Nothing if the text changes nothing.
    fn compile(&self, old: Option<&Base>) -> Result<Option<(Model, Plan)>> {
        let nothing = Model::default();
        let before = old.map_or(&nothing, |old| &old.model);
        let model = ddl::revise(self.text, before)?;
        if model.source == before.source {
            return Ok(None);
        } else if old.is_some() && model.name != before.name {
            bail!(Refused, "the database has the schema {}, and can hold no other", before.name);
        }
        let plan = Plan::new(before, &model);
        Ok(Some((model, plan)))
    }

    fn change<'c>(&self, old: &'c Base, new: &'c Model, plan: &'c Plan) -> Change<'c> {
        Change { old, new, plan, accepts_loss: self.accepts_loss }
    }
}

fn unchanged(error: Error) -> Error {
    match error.status() {
        Status::Refused | Status::Stopped => error.about("the schema is not changed"),
        _ => error,
    }
}

impl fmt::Debug for Definition<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Definition")
            .field("accepts_loss", &self.accepts_loss)
            .finish_non_exhaustive()
    }
}
