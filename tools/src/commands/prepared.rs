//! `koda prepared` lists or forces transactions that are in doubt.

use koda_kernel::{Control, Decision, ErrorKind};
use serde_json::json;

use crate::console::Output;
use crate::failure::{Failure, Result};
use crate::grid::{cell, grid};
use crate::report::Form;
use crate::target::{Access, Target};
use crate::text::{age, brief, utc};

#[derive(clap::Args)]
#[command(
    after_help = "Force an outcome only if the coordinator is gone for good, or its locks cannot wait.

Examples:
  koda prepared shop.koda
  koda prepared shop.koda --force-rollback order-1041"
)]
pub struct Prepared {
    #[command(flatten)]
    target: Target,
    /// Commit the transaction with this global id, whatever its coordinator has decided
    #[arg(long, value_name = "ID", group = "action")]
    force_commit: Option<String>,
    /// Roll it back, whatever its coordinator has decided
    #[arg(long, value_name = "ID", group = "action")]
    force_rollback: Option<String>,
    /// Remove the record of a forced outcome, so that it is reported no more
    #[arg(long, value_name = "ID", group = "action")]
    forget: Option<String>,
    #[command(flatten)]
    form: Form,
}

impl Prepared {
    pub fn run(self, out: &mut Output) -> Result {
        let (id, decision) = match (&self.force_commit, &self.force_rollback, &self.forget) {
            (Some(id), ..) => (id, Some(Decision::Commit)),
            (_, Some(id), _) => (id, Some(Decision::Rollback)),
            (.., Some(id)) => (id, None),
            _ => return self.list(out),
        };
        let act = |db: &mut Control| match decision {
            Some(decision) => db.force(id, decision),
            None => db.forget(id),
        };
        self.target.maintain(|db| {
            act(db).map_err(|error| match error.kind() {
                ErrorKind::NotFound => {
                    Failure::Failed(format!("{error}; `koda prepared DB` lists those that are"))
                }
                _ => error.into(),
            })
        })?;
        let done = decision.map_or("forgotten", outcome);
        self.form.print(out, &json!({"id": id, "state": done}), [(done, cell(id))])
    }

    fn list(&self, out: &mut Output) -> Result {
        let mut all = self.target.reach(Access::Read)?.run(|db| Ok(db.prepared()?))?;
        all.sort_by_key(|prepared| prepared.since);
        let state = |prepared: &koda_kernel::Prepared| {
            prepared.forced.map_or("in doubt", |(decision, _)| outcome(decision))
        };
        if self.form.json {
            let describe = |prepared: &koda_kernel::Prepared| {
                json!({"id": prepared.id, "transaction": prepared.transaction, "state": state(prepared),
                    "prepared": utc(prepared.since), "age_seconds": age(prepared.since).as_secs_f64(),
                    "forced": prepared.forced.and_then(|(_, time)| utc(time))})
            };
            return out
                .write_json_line(&json!({"prepared": Vec::from_iter(all.iter().map(describe))}));
        }
        if all.is_empty() {
            return writeln!(out, "nothing is in doubt");
        }
        let row = |prepared: &koda_kernel::Prepared| {
            let since = prepared.forced.map_or(prepared.since, |(_, time)| time);
            vec![
                cell(&prepared.id),
                state(prepared).into(),
                brief(age(since)),
                prepared.transaction.to_string(),
            ]
        };
        writeln!(
            out,
            "{}",
            grid(
                &["id", "state", "for", "transaction"],
                |place| place > 1,
                all.iter().map(row).collect()
            )
        )
    }
}

fn outcome(forced: Decision) -> &'static str {
    match forced {
        Decision::Commit => "committed by force",
        Decision::Rollback => "rolled back by force",
    }
}
