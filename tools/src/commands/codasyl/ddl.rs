//! `koda ddl`.

use std::io::Read;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use koda_codasyl::{Definition, Forecast, MAX_TEXT_BYTES, Progress};
use serde_json::json;

use crate::console::{self, Output};
use crate::failure::{Failure, Result};
use crate::input::{self, Input};
use crate::job::Job;
use crate::report::Form;
use crate::target::Target;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  koda ddl bikes.koda bikes.ddl
  koda ddl bikes.koda bikes.ddl --dry-run
  koda ddl bikes.koda --status")]
pub struct Ddl {
    #[command(flatten)]
    target: Target,
    /// A schema, a storage schema, subschemas, or several of these; "-" is standard input
    #[arg(required_unless_present_any = ["status", "cancel"])]
    file: Option<PathBuf>,
    /// Say what it would do, test the records against it, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Let it drop items, sets and record types that have data
    #[arg(long)]
    accept_loss: bool,
    /// Say how far a restructuring has come, if one is running or was cut short
    #[arg(long, conflicts_with_all = ["file", "dry_run", "accept_loss", "cancel"])]
    status: bool,
    /// Throw that restructuring away, and keep the old schema
    #[arg(long, conflicts_with_all = ["file", "dry_run", "accept_loss"])]
    cancel: bool,
    #[command(flatten)]
    choice: input::Choice,
    #[command(flatten)]
    form: Form,
}

impl Ddl {
    pub fn run(self, out: &mut Output) -> Result {
        match &self.file {
            Some(file) => self.define(file, out),
            None if self.cancel => {
                let cancelled =
                    self.target.open(|db| Ok(koda_codasyl::cancel_restructuring(db)?))?;
                let text = if cancelled { "cancelled" } else { "none" };
                let line = ("restructuring", text.into());
                self.form.print(out, &json!({"cancelled": cancelled}), [line])
            }
            None => self.target.read(out, |_, snapshot, out| {
                let now = Progress::read(snapshot)?;
                let line =
                    ("restructuring", now.as_ref().map_or("none".into(), Progress::to_string));
                let now =
                    now.map(|it| json!({"doing": it.doing, "done": it.done, "total": it.total}));
                self.form.print(out, &json!({"restructuring": now}), [line])
            }),
        }
    }

    fn define(&self, file: &Path, out: &mut Output) -> Result {
        let Input { name, bytes } = Input::open(Some(file))?;
        let text = self.read(bytes).map_err(|failure| failure.at(&name))?;
        let failure = |error: koda_codasyl::Error| Failure::from(error).at(&name);
        let definition = Definition::new(&text).accept_loss(self.accept_loss);
        if self.dry_run {
            let Forecast { changes, work, losses, .. } = self
                .target
                .open_creating(|db| definition.dry_run(db).map_err(failure), |_, _| false)?;
            let lines = lines_of(&changes)
                .chain(work.iter().map(|work| ("would", work.clone())))
                .chain(losses.iter().map(|loss| ("would", format!("lose {loss}"))))
                .chain([("dry run", "nothing is changed".into())]);
            let report = json!({"changes": changes, "work": work, "losses": losses});
            return self.form.print(out, &report, lines);
        }
        let apply = |db: &koda_kernel::Database| {
            let (job, bar) = (Job::start()?, console::progress_line("{msg}"));
            let definition = definition.on_progress(move |now| {
                bar.set_message(now.to_string());
                if job.task.is_cancelled() {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            });
            definition.apply(db).map_err(failure)
        };
        let changes = self.target.open_creating(apply, |_, outcome| outcome.is_ok())?;
        self.form.print(out, &json!({"changes": changes}), lines_of(&changes))
    }

    /// It stops just past the limit, which the compiler then names.
    fn read(&self, bytes: impl Read) -> Result<String> {
        let mut text = Vec::new();
        let (script, _) = input::script(bytes, self.choice)?;
        script.take(MAX_TEXT_BYTES as u64 + 1).read_to_end(&mut text).map_err(|cause| {
            let line = text.split(|byte| *byte == b'\n').count();
            Failure::from(cause).at(format_args!("line {line}"))
        })?;
        Ok(String::from_utf8_lossy(&text).into_owned())
    }
}

fn lines_of(changes: &[String]) -> impl Iterator<Item = (&'static str, String)> {
    let lines = changes.iter().map(|change| ("schema", change.clone()));
    lines.chain(changes.is_empty().then(|| ("schema", "unchanged".into())))
}
