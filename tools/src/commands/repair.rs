//! `koda repair` mends damaged pages.

use serde_json::json;

use super::restore::rebuild_main_area;
use crate::console::Output;
use crate::failure::{Failure, Result};
use crate::faults::{self, Fault, OpenFailure};
use crate::job::Job;
use crate::place::SourceArgs;
use crate::report::Form;
use crate::target::{Access, Target};
use crate::text::{counted, shell_word};

#[derive(clap::Args)]
#[command(
    after_help = "Without --repository or --from, it can mend only the pages that an open database has in memory,
and stale pages whose changes are still in the journal.

Examples:
  koda repair shop.koda --repository safe
  koda repair shop.koda --from backups/sunday --archive archive"
)]
pub struct Repair {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    sources: SourceArgs,
    #[command(flatten)]
    form: Form,
}

impl Repair {
    pub fn run(self, out: &mut Output) -> Result {
        let vaults = self.sources.open()?;
        let job = Job::start()?;
        let sources = vaults.sources();
        let path = &self.target.path;
        let attempt = || {
            let repaired =
                self.target.if_it_opens(Access::Write, |db| Ok(db.repair(&sources, &job.task)?));
            repaired.map(|repaired| repaired.map_err(OpenFailure))
        };
        let mut mended = Vec::new();
        let outcome = match attempt()? {
            Err(open_failure) if open_failure.is_main_area() && !self.sources.is_empty() => {
                rebuild_main_area(&self.target, &sources, &job)?;
                mended.push(open_failure.fault());
                attempt()?
            }
            outcome => outcome,
        };
        let (left, verdict) = match outcome {
            Ok(repair) => {
                mended.extend(Fault::all(repair.mended));
                let left = Fault::all(repair.left);
                let remedies = faults::remedies(path, &left, &self.next_for_pages());
                let verdict =
                    format!("could not mend {}{remedies}", counted(left.len() as u64, "fault"));
                (left, verdict)
            }
            Err(open_failure) => (vec![open_failure.fault()], open_failure.remedies(path)),
        };
        let mut lines = Vec::from_iter(mended.iter().map(|fault| fault.line("mended")));
        lines.extend(left.iter().map(|fault| fault.line("left")));
        let none = if mended.is_empty() { "none" } else { "none left" };
        lines.extend(left.is_empty().then(|| ("faults", none.into())));
        let printed = self.form.print(out, &json!({"mended": mended, "left": left}), lines);
        if left.is_empty() { printed } else { Err(Failure::Damage(verdict)) }
    }

    fn next_for_pages(&self) -> String {
        let db = shell_word(&self.target.path);
        let first = match self.sources.is_empty() {
            true => format!("to mend pages from a backup: koda repair {db} --from BACKUP"),
            false => "to start afresh from an earlier backup: koda restore NEW --from BACKUP --archive PLACE".into(),
        };
        format!("{first}\n  to copy out what can be read: koda salvage {db} DEST")
    }
}
